"""Rewrites that give one model the same arrays however it was spelled. Columns keep their numbers."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of, sum_by


def simplified(
    constraints: ConstraintTable, lower: Floats, upper: Floats, cost: Floats, used: Bools, integer: Bools
) -> ConstraintTable:
    """Return fewer and plainer bundles, and tighten `lower` and `upper` in place.

    `used` marks the columns that appear in a coupling, and `integer` those that must take whole values.
    """
    constraints = _absorb_bounds(untangled(constraints, used | (cost != 0)), lower, upper)
    lower[integer] = _rounded_up(lower[integer])
    upper[integer] = 0.0 - _rounded_up(-upper[integer])
    # Bounds that cross by a rounding error, as 0.1 + 0.2 <= x <= 0.3 does, fix their column.
    touching = (lower > upper) & (lower - upper <= 1e-14 * np.abs(upper))
    lower[touching] = upper[touching]
    constraints = constraints.without(_redundant_rows(constraints, lower, upper))
    return _close_epigraphs(constraints, lower, upper, cost, used | integer)


def _rounded_up(bound: Floats) -> Floats:
    """Return the least whole number at or above each bound, forgiving the rounding of, say, 0.3 / 0.1."""
    return np.ceil(bound - np.minimum(1e-12 * np.abs(bound), 1e-6)) + 0.0


def untangled(constraints: ConstraintTable, outside: Bools) -> ConstraintTable:
    """Remove the terms that only seem to tie columns together. `outside` marks costed or used columns."""
    while (opened := _open_maxima(constraints, outside)) is not None:
        constraints = opened
    while (unused := _unused_terms(constraints, outside)).any():
        constraints = constraints.without(unused)
    return constraints


def activity_range(matrix: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most that each line of a matrix can be over a box."""
    line, rising = segment_ids(matrix.indptr), matrix.data > 0
    low, high = lower[matrix.indices], upper[matrix.indices]
    least = sum_by(line, matrix.data * np.where(rising, low, high), matrix.shape[0])
    return least, sum_by(line, matrix.data * np.where(rising, high, low), matrix.shape[0])


def _appearances(constraints: ConstraintTable) -> Ints:
    return np.bincount(constraints.matrix.indices, minlength=constraints.matrix.shape[1])


def _unused_terms(constraints: ConstraintTable, outside: Bools) -> Bools:
    return (constraints.kind >= FIRST_TERM) & ~(outside | (_appearances(constraints) > 0))[constraints.column]


