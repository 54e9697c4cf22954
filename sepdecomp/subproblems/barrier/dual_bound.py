"""The dual bound of a problem in graph form, from an iterate's own multipliers.

The Lagrangian, with each smooth term replaced by a tangent, lies below the objective on the feasible set and
is separable, so its minimum over the box is a bound for any multipliers of the right signs.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.presolve import activity_range
from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.solvers.box import ROUNDING, box_minima, implied_bounds
from sepdecomp.subproblems.solvers.correction import least_norm_solution, scaled, without_noise
from sepdecomp.utilities.arrays import Bools, Floats, max_by, segment_ids, sum_by

REPAIR_ROUNDS = 12
CORRECTIONS = 5
"""Each repair or correction can turn the sign of other reduced costs, which the next one then mends."""
FEW_COLUMNS = 20
"""Repairs go on while they halve the columns that make the bound infinite, or leave only this many."""
NOISE_LEVELS = (0.0, 1e-9)
NOISE = 1e-6
"""A scaled multiplier below these may be tried at zero. Any choice gives a true bound."""


class _Minimum(NamedTuple):
    """The Lagrangian's minimum, and each variable's part, reduced cost, size of terms and curvature."""

    value: float
    minima: Floats
    reduced: Floats
    sizes: Floats
    curvature: Floats


class DualBound:
    """Evaluates the bound of one problem, whose rows' limits carry the roundoff of these `fixed_terms`."""

    def __init__(self, problem: GraphForm, fixed_terms: Floats) -> None:
        self._problem, self._fixed_terms = problem, fixed_terms
        columns = problem.columns
        plain = (problem.quadratic[columns:] == 0) & (problem.cost[columns:] == 0)
        plain[problem.terms.variable[problem.terms.variable >= columns] - columns] = False
        self._least = np.where(plain & (problem.lower[columns:] == -np.inf), 0.0, -np.inf)
        self._most = np.where(plain & (problem.upper[columns:] == np.inf), 0.0, np.inf)

    @cached_property
    def _implied_box(self) -> tuple[Floats, Floats]:
        problem, columns = self._problem, self._problem.columns
        linear = problem.by_row(np.ones(len(problem.terms)))[:-1] == 0
        lower, upper = problem.lower.copy(), problem.upper.copy()
        limits = np.where(linear, lower[columns:], -np.inf), np.where(linear, upper[columns:], np.inf)
        lower[:columns], upper[:columns] = implied_bounds(
            problem.matrix, *limits, lower[:columns], upper[:columns]
        )
        self._cap_epigraph_columns(lower, upper, linear)
        least, most = activity_range(problem.matrix, lower[:columns], upper[:columns])
        room = ROUNDING * (np.abs(least) + np.abs(most))
        lower[columns:] = np.fmax(lower[columns:], np.where(linear, least - room, -np.inf))
        upper[columns:] = np.fmin(upper[columns:], np.where(linear, most + room, np.inf))
        return lower, upper

    def _cap_epigraph_columns(self, lower: Floats, upper: Floats, linear: Bools) -> None:
        """Bound each column that costs and only relaxes its rows, by the most that any of them can need.

        Some optimum keeps these bounds, since lowering such a column to its own breaks no row.
        """
        problem, columns, matrix = self._problem, self._problem.columns, self._problem.matrix
        row, column = segment_ids(matrix.indptr), matrix.indices
        relaxes = linear[row] & np.where(matrix.data > 0, self._most[row] == 0, self._least[row] == 0)
        capped = (upper == np.inf) & (problem.cost >= 0) & (problem.quadratic == 0)
        capped[column[~relaxes]] = capped[problem.terms.variable] = capped[problem.terms.divisor] = False
        capped[columns:] = False
        if not capped.any():
            return
        # With each row written as "at most", its other columns are at their worst. Capped ones only help.
        sign = np.where(self._most == 0, -1.0, 1.0)
        limit = np.where(self._most == 0, -lower[columns:], upper[columns:])
        slope = sign[row] * matrix.data
        worst = slope * np.where(slope > 0, upper[column], lower[column])
        is_open = np.isinf(worst)
        worst[is_open] = 0.0
        rounding = ROUNDING * (sum_by(row, np.abs(worst), problem.rows) + np.abs(limit))
        excess = sum_by(row, worst, problem.rows) - limit + rounding
        is_known = np.bincount(row[is_open], minlength=problem.rows)[row] == is_open
        needed = np.where(is_known, (excess[row] - worst) / -slope, np.inf)
        cap = np.maximum(max_by(column, needed, len(upper), empty=-np.inf), lower)
        upper[capped & np.isfinite(cap)] = cap[capped & np.isfinite(cap)]

    def project(self, y: Floats) -> Floats:
        """Return the nearest multipliers of the right signs."""
        return np.clip(y, self._least, self._most)

    def value(
        self, v: Floats, y: Floats, u: Floats, *, implied: bool = False, repairs: int = REPAIR_ROUNDS
    ) -> float:
        """Return a lower bound, or minus infinity. If `implied`, use the bounds that the rows imply, too.

        A reduced cost may point to an infinite bound by a little. Then a smooth term takes its
        tangent elsewhere, and multipliers that tend to zero are set to it.
        """
        problem, y = self._problem, self.project(y)
        terms = problem.terms
        box = self._implied_box if implied else (problem.lower, problem.upper)
        count = 2 * len(v)
        for remaining in range(repairs, -1, -1):
            value, minima, reduced, _, curvature = self._evaluate(v, y, u, box)
            if value > -np.inf or not remaining:
                break
            unbounded = minima == -np.inf
            before, count = count, int(np.count_nonzero(unbounded))
            if count > max(before / 2, FEW_COLUMNS):
                break
            curved = np.flatnonzero(unbounded & (curvature > 0))
            shift = np.zeros(len(v))
            shift[curved] = -reduced[curved] / curvature[curved]
            change = terms.slope * shift[terms.variable] - u * terms.divisor_slope * shift[terms.divisor]
            u = u + np.clip(change / terms.arguments(v)[1], -np.abs(u) / 2 - (u <= 0), np.abs(u) + 1)
            unbounded[curved] = False
            involved = problem.absolute @ unbounded[: problem.columns] > 0
            noise = (involved | unbounded[problem.columns :]) & (np.abs(y) < NOISE) & (y != 0)
            if not noise.any() and not len(curved):
                break
            y[noise] = 0.0
        return value

    def last_resort(self, v: Floats, y: Floats, u: Floats) -> float:
        """Return a bound from corrected multipliers, and failing that, without any that tend to zero.

        All the multipliers under a slack nonlinear row tend to zero together, and never balance beside
        their own size.
        """
        for noise in NOISE_LEVELS:
            corrected = self._corrected(v, np.where(np.abs(y) < noise, 0.0, y), u)
            if (value := self.value(v, corrected, u, implied=True)) > -np.inf:
                break
        return value

    def _corrected(self, v: Floats, y: Floats, u: Floats) -> Floats:
        """Return the y of least relative change at which no reduced cost points to an infinite bound."""
        problem, columns, box = self._problem, self._problem.columns, self._implied_box
        y = self.project(y)
        is_linear = problem.by_row(np.ones(len(problem.terms)))[:-1] == 0
        held = (np.isinf(box[0]) & np.isinf(box[1]) & (problem.quadratic == 0))[:columns]
        for _ in range(CORRECTIONS):
            at = self._evaluate(v, y, u, box)
            unbounded = at.minima[:columns] == -np.inf
            if not unbounded.any():
                break
            held |= unbounded
            chosen = np.flatnonzero(held & (at.sizes[:columns] > 0))
            part = problem.matrix[:, chosen]
            rows = np.flatnonzero((np.diff(part.indptr) > 0) & is_linear & (y != 0))
            if not len(rows):
                break
            weight = np.abs(y[rows])
            system = scaled(1 / at.sizes[chosen], part[rows].T, weight)
            change = weight * least_norm_solution(system, -at.reduced[chosen] / at.sizes[chosen])
            y[rows] = without_noise(y[rows] + change, y[rows])
            y = self.project(y)
        return y

    def _evaluate(self, v: Floats, y: Floats, u: Floats, box: tuple[Floats, Floats]) -> _Minimum:
        problem, terms = self._problem, self._problem.terms
        reduced = problem.cost + np.concatenate([problem.transpose @ y, -y])
        sizes = np.abs(problem.cost) + np.concatenate([problem.absolute.T @ np.abs(y), np.abs(y)])
        curvature, intercepts = np.zeros(len(v)), np.zeros(0)
        if len(terms):
            at, factor = terms.derivatives(v, u), problem.term_multipliers(y)
            first, second = factor * at.first, factor * at.second
            reduced += problem.by_variable(first, second)
            sizes += problem.by_variable(np.abs(first), np.abs(second))
            curvature = problem.by_variable(factor * at.first_root**2, factor * at.second_root**2)
            intercepts = np.concatenate(
                [factor * at.value, -first * v[terms.variable], -second * v[terms.divisor]]
            )
        hessian = problem.quadratic if problem.quadratic.any() else None
        minima = box_minima(reduced, sizes, *box, hessian, np.clip(v, *box))
        parts = np.concatenate([minima, intercepts, [problem.constant]])
        terms_size = np.abs(parts).sum() + sizes @ np.abs(v) + self._fixed_terms @ np.abs(y)
        value = float(parts.sum() - 1e-15 * terms_size)
        return _Minimum(value if np.isfinite(value) else -np.inf, minima, reduced, sizes, curvature)
