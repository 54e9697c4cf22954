"""A solution report says the right things in every format, at every size, whatever the figures."""

import csv
import json
import math
import re

import numpy as np
import pytest
from matplotlib import pyplot

from sepdecomp.errors import ModelError
from sepdecomp.records.status import Status
from sepdecomp.reports.figures import as_figure
from sepdecomp.reports.heat_maps import heat_map
from sepdecomp.reports.solution_report import solution_report
from sepdecomp.reports.wording import number, percent
from sepdecomp.solving.result import load
from tests.records.samples import BLOCKS, build, counted, history_of
from tests.reports.reading import Page, strict_json, written

pytestmark = pytest.mark.filterwarnings("error")


def test_the_page_opens_with_the_status_and_follows_with_the_resources(tmp_path):
    page = Page(written(build(), tmp_path / "a.HTML"))
    order = ["Optimal", "no feasible point is below 98.49999", "5 binding, 3 slack", "66.7%", "method.step"]
    positions = [page.text.index(words) for words in order]
    assert positions == sorted(positions)
    assert ["emissions", "binding", "-0.5", "30", "<= 30", "0"] in page.rows
    assert ["reserve [1, 0]", "slack", "0", "5", ">= 3", "2"] in page.rows
    assert ["coal", "70", "21", "output", "8, 12, 10"] in page.rows
    assert len(page.drawings) == 9


def test_a_run_at_its_limit_is_not_shown_as_a_solution(tmp_path):
    short = BLOCKS | {"coal": (70.0, {}, {0: 8.0, 1: 11.0, 2: 10.0, 3: 31.0})}
    text = written(build(blocks=short, status=Status.PASS_LIMIT, bound=-math.inf), tmp_path / "a.md")
    for words in ("Not solved", "They are not a solution", "No finite bound", "2 violated"):
        assert words in text
    assert "| emissions | violated | -0.5 | 31 | &lt;= 30 | -1 |" in text


@pytest.mark.parametrize(
    ("sense", "bound", "past"),
    [("minimize", 99.0, True), ("maximize", 99.0, False), ("maximize", 98.0, True)],
)
def test_an_objective_past_its_bound_is_explained(tmp_path, sense, bound, past):
    text = written(build(sense=sense, bound=bound, violation=1e-7), tmp_path / "a.md")
    assert ("past the bound" in text) == past


def test_a_model_without_an_optimum_shows_no_objective_and_disowns_its_prices(tmp_path):
    text = written(build(status=Status.INFEASIBLE), tmp_path / "a.md")
    assert "Objective (minimize)" not in text
    assert "prices show only where the method was heading" in text


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ("lagrangian", "convex hull prices"),
        ("relaxation", "of the relaxation"),
        ("fixed", "held at its value"),
    ],
)
def test_a_feasible_integer_plan_is_saved_and_explains_its_gap_and_its_prices(tmp_path, prices, words):
    settings = {"tol": 1e-4, "prices": prices}
    build(status=Status.FEASIBLE, bound=96.0, gap=0.025, settings=settings).save(tmp_path / "a.zip")
    result = load(tmp_path / "a.zip")
    assert result.status is Status.FEASIBLE
    text = written(result, tmp_path / "a.md")
    for expected in ("Feasible, and not proven optimal", "by more than 2.5.", "duality gap", words):
        assert expected in text
    assert "not a solution" not in text
    assert words in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("method", "settings", "line"),
    [
        ("auto", {"chosen": "admm", "reason": "it suits", "changes": []}, "auto chose admm: it suits."),
        ("auto", {"chosen": "admm"}, "auto chose admm."),
        (
            "auto",
            {"chosen": "monolithic", "changes": [{"passes": 9, "to": "monolithic", "reason": "it stalled"}]},
            "auto changed to monolithic at pass 9: it stalled. It does not decompose",
        ),
        ("monolithic", {}, "The method is monolithic. It does not decompose"),
    ],
)
def test_the_choice_of_method_is_given_with_its_reason(tmp_path, method, settings, line):
    result = build(method=method, settings=settings)
    assert line in str(result)
    assert line in written(result, tmp_path / "a.md")


def test_the_bound_of_a_maximum_is_above(tmp_path):
    assert "no feasible point is above" in written(build(sense="maximize"), tmp_path / "a.md")