def _open_maxima(constraints: ConstraintTable, outside: Bools) -> ConstraintTable | None:
    """Turn the row ``max(z) <= e`` into the rows ``z <= e``, where nothing else needs that maximum."""
    matrix = constraints.matrix
    maxima = np.flatnonzero(constraints.kind == ConeType.MAXIMUM)
    term_of = np.full(matrix.shape[1], -1)
    term_of[constraints.column[maxima]] = maxima
    term_of[outside | (_appearances(constraints) != 1)] = -1
    if not (term_of >= 0).any():
        return None
    holder = constraints.of_nonzero()
    found = (
        (term_of[matrix.indices] >= 0)
        & (constraints.kind[holder] == ConeType.NONPOSITIVE)
        & (matrix.data > 0)
    )
    short = np.diff(matrix.indptr[constraints.start]) <= 4
    found &= (short & (np.bincount(holder[found], minlength=len(constraints)) == 1))[holder]
    if not found.any():
        return None
    rows, terms = holder[found], term_of[matrix.indices[found]]
    pieces, widths = (
        members(constraints.start, terms),
        constraints.start[terms + 1] - constraints.start[terms],
    )
    lines, weights = constraints.start[rows].repeat(widths), matrix.data[found].repeat(widths)
    rest = sp.csr_array(
        (np.where(found, 0.0, matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape
    )
    opened = ConstraintTable(
        np.full(len(lines), ConeType.NONPOSITIVE, dtype=np.int8),
        np.full(len(lines), -1),
        constraints.source[rows].repeat(widths),
        np.arange(len(lines) + 1),
        sp.csr_array(rest[lines] + sp.diags_array(weights) @ matrix[pieces]),
        constraints.offset[lines] + weights * constraints.offset[pieces],
        np.zeros(len(lines)),
    )
    opened.matrix.eliminate_zeros()
    dropped = np.zeros(len(constraints), dtype=bool)
    dropped[rows] = dropped[terms] = True
    return constraints.without(dropped) + opened


def _absorb_bounds(constraints: ConstraintTable, lower: Floats, upper: Floats) -> ConstraintTable:
    matrix, line = constraints.matrix, constraints.start[:-1]
    single = (constraints.kind <= ConeType.NONPOSITIVE) & (np.diff(matrix.indptr)[line] == 1)
    single[single] = ~constraints.defined()[matrix.indices[matrix.indptr[line[single]]]]
    at = matrix.indptr[line[single]]
    column, limit = matrix.indices[at], -constraints.offset[line[single]] / matrix.data[at]
    equal, rising = constraints.kind[single] == ConeType.ZERO, matrix.data[at] > 0
    np.minimum.at(upper, column[equal | rising], limit[equal | rising])
    np.maximum.at(lower, column[equal | ~rising], limit[equal | ~rising])
    return constraints.without(single)


def _redundant_rows(constraints: ConstraintTable, lower: Floats, upper: Floats) -> Bools:
    rows = np.flatnonzero(constraints.kind <= ConeType.NONPOSITIVE)
    lines = constraints.start[rows]
    with np.errstate(invalid="ignore"):
        least, most = activity_range(constraints.matrix[lines], lower, upper)
    offset = constraints.offset[lines]
    redundant = np.zeros(len(constraints), dtype=bool)
    redundant[rows] = (most + offset <= 0) & (
        (constraints.kind[rows] == ConeType.NONPOSITIVE) | (least + offset >= 0)
    )
    return redundant


def _close_epigraphs(
    constraints: ConstraintTable, lower: Floats, upper: Floats, cost: Floats, used: Bools
) -> ConstraintTable:
    """Turn a costed column that only the rows ``t >= a x + b`` hold up into the maximum of those lines."""
    matrix = constraints.matrix
    candidate = (cost > 0) & ~used & (upper == np.inf) & ~constraints.defined()
    if not candidate.any():
        return constraints
    holder, columns = constraints.of_nonzero(), matrix.indices
    pair = (constraints.kind == ConeType.NONPOSITIVE) & (np.diff(matrix.indptr[constraints.start]) == 2)
    candidate[columns[~pair[holder] | (matrix.data > 0)]] = False
    crowded = np.bincount(holder[candidate[columns]], minlength=len(constraints)) > 1
    candidate[columns[crowded[holder]]] = False
    found = np.flatnonzero(candidate[columns])
    if not len(found):
        return constraints
    closed, first = np.unique(columns[found], return_index=True)
    floored = closed[lower[closed] > -np.inf]
    lines, scale = constraints.start[holder[found]], -1 / matrix.data[found]
    pieces = sp.csr_array(sp.diags_array(scale) @ matrix[lines])
    pieces.data[candidate[pieces.indices]] = 0.0
    pieces.eliminate_zeros()
    term = np.searchsorted(closed, np.concatenate([columns[found], floored]))
    order = term.argsort(kind="stable")
    maxima = ConstraintTable(
        np.full(len(closed), ConeType.MAXIMUM, dtype=np.int8),
        closed,
        constraints.source[holder[found[first]]],
        starts_of(np.bincount(term)),
        sp.vstack([pieces, sp.csr_array((len(floored), matrix.shape[1]))], format="csr")[order],
        np.concatenate([constraints.offset[lines] * scale, lower[floored]])[order],
        np.zeros(len(order)),
    )
    lower[closed] = -np.inf
    dropped = np.zeros(len(constraints), dtype=bool)
    dropped[holder[found]] = True
    return constraints.without(dropped) + maxima


def renumbered(constraints: ConstraintTable, column: Ints, count: int) -> ConstraintTable:
    """Return the bundles with column j moved to ``column[j]`` of `count`."""
    matrix = constraints.matrix
    moved = sp.csr_array((matrix.data, column[matrix.indices], matrix.indptr), shape=(matrix.shape[0], count))
    return replace(
        constraints, matrix=moved, column=np.where(constraints.column < 0, -1, column[constraints.column])
    )
