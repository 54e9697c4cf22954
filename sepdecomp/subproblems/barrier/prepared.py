"""A compiled model made ready for the interior-point method, and the way back from an iterate."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.barrier import BarrierBlocks, Candidate, Iterate
from sepdecomp.subproblems.barrier.dual_bound import DualBound
from sepdecomp.subproblems.barrier.formulation import graph_form
from sepdecomp.subproblems.barrier.presolve import Presolved
from sepdecomp.subproblems.barrier.scaling import scaled
from sepdecomp.subproblems.barrier.starting_point import Factor, cold_start, warm_start
from sepdecomp.utilities.arrays import Floats, max_by

MAX_INTERIM_VARIABLES = 5_000
"""Up to this size, the history gets a bound at every pass, for a small part of a millisecond."""
MIN_ROW_SIZE = 1e-4
"""A scaled row whose terms all vanish is measured against this, when purification is weighed."""


class PreparedProblem:
    """A program in graph form, presolved and scaled; `rescaled` chooses between two scalings.

    Attributes
    ----------
    problem : GraphForm
        Its blocks are the connected components that remain without the border.
    is_consistent : bool
        False if presolve found limits that cross.
    """

    def __init__(self, program: ScaledProgram, *, rescaled: bool = False) -> None:
        self._program = program
        with np.errstate(all="ignore"):
            self._presolved = Presolved(graph_form(program), program.layout.rows)
            problem, self.scaling = scaled(self._presolved.problem, rescaled=rescaled)
        del self._presolved.problem
        self.problem = replace(problem, block=problem.components())
        self.is_consistent = self._presolved.is_consistent

    @cached_property
    def dual_bound(self) -> DualBound:
        """What evaluates the scaled problem's dual function."""
        row_unit = self.scaling.variable[self.problem.columns :]
        return DualBound(self.problem, self._presolved.fixed_terms / row_unit)

    def reduce(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the scaled x and y for the model's columns and coupling multipliers."""
        x, y = self._presolved.reduce(x, multipliers)
        return x / self.scaling.variable[: len(x)], y / self.scaling.multiplier(len(x))

    def expand(self, v: Floats, y: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Return the model's columns and coupling multipliers for the scaled v, y and tangent points."""
        form, scaling = self._program.form, self.scaling
        x, multipliers = self._presolved.expand(
            v * scaling.variable, y * scaling.multiplier(self.problem.columns), u
        )
        x = np.clip(x[: len(form.cost)], form.lower, form.upper)
        form.constraints.tighten(x, keep_finite=True)
        return x, self._program.layout.project(multipliers) + 0.0

    def candidate(self, point: Iterate, tol: float | None, *, only_purified: bool) -> Candidate | None:
        """Return an iterate in the model's terms, as `BarrierBlocks.candidate` does."""
        problem = self.problem
        v = reported = np.clip(point.variables, problem.lower, problem.upper)
        y = prices = self.dual_bound.project(point.multipliers)
        if tol is not None:
            pure, prices = self._purified(point, v, y)
            if self._infeasibility(pure) <= tol / 10:
                reported = pure
            elif only_purified:
                return None
        objective = problem.evaluate(v, y).objective + problem.constant
        bound = self.dual_bound.value(v, y, point.tangent_points)
        if not objective - bound <= (tol or 0.0) / 10 * abs(objective):
            bound = max(bound, self.dual_bound.value(v, y, point.tangent_points, implied=True))
        if bound == -np.inf and tol is not None:
            bound = self.dual_bound.last_resort(v, y, point.tangent_points)
        return Candidate(*self.expand(reported, prices, point.tangent_points), bound * self.scaling.objective)

    def _purified(self, point: Iterate, v: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Put each variable on a bound whose slack is below its multiplier, and zero the slack rows' y."""
        problem, (below, above) = self.problem, self.problem.bounded
        variable = np.concatenate([below, above])
        limit = np.concatenate([problem.lower[below], problem.upper[above]])
        ratio = point.bound_multipliers / point.slacks
        firmest = max_by(variable, ratio, len(v))
        active = (ratio > 1) & (ratio == firmest[variable])
        pure = v.copy()
        pure[variable[active]] = limit[active]
        if len(terms := problem.terms):
            # A logarithm is infinite on the edge of its domain, and a root is infinitely steep there.
            change = np.abs(terms.derivatives(pure).value - terms.derivatives(v).value)
            steep = ~(change <= np.sqrt(point.slacks @ point.bound_multipliers / max(len(ratio), 1)))
            for held in terms.variable[steep], terms.divisor[steep]:
                pure[held] = v[held]
        is_slack = ((firmest < 1e-3) & (firmest > 0))[problem.columns :]
        return pure, np.where(is_slack & (problem.block[problem.columns :] < 0), 0.0, y)

    def _infeasibility(self, v: Floats) -> float:
        problem, columns = self.problem, self.problem.columns
        activity = problem.evaluate(v, np.zeros(problem.rows)).residual + v[columns:]
        nearest = np.clip(activity, problem.lower[columns:], problem.upper[columns:])
        sizes = problem.absolute @ np.abs(v[:columns]) + np.abs(nearest)
        if len(problem.terms):
            sizes += problem.by_row(1.0 + np.abs(problem.terms.derivatives(v).value))[:-1]
        return float((np.abs(activity - nearest) / np.maximum(sizes, MIN_ROW_SIZE)).max(initial=0.0))


class PreparedBarrier(BarrierBlocks):
    """What every route shares: the start, and the way back to the model."""

    def __init__(self, prepared: PreparedProblem) -> None:
        self.prepared, problem = prepared, prepared.problem
        self.is_consistent = prepared.is_consistent
        self.bounds = sum(map(len, problem.bounded))
        self.is_quadratic = not len(problem.terms)
        self.is_linear = self.is_quadratic and not problem.quadratic.any()
        self.objective_scale, self.objective_constant = prepared.scaling.objective, problem.constant

    @abstractmethod
    def least_squares(self) -> Factor:
        """Return what factors the KKT matrix with a given diagonal, and no smooth terms, for the start."""

    def start(self, guess: tuple[Floats, Floats] | None) -> None:
        problem, factor = self.prepared.problem, self.least_squares()
        if guess is None:
            self.restore(cold_start(problem, factor))
        else:
            self.restore(warm_start(problem, factor, *self.prepared.reduce(*guess)))

    def interim_bound(self) -> float:
        prepared = self.prepared
        if len(prepared.problem.cost) > MAX_INTERIM_VARIABLES:
            return -np.inf
        point = self.iterate()
        value = prepared.dual_bound.value(
            point.variables, point.multipliers, point.tangent_points, implied=True, repairs=1
        )
        return value * self.objective_scale

    def candidate(self, tol: float | None, *, only_purified: bool = False) -> Candidate | None:
        return self.prepared.candidate(self.iterate(), tol, only_purified=only_purified)
