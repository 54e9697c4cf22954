"""A workbook reads back, with another library, as the same numbers and names."""

import math
import sys

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from sepdecomp.errors import ModelError
from sepdecomp.records import tidy
from sepdecomp.records.trials import comparison_rows
from sepdecomp.reports import workbook
from tests.records.samples import AWKWARD, build, counted
from tests.reports.comparisons import awkward_comparison, compared

pytestmark = pytest.mark.filterwarnings("error")


def sheets(subject, path):
    """Return each sheet's lines, having checked that no cell is a formula or a link."""
    subject.report(path)
    book = openpyxl.load_workbook(path)
    cells = [cell for sheet in book for line in sheet.iter_rows() for cell in line]
    assert {cell.data_type for cell in cells} <= {"s", "n", "b"}
    assert not any(cell.hyperlink for cell in cells)
    return {
        sheet.title: [
            [unescape(each) if isinstance(each, str) else each for each in line] for line in sheet.values
        ]
        for sheet in book
    }


def test_every_table_reads_back_to_the_last_digit(tmp_path):
    blocks = {"a": (0.1 + 0.2, {"x": [1 / 3, -2.45849e-21, 1e300]}, {0: 2 / 3, 3: 1e16})}
    result = build(blocks=blocks, objective=1 / 7, bound=-math.inf)
    found = sheets(result, tmp_path / "plan.xlsx")
    assert list(found) == ["summary", *tidy.TABLES, "settings"]
    for name, table in tidy.TABLES.items():
        columns = table(result)
        lines = [
            [None if each == "" else each for each in line] for line in zip(*columns.values(), strict=True)
        ]
        assert found[name] == [list(columns), *lines]
    assert [line[-1] for line in found["values"][1:]] == blocks["a"][1]["x"]
    summary = dict(found["summary"])
    assert (summary["status"], summary["objective"], summary["bound"]) == ("optimal", 1 / 7, None)
    assert ["method.step", 0.5] in found["settings"]


def test_names_stay_text(tmp_path):
    names = [
        *AWKWARD,
        "007",
        "1e5",
        "TRUE",
        "#N/A",
        "{=A1}",
        "http://example.invalid",
        "<r>a</r>",
        " pad ",
        "a\x1b",
    ]
    result = build({}, {name: (1.0, {name: 2.0}, {}) for name in names})
    assert [line[:2] for line in sheets(result, tmp_path / "a.xlsx")["values"][1:]] == [
        [name] * 2 for name in names
    ]
    assert [line[0] for line in sheets(awkward_comparison(), tmp_path / "b.xlsx")["runs"][1:]] == AWKWARD


def test_a_comparison_has_its_table_and_its_histories(tmp_path):
    found, rows = sheets(compared(), tmp_path / "a.xlsx"), comparison_rows(compared())
    assert found["runs"][:2] == [list(rows[0]), list(rows[0].values())]
    assert [line[2] for line in found["history"] if line[0] == "steady"] == [1, 2, 3, 4]
    assert ["reference.objective", 98.5] in found["settings"]


@pytest.mark.parametrize(("count", "lengths"), [(10, [5, 5]), (11, [5, 5, 1])])
def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch, count, lengths):
    monkeypatch.setattr(workbook, "MAX_LINES", 5)
    parts = [
        lines[1:] for name, lines in sheets(counted(count), tmp_path / "a.xlsx").items() if "blocks" in name
    ]
    assert list(map(len, parts)) == lengths
    assert [line[1] for lines in parts for line in lines] == list(range(count))


def test_without_xlsxwriter_the_error_gives_the_way_out(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(ModelError, match="pip install xlsxwriter"):
        build().report(tmp_path / "a.xlsx")
    assert list(tmp_path.iterdir()) == []
