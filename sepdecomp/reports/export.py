"""Writing a report in the format that its suffix names."""

from collections.abc import Callable
from typing import Any, BinaryIO, TypeVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.records.record import Record
from sepdecomp.records.trials import ComparisonRecord
from sepdecomp.reports import data, workbook
from sepdecomp.reports.comparison_report import comparison_report
from sepdecomp.reports.document import Document
from sepdecomp.reports.rendering import as_html, as_markdown
from sepdecomp.reports.solution_report import solution_report
from sepdecomp.utilities.files import PathLike, as_path, replacing
from sepdecomp.utilities.validation import listing

SUFFIXES = (".html", ".md", ".json", ".csv", ".xlsx")

T = TypeVar("T")


def report_suffix(path: PathLike) -> str:
    """Return the path's suffix in lower case, or refuse one whose format cannot be written."""
    target = as_path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise ModelError(
            f"Cannot write a report to '{target}': its suffix must be one of {listing(SUFFIXES)}."
        )
    if target.suffix.lower() == ".xlsx":
        workbook.require_xlsxwriter()
    return target.suffix.lower()


def write_solution(record: Record, path: PathLike) -> None:
    """Write a solution report."""
    _write(
        record,
        path,
        solution_report,
        data.solution_json,
        data.write_solution_csv,
        workbook.write_solution_workbook,
    )


def write_comparison(record: ComparisonRecord[Any], path: PathLike) -> None:
    """Write a comparison report."""
    _write(
        record,
        path,
        comparison_report,
        data.comparison_json,
        data.write_comparison_csv,
        workbook.write_comparison_workbook,
    )


def _write(
    record: T,
    path: PathLike,
    document: Callable[[T], Document],
    as_json: Callable[[T], str],
    write_csv: Callable[[T, BinaryIO], None],
    write_workbook: Callable[[T, BinaryIO], None],
) -> None:
    suffix = report_suffix(path)
    # A diverged run's figures overflow when summed, and are shown as such.
    with replacing(path) as stream, np.errstate(all="ignore"):
        if suffix == ".csv":
            write_csv(record, stream)
        elif suffix == ".xlsx":
            write_workbook(record, stream)
        elif suffix == ".json":
            stream.write(as_json(record).encode())
        else:
            stream.write((as_html if suffix == ".html" else as_markdown)(document(record)).encode())
