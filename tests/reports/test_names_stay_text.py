"""Users' names are text in every format: never markup, mathematics or a formula."""

import csv
import html
import io
import re

import pytest
from matplotlib import pyplot

from sepdecomp.reports.figures import as_text
from tests.records.samples import AWKWARD, awkward, build
from tests.reports.comparisons import awkward_comparison
from tests.reports.reading import Page, strict_json, written

SHOWN = {name.replace("\r\n", "\n") for name in AWKWARD}
each_report = pytest.mark.parametrize("make", [awkward, awkward_comparison])


@each_report
def test_html_shows_names_literally_in_tables_and_charts(tmp_path, make):
    page = Page(written(make(), tmp_path / "a.html"))
    assert SHOWN.issubset(cell for row in page.rows for cell in row)
    drawn = " ".join(text or "" for drawing in [*page.drawings, page.legend] for text in drawing)
    for name in ("<script>alert(1)</script>", "$x_1$ and $\\frac$", "_hidden", "a|b"):
        assert name in drawn
    assert page.tags["script"] == 1
    assert Page(make()._repr_html_()).tags["script"] == 0


@each_report
def test_markdown_tables_keep_their_cells(tmp_path, make):
    text, cells = written(make(), tmp_path / "a.md"), set()
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        rows = [re.findall(r" ((?:\\.|[^\\|])*) \|", line) for line in table.splitlines()]
        assert len({len(row) for row in rows}) == 1
        cells.update(cell for row in rows for cell in row)
    assert SHOWN.issubset(html.unescape(re.sub(r"\\(.)", r"\1", cell)) for cell in cells)
    assert not re.search(r"[<$`\[*]|\b_", re.sub(r"\\.", "", " ".join(cells)))
    assert "<" not in text


@each_report
def test_csv_keeps_names_and_defuses_formulas(tmp_path, make):
    lines = list(csv.reader(io.StringIO(written(make(), tmp_path / "a.csv"), newline="")))
    cells = {cell for line in lines for cell in line}
    assert {len(line) for line in lines} == {len(lines[0])}
    assert cells.issuperset(f"'{name}" if name[0] in "=+-@" else name for name in AWKWARD)
    assert all(re.fullmatch(r"-[\d.e+-]+", cell) for cell in cells if cell.startswith(tuple("=+-@")))
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_json_keeps_names_exactly(tmp_path):
    assert [
        block["name"] for block in strict_json(written(awkward(), tmp_path / "a.json"))["blocks"]
    ] == AWKWARD


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_plot_draws_names_literally():
    figure = awkward_comparison().plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    pyplot.close(figure)
    texts = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert texts[3:6] == ["$x_1$ and $\\frac$", "_hidden", "one, two"]
    assert len(texts) == len(AWKWARD)


def test_plain_names_need_no_other_font():
    assert as_text("Ωμέγα plant")["fontfamily"] == ["DejaVu Sans", "sans-serif"]


def test_control_characters_are_spelled_out(tmp_path):
    name = "a\x1b[2J\0\udc80"
    result = build({name: ("==", [1.0, 1.0], None, [0, 0])}, {name: (1.0, {}, {0: 1.0})}, history=[])
    spelled = r"a\x1b[2J\x00\udc80"
    assert spelled in str(result)
    assert f"Price of {spelled}" in Page(written(result, tmp_path / "a.html")).drawings[0]
    assert r"\udc80" in written(result, tmp_path / "a.csv")
