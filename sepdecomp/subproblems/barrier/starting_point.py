"""The first iterate, after Mehrotra (1992): least-squares estimates, moved well inside their bounds."""

from collections.abc import Callable

import numpy as np

from sepdecomp.interface.barrier import Iterate
from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.barrier.scaling import inside
from sepdecomp.utilities.arrays import Floats, largest_size

REGULARISATION = 1e-8
"""Keeps the least-squares systems quasi-definite where equality rows depend on one another."""
MIN_MARGIN = 0.1
"""The least distance of a cold start from a bound, and the least multiplier, in scaled units."""
WARM_MARGIN = 3e-2
NEAR_MARGIN = 1e-5
"""The same for a warm start, and for one that nearly meets the KKT conditions already."""
NEAR_RESIDUAL = 1e-3
"""The largest dual residual of such a start."""
MAX_SPREAD = 10.0
"""No product s z starts above this multiple of the typical one, so that a far bound does not set mu."""

Factor = Callable[[Floats], Callable[[Floats], Floats]]
"""Factors ``[[0, A'], [A, 0]]`` plus a diagonal, and returns what solves with it."""


def cold_start(problem: GraphForm, factor: Factor) -> Iterate:
    """Start from the point nearest to zero that meets the rows, and the multipliers of least residual."""
    columns, lower, upper = problem.columns, problem.lower, problem.upper
    moves = (lower < upper)[columns:]
    solve = factor(np.concatenate([np.ones(columns), -(moves + REGULARISATION)]))
    v = np.clip(0.0, lower, upper)
    change = solve(np.concatenate([np.zeros(columns), v[columns:] - problem.matrix @ v[:columns]]))
    change[columns:] *= moves
    v += change
    slacks = _slacks(problem, v)
    margin = max(-1.5 * slacks.min(initial=0.0), MIN_MARGIN)
    v = inside(v, lower, upper, margin)
    y = _least_squares_multipliers(problem, v, np.zeros(problem.rows), moves.astype(float), solve)
    z = _bound_multipliers(problem, v, y)
    # Mehrotra shifts by the most negative one, but then a single shared column's cost would set mu.
    negative = z[z < 0]
    z = np.maximum(z, 0.0) + max(1.5 * np.sqrt(negative @ negative / max(len(negative), 1)), MIN_MARGIN)
    return _balanced(problem, v, y, z, margin)


def warm_start(problem: GraphForm, factor: Factor, x: Floats, y: Floats) -> Iterate:
    """Start just inside the bounds from x, with multipliers that leave a reduced cost only near a bound."""
    v = np.concatenate([x, problem.evaluate(np.pad(x, (0, problem.rows)), y).residual])
    if largest_size(v - np.clip(v, problem.lower, problem.upper)) <= NEAR_MARGIN:
        near = _start_within(problem, factor, v, y, NEAR_MARGIN)
        below, above = problem.bounded
        z = near.bound_multipliers
        residual = problem.evaluate(near.variables, near.multipliers).lagrangian_gradient
        residual[below] -= z[: len(below)]
        residual[above] += z[len(below) :]
        if largest_size(residual[problem.lower < problem.upper]) <= NEAR_RESIDUAL:
            return near
    return _start_within(problem, factor, v, y, WARM_MARGIN)


def _start_within(problem: GraphForm, factor: Factor, v: Floats, y: Floats, margin: float) -> Iterate:
    columns, lower, upper = problem.columns, problem.lower, problem.upper
    v = inside(v, lower, upper, margin)
    weight = np.clip(np.minimum(v - lower, upper - v), margin, 1.0) ** 2 * (lower < upper)
    known = y != 0
    diagonal = np.concatenate([1 / weight[:columns], -(weight[columns:] + known + REGULARISATION * margin)])
    y = _least_squares_multipliers(problem, v, y, weight[columns:], factor(diagonal))
    z = np.maximum(_bound_multipliers(problem, v, y), margin**2 / np.maximum(_slacks(problem, v), margin))
    return _balanced(problem, v, y, z, margin)


def _slacks(problem: GraphForm, v: Floats) -> Floats:
    below, above = problem.bounded
    return np.concatenate([v[below] - problem.lower[below], problem.upper[above] - v[above]])


def _least_squares_multipliers(
    problem: GraphForm, v: Floats, y: Floats, row_weight: Floats, solve: Callable[[Floats], Floats]
) -> Floats:
    gradient = problem.evaluate(v, y).lagrangian_gradient
    gradient[problem.columns :] *= row_weight
    return y + solve(-gradient)[problem.columns :]


def _bound_multipliers(problem: GraphForm, v: Floats, y: Floats) -> Floats:
    """Return the multipliers that balance the reduced costs. Only a one-sided bound's can be negative."""
    below, above = problem.bounded
    reduced = problem.evaluate(v, y).lagrangian_gradient
    z = np.concatenate([reduced[below], -reduced[above]])
    boxed = np.isfinite(problem.upper - problem.lower)[np.concatenate([below, above])]
    return np.where(boxed, np.maximum(z, 0.0), z)


def _balanced(problem: GraphForm, v: Floats, y: Floats, z: Floats, margin: float) -> Iterate:
    """Return the iterate, with the outliers among the products s z drawn in."""
    slacks = np.maximum(_slacks(problem, v), 1e-300)
    if len(z):
        typical = float(np.minimum(slacks, MAX_SPREAD * margin) @ z) / len(z)
        z = np.clip(z, typical / MAX_SPREAD / slacks, typical * MAX_SPREAD / slacks)
    return Iterate(v, y, slacks, z, problem.terms.ratios(v))
