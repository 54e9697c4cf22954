"""In a real browser, a report asks for nothing, logs nothing, and fits a phone."""

import os

import pytest

from tests.records.samples import awkward
from tests.reports.browser import BROWSER, Browser
from tests.reports.comparisons import awkward_comparison, compared

pytestmark = pytest.mark.skipif(BROWSER is None or os.name != "posix", reason="Chromium is not on the PATH.")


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
        assert browser.evaluate(
            "Math.min(...[...document.images].map(image => image.naturalWidth), 1e9)"
        ) in range(1, 2000)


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
