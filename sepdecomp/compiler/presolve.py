"""Rewrites that give one model the same arrays however it was spelled. Columns keep their numbers."""

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, starts_of

CROSSING_ROUNDING = 1e-14
"""Bounds that cross by this share of their size, as in 0.1 + 0.2 <= x <= 0.3, fix their column."""
INTEGER_ROUNDING = 1e-12
"""An integer column's bound within this share of a whole number, as 0.3 / 0.1 is, counts as that number,"""
MAX_INTEGER_ROUNDING = 1e-6
"""but never one that is farther away than this."""
MAX_OPENED_NONZEROS = 4
"""A row that holds a maximum is repeated for each piece only if it is this short."""


def simplified(
    constraints: ConstraintTable, lower: Floats, upper: Floats, cost: Floats, used: Bools, integer: Bools
) -> ConstraintTable:
    """Return fewer and plainer constraints, and tighten `lower` and `upper` in place.

    `used` marks the columns that appear in a coupling, and `integer` those that must take whole values.
    """
    constraints = _absorb_bounds(untangled(constraints, used | (cost != 0)), lower, upper)
    lower[integer] = _rounded_up(lower[integer])
    upper[integer] = 0.0 - _rounded_up(-upper[integer])
    crossed = np.flatnonzero(lower > upper)
    touching = crossed[lower[crossed] - upper[crossed] <= CROSSING_ROUNDING * np.abs(upper[crossed])]
    lower[touching] = upper[touching]
    constraints = constraints.without(_redundant_rows(constraints, lower, upper))
    return _close_epigraphs(constraints, lower, upper, cost, used | integer)


def untangled(constraints: ConstraintTable, outside: Bools) -> ConstraintTable:
    """Remove the terms that only seem to link columns. `outside` marks the costed or used columns."""
    if outside[constraints.column[constraints.kind >= FIRST_TERM]].all():
        return constraints
    while (opened := _open_maxima(constraints, outside)) is not None:
        constraints = opened
    while (unused := _unused_terms(constraints, outside)).any():
        constraints = constraints.without(unused)
    return constraints


