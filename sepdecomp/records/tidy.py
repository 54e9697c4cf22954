"""A record as tidy tables: named columns of equal length, one observation a row."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from sepdecomp.errors import SepdecompError
from sepdecomp.records.history import FIELDS
from sepdecomp.records.record import Record
from sepdecomp.records.rows import STATES, block_surplus, row_figures, row_label, row_owners
from sepdecomp.utilities.arrays import Ints, segment_ids

Columns = dict[str, np.ndarray]


def couplings(record: Record) -> Columns:
    """Return each coupling row with its use, slack and price."""
    rows = row_figures(record)
    return _row_keys(record, np.arange(len(rows.rhs))) | {
        "sense": _texts(info.sense for info in record.coupling_info)[rows.owner],
        "rhs": rows.rhs,
        "use": rows.use,
        "slack": rows.slack,
        "price": rows.price,
        "multiplier": record.row_multipliers,
        "state": _texts(STATES)[rows.state],
    }


def blocks(record: Record) -> Columns:
    """Return each block with its cost and its surplus."""
    return {"block": _texts(record.block_names), "cost": record.block_costs, "surplus": block_surplus(record)}


def values(record: Record) -> Columns:
    """Return each entry of each variable. `index` is its position in C order."""
    table = record.value_table
    piece = segment_ids(table.start)
    return {
        "block": _texts(record.block_names)[segment_ids(table.block_start)[piece]],
        "variable": _texts(table.keys)[table.key[piece]],
        "index": np.arange(len(piece)) - table.start[piece],
        "value": table.data,
    }


def usage(record: Record) -> Columns:
    """Return each block's use of each row that it touches."""
    table = record.usage_table
    block = _texts(record.block_names)[segment_ids(table.block_start)]
    return {"block": block, **_row_keys(record, table.row), "usage": table.amount}


def history(record: Record) -> Columns:
    """Return the trace, one pass a row."""
    return {field: np.array([each[field] for each in record.history]) for field in FIELDS}


TABLES: dict[str, Callable[[Record], Columns]] = {
    table.__name__: table for table in (couplings, blocks, values, usage, history)
}


def as_frame(columns: Mapping[str, Any]) -> Any:
    """Return a pandas frame that holds a copy of the columns."""
    try:
        import pandas
    except ImportError as error:
        raise MissingPandasError(
            "to_frame needs pandas: run 'pip install pandas', or write a .csv report instead."
        ) from error
    return pandas.DataFrame(columns, copy=True)


class MissingPandasError(SepdecompError, ImportError):
    """A frame was asked for, and pandas is not installed."""


def _row_keys(record: Record, rows: Ints) -> Columns:
    infos = record.coupling_info
    owner = row_owners(record)[rows]
    labels = _texts(row_label(info, row) for info in infos for row in range(info.rhs.size))
    return {
        "coupling": _texts(info.name for info in infos)[owner],
        "index": rows - np.array([info.first_row for info in infos], dtype=np.int64)[owner],
        "label": labels[rows],
    }


def _texts(items: Iterable[str]) -> np.ndarray:
    return np.fromiter(items, dtype=object)
