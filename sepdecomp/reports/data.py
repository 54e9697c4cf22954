"""Reports for programs: strict JSON, and tidy CSV that is safe to open in a spreadsheet."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any, BinaryIO

import numpy as np

from sepdecomp.records import tidy
from sepdecomp.records.block_names import Names
from sepdecomp.records.history import FIELDS, History
from sepdecomp.records.record import Record
from sepdecomp.records.rows import STATES, block_surplus, row_figures, row_label, row_owners
from sepdecomp.records.trials import ComparisonRecord, comparison_rows
from sepdecomp.records.views import block_usage, block_values
from sepdecomp.reports.selection import largest, main_blocks, main_rows, thinned

JSON_VERSION = 1
MAX_ITEMS = 5000
"""The most rows, and the most blocks, of a JSON report."""
MAX_NUMBERS = 150_000
MAX_PASSES = 2000

CSV_COLUMNS = ("quantity", "block", "coupling", "variable", "index", "label", "value")
_CSV_QUANTITIES = {
    "couplings": ("price", "multiplier", "rhs", "use", "slack"),
    "blocks": ("cost", "surplus"),
    "values": ("value",),
    "usage": ("usage",),
}
_HEADLINE = ("objective", "bound", "gap", "violation")
_CHUNK = 50_000


def solution_json(record: Record) -> str:
    """Return the content of the solution report, with numbers in full precision."""
    fields = (
        "name",
        "sense",
        "method",
        "status",
        "message",
        *_HEADLINE,
        "gap_scale",
        "relaxed",
        "certificate",
    )
    content = {field: getattr(record, field) for field in (*fields, "passes", "block_solves", "check_passes")}
    rows = _json_rows(record)
    blocks = _json_blocks(record)
    history = _json_history(record.history)
    left_out = {
        "rows": len(record.row_sizes) - len(rows),
        "blocks": len(record.block_costs) - len(blocks),
        "block_details": sum("values" not in block for block in blocks),
        "passes": len(record.history) - len(history["passes"]),
    }
    content |= {"left_out": left_out, "rows": rows, "blocks": blocks, "history": history}
    closing = {"timings": record.timings, "settings": record.settings, "versions": record.versions}
    return _dumps("solution", content | closing)


def comparison_json(record: ComparisonRecord[Any]) -> str:
    """Return the comparison's table, with each run's history."""
    runs = comparison_rows(record)
    for run, trial in zip(runs, record.trials, strict=True):
        history = History() if trial.result is None else trial.result.history
        errors = record.reference.errors(history)[thinned(len(history), MAX_PASSES)]
        run["history"] = _json_history(history) | {"error": errors}
    content = {"name": record.name, "tol": record.tol, "reference": vars(record.reference), "runs": runs}
    return _dumps("comparison", content | {"settings": record.settings, "versions": record.versions})


def write_solution_csv(record: Record, stream: BinaryIO) -> None:
    """Write every number of the solution, one to a line."""
    headline = [[field, "", "", "", "", record.status, _cell(getattr(record, field))] for field in _HEADLINE]
    names = chain(
        (name for run in record.block_names.runs if isinstance(run, list) for name in run),
        record.value_table.keys,
        (text for info in record.coupling_info for text in (info.name, *(info.labels or ()))),
    )
    _write_csv(stream, chain([CSV_COLUMNS], headline, _csv_lines(record)), names)


def write_comparison_csv(record: ComparisonRecord[Any], stream: BinaryIO) -> None:
    """Write the comparison's table, one run to a line."""
    rows = comparison_rows(record)
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    _write_csv(stream, lines, (row[field] for row in rows for field in ("method", "message")))


def _json_rows(record: Record) -> list[dict[str, Any]]:
    rows = row_figures(record)
    items = []
    for row in np.sort(main_rows(rows, MAX_ITEMS)):
        info = record.coupling_info[rows.owner[row]]
        index = row - info.first_row
        keys = {"coupling": info.name, "index": index, "label": row_label(info, index), "sense": info.sense}
        figures = {field: getattr(rows, field)[row] for field in ("rhs", "use", "slack", "price")}
        items.append(
            keys | figures | {"multiplier": record.row_multipliers[row], "state": STATES[rows.state[row]]}
        )
    return items


def _json_blocks(record: Record) -> list[dict[str, Any]]:
    """List the main blocks, and give values and usage to the largest of them while the budget lasts."""
    shown = main_blocks(record, MAX_ITEMS)
    surplus = block_surplus(record)
    items = [
        {"name": record.block_names[block], "cost": record.block_costs[block], "surplus": surplus[block]}
        for block in shown
    ]
    couplings = Names([[info.name for info in record.coupling_info]])
    owner = row_owners(record)
    values = record.value_table
    budget = MAX_NUMBERS
    for position in largest(np.abs(record.block_costs[shown]), MAX_ITEMS):
        block = shown[position]
        first, end = values.block_start[block : block + 2]
        usage = block_usage(record, couplings, owner, block)
        used = sum(record.coupling_info[couplings.position(name) or 0].rhs.size + 1 for name in usage)
        size = values.start[end] - values.start[first] + end - first + used
        if size <= budget:
            budget -= size
            items[position] |= {"values": block_values(record, block), "usage": usage}
    return items


def _json_history(history: History) -> dict[str, Any]:
    kept = [history[position] for position in thinned(len(history), MAX_PASSES)]
    return {field: [each[field] for each in kept] for field in FIELDS}


def _dumps(kind: str, content: dict[str, Any]) -> str:
    """Write one top-level key to a line, since full indenting would put every number on its own."""
    content = {"format": f"sepdecomp {kind} report", "version": JSON_VERSION} | content
    lines = (f' "{key}": {json.dumps(_strict(value), allow_nan=False)}' for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_lines(record: Record) -> Iterator[Sequence[Any]]:
    for name, quantities in _CSV_QUANTITIES.items():
        table = tidy.TABLES[name](record)
        for quantity in quantities:
            columns = [table.get(key) for key in (*CSV_COLUMNS[1:-1], quantity)]
            for first in range(0, len(table[quantity]), _CHUNK):
                cells = [
                    repeat("") if each is None else _cells(each[first : first + _CHUNK]) for each in columns
                ]
                yield from zip(repeat(quantity), *cells, strict=False)


def _cells(column: np.ndarray) -> list[Any]:
    plain = column.dtype != object and np.isfinite(column).all()
    return column.tolist() if plain else [_cell(value) for value in column.tolist()]


def _cell(value: Any) -> Any:
    """Keep a spreadsheet from reading text, or ``-inf``, as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" \n").startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value is None or not math.isfinite(value) else value


def _write_csv(stream: BinaryIO, lines: Iterable[Sequence[Any]], names: Iterable[str]) -> None:
    # Excel misreads UTF-8 that lacks a byte-order mark, and some other readers stumble on the mark.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    text = io.TextIOWrapper(stream, encoding=encoding, errors="backslashreplace", newline="")
    try:
        csv.writer(text).writerows(lines)
    finally:
        text.detach()
