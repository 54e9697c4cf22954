"""Gives each block its own copy of a column that several blocks share."""

from typing import NamedTuple

import numpy as np

from sepdecomp.utilities.arrays import Ints


class Copies(NamedTuple):
    """Copy k is column ``original[k]`` as block ``block[k]`` has it. They are sorted by column."""

    original: Ints
    block: Ints


def copied(block: Ints, column: Ints, owner: Ints) -> tuple[Ints, Copies]:
    """Point each use of a column by a block that is not its `owner` at a copy.

    Returns the new column of each use, where copies are numbered on from the last column, and the copies.
    """
    foreign, blocks = block != owner[column], int(block.max(initial=0)) + 1
    pairs, copy = np.unique(column[foreign].astype(np.int64) * blocks + block[foreign], return_inverse=True)
    moved = column.astype(np.int64)
    moved[foreign] = len(owner) + copy
    return moved, Copies(*np.divmod(pairs, blocks))


def first_user(block: Ints, column: Ints, columns: int) -> Ints:
    """Return the first block that uses each column, or -1."""
    nobody = np.iinfo(np.int64).max
    owner = np.full(columns, nobody)
    np.minimum.at(owner, column, block)
    return np.where(owner == nobody, -1, owner)
