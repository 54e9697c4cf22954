"""The site's mathematics, links and gallery come out as the plain pages mean them."""

from xml.etree import ElementTree

import pytest

from manual.gallery import gallery_files
from manual.links import relinked


@pytest.fixture
def mathml():
    pytest.importorskip("latex2mathml", reason="The docs extra is not installed.")
    from manual import mathml

    return mathml


def test_an_aligned_formula_is_a_table_with_its_limits_below(mathml):
    latex = r"\begin{aligned} y &= \arg\min_{x} f(x) \\ z &< 1 \end{aligned}"
    root = ElementTree.fromstring(mathml.as_mathml(latex, display=True))
    assert ["".join(cell.itertext()) for cell in root.iter("mtd")] == ["y", "=argminxf(x)", "z", "<1"]
    assert root.find(".//munder")[0].text == "argmin"


@pytest.mark.parametrize("latex", [r"\lamda", r"x^", r"\begin{unknown} a & b \end{unknown}"])
def test_a_formula_that_would_be_drawn_wrongly_is_refused(mathml, latex):
    with pytest.raises(ValueError, match="The formula"):
        mathml.as_mathml(latex, display=True)


@pytest.mark.parametrize(
    ("source", "link", "in_site"),
    [
        ("README.md", "docs/api.md#results", "api.md#results"),
        ("README.md", "examples", "gallery/index.md"),
        ("docs/a.md", "../README.md", "index.md"),
        ("docs/a.md", "../examples/traffic.py", "gallery/traffic.md"),
        ("docs/a.md", "../.ci/run", "source/-ci/run.md"),
        ("docs/a.md", "https://example.invalid/a.py", "https://example.invalid/a.py"),
    ],
)
def test_a_link_leads_to_the_site_s_copy_and_code_is_left_alone(source, link, in_site):
    code = "\n```python\nmethods[0](model)\n```\n"
    assert relinked(f"[text]({link}){code}", source)[0] == f"[text]({in_site}){code}"


def test_the_gallery_shows_an_example_s_output_and_the_plot_of_its_result(tmp_path):
    code = '"""Three units."""\nfrom sepdecomp import problems\nresult = problems.textbook().solve("admm")\n'
    (tmp_path / "small_case.py").write_text(code + "print(round(result.objective))\n")
    files = gallery_files(tmp_path)
    assert "```text\n8194\n```" in files["gallery/small_case.md"]
    assert files["gallery/small_case-1.png"].startswith(b"\x89PNG")
    assert "[Small case](small_case.md)**\n\nThree units." in files["gallery/index.md"]
