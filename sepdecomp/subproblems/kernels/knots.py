"""Writes maxima of affine functions of one variable as the knots of `Table`."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.constraints import ConstraintTable
from sepdecomp.utilities.arrays import Floats, Ints, starts_of


class PiecewiseLinear(NamedTuple):
    """Each maximum's least steep slope and its constant, and all their knots with each one's variable."""

    slope: Floats
    constant: Floats
    knot: Floats
    variable: Ints


def piecewise_linear(
    maxima: ConstraintTable, factor: Floats, variable: Ints, low: Floats, high: Floats
) -> PiecewiseLinear:
    """Return the maxima times their factors, each between the bounds `low` and `high` of its variable."""
    term, slope, intercept = _upper_envelopes(maxima)
    right = np.flatnonzero(term[1:] == term[:-1]) + 1
    position = (intercept[right - 1] - intercept[right]) / (slope[right] - slope[right - 1])
    of_knot = term[right]
    passed = position <= low[of_knot]
    inside = ~passed & (position < high[of_knot])

    # The base piece is the first that does not fall, or the last within the bounds.
    before_base = passed | (inside & (slope[right - 1] < 0))
    base = starts_of(np.bincount(term, minlength=len(maxima)))[:-1]
    base += np.bincount(of_knot[before_base], minlength=len(maxima))
    base_slope = slope[base]
    constant = intercept[base]
    right, position, of_knot = right[inside], position[inside], of_knot[inside]
    # Where the slope jumps over zero, the base is level with that knot.
    turns = (slope[right - 1] < 0) & (slope[right] > 0)
    flatter = np.where(-slope[right - 1] < slope[right], right - 1, right)[turns]
    base_slope[of_knot[turns]] = 0.0
    constant[of_knot[turns]] = intercept[flatter] + slope[flatter] * position[turns]

    order = np.lexsort((position, variable[of_knot]))
    right, position, of_knot = right[order], position[order], of_knot[order]
    fall = factor[of_knot] * (np.minimum(slope[right], 0) - np.minimum(slope[right - 1], 0))
    rise = factor[of_knot] * (np.maximum(slope[right], 0) - np.maximum(slope[right - 1], 0))
    owner = variable[of_knot]
    risen, risen_before = _running_sums(rise, owner)
    to_fall, to_fall_after = (each[::-1] for each in _running_sums(fall[::-1], owner[::-1]))
    knot = np.column_stack([position, fall, rise, risen_before - to_fall, risen - to_fall_after])
    return PiecewiseLinear(factor * base_slope, factor * constant, knot, owner)


def _running_sums(values: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return the sums within each group up to each value, with it and without, and with no subtraction."""
    sums = values.copy()
    distance = 1
    while (same := group[distance:] == group[:-distance]).any():
        sums[distance:] += np.where(same, sums[:-distance], 0.0)
        distance *= 2
    earlier = np.zeros(len(sums))
    earlier[1:] = np.where(group[1:] == group[:-1], sums[:-1], 0.0)
    return sums, earlier


def _upper_envelopes(maxima: ConstraintTable) -> tuple[Ints, Floats, Floats]:
    """Return the term, slope and intercept of each piece that is somewhere the largest, by rising slope."""
    term = maxima.of_row
    slope = maxima.matrix @ np.ones(maxima.matrix.shape[1])
    intercept = maxima.offset
    if not ((term[1:] > term[:-1]) | (slope[1:] > slope[:-1])).all():
        order = np.lexsort((intercept, slope, term))
        slope, intercept = slope[order], intercept[order]
    hidden = np.append((term[1:] == term[:-1]) & (slope[1:] == slope[:-1]), False)[: len(term)]
    while True:
        term, slope, intercept = term[~hidden], slope[~hidden], intercept[~hidden]
        crossing = -np.diff(intercept) / np.diff(slope)
        hidden = np.zeros(len(term), dtype=bool)
        hidden[1:-1] = (term[:-2] == term[2:]) & (crossing[:-1] >= crossing[1:])
        if not hidden.any():
            return term, slope, intercept
