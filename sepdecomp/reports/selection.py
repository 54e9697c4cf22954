"""Choosing what to show when there is too much: the largest, and the ones that matter."""

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import VIOLATED, RowFigures
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.utilities.arrays import Floats, Ints, max_by, segment_ids, sum_by


def largest(sizes: Floats, most: int) -> Ints:
    """Return the positions of the largest sizes, falling, with ties in their order. NaN counts as largest."""
    sizes = np.where(np.isnan(sizes), np.inf, sizes)
    candidates = np.arange(len(sizes))
    if len(sizes) > most:
        candidates = np.flatnonzero(sizes >= np.partition(sizes, -most)[-most])
    return candidates[np.argsort(-sizes[candidates], kind="stable")[:most]]


def main_blocks(record: Record, most: int) -> Ints:
    """Return all blocks in their order, or else those of the largest absolute cost."""
    count = len(record.block_costs)
    return np.arange(count) if count <= most else largest(np.abs(record.block_costs), most)


def main_rows(rows: RowFigures, most: int) -> Ints:
    """Return the violated rows, then the binding ones, then the rest. Weight decides only if some must go."""
    if len(rows.state) <= most:
        return np.argsort(rows.state, kind="stable")
    return np.lexsort((-rows.weight, rows.state))[:most]


def main_couplings(record: Record, rows: RowFigures, most: int) -> list[CouplingInfo]:
    """Return all couplings in their order, or else the violated ones and then those of the most weight."""
    infos = record.coupling_info
    if len(infos) <= most:
        return list(infos)
    weight = np.where(rows.state == VIOLATED, np.inf, np.nan_to_num(rows.weight))
    return [infos[position] for position in largest(max_by(rows.owner, weight, len(infos)), most)]


def coupling_entries(record: Record, info: CouplingInfo) -> tuple[Ints, Ints, Floats]:
    """Return the block, the row within the coupling, and the amount of each use of one coupling."""
    table = record.usage_table
    within = (table.row >= info.rows.start) & (table.row < info.rows.stop)
    return segment_ids(table.block_start)[within], table.row[within] - info.first_row, table.amount[within]


def main_users(block: Ints, amount: Floats, most: int) -> tuple[Ints, Floats, int]:
    """Return the blocks of the largest absolute use, their shares of it, and the number of all users."""
    users, position = np.unique(block, return_inverse=True)
    size = sum_by(position, np.abs(amount), len(users))
    top = largest(size, most)
    with np.errstate(all="ignore"):
        return users[top], np.nan_to_num(size[top] / size.sum()), len(users)


def thinned(count: int, most: int) -> Ints:
    """Return at most so many of `count` positions: the first, the last, and more of the early ones."""
    if count <= most:
        return np.arange(count)
    spread = np.append(np.geomspace(1, count, most // 2), np.linspace(1, count, most - most // 2))
    return np.unique(np.round(spread).astype(np.int64)) - 1
