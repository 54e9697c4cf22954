"""Vectors of affine functions of the columns, light enough to make one for every expression node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Floats, Ints, members, starts_of, sum_by

_NO_INTS = np.zeros(0, dtype=np.int64)
_NO_FLOATS = np.zeros(0)


class Affine(NamedTuple):
    """Line i is ``offset[i]`` plus the sum of ``value * x[column]`` over the triplets with ``row == i``.

    A triplet with a negative column is a constant that belongs to block ``-1 - column``.
    `plain` says that line i has the one triplet i.
    """

    row: Ints
    column: Ints
    value: Floats
    offset: Floats
    plain: bool = False

    @classmethod
    def constant(cls, values: Floats) -> "Affine":
        """Return lines with no columns."""
        return cls(_NO_INTS, _NO_INTS, _NO_FLOATS, values)

    @classmethod
    def of_columns(cls, columns: Ints) -> "Affine":
        """Return one line for each column."""
        size = len(columns)
        return cls(np.arange(size), columns, np.ones(size), np.zeros(size), True)

    @property
    def size(self) -> int:
        """The number of lines."""
        return len(self.offset)

    def times(self, factor: float | Floats) -> "Affine":
        """Scale all lines by one factor, or each by its own."""
        each = factor[self.row] if isinstance(factor, np.ndarray) and not self.plain else factor
        return Affine(self.row, self.column, self.value * each, self.offset * factor, self.plain)

    def take(self, lines: Ints) -> "Affine":
        """Return the given lines, in that order."""
        if self.plain:
            return Affine(
                np.arange(len(lines)), self.column[lines], self.value[lines], self.offset[lines], True
            )
        if not len(self.row):
            return Affine.constant(self.offset[lines])
        counts = np.bincount(self.row, minlength=self.size)
        chosen = self.row.argsort(kind="stable")[members(starts_of(counts), lines)]
        line = np.arange(len(lines)).repeat(counts[lines])
        return Affine(line, self.column[chosen], self.value[chosen], self.offset[lines])

    def merge(self, into: Ints, size: int) -> "Affine":
        """Add line i into line ``into[i]`` of `size` new ones."""
        return Affine(into[self.row], self.column, self.value, sum_by(into, self.offset, size))

    def combine(self, into: Ints, lines: Ints, weights: Floats, size: int) -> "Affine":
        """Add ``weights[k]`` times line ``rows[k]`` into line ``into[k]``: a sparse matrix product."""
        if len(self.row) <= 4 * self.size or len(lines) <= self.size:
            return self.take(lines).times(weights).merge(into, size)
        # A product of two dense factors has to add up like terms as it goes.
        factor = sp.csr_array((weights, (into, lines)), shape=(size, self.size))
        first = self.column.min()
        product = (
            factor
            @ sp.csr_array(
                (self.value, (self.row, self.column - first)),
                shape=(self.size, self.column.max() - first + 1),
            )
        ).tocoo()
        return Affine(product.row.astype(np.int64), product.col + first, product.data, factor @ self.offset)

    def folded(self) -> "Affine":
        """Move the blocks' constants back into the offset."""
        held = self.column < 0
        if not held.any():
            return self
        offset = self.offset + sum_by(self.row[held], self.value[held], self.size)
        return Affine(self.row[~held], self.column[~held], self.value[~held], offset)


def added(parts: Sequence[Affine]) -> Affine:
    """Add vectors of one size."""
    offset = parts[0].offset
    for part in parts[1:]:
        offset = offset + part.offset
    moving = [part for part in parts if len(part.row)] or parts[:1]
    if len(moving) == 1:
        return moving[0]._replace(offset=offset)
    line, column, value = (
        np.concatenate(arrays) for arrays in zip(*(part[:3] for part in moving), strict=True)
    )
    return Affine(line, column, value, offset)


def stacked(parts: Sequence[Affine]) -> Affine:
    """Put vectors one after another."""
    if len(parts) <= 1:
        return parts[0] if parts else Affine.constant(_NO_FLOATS)
    lines, first = [], 0
    for part in parts:
        lines.append(part.row + first)
        first += part.size
    column, value, offset = (
        np.concatenate(arrays) for arrays in zip(*(part[1:4] for part in parts), strict=True)
    )
    return Affine(np.concatenate(lines), column, value, offset, all(part.plain for part in parts))
