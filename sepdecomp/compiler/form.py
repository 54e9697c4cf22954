"""A model partitioned into blocks: the arrays that block solvers work from."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConstraintTable
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of
from sepdecomp.utilities.machine import cores

T = TypeVar("T")

SLICE_SIZE = 200_000
"""The columns and nonzeros of one slice: few enough that arrays over them stay in the processor's cache."""
MAX_THREADS = 4
"""More would wait for the interpreter lock between NumPy's calls."""


class Slice(NamedTuple):
    """Consecutive blocks as a form of their own, with their places in the whole."""

    form: "BlockForm"
    blocks: slice
    columns: slice
    entries: slice


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockForm:
    """Minimise ``cost @ x`` over the bounds and constraints, where the usage is ``use @ x + offset``.

    Columns, constraints and entries are each sorted by block, and block i has those from ``*_start[i]``
    to ``*_start[i + 1]``. It holds only arrays, so it can cross a process boundary.

    Attributes
    ----------
    entry_row : array
        The coupling row of each entry, which is a row of `use`.
    convex : array
        Whether each entry's use is nonlinear in the user's variables.
    integer : array
        Whether each column must take a whole value.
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
        """The objective's scalar terms of one column, and the place of each one's coefficient."""
        constraints = self.constraints
        start = constraints.matrix.indptr[constraints.start]
        terms = np.flatnonzero((constraints.kind >= FIRST_SCALAR_TERM) & (np.diff(start) == 1))
        terms = terms[self.cost[constraints.column[terms]] > 0]
        return terms, start[terms]

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each entry's use and each block's cost, without its constant, at tightened columns."""
        with np.errstate(invalid="ignore", over="ignore"):
            cost = self.cost * x
        if np.isnan(cost).any():
            cost[self.cost == 0] = 0.0
        return self.use @ x + self.offset, segment_sums(cost, self.column_start)

    def map_slices(self, work: Callable[[Slice], T], threads: int | None = None) -> Iterator[T]:
        """Yield the results of some work on consecutive slices of the blocks, of about `SLICE_SIZE` each.

        A large model goes faster by slices, as they touch little new memory and can be shared by threads.
        By default there is a thread for each core, up to `MAX_THREADS`.
        """
        size = len(self.cost) + self.constraints.matrix.nnz + self.use.nnz
        count = min(size // SLICE_SIZE, self.blocks)
        if count <= 1:
            yield work(
                Slice(self, slice(0, self.blocks), slice(0, len(self.cost)), slice(0, len(self.offset)))
            )
            return
        firsts = np.searchsorted(self.column_start[:-1], np.arange(count) * len(self.cost) // count)
        ranges = pairwise(np.union1d(firsts, [self.blocks]).tolist())
        with ThreadPoolExecutor(min(threads or cores(), MAX_THREADS), "sepdecomp") as pool:
            yield from pool.map(lambda blocks: work(self._slice(*blocks)), ranges)

    def _slice(self, first: int, last: int) -> Slice:
        columns, own, entries = (
            slice(int(start[first]), int(start[last]))
            for start in (self.column_start, self.constraint_start, self.entry_start)
        )

        def rebased(start: Ints, part: slice) -> Ints:
            return start[part.start : part.stop + 1] - start[part.start]

        def narrowed(matrix: sp.csr_array, part: slice) -> sp.csr_array:
            nonzeros = slice(matrix.indptr[part.start], matrix.indptr[part.stop])
            arrays = (
                matrix.data[nonzeros],
                matrix.indices[nonzeros] - columns.start,
                rebased(matrix.indptr, part),
            )
            return sp.csr_array(arrays, shape=(part.stop - part.start, columns.stop - columns.start))

        blocks = slice(first, last)
        table = self.constraints
        rows = slice(int(table.start[own.start]), int(table.start[own.stop]))
        form = BlockForm(
            column_start=rebased(self.column_start, blocks),
            lower=self.lower[columns],
            upper=self.upper[columns],
            cost=self.cost[columns],
            constraint_start=rebased(self.constraint_start, blocks),
            constraints=ConstraintTable(
                table.kind[own],
                np.maximum(table.column[own] - columns.start, -1),
                table.source[own],
                rebased(table.start, own),
                narrowed(table.matrix, rows),
                table.offset[rows],
                table.parameter[rows],
            ),
            entry_start=rebased(self.entry_start, blocks),
            entry_row=self.entry_row[entries],
            use=narrowed(self.use, entries),
            offset=self.offset[entries],
            convex=self.convex[entries],
            integer=self.integer[columns],
        )
        return Slice(form, blocks, columns, entries)

    def subset(self, blocks: Ints) -> "BlockForm":
        """Return some blocks as a form of their own, in time that follows their size alone."""
        columns = members(self.column_start, blocks)
        entries = members(self.entry_start, blocks)
        column_start, constraint_start, entry_start = (
            starts_of(start[blocks + 1] - start[blocks])
            for start in (self.column_start, self.constraint_start, self.entry_start)
        )
        shift = column_start[:-1] - self.column_start[blocks]

        def narrowed(matrix: sp.csr_array, row_start: Ints) -> sp.csr_array:
            indices = matrix.indices + shift.repeat(np.diff(matrix.indptr[row_start]))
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


def segment_sums(values: Floats, start: Ints) -> Floats:
    """Sum consecutive values, without an array that says which segment each lies in."""
    filled = start[1:] > start[:-1]
    if filled.all():
        return np.add.reduceat(values, start[:-1])
    sums = np.zeros(len(filled))
    sums[filled] = np.add.reduceat(values, start[:-1][filled])
    return sums
