"""Proves how far a kernel's solution x can be above its block's minimum, from the data alone.

For multipliers y of the right signs, the minimum is at least that of the Lagrangian over the box,

    L(x) = sum of f_j(x_j) + y'(A x - b),

and by convexity variable j can lower L by at most |g_j| times its distance to the bound that -g_j points
to, where g_j is its subgradient nearest to zero. No estimate of scale enters. This is the safe bound of
Neumaier and Shcherbina, Mathematical Programming 99 (2004), without directed rounding.
"""

import numpy as np

from sepdecomp.subproblems.kernels.scalar import ROUNDING, derivatives, quadratic_part
from sepdecomp.subproblems.kernels.table import (
    AFTER,
    BEFORE,
    FIRST_KNOT,
    FIRST_NONZERO,
    HIGH,
    IMPLIED_HIGH,
    IMPLIED_LOW,
    INEQUALITY,
    LOW,
    MULTIPLIER,
    POSITION,
    SLACK,
    UNBOUNDED_TERMS,
    KernelSolutions,
    SubproblemArrays,
    Table,
    Work,
    extent,
)

ROUNDOFF = 1e-15
"""The error of a short sum, as a share of its terms' absolute values."""
OUTWARD = 1e-12
"""The share of a row's terms by which the bounds that it implies are widened."""
NEGLIGIBLE_DUAL = 1e-16
"""A multiplier below this share of the block's cost scale is taken as zero, which is as valid as any."""
PROPAGATION_ROUNDS = 3
"""Each round of bound propagation reaches one row farther."""


def duality_gap(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    work: Work,
    block: int,
    cost_scale: float,
    allowed: float,
) -> tuple[float, float]:
    """Return the block's gap, which may be infinite, and the size of the terms of its value.

    If the gap over the box is more than `allowed`, it is taken over the bounds that the rows imply.
    """
    first, count, top, rows = extent(table, block)
    for i in range(rows):
        dual = solution.dual[top + i]
        is_zero = abs(dual) <= NEGLIGIBLE_DUAL * cost_scale or (
            dual < 0 and table.row[top + i, INEQUALITY] > 0
        )
        work.row[i, MULTIPLIER] = 0.0 if is_zero else dual
    gap = size = 0.0
    for attempt in range(2):
        gap = size = 0.0
        for i in range(rows):
            priced_rhs = work.row[i, MULTIPLIER] * table.rhs[top + i]
            gap += priced_rhs + ROUNDOFF * abs(priced_rhs)
        for j in range(first, first + count):
            x = solution.value[j]
            priced = priced_terms = 0.0
            for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
                part = table.nonzero[k] * work.row[table.nonzero_row[k], MULTIPLIER]
                priced += part
                priced_terms += abs(part)
            gradient, curvature, terms = _subgradient(table, subproblem, j, x, priced)
            low = work.variable[j - first, IMPLIED_LOW] if attempt else table.variable[j, LOW]
            high = work.variable[j - first, IMPLIED_HIGH] if attempt else table.variable[j, HIGH]
            distance = max(x - low if gradient > 0 else high - x, 0.0)
            gap += _descent(abs(gradient), curvature, distance, terms + priced_terms, abs(x))
            gap += ROUNDOFF * priced_terms * abs(x) - priced * x
            size += terms * abs(x)
        if attempt or not rows or gap <= allowed:
            break
        _imply_bounds(table, work, block)
    return (max(gap, 0.0) if gap == gap else np.inf), size


def _subgradient(
    table: Table, subproblem: SubproblemArrays, j: int, x: float, priced: float
) -> tuple[float, float, float]:
    """Return the subgradient nearest to zero, a least curvature, and the size of its own terms."""
    if table.variable[j, LOW] == table.variable[j, HIGH]:
        return 0.0, 0.0, 0.0
    linear, quadratic, general, terms = quadratic_part(table, subproblem, j)
    smooth, second = derivatives(table, subproblem, j, 0.0, 0.0, general, x)
    left = right = 0.0
    begin = table.link[j, FIRST_KNOT]
    for k in range(begin, table.link[j + 1, FIRST_KNOT] if subproblem.costs else 0):
        if k == begin:
            left = right = table.knot[k, BEFORE]
        if table.knot[k, POSITION] < x:
            left = table.knot[k, AFTER]
        if table.knot[k, POSITION] <= x:
            right = table.knot[k, AFTER]
    slope = linear + priced + quadratic * x + smooth
    gradient = knots = 0.0
    if slope + left > 0 and x > table.variable[j, LOW]:
        gradient, knots = slope + left, left
    elif slope + right < 0 and x < table.variable[j, HIGH]:
        gradient, knots = slope + right, right
    elif slope != slope:
        gradient = np.nan
    terms += abs(smooth) + abs(knots)
    if x != 0:
        terms += (quadratic + second) * abs(x)  # The rounding of x itself moves the slope.
    return gradient, quadratic, terms if terms < np.inf else 0.0


def _descent(slope: float, curvature: float, distance: float, terms: float, size: float) -> float:
    """Return the most that a convex function can fall over a distance, from a point of this size.

    A slope of rounding counts only as far as back to zero, so that a distant point gains nothing from it.
    """
    if slope <= (ROUNDOFF if distance < np.inf else ROUNDING) * terms:
        distance = min(distance, size)
    if curvature * distance > slope:
        return slope * slope / (2 * curvature)
    return slope * distance


def _imply_bounds(table: Table, work: Work, block: int) -> None:
    """Set the bounds that the rows imply, by propagating each row's least activity."""
    first, count, top, rows = extent(table, block)
    state = work.variable
    for j in range(count):
        state[j, IMPLIED_LOW] = table.variable[first + j, LOW]
        state[j, IMPLIED_HIGH] = table.variable[first + j, HIGH]
    for sweep in range(2 * PROPAGATION_ROUNDS):
        sign = -1.0 if sweep % 2 else 1.0  # An equality also holds negated.
        for i in range(rows):
            rhs = table.rhs[top + i]
            holds = sign > 0 or not table.row[top + i, INEQUALITY]
            work.row[i, SLACK] = sign * rhs + OUTWARD * abs(rhs) if holds else np.inf
            work.row[i, UNBOUNDED_TERMS] = 0
        for j in range(count):
            for k in range(table.link[first + j, FIRST_NONZERO], table.link[first + j + 1, FIRST_NONZERO]):
                coefficient = sign * table.nonzero[k]
                least = coefficient * state[j, IMPLIED_LOW if coefficient > 0 else IMPLIED_HIGH]
                if abs(least) < np.inf:
                    work.row[table.nonzero_row[k], SLACK] += OUTWARD * abs(least) - least
                else:
                    work.row[table.nonzero_row[k], UNBOUNDED_TERMS] += 1
        for j in range(count):
            low = state[j, IMPLIED_LOW]
            high = state[j, IMPLIED_HIGH]
            for k in range(table.link[first + j, FIRST_NONZERO], table.link[first + j + 1, FIRST_NONZERO]):
                i = table.nonzero_row[k]
                coefficient = sign * table.nonzero[k]
                least = coefficient * (low if coefficient > 0 else high)
                is_bounded = abs(least) < np.inf
                if work.row[i, UNBOUNDED_TERMS] == (0 if is_bounded else 1):
                    limit = (work.row[i, SLACK] + (least if is_bounded else 0.0)) / coefficient
                    if coefficient > 0 and limit < state[j, IMPLIED_HIGH]:
                        state[j, IMPLIED_HIGH] = limit
                    elif coefficient < 0 and limit > state[j, IMPLIED_LOW]:
                        state[j, IMPLIED_LOW] = limit
