"""Which blocks a row, term or cone touches, given the block of each column."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler.constraints import FIRST_TERM, ConstraintTable
from sepdecomp.utilities.arrays import Bools, Ints

MANY_ROWS = 50
"""Up to this many rows of one term become coupling rows. More stay in their blocks, which share a column."""
NO_BLOCK = np.iinfo(np.int64).max


def block_range(start: Ints, blocks: Ints) -> tuple[Ints, Ints]:
    """Return the first and last block in each segment, ignoring -1. With none, they are NO_BLOCK and -1."""
    first = np.full(len(start) - 1, NO_BLOCK)
    last = np.full(len(start) - 1, -1)
    filled = np.flatnonzero(np.diff(start))
    if len(filled):
        first[filled] = np.minimum.reduceat(np.where(blocks < 0, NO_BLOCK, blocks), start[filled])
        last[filled] = np.maximum.reduceat(blocks, start[filled])
    return first, last


def constraint_range(table: ConstraintTable, owner: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last block of each constraint. A term counts the column that it defines."""
    first, last = block_range(table.matrix.indptr[table.start], owner[table.matrix.indices])
    defined = np.where(table.column < 0, -1, owner[table.column])
    return np.minimum(first, np.where(defined < 0, NO_BLOCK, defined)), np.maximum(last, defined)


def constraint_owners(table: ConstraintTable, owner: Ints, shared: Bools) -> Ints:
    """Return each constraint's block. One with only shared columns goes to the first of their owners."""
    last = constraint_range(table, np.where(shared, -1, owner))[1]
    if (last >= 0).all():
        return last
    first = constraint_range(table, owner)[0]
    return np.where(last >= 0, last, np.where(first == NO_BLOCK, 0, first))


def completed(table: ConstraintTable, owner: Ints, shared: Bools, master: int) -> Ints:
    """Give a block to each column that has none: the one block that it depends on, or else `master`."""
    owner = owner.astype(np.int64)
    is_free = ~table.defined()
    # The second round places the free columns that only terms hold, once those terms have their blocks.
    for among in np.flatnonzero(table.kind < FIRST_TERM), np.arange(len(table)):
        if (loose := (owner < 0) & is_free & ~shared).any():
            _place_free_columns(table.select(among), owner, loose, shared, master)
        for layer in table.layers if (owner < 0).any() else ():
            if (waiting := owner[layer.column] < 0).any():
                first, last = constraint_range(layer, np.where(shared, -1, owner))
                owner[layer.column[waiting]] = np.where(first < last, master, last)[waiting]
    return np.where(owner < 0, master, owner)


def _place_free_columns(
    table: ConstraintTable, owner: Ints, loose: Bools, shared: Bools, master: int
) -> None:
    """Place each connected set of loose columns as a whole. A long sum of them connects nothing."""
    counts = np.bincount(table.of_nonzero()[loose[table.matrix.indices]], minlength=len(table))
    table = table.without((counts > MANY_ROWS) & (np.diff(table.start) == 1))
    first, last = constraint_range(table, np.where(shared, -1, owner))
    held = loose[table.matrix.indices]
    size = len(owner) + len(table)
    ends = table.matrix.indices[held], len(owner) + table.of_nonzero()[held]
    count, part = connected_components(
        sp.coo_array((np.ones(held.sum()), ends), (size, size)), directed=False
    )
    part_first = np.full(count, NO_BLOCK)
    part_last = np.full(count, -1)
    np.minimum.at(part_first, part[len(owner) :], first)
    np.maximum.at(part_last, part[len(owner) :], last)
    owner[loose] = np.where(part_first < part_last, master, part_last)[part[: len(owner)][loose]]
