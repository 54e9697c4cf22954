"""Affine maps of the columns in coordinate form, light enough to make one for every expression node."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Floats, Ints, members, starts_of, sum_by

MAX_SHARED_SIZE = 4096
"""Index arrays up to this size are made once, and shared by all expressions of one shape."""
SPARSE_ROW = 4
"""Up to this many nonzeros a row, expanding a product is cheaper than a sparse matrix multiplication."""

_NO_INTS = np.zeros(0, dtype=np.int64)
_NO_FLOATS = np.zeros(0)


def read_only(array: Ints) -> Ints:
    """Lock an array that many expressions will share, and return it."""
    array.flags.writeable = False
    return array


@lru_cache(maxsize=1024)
def _shared_range(size: int) -> Ints:
    return read_only(np.arange(size))


def counting(size: int) -> Ints:
    """Return 0, 1, ..., size - 1, not to be written to."""
    return _shared_range(size) if size <= MAX_SHARED_SIZE else np.arange(size)


@lru_cache(maxsize=1024, typed=True)
def _filled(value: float, size: int) -> Any:
    """Return a read-only array of one value, which takes no memory."""
    return np.broadcast_to(value, size)


class Affine(NamedTuple):
    """Row i is ``offset[i]`` plus the sum of ``value * x[column]`` over the triplets with ``row == i``.

    A triplet with a negative column is a constant that belongs to block ``-1 - column``.
    `plain` says that row i has the one triplet i. The arrays may be shared, so never write to them.
    """

    row: Ints
    column: Ints
    value: Floats
    offset: Floats
    plain: bool = False

    @classmethod
    def constant(cls, values: Floats) -> "Affine":
        """Return rows with no columns."""
        return cls(_NO_INTS, _NO_INTS, _NO_FLOATS, values)

    @classmethod
    def of_columns(cls, columns: Ints) -> "Affine":
        """Return one row for each column."""
        size = len(columns)
        return cls(counting(size), columns, _filled(1.0, size), _filled(0.0, size), True)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.offset)

    def times(self, factor: float | Floats) -> "Affine":
        """Scale all rows by one factor, or each by its own."""
        each = factor[self.row] if isinstance(factor, np.ndarray) and not self.plain else factor
        return Affine(self.row, self.column, self.value * each, self.offset * factor, self.plain)

    def plus(self, constant: float | Floats) -> "Affine":
        """Add one constant to all rows, or its own to each."""
        return Affine(self.row, self.column, self.value, self.offset + constant, self.plain)

    def by_row(self) -> tuple[Ints, Ints]:
        """Return where each row's triplets start once they are sorted by row, and the order that sorts."""
        return starts_of(np.bincount(self.row, minlength=self.size)), self.row.argsort(kind="stable")

    def take(self, rows: Ints, by_row: tuple[Ints, Ints] | None = None) -> "Affine":
        """Return the given rows, in that order. With `by_row`, the time follows their size alone."""
        if self.plain:
            return Affine(counting(len(rows)), self.column[rows], self.value[rows], self.offset[rows], True)
        if not len(self.row):
            return Affine.constant(self.offset[rows])
        start, order = by_row or self.by_row()
        chosen = order[members(start, rows)]
        row = counting(len(rows)).repeat(start[rows + 1] - start[rows])
        return Affine(row, self.column[chosen], self.value[chosen], self.offset[rows])

    def merge(self, into: Ints, size: int) -> "Affine":
        """Add row i into row ``into[i]`` of `size` new ones."""
        row = into if self.plain else into[self.row]
        return Affine(row, self.column, self.value, sum_by(into, self.offset, size))

    def total(self) -> "Affine":
        """Add all rows into one."""
        return Affine(_filled(0, len(self.row)), self.column, self.value, self.offset.sum(keepdims=True))

    def combine(self, into: Ints, rows: Ints, weights: Floats, size: int) -> "Affine":
        """Add ``weights[k]`` times row ``rows[k]`` into row ``into[k]``: a sparse matrix product."""
        if self.plain and not self.offset.any():
            return Affine(into, self.column[rows], self.value[rows] * weights, np.zeros(size))
        if len(self.row) <= SPARSE_ROW * self.size or len(rows) <= self.size:
            return self.take(rows).times(weights).merge(into, size)
        factor = sp.csr_array((weights, (into, rows)), shape=(size, self.size))
        first = self.column.min()
        width = self.column.max() - first + 1
        matrix = sp.csr_array((self.value, (self.row, self.column - first)), shape=(self.size, width))
        product = (factor @ matrix).tocoo()
        return Affine(product.row.astype(np.int64), product.col + first, product.data, factor @ self.offset)

    def folded(self) -> "Affine":
        """Move the blocks' constants back into the offset."""
        if self.column.min(initial=0) >= 0:
            return self
        owned = self.column < 0
        offset = self.offset + sum_by(self.row[owned], self.value[owned], self.size)
        return Affine(self.row[~owned], self.column[~owned], self.value[~owned], offset)


def _joined(parts: Sequence[Affine]) -> tuple[Ints, Floats]:
    return np.concatenate([part.column for part in parts]), np.concatenate([part.value for part in parts])


def added(parts: Sequence[Affine]) -> Affine:
    """Add maps of one size."""
    offset = parts[0].offset
    for part in parts[1:]:
        offset = offset + part.offset
    variable = [part for part in parts if len(part.row)] or parts[:1]
    if len(variable) == 1:
        (only,) = variable
        return Affine(only.row, only.column, only.value, offset, only.plain)
    column, value = _joined(variable)
    row = _filled(0, len(column)) if len(offset) == 1 else np.concatenate([part.row for part in variable])
    return Affine(row, column, value, offset)


def stacked(parts: Sequence[Affine]) -> Affine:
    """Put the rows of several maps one after another."""
    if len(parts) <= 1:
        return parts[0] if parts else Affine.constant(_NO_FLOATS)
    column, value = _joined(parts)
    offset = np.concatenate([part.offset for part in parts])
    if all(part.plain for part in parts):
        return Affine(counting(len(offset)), column, value, offset, True)
    row = np.empty(len(column), dtype=np.int64)
    first = done = 0
    for part in parts:
        np.add(part.row, first, out=row[done : done + len(part.row)])
        first += len(part.offset)
        done += len(part.row)
    return Affine(row, column, value, offset)


def interleaved(parts: Sequence[Affine], count: int) -> Affine:
    """Cut each map into `count` equal groups of rows, and put group k of all before group k + 1."""
    whole = stacked(parts)
    if count == 1:
        return whole
    widths = tuple(part.size // count for part in parts)
    order, place = (_shared_interleaving if whole.size <= MAX_SHARED_SIZE else _interleaving)(widths, count)
    if whole.plain:
        return whole.take(order)
    return Affine(place[whole.row], whole.column, whole.value, whole.offset[order])


def _interleaving(widths: tuple[int, ...], count: int) -> tuple[Ints, Ints]:
    """Return the permutation of `interleaved`, and its inverse."""
    positions = np.arange(count * sum(widths))
    pieces = np.split(positions, np.cumsum(widths[:-1], dtype=np.int64) * count)
    order = np.hstack([piece.reshape(count, -1) for piece in pieces]).ravel()
    place = np.empty_like(order)
    place[order] = positions
    return read_only(order), read_only(place)


_shared_interleaving = lru_cache(maxsize=256)(_interleaving)