def activity_range(matrix: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most that each row of a matrix can be over a box."""
    # Column j + n stands for column j at its other bound.
    rows, count = matrix.shape
    column = np.where(matrix.data > 0, matrix.indices, matrix.indices + np.int64(count))
    by_sign = sp.csr_array((matrix.data, column, matrix.indptr), shape=(rows, 2 * count))
    bounds = np.concatenate([lower, upper, lower])
    return by_sign @ bounds[: 2 * count], by_sign @ bounds[count:]


def _rounded_up(bound: Floats) -> Floats:
    return np.ceil(bound - np.minimum(INTEGER_ROUNDING * np.abs(bound), MAX_INTEGER_ROUNDING)) + 0.0


def _appearances(constraints: ConstraintTable) -> Ints:
    return np.bincount(constraints.matrix.indices, minlength=constraints.matrix.shape[1])


def _unused_terms(constraints: ConstraintTable, outside: Bools) -> Bools:
    return (constraints.kind >= FIRST_TERM) & ~(outside | (_appearances(constraints) > 0))[constraints.column]


def _open_maxima(constraints: ConstraintTable, outside: Bools) -> ConstraintTable | None:
    """Turn the row ``max(z) <= e`` into the rows ``z <= e``, where nothing else needs that maximum."""
    matrix = constraints.matrix
    maxima = np.flatnonzero(constraints.kind == ConeType.MAXIMUM)
    if not len(maxima):
        return None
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
    short = np.diff(matrix.indptr[constraints.start]) <= MAX_OPENED_NONZEROS
    found &= (short & (np.bincount(holder[found], minlength=len(constraints)) == 1))[holder]
    if not found.any():
        return None
    holders = holder[found]
    terms = term_of[matrix.indices[found]]
    pieces = members(constraints.start, terms)
    widths = constraints.start[terms + 1] - constraints.start[terms]
    rows = constraints.start[holders].repeat(widths)
    weights = matrix.data[found].repeat(widths)
    rest = sp.csr_array(
        (np.where(found, 0.0, matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape
    )
    opened = ConstraintTable(
        np.full(len(rows), ConeType.NONPOSITIVE, dtype=np.int8),
        np.full(len(rows), -1),
        constraints.source[holders].repeat(widths),
        np.arange(len(rows) + 1),
        sp.csr_array(rest[rows] + sp.diags_array(weights) @ matrix[pieces]),
        constraints.offset[rows] + weights * constraints.offset[pieces],
        np.zeros(len(rows)),
    )
    opened.matrix.eliminate_zeros()
    dropped = np.zeros(len(constraints), dtype=bool)
    dropped[holders] = dropped[terms] = True
    return constraints.without(dropped) + opened


def _absorb_bounds(constraints: ConstraintTable, lower: Floats, upper: Floats) -> ConstraintTable:
    """Turn each row of one column into a bound."""
    single = constraints.kind <= ConeType.NONPOSITIVE
    if not single.any():
        return constraints
    matrix = constraints.matrix
    row = constraints.start[:-1]
    single &= np.diff(matrix.indptr)[row] == 1
    single[single] = ~constraints.defined()[matrix.indices[matrix.indptr[row[single]]]]
    at = matrix.indptr[row[single]]
    column = matrix.indices[at]
    limit = -constraints.offset[row[single]] / matrix.data[at]
    equal = constraints.kind[single] == ConeType.ZERO
    rising = matrix.data[at] > 0
    np.minimum.at(upper, column[equal | rising], limit[equal | rising])
    np.maximum.at(lower, column[equal | ~rising], limit[equal | ~rising])
    return constraints.without(single)


def _redundant_rows(constraints: ConstraintTable, lower: Floats, upper: Floats) -> Bools:
    """Mark the rows that hold everywhere within the bounds."""
    linear = constraints.kind <= ConeType.NONPOSITIVE
    if not linear.any():
        return linear
    row = constraints.start[:-1]
    least, most = (activity[row] for activity in activity_range(constraints.matrix, lower, upper))
    offset = constraints.offset[row]
    return (
        linear & (most + offset <= 0) & ((constraints.kind == ConeType.NONPOSITIVE) | (least + offset >= 0))
    )


def _close_epigraphs(
    constraints: ConstraintTable, lower: Floats, upper: Floats, cost: Floats, kept: Bools
) -> ConstraintTable:
    """Turn a costed column that only the rows ``t >= a x + b`` bound into the maximum of those pieces."""
    matrix = constraints.matrix
    candidate = (cost > 0) & ~kept & (upper == np.inf) & ~constraints.defined()
    if not candidate.any():
        return constraints
    holder = constraints.of_nonzero()
    columns = matrix.indices
    pair = (constraints.kind == ConeType.NONPOSITIVE) & (np.diff(matrix.indptr[constraints.start]) == 2)
    candidate[columns[~pair[holder] | (matrix.data > 0)]] = False
    crowded = np.bincount(holder[candidate[columns]], minlength=len(constraints)) > 1
    candidate[columns[crowded[holder]]] = False
    found = np.flatnonzero(candidate[columns])
    if not len(found):
        return constraints
    closed, first = np.unique(columns[found], return_index=True)
    bounded = closed[lower[closed] > -np.inf]
    rows = constraints.start[holder[found]]
    scale = -1 / matrix.data[found]
    pieces = sp.csr_array(sp.diags_array(scale) @ matrix[rows])
    pieces.data[candidate[pieces.indices]] = 0.0
    pieces.eliminate_zeros()
    term = np.searchsorted(closed, np.concatenate([columns[found], bounded]))
    order = term.argsort(kind="stable")
    maxima = ConstraintTable(
        np.full(len(closed), ConeType.MAXIMUM, dtype=np.int8),
        closed,
        constraints.source[holder[found[first]]],
        starts_of(np.bincount(term)),
        sp.vstack([pieces, sp.csr_array((len(bounded), matrix.shape[1]))], format="csr")[order],
        np.concatenate([constraints.offset[rows] * scale, lower[bounded]])[order],
        np.zeros(len(order)),
    )
    lower[closed] = -np.inf
    dropped = np.zeros(len(constraints), dtype=bool)
    dropped[holder[found]] = True
    return constraints.without(dropped) + maxima