def test_a_row_with_a_price_binds_though_it_has_a_little_room(tmp_path):
    couplings = {"priced": ("<=", 1.0, None, 0.1), "free": ("<=", 1.0, None, 0.0)}
    result = build(couplings, {"a": (1.0, {}, {0: 0.9999, 1: 0.9999})})
    rows = strict_json(written(result, tmp_path / "a.json"))["rows"]
    assert [row["state"] for row in rows] == ["binding", "slack"]


@pytest.mark.parametrize(
    ("certificate", "line"),
    [
        (
            {
                "kind": "rows",
                "rows": [{"coupling": "demand", "row": 1, "label": None, "weight": 0.5}],
                "shortfall": 3.0,
            },
            "| demand | 1 | 0.5 |",
        ),
        ({"kind": "block", "block": "coal"}, "| block | coal |"),
        ({"kind": "ray", "blocks": ["coal", "hydro"], "slope": -2.0}, "| blocks | coal, hydro |"),
        ({"kind": "ray", "blocks": list(map(str, range(1050)))}, "1,000 more items"),
    ],
)
def test_the_certificate_comes_before_the_resources(tmp_path, certificate, line):
    text = written(build(status=Status.INFEASIBLE, certificate=certificate), tmp_path / "a.md")
    assert text.index("Infeasible") < text.index(line) < text.index("## Shared resources")


def test_json_holds_the_numbers_in_full(tmp_path):
    content = strict_json(written(build(objective=1 / 3, bound=-math.inf), tmp_path / "a.json"))
    assert (content["status"], content["objective"], content["bound"]) == ("optimal", 1 / 3, None)
    assert [row["price"] for row in content["rows"]] == [2, 5, 3, -0.5, 0, 0.25, 0, 0]
    assert {block["name"]: block["values"] for block in content["blocks"]} == {
        name: values for name, (_, values, _) in BLOCKS.items()
    }
    assert not any(content["left_out"].values())


def test_csv_holds_every_number(tmp_path):
    count = 50_003
    lines = list(csv.DictReader(written(counted(count), tmp_path / "a.csv").splitlines()))
    for quantity in ("value", "usage", "cost"):
        found = [(line["block"], float(line["value"])) for line in lines if line["quantity"] == quantity]
        assert found == [(str(block), block) for block in range(count)]
    text = written(build(), tmp_path / "b.csv")
    for line in ("objective,,,,,optimal,98.5", "price,,demand,,1,day,5.0", "value,hydro,,held,3,,6.0"):
        assert line in text.splitlines()


@pytest.mark.slow
def test_a_million_blocks_give_a_small_report_that_says_what_it_left_out(tmp_path):
    result = counted(1_000_000)
    html, content = written(result, tmp_path / "a.html"), written(result, tmp_path / "a.json")
    assert max(len(html), len(content)) < 1_000_000
    page = Page(html)
    assert "999,000 left out" in page.text
    assert ["999999", "999999", "0", "x", "999999"] in page.rows
    assert ["(999,000 other blocks)", str(sum(range(999_000))), "0", "", ""] in page.rows
    assert json.loads(content)["left_out"]["blocks"] == 995_000
    assert len(str(result).splitlines()) < 40


@pytest.mark.slow
def test_long_names_wide_blocks_and_many_rows_stay_under_5_mb(tmp_path):
    size, noise = 20_000, np.random.default_rng(0).normal(size=110) * 1e-100
    couplings = {"wide": ("<=", np.ones(size), None, np.arange(size) / size)}
    blocks = {'"' * 500 + str(i): (1.0, {'"' * 500: noise}, {i: 1.0 + (i == 7)}) for i in range(1100)}
    result = build(couplings, blocks, history=history_of(np.geomspace(1, 1e-7, 5000)))
    html = written(result, tmp_path / "a.html")
    assert max(len(html), len(written(result, tmp_path / "a.json"))) < 5_000_000
    page = Page(html)
    assert [row[:2] for row in page.rows[1:3]] == [["wide [7]", "violated"], ["wide [1099]", "binding"]]
    assert "19,500 left out" in page.text


@pytest.mark.parametrize("figure", [math.nan, math.inf, -1e308])
def test_figures_that_are_not_finite_break_nothing(tmp_path, figure):
    result = build(
        {"a": ("==", [1.0, 2.0], None, [figure, figure])},
        {name: (figure, {"x": [figure] * 9}, {0: figure, 1: figure}) for name in "bc"},
        status=Status.DIVERGED,
        history=history_of([figure]),
        **dict.fromkeys(("objective", "bound", "gap", "violation", "gap_scale"), figure),
    )
    assert "diverged" in written(result, tmp_path / "a.html")
    assert "diverged" in str(result)
    assert strict_json(written(result, tmp_path / "a.json"))["status"] == "diverged"
    assert not re.search("inf|nan", written(result, tmp_path / "a.csv"))


