"""Rewrites that give one model the same arrays however it was spelled. Columns keep their numbers."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_TERM, Bundles, Kind
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of, sum_by


def simplified(bundles: Bundles, lower: Floats, upper: Floats, cost: Floats, used: Bools) -> Bundles:
    """Return fewer and plainer bundles, and tighten `lower` and `upper` in place.

    `used` marks the columns that appear in a coupling.
    """
    bundles = _absorb_bounds(untangled(bundles, used | (cost != 0)), lower, upper)
    # Bounds that cross by a rounding error, as 0.1 + 0.2 <= x <= 0.3 does, fix their column.
    touching = (lower > upper) & (lower - upper <= 1e-14 * np.abs(upper))
    lower[touching] = upper[touching]
    bundles = bundles.without(_redundant_rows(bundles, lower, upper))
    return _close_epigraphs(bundles, lower, upper, cost, used)


def untangled(bundles: Bundles, outside: Bools) -> Bundles:
    """Remove the terms that only seem to tie columns together. `outside` marks costed or used columns."""
    while (opened := _open_maxima(bundles, outside)) is not None:
        bundles = opened
    while (unused := _unused_terms(bundles, outside)).any():
        bundles = bundles.without(unused)
    return bundles


def activity_range(matrix: sp.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most that each line of a matrix can be over a box."""
    line, rising = segment_ids(matrix.indptr), matrix.data > 0
    low, high = lower[matrix.indices], upper[matrix.indices]
    least = sum_by(line, matrix.data * np.where(rising, low, high), matrix.shape[0])
    return least, sum_by(line, matrix.data * np.where(rising, high, low), matrix.shape[0])


def _appearances(bundles: Bundles) -> Ints:
    return np.bincount(bundles.matrix.indices, minlength=bundles.matrix.shape[1])


def _unused_terms(bundles: Bundles, outside: Bools) -> Bools:
    return (bundles.kind >= FIRST_TERM) & ~(outside | (_appearances(bundles) > 0))[bundles.column]


