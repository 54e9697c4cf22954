"""A lowered model's constraints and columns while they are being rewritten."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.affine import Affine, added
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.rewriting.ownership import block_range, constraint_range
from sepdecomp.rewriting.tables import concatenated, table_of
from sepdecomp.utilities.arrays import Bools, Ints

COPIES, PIECES, ARGUMENT = "copies", "pieces", "argument"


class Link(NamedTuple):
    """New coupling rows, ``rows <= 0`` or ``rows == 0``, with their role and the source of each."""

    role: str
    sense: str
    rows: Affine
    source: Ints


class Workspace:
    """The table, the block of each column, and what the rewrites have added so far.

    Attributes
    ----------
    shared : array
        The columns that will be copied to the blocks that use them, and so link no blocks.
    master : int
        The block, after all others, for what belongs to none of them.
    definitions : list of ConstraintTable
        Terms that give new columns their exact values, so that the objective is the one as written.
    levels : int
        The number of columns that the rewrites have shared among blocks.
    """

    def __init__(self, table: ConstraintTable, owner: Ints, shared: Bools, master: int) -> None:
        self.table = table
        self.owner = owner
        self.shared = shared
        self.master = master
        self.links: list[Link] = []
        self.definitions: list[ConstraintTable] = []
        self.levels = 0

    def new_columns(self, owner: Ints) -> Ints:
        """Add a free column to each of the given blocks."""
        first = len(self.owner)
        self.owner = np.append(self.owner, owner)
        self.shared = np.append(self.shared, np.zeros(len(owner), dtype=bool))
        return np.arange(first, len(self.owner))

    def copies(self, original: Ints, owner: Ints, source: Ints) -> Ints:
        """Return a copy of each column in the given block, which ``copy - original == 0`` holds to it."""
        _, first, which = np.unique(
            original * (self.master + 1) + owner, return_index=True, return_inverse=True
        )
        columns = self.new_columns(owner[first])
        self.link(COPIES, "==", difference(Affine.of_columns(columns), original[first]), source[first])
        self.levels += len(np.unique(original))
        return columns[which]

    def link(self, role: str, sense: str, rows: Affine, source: Ints) -> None:
        """Add coupling rows."""
        if rows.size:
            self.links.append(Link(role, sense, rows, source))

    def define(self, columns: Ints, rows: Affine) -> None:
        """Note that some columns equal affine functions of others."""
        self.definitions.append(table_of(ConeType.MAXIMUM, rows, np.zeros_like(columns), defines=columns))

    def exchange(self, dropped: Bools, *new: ConstraintTable) -> None:
        """Replace the marked constraints by others."""
        self.table = concatenated([self.table.without(dropped), *new], len(self.owner))

    def spanning(self) -> Bools:
        """Mark the constraints and terms that hold columns of more than one block."""
        first, last = constraint_range(self.table, np.where(self.shared, -1, self.owner))
        return first < last

    def row_blocks(self, table: ConstraintTable) -> Ints:
        """Return the one block of each row of a table, or -1 for a row with none or with several."""
        columns = table.matrix.indices
        first, last = block_range(
            table.matrix.indptr, np.where(self.shared[columns], -1, self.owner[columns])
        )
        return np.where(first == last, last, -1)

    def constrained(self) -> Bools:
        """Mark the columns that a block's constraint depends on, directly or through terms.

        Making such a column exact would move a coupling row's residual into that constraint.
        """
        table = self.table
        marked = np.zeros(len(self.owner), dtype=bool)
        marked[table.matrix.indices[(table.kind < FIRST_TERM)[table.of_nonzero()]]] = True
        for layer in reversed(table.layers):
            marked[layer.matrix.indices[marked[layer.column][layer.of_nonzero()]]] = True
        return marked


def difference(rows: Affine, columns: Ints) -> Affine:
    """Return each row less one column."""
    return added([rows, Affine.of_columns(columns).times(-1.0)])
