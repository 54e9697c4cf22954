"""The file format of a saved result, and the checks that make a loaded one safe to use."""

import math
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.records.block_names import Names
from sepdecomp.records.history import FIELDS, History, PassRecord
from sepdecomp.records.record import Record
from sepdecomp.records.rows import right_hand_sides
from sepdecomp.records.status import Status
from sepdecomp.records.tables import CouplingInfo, UsageTable, ValueTable
from sepdecomp.utilities.arrays import Floats, Ints, segment_ids
from sepdecomp.utilities.files import PathLike

KIND = "result"
VERSION = 1

_SCALARS: dict[str, type] = {
    **dict.fromkeys(("name", "sense", "method", "status", "message"), str),
    **dict.fromkeys(("objective", "bound", "gap", "gap_scale", "violation", "check_passes"), float),
    **dict.fromkeys(("passes", "block_solves"), int),
    "relaxed": bool,
}
_COUNTS = ("passes", "block_solves")
_MAX_DEPTH = 32
"""The most dimensions of an array, and the deepest nesting of settings."""


def save_record(record: Record, path: PathLike) -> None:
    """Write a record in the newest format."""
    usage = record.usage_table
    values = record.value_table
    content = {
        **{field: kind(getattr(record, field)) for field, kind in _SCALARS.items()},
        "timings": {phase: float(seconds) for phase, seconds in record.timings.items()},
        "settings": record.settings,
        "versions": record.versions,
        "certificate": record.certificate,
        "history": {field: record.history.column(field) for field in FIELDS},
        "block_names": record.block_names.runs,
        "block_costs": record.block_costs,
        "couplings": [
            {"name": info.name, "sense": info.sense, "shape": info.rhs.shape, "labels": info.labels}
            for info in record.coupling_info
        ],
        "rhs": right_hand_sides(record),
        "row_multipliers": record.row_multipliers,
        "row_sizes": record.row_sizes,
        "usage": {
            "block_start": _narrow(usage.block_start),
            "row": _narrow(usage.row),
            "amount": usage.amount,
        },
        "values": {
            "keys": values.keys,
            "shapes": values.shapes,
            "block_start": _narrow(values.block_start),
            "key": _narrow(values.key),
            "shape": _narrow(values.shape),
            "data": values.data,
        },
    }
    write_archive(path, KIND, VERSION, content)


def load_fields(path: PathLike) -> dict[str, Any]:
    """Return the checked fields of a saved record."""
    return read_archive(path, KIND, {1: _version_1})


def _narrow(indices: Ints) -> Ints:
    return indices.astype(np.min_scalar_type(int(indices.max(initial=0))))


def _version_1(content: dict[str, Any]) -> dict[str, Any]:
    fields = {field: content[field] for field in _SCALARS}
    for field, kind in _SCALARS.items():
        _require(type(fields[field]) is kind, field)
    _require(all(0 <= fields[field] < 2**63 for field in _COUNTS), "count of passes")
    _require(fields["sense"] in ("minimize", "maximize"), "sense")
    costs = _floats(content, "block_costs")
    rhs = _floats(content, "rhs")
    certificate = content["certificate"]
    return fields | {
        "status": Status(fields["status"]),
        "timings": _dictionary(content, "timings", float),
        "settings": _dictionary(content, "settings"),
        "versions": _dictionary(content, "versions"),
        "certificate": None if certificate is None else _dictionary(content, "certificate"),
        "history": _history(content["history"]),
        "block_names": _names(content["block_names"], len(costs)),
        "block_costs": costs,
        "coupling_info": _couplings(content["couplings"], rhs),
        "row_multipliers": _floats(content, "row_multipliers", len(rhs)),
        "row_sizes": _floats(content, "row_sizes", len(rhs)),
        "usage_table": _usage(content["usage"], len(costs), len(rhs)),
        "value_table": _values(content["values"], len(costs)),
    }


def _history(columns: dict[str, Any]) -> History:
    length = len(_floats(columns, "passes"))
    lists = [_floats(columns, field, length).tolist() for field in FIELDS]
    lists = [
        list(map(int, items)) if field in _COUNTS else items
        for field, items in zip(FIELDS, lists, strict=True)
    ]
    return History(PassRecord(*figures) for figures in zip(*lists, strict=True))