def _open_maxima(bundles: Bundles, outside: Bools) -> Bundles | None:
    """Turn the row ``max(z) <= e`` into the rows ``z <= e``, where nothing else needs that maximum."""
    matrix = bundles.matrix
    maxima = np.flatnonzero(bundles.kind == Kind.MAXIMUM)
    term_of = np.full(matrix.shape[1], -1)
    term_of[bundles.column[maxima]] = maxima
    term_of[outside | (_appearances(bundles) != 1)] = -1
    if not (term_of >= 0).any():
        return None
    holder = bundles.of_nonzero()
    found = (term_of[matrix.indices] >= 0) & (bundles.kind[holder] == Kind.NONPOSITIVE) & (matrix.data > 0)
    short = np.diff(matrix.indptr[bundles.start]) <= 4
    found &= (short & (np.bincount(holder[found], minlength=len(bundles)) == 1))[holder]
    if not found.any():
        return None
    rows, terms = holder[found], term_of[matrix.indices[found]]
    pieces, widths = members(bundles.start, terms), bundles.start[terms + 1] - bundles.start[terms]
    lines, weights = bundles.start[rows].repeat(widths), matrix.data[found].repeat(widths)
    rest = sp.csr_array(
        (np.where(found, 0.0, matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape
    )
    opened = Bundles(
        np.full(len(lines), Kind.NONPOSITIVE, dtype=np.int8),
        np.full(len(lines), -1),
        bundles.source[rows].repeat(widths),
        np.arange(len(lines) + 1),
        sp.csr_array(rest[lines] + sp.diags_array(weights) @ matrix[pieces]),
        bundles.offset[lines] + weights * bundles.offset[pieces],
        np.zeros(len(lines)),
    )
    opened.matrix.eliminate_zeros()
    dropped = np.zeros(len(bundles), dtype=bool)
    dropped[rows] = dropped[terms] = True
    return bundles.without(dropped) + opened


def _absorb_bounds(bundles: Bundles, lower: Floats, upper: Floats) -> Bundles:
    matrix, line = bundles.matrix, bundles.start[:-1]
    single = (bundles.kind <= Kind.NONPOSITIVE) & (np.diff(matrix.indptr)[line] == 1)
    single[single] = ~bundles.defined()[matrix.indices[matrix.indptr[line[single]]]]
    at = matrix.indptr[line[single]]
    column, limit = matrix.indices[at], -bundles.offset[line[single]] / matrix.data[at]
    equal, rising = bundles.kind[single] == Kind.ZERO, matrix.data[at] > 0
    np.minimum.at(upper, column[equal | rising], limit[equal | rising])
    np.maximum.at(lower, column[equal | ~rising], limit[equal | ~rising])
    return bundles.without(single)


def _redundant_rows(bundles: Bundles, lower: Floats, upper: Floats) -> Bools:
    rows = np.flatnonzero(bundles.kind <= Kind.NONPOSITIVE)
    lines = bundles.start[rows]
    with np.errstate(invalid="ignore"):
        least, most = activity_range(bundles.matrix[lines], lower, upper)
    offset = bundles.offset[lines]
    redundant = np.zeros(len(bundles), dtype=bool)
    redundant[rows] = (most + offset <= 0) & (
        (bundles.kind[rows] == Kind.NONPOSITIVE) | (least + offset >= 0)
    )
    return redundant


def _close_epigraphs(bundles: Bundles, lower: Floats, upper: Floats, cost: Floats, used: Bools) -> Bundles:
    """Turn a costed column that only the rows ``t >= a x + b`` hold up into the maximum of those lines."""
    matrix = bundles.matrix
    candidate = (cost > 0) & ~used & (upper == np.inf) & ~bundles.defined()
    if not candidate.any():
        return bundles
    holder, columns = bundles.of_nonzero(), matrix.indices
    pair = (bundles.kind == Kind.NONPOSITIVE) & (np.diff(matrix.indptr[bundles.start]) == 2)
    candidate[columns[~pair[holder] | (matrix.data > 0)]] = False
    crowded = np.bincount(holder[candidate[columns]], minlength=len(bundles)) > 1
    candidate[columns[crowded[holder]]] = False
    found = np.flatnonzero(candidate[columns])
    if not len(found):
        return bundles
    closed, first = np.unique(columns[found], return_index=True)
    floored = closed[lower[closed] > -np.inf]
    lines, scale = bundles.start[holder[found]], -1 / matrix.data[found]
    pieces = sp.csr_array(sp.diags_array(scale) @ matrix[lines])
    pieces.data[candidate[pieces.indices]] = 0.0
    pieces.eliminate_zeros()
    term = np.searchsorted(closed, np.concatenate([columns[found], floored]))
    order = term.argsort(kind="stable")
    maxima = Bundles(
        np.full(len(closed), Kind.MAXIMUM, dtype=np.int8),
        closed,
        bundles.source[holder[found[first]]],
        starts_of(np.bincount(term)),
        sp.vstack([pieces, sp.csr_array((len(floored), matrix.shape[1]))], format="csr")[order],
        np.concatenate([bundles.offset[lines] * scale, lower[floored]])[order],
        np.zeros(len(order)),
    )
    lower[closed] = -np.inf
    dropped = np.zeros(len(bundles), dtype=bool)
    dropped[holder[found]] = True
    return bundles.without(dropped) + maxima


def renumbered(bundles: Bundles, column: Ints, count: int) -> Bundles:
    """Return the bundles with column j moved to ``column[j]`` of `count`."""
    matrix = bundles.matrix
    moved = sp.csr_array((matrix.data, column[matrix.indices], matrix.indptr), shape=(matrix.shape[0], count))
    return replace(bundles, matrix=moved, column=np.where(bundles.column < 0, -1, column[bundles.column]))
