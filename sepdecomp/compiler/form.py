"""A model cut into blocks: the arrays that block solvers work from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConstraintTable
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of, sum_by


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockForm:
    """Minimise ``cost @ x`` over the bounds and constraints, where the usage is ``use @ x + offset``.

    Columns, bundles and entries are each sorted by block, and cut by their `*_start`. It holds only
    arrays, so it can cross a process boundary.
    """

    column_start: Ints
    lower: Floats
    upper: Floats
    cost: Floats
    constraint_start: Ints
    constraints: ConstraintTable
    entry_start: Ints
    entry_row: Ints
    use: sp.csr_array
    offset: Floats
    convex: Bools
    integer: Bools

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self.column_start) - 1

    @cached_property
    def owner(self) -> Ints:
        """Each column's block."""
        return segment_ids(self.column_start)

    @cached_property
    def costed_scalar_terms(self) -> tuple[Ints, Ints]:
        """The bundles, and their coefficient's place, of the objective's scalar terms of one column."""
        constraints = self.constraints
        indptr, line = constraints.matrix.indptr, constraints.start[:-1]
        scalar = (constraints.kind >= FIRST_SCALAR_TERM) & (indptr[line + 1] - indptr[line] == 1)
        terms = np.flatnonzero(scalar & (self.cost[constraints.column] > 0))
        return terms, indptr[line[terms]]

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each entry's use and each block's cost, without its constant, at tightened columns."""
        with np.errstate(invalid="ignore", over="ignore"):
            cost = self.cost * x
        if np.isnan(cost).any():
            cost[self.cost == 0] = 0.0
        return self.use @ x + self.offset, sum_by(self.owner, cost, self.blocks)

    def subset(self, blocks: Ints) -> "BlockForm":
        """Return some blocks as a form of their own, in time that follows their size alone."""
        columns, entries = members(self.column_start, blocks), members(self.entry_start, blocks)
        column_start, constraint_start, entry_start = (
            starts_of(start[blocks + 1] - start[blocks])
            for start in (self.column_start, self.constraint_start, self.entry_start)
        )
        shift = column_start[:-1] - self.column_start[blocks]

        def narrowed(matrix: sp.csr_array, line_start: Ints) -> sp.csr_array:
            indices = matrix.indices + shift.repeat(np.diff(matrix.indptr[line_start]))
            return sp.csr_array((matrix.data, indices, matrix.indptr), shape=(matrix.shape[0], len(columns)))

        constraints = self.constraints.select(members(self.constraint_start, blocks))
        defines = np.where(
            constraints.column < 0, -1, constraints.column + shift.repeat(np.diff(constraint_start))
        )
        return BlockForm(
            column_start=column_start,
            lower=self.lower[columns],
            upper=self.upper[columns],
            cost=self.cost[columns],
            constraint_start=constraint_start,
            constraints=replace(
                constraints,
                column=defines,
                matrix=narrowed(constraints.matrix, constraints.start[constraint_start]),
            ),
            entry_start=entry_start,
            entry_row=self.entry_row[entries],
            use=narrowed(self.use[entries], entry_start),
            offset=self.offset[entries],
            convex=self.convex[entries],
            integer=self.integer[columns],
        )

    def merged(self) -> "BlockForm":
        """Return the same columns as one block, with an entry for each row that any block touches."""
        rows, entry = np.unique(self.entry_row, return_inverse=True)
        total = sp.csr_array(
            (np.ones(len(entry)), (entry, np.arange(len(entry)))), shape=(len(rows), len(entry))
        )
        return replace(
            self,
            column_start=self.column_start[[0, -1]],
            constraint_start=self.constraint_start[[0, -1]],
            entry_start=np.array([0, len(rows)]),
            entry_row=rows,
            use=total @ self.use,
            offset=total @ self.offset,
            convex=total @ self.convex > 0,
        )