def _names(runs: Any, count: int) -> Names:
    _require(isinstance(runs, list), "list of blocks")
    _require(all((type(run) is int and run >= 0) or _is_texts(run) for run in runs), "list of blocks")
    _require(sum(run if isinstance(run, int) else len(run) for run in runs) == count, "number of blocks")
    names = Names(runs)
    listed = [name for run in runs if isinstance(run, list) for name in run]
    _require(len(set(listed)) == len(listed), "list of blocks")
    return names


def _couplings(entries: Any, rhs: Floats) -> tuple[CouplingInfo, ...]:
    couplings = []
    first = 0
    for entry in entries:
        shape = _shape(entry["shape"])
        labels = entry["labels"]
        size = math.prod(shape)
        _require(isinstance(entry["name"], str) and entry["sense"] in ("==", "<=", ">="), "list of couplings")
        _require(labels is None or (_is_texts(labels) and len(labels) == size), "list of labels")
        values = rhs[first : first + size].reshape(shape)
        labels = None if labels is None else tuple(labels)
        couplings.append(CouplingInfo(entry["name"], entry["sense"], values, labels, first))
        first += size
    _require(first == len(rhs), "number of rows")
    _require(len({info.name for info in couplings}) == len(couplings), "list of couplings")
    return tuple(couplings)


def _usage(table: dict[str, Any], blocks: int, rows: int) -> UsageTable:
    amount = _floats(table, "amount")
    start = _starts(table, blocks, len(amount))
    row = _indices(table, "row", len(amount), rows)
    _require(bool(np.all(np.diff(segment_ids(start) * rows + row) > 0)), "order of usage")
    return UsageTable(start, row, amount)


def _values(table: dict[str, Any], blocks: int) -> ValueTable:
    keys = table["keys"]
    data = _floats(table, "data")
    pieces = len(table["key"])
    _require(_is_texts(keys), "list of variables")
    shapes = tuple(map(_shape, table["shapes"]))
    shape = _indices(table, "shape", pieces, len(shapes))
    # Summed as floats, which are exact at any real size and cannot wrap round at an invented one.
    ends = np.cumsum(np.array([math.prod(each) for each in shapes], dtype=float)[shape])
    start = np.append(0, ends)
    _require(start[-1] == len(data), "number of values")
    key = _indices(table, "key", pieces, len(keys))
    return ValueTable(
        tuple(keys), shapes, _starts(table, blocks, pieces), key, shape, start.astype(np.int64), data
    )


def _shape(sizes: Any) -> tuple[int, ...]:
    _require(isinstance(sizes, list) and len(sizes) <= _MAX_DEPTH, "shape")
    _require(all(type(size) is int and size >= 0 for size in sizes), "shape")
    _require(math.prod(filter(None, sizes)) < 2**53, "shape")
    return tuple(sizes)


def _floats(table: dict[str, Any], field: str, length: int | None = None) -> Floats:
    array = table[field]
    _require(isinstance(array, np.ndarray) and array.dtype == np.float64 and array.ndim == 1, field)
    _require(length in (None, len(array)), f"length of {field}")
    return array


def _indices(table: dict[str, Any], field: str, length: int, limit: int) -> Ints:
    array = table[field]
    _require(isinstance(array, np.ndarray) and array.dtype.kind == "u" and array.shape == (length,), field)
    _require(length == 0 or int(array.max()) < limit, field)
    return array.astype(np.int64)


def _starts(table: dict[str, Any], blocks: int, total: int) -> Ints:
    start = _indices(table, "block_start", blocks + 1, total + 1)
    _require(start[0] == 0 and start[-1] == total and bool(np.all(np.diff(start) >= 0)), "block_start")
    return start


def _dictionary(table: dict[str, Any], field: str, kind: type = object) -> dict[str, Any]:
    value = table[field]
    _require(isinstance(value, dict) and _is_json(value, _MAX_DEPTH), field)
    _require(all(isinstance(item, kind) for item in value.values()), field)
    return value


def _is_json(value: Any, depth: int) -> bool:
    if isinstance(value, dict):
        return _is_texts(list(value)) and _is_json(list(value.values()), depth)
    if isinstance(value, list):
        return depth > 0 and all(_is_json(item, depth - 1) for item in value)
    return not isinstance(value, np.ndarray)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ModelError(f"It is damaged: its {what} is not valid.")