def test_a_model_with_no_coupling_and_no_pass_has_a_report(tmp_path):
    result = build({}, {"alone": (1.0, {"x": 2.0}, {})}, history=[])
    page = Page(written(result, tmp_path / "a.html"))
    assert "no coupling" in page.text and "before its first pass" in page.text
    assert strict_json(written(result, tmp_path / "a.json"))["rows"] == []
    assert "value,alone,,x,0,,2.0" in written(result, tmp_path / "a.csv")
    pyplot.close(result.plot())


def test_the_plot_draws_the_history_and_the_prices():
    figure = build().plot()
    pyplot.close(figure)
    axes = {each.get_title(): each for each in figure.axes}
    np.testing.assert_allclose(axes["Gap and violation"].lines[0].get_ydata(), 10.0 ** -np.arange(1, 8))
    assert axes["Price of demand"].lines[0].get_ydata()[:3].tolist() == [2, 5, 3]


def test_many_couplings_are_cut_down_to_the_dearest():
    couplings = {f"c{i}": ("<=", [1.0, 1.0], None, [i, 0]) for i in range(30)}
    document = solution_report(build(couplings, {"a": (1.0, {}, dict.fromkeys(range(60), 1.0))}))
    prices = next(section for section in document.sections if section.title == "Prices over rows")
    assert [chart.title for chart in prices.charts[::2]] == [f"Price of c{i}" for i in range(26, 30)]
    assert "26 left out" in prices.notes[0]


def test_the_summary_shows_the_status_the_objective_and_the_prices():
    lines = [line.split() for line in str(build()).splitlines()]
    assert lines[0] == ["plants:", "optimal"]
    assert ["Objective", "(minimize)", "98.5"] in lines
    assert ["demand", "[day]", "binding", "5", "20", "==", "20", "0"] in lines
    assert ["demand [day]", "binding", "5", "20", "== 20", "0"] in Page(build()._repr_html_()).rows


@pytest.mark.parametrize("name", ["report.pdf", "report"])
def test_an_unknown_suffix_is_refused(tmp_path, name):
    with pytest.raises(ModelError, match=r"'\.html', '\.md', '\.json', '\.csv'"):
        build().report(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.0, "0"), (81581175.35, "81581175"), (9.148263, "9.14826"), (2e-9, "2e-09"), (3e20, "3e+20")],
)
def test_numbers_are_spelled_plainly(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0.0%"), (2.97e-6, "0.0003%"), (0.5, "50.0%"), (0.99997, ">99.9%"), (1, "100.0%")]
)
def test_a_share_is_rounded_neither_to_none_nor_to_all(share, text):
    assert percent(share) == text


@pytest.mark.parametrize(("excess", "shown"), [(1e-14, "0"), (1e-8, "0"), (1e-4, "-0.0001")])
def test_only_a_miss_within_the_tolerance_is_shown_as_no_slack(tmp_path, excess, shown):
    result = build({"total": ("==", 3.0, None, 1.0)}, {"only": (1.0, {}, {0: 3 + excess})})
    assert Page(written(result, tmp_path / "a.html")).rows[1][-1] == shown


def test_of_many_variables_those_that_are_not_zero_are_shown():
    values = {f"x{i}": float(i == 25) for i in range(30)}
    assert "x25" in str(build({}, {"first": (2.0, {"y": 1.0}, {}), "second": (1.0, values, {})}))


def test_the_heat_map_holds_each_block_s_use_of_each_row():
    result = build()
    figure = as_figure([heat_map(result, result.coupling_info[0])])
    pyplot.close(figure)
    axes = figure.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["coal", "hydro"]
    assert axes.images[0].get_array().tolist() == [[8, 12, 10], [2, 8, 5]]


def test_the_page_says_who_gains_and_what_the_structure_is(tmp_path):
    page = Page(written(build(settings={"structure": "All blocks are linear."}), tmp_path / "a.html"))
    for words in ("Of 3 blocks, 3 gain.", "All blocks are linear."):
        assert words in page.text
    assert "3 blocks with 12 variables" in written(build(), tmp_path / "a.md")
    assert ["Variables of a block", "1", "4", "7"] in page.rows
