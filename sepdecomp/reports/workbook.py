"""Reports as Excel workbooks: a sheet for each table, with numbers as numbers and names as text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from typing import Any, BinaryIO

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.records import tidy
from sepdecomp.records.history import FIELDS
from sepdecomp.records.record import Record
from sepdecomp.records.trials import ComparisonRecord, comparison_rows
from sepdecomp.reports.status_text import caveats, method_choice, price_meaning

MAX_LINES = 1_048_575
"""The lines that Excel allows under a heading. A longer table goes on in further sheets."""

_SUMMARY = ("name", "sense", "method", "status", "objective", "bound", "gap", "violation", "passes")
_SAMPLED_LINES = 200
"""The lines that decide a column's width."""
_MIN_WIDTH = 13
_MAX_WIDTH = 60

Line = Sequence[Any]


def require_xlsxwriter() -> Any:
    """Return the XlsxWriter package, or say how to install it."""
    try:
        import xlsxwriter
    except ImportError as error:
        raise ModelError(
            "An .xlsx report needs XlsxWriter: run 'pip install xlsxwriter', or write a .csv report instead."
        ) from error
    return xlsxwriter


def write_solution_workbook(record: Record, stream: BinaryIO) -> None:
    """Write a summary, every table of `Result.to_frame`, the certificate and the settings."""
    notes = [*caveats(record), *method_choice(record), price_meaning(record)]
    summary = [*((field, getattr(record, field)) for field in _SUMMARY), *(("note", each) for each in notes)]
    with _workbook(stream) as book:
        _add_table(book, "summary", ("quantity", "value"), summary)
        for name, table in tidy.TABLES.items():
            columns = table(record)
            _add_table(book, name, list(columns), zip(*columns.values(), strict=True))
        if record.certificate:
            _add_table(book, "certificate", ("key", "value"), _flattened(record.certificate))
        settings = {**record.settings, "timings": record.timings, "versions": record.versions}
        _add_table(book, "settings", ("setting", "value"), _flattened(settings))


def write_comparison_workbook(record: ComparisonRecord[Any], stream: BinaryIO) -> None:
    """Write the comparison's table, every run's history, and the reference with the settings."""
    rows = comparison_rows(record)
    history = (
        (trial.label, trial.seed, *(each[field] for field in FIELDS), error)
        for trial in record.trials
        if trial.result is not None
        for each, error in zip(
            trial.result.history, record.reference.errors(trial.result.history), strict=True
        )
    )
    settings = {"name": record.name, "reference": vars(record.reference), **record.settings}
    with _workbook(stream) as book:
        _add_table(book, "runs", list(rows[0]), (list(row.values()) for row in rows))
        _add_table(book, "history", ("method", "seed", *FIELDS, "error"), history)
        _add_table(
            book, "settings", ("setting", "value"), _flattened(settings | {"versions": record.versions})
        )


@contextmanager
def _workbook(stream: BinaryIO) -> Iterator[Any]:
    xlsxwriter = require_xlsxwriter()
    try:
        with xlsxwriter.Workbook(stream, {"constant_memory": True, "use_zip64": True}) as book:
            yield book
    except xlsxwriter.exceptions.FileCreateError as error:
        # It wraps the OSError, which the caller reports with the file's name.
        raise error.args[0] from None


def _add_table(book: Any, name: str, headings: Sequence[str], lines: Iterable[Line]) -> None:
    bold = book.add_format({"bold": True})
    remaining = iter(lines)
    for part in count(1):
        first = list(islice(remaining, min(_SAMPLED_LINES, MAX_LINES)))
        if part > 1 and not first:
            return
        sheet = book.add_worksheet(name if part == 1 else f"{name} {part}")
        sheet.freeze_panes(1, 0)
        for column, heading in enumerate(headings):
            texts = [heading, *(line[column] for line in first if isinstance(line[column], str))]
            sheet.set_column(column, column, min(max(_MIN_WIDTH, max(map(len, texts)) + 3), _MAX_WIDTH))
            sheet.write_string(0, column, heading, bold)
        row = 0
        for row, line in enumerate(islice(chain(first, remaining), MAX_LINES), start=1):
            for column, value in enumerate(line):
                _write_cell(sheet, row, column, value)
        sheet.autofilter(0, 0, row, len(headings) - 1)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    """Write by type, since XlsxWriter's own `write` makes formulas and links of some text."""
    if isinstance(value, str):
        text = value.encode(errors="backslashreplace").decode()
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would copy such a string into the file as its own markup.
            sheet.write_rich_string(row, column, text[0], text[1], text[2:])
        elif text:
            sheet.write_string(row, column, text)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif value is not None and math.isfinite(value):
        sheet.write_number(row, column, _Exact(value))


class _Exact(float):
    """A number that is written with all its digits. XlsxWriter asks for 16, and a double can need 17."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def _flattened(value: Any, key: str = "") -> Iterator[Line]:
    """Yield the scalars of a JSON value, each under its dotted key."""
    if isinstance(value, Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flattened(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value
