"""The columns of the master problem, and the groups of blocks that they belong to."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.pricing import BlockClasses, Proposals
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of, sum_by

MAX_GROUPS = 5000
"""The most convexity rows. More of them would save passes, but cost more in the master than they save."""


def _no_integers() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(kw_only=True)
class SparseRows:
    """A matrix in compressed rows, as the plain arrays that a checkpoint can store."""

    counts: Ints = field(default_factory=_no_integers)
    indices: Ints = field(default_factory=_no_integers)
    data: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, matrix: sp.csr_array) -> "SparseRows":
        """Return a matrix's arrays."""
        counts = np.diff(matrix.indptr).astype(np.int64)
        return cls(counts=counts, indices=matrix.indices.astype(np.int64), data=matrix.data)

    def matrix(self, width: int) -> sp.csr_array:
        """Return the matrix, which has `width` columns."""
        return sp.csr_array(
            (self.data, self.indices, starts_of(self.counts)), shape=(len(self.counts), width)
        )

    def __add__(self, other: "SparseRows") -> "SparseRows":
        return SparseRows(
            **{name: np.concatenate([own, vars(other)[name]]) for name, own in vars(self).items()}
        )

    def __getitem__(self, rows: Ints) -> "SparseRows":
        kept = members(starts_of(self.counts), rows)
        return SparseRows(counts=self.counts[rows], indices=self.indices[kept], data=self.data[kept])


@dataclass(kw_only=True)
class Columns:
    """Points and rays of groups of blocks.

    Attributes
    ----------
    group : array
        The group of each point, and -1 for a ray, which has no convexity row.
    cost, usage
        The totals over the group's blocks, identical ones included.
    values
        The variables of the group's representative blocks.
    is_basic, idle : array
        Whether the column is in the master's basis, and for how many passes it has not been.
    """

    group: Ints = field(default_factory=_no_integers)
    cost: Floats = field(default_factory=lambda: np.zeros(0))
    usage: SparseRows = field(default_factory=SparseRows)
    values: SparseRows = field(default_factory=SparseRows)
    is_basic: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    idle: Ints = field(default_factory=_no_integers)

    def __len__(self) -> int:
        return len(self.group)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(
            group=np.concatenate([self.group, other.group]),
            cost=np.concatenate([self.cost, other.cost]),
            usage=self.usage + other.usage,
            values=self.values + other.values,
            is_basic=np.concatenate([self.is_basic, other.is_basic]),
            idle=np.concatenate([self.idle, other.idle]),
        )

    def __getitem__(self, kept: Ints) -> "Columns":
        return Columns(**{name: array[kept] for name, array in vars(self).items()})

    def priced(self, multipliers: Floats) -> Floats:
        """Return each column's cost with its use valued at the multipliers."""
        return self.cost + self.usage.matrix(len(multipliers)) @ multipliers

    def terms(self, multipliers: Floats) -> Floats:
        """Return the size of the terms of `priced`, which its rounding error is relative to."""
        return np.abs(self.cost) + abs(self.usage.matrix(len(multipliers))) @ np.abs(multipliers)


@dataclass(kw_only=True)
class Groups:
    """The blocks that are priced, one for each class of identical blocks, and their convexity rows.

    Attributes
    ----------
    blocks, copies, group : array
        The representative blocks, the size of each one's class, and its convexity row.
    representative, column_start : array
        As in `BlockClasses`.
    """

    blocks: Ints
    copies: Ints
    group: Ints
    representative: Ints
    column_start: Ints

    @classmethod
    def of(cls, classes: BlockClasses) -> "Groups":
        """Give each class a group of its own, or, where there are too many, let small ones share."""
        blocks, copies = np.unique(classes.representative, return_counts=True)
        group = np.arange(len(blocks))
        if len(blocks) > MAX_GROUPS:
            sizes = np.cumsum(np.diff(classes.column_start)[blocks] + 1)
            group = np.unique((sizes - 1) * MAX_GROUPS // sizes[-1], return_inverse=True)[1]
        return cls(blocks=blocks, copies=copies, group=group, **classes._asdict())

    @property
    def count(self) -> int:
        """The number of groups."""
        return int(self.group[-1]) + 1

    def columns(self, layout: Layout, proposals: Proposals) -> Columns:
        """Return a column for each group whose blocks all gave a point, and one for each ray."""
        rays = np.flatnonzero(proposals.is_ray)
        column = self.group.copy()
        column[rays] = self.count + np.arange(len(rays))
        count = self.count + len(rays)
        of_entry = segment_ids(starts_of(np.diff(layout.start)[self.blocks]))
        of_value = segment_ids(starts_of(np.diff(self.column_start)[self.blocks]))
        usage = sp.csr_array(
            (
                proposals.usage * self.copies[of_entry],
                (column[of_entry], layout.row[layout.entries(self.blocks)]),
            ),
            shape=(count, layout.rows),
        )
        values = sp.csr_array(
            (proposals.values, (column[of_value], members(self.column_start, self.blocks))),
            shape=(count, self.column_start[-1]),
        )
        usage.eliminate_zeros()
        values.eliminate_zeros()
        columns = Columns(
            group=np.append(np.arange(self.count), np.full(len(rays), -1)),
            cost=sum_by(column, proposals.cost * self.copies, count),
            usage=SparseRows.of(usage),
            values=SparseRows.of(values),
            is_basic=np.zeros(count, dtype=bool),
            idle=np.zeros(count, dtype=np.int64),
        )
        return columns[np.setdiff1d(np.arange(count), self.group[rays])]

    def combination(self, columns: Columns, weights: Floats) -> Floats:
        """Return all blocks' variables at a combination of columns. Identical blocks get equal values."""
        x = weights @ columns.values.matrix(int(self.column_start[-1]))
        return x[members(self.column_start, self.representative)]
