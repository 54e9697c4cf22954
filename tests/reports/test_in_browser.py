"""In a real browser, a report asks for nothing, logs nothing, fits a phone, and sorts, searches and picks."""

import os

import pytest

from sepdecomp.records.trials import NOT_APPLICABLE, Trial
from tests.records.samples import AWKWARD, awkward, build
from tests.reports.browser import BROWSER, Browser
from tests.reports.comparisons import awkward_comparison, compared, trial

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None or os.name != "posix", reason="Chromium is not on the PATH."),
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.mark.parametrize("make", [awkward, awkward_comparison])
def test_a_report_is_silent_self_contained_and_narrow_enough(browser, tmp_path, make):
    make().report(tmp_path / "report.html")
    for width in (1280, 360):
        assert browser.visit(tmp_path / "report.html", width) == ([], [])
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        charts = "[...document.querySelectorAll('.charts img, .charts svg')]"
        assert min(browser.evaluate(f"{charts}.map(each => each.naturalWidth ?? each.getBBox().width)")) > 300


def test_on_a_phone_a_line_keeps_its_name_in_view(browser, tmp_path):
    compared().report(tmp_path / "report.html")
    browser.visit(tmp_path / "report.html", 360)
    assert (
        browser.evaluate("box = document.querySelector('.scroll'); box.scrollLeft = 999; box.scrollLeft") > 99
    )
    assert browser.evaluate("document.querySelector('td').getBoundingClientRect().left") > 0


def test_the_browser_does_notice_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>undefinedName</script>')
    requests, console = browser.visit(tmp_path / "bad.html", 360)
    assert requests == [(tmp_path / "absent.png").as_uri()]
    assert "undefinedName" in str(console)


def first_cells(browser, table):
    rows = f"[...{table}.tBodies[0].rows].filter(row => row.offsetHeight)"
    return browser.evaluate(f"{rows}.map(row => row.cells[0].textContent || row.cells[3].textContent)")


def table_under(heading):
    title = f"[...document.querySelectorAll('h2')].find(each => each.textContent == '{heading}')"
    return f"{title}.parentElement.querySelector('table')"


def test_a_table_sorts_by_value_and_keeps_a_block_s_lines_together(browser, tmp_path):
    costs = {"b10": 9.0, "b9": 100.0, "<i>x</i>": -2e-3, "c": 20.0}
    blocks = {
        name: (cost, {"x": 1.0, **({"y": 2.0} if name == "c" else {})}, {}) for name, cost in costs.items()
    }
    build(blocks=blocks).report(tmp_path / "report.html")
    browser.visit(tmp_path / "report.html", 1280)
    table = table_under("Blocks")
    for column, order in [
        (1, ["<i>x</i>", "b10", "c", "y", "b9"]),
        (1, ["b9", "c", "y", "b10", "<i>x</i>"]),
        (1, ["b10", "b9", "<i>x</i>", "c", "y"]),
        (0, ["<i>x</i>", "b9", "b10", "c", "y"]),
    ]:
        browser.click(f"{table}.querySelectorAll('th button')[{column}]")
        assert first_cells(browser, table) == order
    assert browser.complaints() == ([], [])


def test_times_sort_across_units_and_missing_figures_stay_last(browser, tmp_path):
    trials = [Trial("unfit", 0, NOT_APPLICABLE, "No."), trial("slow", [1] * 120), trial("quick", [1] * 9)]
    compared(trials).report(tmp_path / "report.html")
    browser.visit(tmp_path / "report.html", 1280)
    table = table_under("Outcome")
    for order in (["quick", "slow", "unfit"], ["slow", "quick", "unfit"]):
        browser.click(f"{table}.querySelectorAll('th button')[3]")
        assert first_cells(browser, table) == order


def test_a_search_takes_its_text_literally(browser, tmp_path):
    awkward().report(tmp_path / "report.html")
    table = table_under("Blocks")
    for text, found in [("<SCRIPT>", [AWKWARD[0]]), ("a|b", ["a|b"]), (".*", [])]:
        browser.visit(tmp_path / "report.html", 360)
        browser.click(f"{table}.closest('section').querySelector('input')")
        browser.call("Input.insertText", text=text)
        assert first_cells(browser, table) == found
        assert browser.complaints() == ([], [])


def test_picking_a_method_fades_the_others_in_both_charts(browser, tmp_path):
    compared().report(tmp_path / "report.html")
    browser.visit(tmp_path / "report.html", 1280)
    clear = "[...document.querySelectorAll('[data-series]')].map(g => getComputedStyle(g).opacity == 1)"
    assert browser.evaluate(clear) == [True] * 8
    browser.click(
        "[...document.querySelectorAll('.picker label')].find(each => each.textContent == 'random')"
    )
    assert browser.evaluate(clear) == [False, True, True, False] * 2
    browser.click("document.querySelector('.picker button')")
    assert browser.evaluate(clear) == [True] * 8
    assert browser.complaints() == ([], [])


def test_without_scripts_all_is_there_and_no_dead_control_shows(browser, tmp_path):
    compared().report(tmp_path / "report.html")
    browser.call("Emulation.setScriptExecutionDisabled", value=True)
    browser.visit(tmp_path / "report.html", 1280)
    browser.call("Emulation.setScriptExecutionDisabled", value=False)
    assert len(first_cells(browser, table_under("Outcome"))) == 6
    assert browser.evaluate("document.querySelector('.picker').innerText").split() == [
        "steady",
        "random",
        "wild",
    ]
    assert not browser.evaluate(
        "[...document.querySelectorAll('input, button')].some(each => each.offsetWidth)"
    )
