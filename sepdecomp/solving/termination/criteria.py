"""The termination check: it decides, for every method alike, whether a run is over and how it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure, Blocks, Point
from sepdecomp.methods.base import State
from sepdecomp.records.status import Status
from sepdecomp.solving.termination.certificates import (
    EmptyBlock,
    FarkasCertificate,
    activity_bound_check,
    crossed_bounds_check,
)
from sepdecomp.solving.termination.dual_bound import Bound, DualFunction
from sepdecomp.solving.termination.feasibility import rounded
from sepdecomp.solving.termination.infeasibility import InfeasibilitySearch
from sepdecomp.solving.termination.line_search import refuting_bound
from sepdecomp.solving.termination.rays import UnboundedRay, find_ray
from sepdecomp.solving.termination.residuals import Metrics, Residuals
from sepdecomp.subproblems.solvers.deadline import NEVER, Deadline
from sepdecomp.utilities.arrays import Floats, largest_size

RUNAWAY = 1e10
"""Iterates this many times their natural and their starting size, and still growing, have diverged."""
RUNAWAY_PASSES = 4
OVERFLOW = 1e120
"""The square of a larger iterate is near the largest float."""
MIN_REVIEW_INTERVAL = 8
"""A dual bound costs a pass, so one is taken after this many, or half as many again as there have been."""
STALLED_PASSES = 50
SMALL_MODEL = 10_000
"""A run that has stalled that long, or ends stalled, has a model of up to so many columns tested whole."""


class Outcome(NamedTuple):
    """How a run ended. `multipliers` replace the method's own."""

    status: Status
    evidence: EmptyBlock | FarkasCertificate | UnboundedRay | None = None
    multipliers: Floats | None = None


@dataclass(kw_only=True)
class TerminationState:
    """All that the termination check remembers between passes, as arrays and numbers."""

    bound: float = -np.inf
    bound_multipliers: Floats
    last_multipliers: Floats
    reviewed_multipliers: Floats
    reviewed_violation: float = np.inf
    reviewed_usage: float = 0.0
    next_review: int = MIN_REVIEW_INTERVAL
    next_attempt: int = 0
    failed_attempts: int = 0
    close_since: int | None = None
    first_size: float = 1.0
    largest_size: float = 0.0
    runaways: int = 0
    sought_ray: bool = False


class Reported(NamedTuple):
    """The columns that the user gets, their point, and their violation of the blocks' own constraints."""

    x: Floats
    point: Point
    local_violation: float


class Termination:
    """Measures every pass, and spends block solves on proofs only where they are likely to succeed.

    Parameters
    ----------
    settle : callable
        Makes columns exactly what the user would get, in place.
    constant : float
        The objective's additive constant, in the minimisation form.
    deadline : Deadline
        When a solve for a certificate has to stop, by raising `Halt`.
    """

    def __init__(
        self,
        program: ScaledProgram,
        blocks: Blocks,
        tol: float,
        *,
        settle: Callable[[Floats], None] = lambda x: None,
        constant: float = 0.0,
        deadline: Deadline = NEVER,
    ) -> None:
        self._program = program
        self._blocks = blocks
        self._tol = tol
        self._settle = settle
        self._deadline = deadline
        self._last_rounded: tuple[Floats, Floats, float] | None = None
        self.layout = layout = program.layout
        self.residuals = Residuals(program, tol, constant)
        self.dual_function = DualFunction(program, blocks, deadline)
        self._infeasibility = InfeasibilitySearch(
            program, self.dual_function, self.residuals.min_sizes, deadline
        )
        self._usage_unit = (
            layout.usage_scale + (np.abs(layout.rhs) + layout.total(layout.usage_scale))[layout.row]
        )
        nothing = np.zeros(layout.rows)
        self.memory = TerminationState(
            bound_multipliers=nothing, last_multipliers=nothing, reviewed_multipliers=nothing
        )

    def point(self, state: State) -> Point:
        """Return the point that a state stands for."""
        return self._blocks.point if state.average is None else state.average

    def reported(self, state: State) -> Reported:
        """Return the point as the user would get it, which is the one that every claim is checked on."""
        x = self._blocks.values(averaged=state.average is not None)
        if self._last_rounded is None or not np.array_equal(x, self._last_rounded[0]):
            self._last_rounded = x, *rounded(self._program, x, self._tol)
        x, violation = self._last_rounded[1].copy(), self._last_rounded[2]
        self._settle(x)
        return Reported(x, Point(*self._program.form.evaluate(x)), violation)

    def measure(self, state: State) -> Metrics:
        """Return the state's figures against the best bound so far."""
        return self.residuals.measure(self.point(state), state.multipliers, self.memory.bound)

    def opening(self, state: State) -> Outcome | None:
        """Take the first bound, which also finds an empty block, and look for a row that cannot be met."""
        memory, multipliers = self.memory, state.multipliers.copy()
        memory.last_multipliers = memory.reviewed_multipliers = multipliers
        memory.first_size = max(1.0, *self._sizes(state))
        if empty := crossed_bounds_check(self._program):
            return _infeasible(empty)
        try:
            if state.bound is None:
                self._note(self.dual_function.bound(multipliers))
        except BlockFailure as failure:
            if failure.cause != "infeasible":
                raise
            return _infeasible(EmptyBlock(failure.block))
        return _infeasible(activity_bound_check(self._program, self.residuals.min_sizes))

    def after_pass(self, state: State) -> tuple[Outcome | None, Metrics]:
        """Return the outcome, if the run is over, and the pass's figures."""
        if state.bound is not None or state.breakdown is not None:
            return self._check_own_bound(state), self.measure(state)
        memory, metrics, passes = self.memory, self.measure(state), state.passes
        if self._runs_away(state):
            return self.explain(state) or Outcome(Status.DIVERGED), metrics
        outcome, bound = None, memory.bound
        is_close = self._is_close(metrics)
        is_due = passes >= memory.next_review
        if is_close and memory.close_since is None:
            memory.close_since = passes
        if is_close and self._has_settled(state, metrics) and (is_due or passes >= memory.next_attempt):
            outcome = self._attempt(state)
            memory.failed_attempts += 1
            memory.next_attempt = passes + min(memory.failed_attempts, 1 + passes // 10)
        elif is_due and not is_close:
            outcome = self._review(state, metrics)
        if is_due:
            memory.next_review = passes + max(MIN_REVIEW_INTERVAL, passes // 2)
        memory.last_multipliers = state.multipliers.copy()
        return outcome, metrics if bound == memory.bound else self.measure(state)

    def closing(self, state: State) -> Outcome | None:
        """Look once more, and harder, at a run that has used up its passes."""
        if state.bound is not None:
            return self._check_own_bound(state)
        metrics = self.measure(state)
        if self._is_close(metrics):
            return self._attempt(state) or self._seek_conflict(state, metrics) or self._seek_ray()
        usage = self.point(state).usage
        self._note(self.dual_function.repaired(self.dual_function.bound(state.multipliers.copy()), usage))
        whole = self._has_stalled(metrics) and len(self._program.shift) <= SMALL_MODEL
        return self._seek_conflict(state, metrics, whole=whole) or self._seek_ray()

    def explain(self, state: State) -> Outcome | None:
        """Look for proof that the model is to blame for a run that has gone wrong.

        An outcome of `unbounded` rests on a ray alone: the caller still has to find a feasible point.
        """
        return self._seek_conflict(state, self.measure(state), whole=True) or self._seek_ray()

    def has_blown_up(self, state: State) -> bool:
        """Say whether the iterates are so large that a solver's failure is no surprise."""
        return not max(self._sizes(state)) < 1e-4 * RUNAWAY * self.memory.first_size

    def _check_own_bound(self, state: State) -> Outcome | None:
        """End the run of a method that proves its own bound, or has broken down, if it is over."""
        memory, outcome = self.memory, None
        memory.last_multipliers = multipliers = state.multipliers.copy()
        if state.bound is not None and np.isfinite(state.bound):
            outcome = self._certified(state, self._note(Bound(state.bound, multipliers)))
        if state.bound != memory.bound:
            outcome = outcome or self._certified(state, self._best())
        if outcome is None and state.breakdown is not None:
            return self.explain(state) or Outcome(Status.DIVERGED)
        return outcome

    def _sizes(self, state: State) -> tuple[float, float]:
        """Return the largest multiplier and the largest use, each over its natural size."""
        prices = largest_size(state.multipliers / self.layout.price_scale)
        usage = largest_size(self._blocks.point.usage / self._usage_unit)
        return np.inf if np.isnan(prices) else prices, np.inf if np.isnan(usage) else usage

    def _runs_away(self, state: State) -> bool:
        memory, size = self.memory, max(self._sizes(state))
        if size > max(memory.largest_size, RUNAWAY * memory.first_size):
            memory.largest_size = size
            memory.runaways += 1
        return size > OVERFLOW or memory.runaways >= RUNAWAY_PASSES

    def _is_close(self, metrics: Metrics) -> bool:
        return (
            metrics.violation <= self._tol
            and metrics.weighted_infeasibility <= self._tol
            and bool(self._blocks.solved.all())
        )

    def _has_stalled(self, metrics: Metrics) -> bool:
        return metrics.violation > self.memory.reviewed_violation / 2

    def _has_settled(self, state: State, metrics: Metrics) -> bool:
        """Say whether prices have stopped moving, or have had their time to.

        The gap is quadratic in the prices' error, so it alone would leave them with half the digits.
        """
        moved = np.abs(state.multipliers - self.memory.last_multipliers)
        steady = (moved <= 10 * self._tol * (np.abs(state.multipliers) + 0.1 * self.layout.price_scale)).all()
        waited = state.passes - (self.memory.close_since or 0)
        comfortable = max(metrics.violation, metrics.weighted_infeasibility) <= self._tol / 10
        return (
            bool(steady and comfortable and state.dual_residual <= 10 * self._tol)
            or waited >= 10 + state.passes // 10
        )

    def _note(self, bound: Bound) -> Bound:
        if bound.value > self.memory.bound:
            self.memory.bound, self.memory.bound_multipliers = bound.value, bound.multipliers
        return bound

    def _best(self) -> Bound:
        return Bound(self.memory.bound, self.memory.bound_multipliers)

    def _attempt(self, state: State) -> Outcome | None:
        """Try to prove that a nearly feasible point is optimal."""
        point, dual_function = self.point(state), self.dual_function
        first = self._note(dual_function.bound(state.multipliers.copy()))
        outcome = self._certified(state, first)
        if outcome is None and len(first.loose):
            hoped = self.residuals.measure(
                point, first.multipliers, dual_function.estimate(first, point.usage)
            )
            if hoped.gap <= self._tol or state.passes >= self.memory.next_review:
                outcome = self._certified(state, self._note(dual_function.repaired(first, point.usage)))
                if outcome is None:
                    joint = dual_function.repaired_jointly(first, point.usage, self._tol * hoped.scale / 100)
                    outcome = self._certified(state, self._note(joint))
        outcome = outcome or self._certified(state, self._best())
        if outcome is not None and self._is_refuted(point):
            return None
        return outcome or (self._seek_ray() if self._is_growing(state) else None)

    def _is_refuted(self, point: Point) -> bool:
        """Say whether a higher bound shows that the point's violation saves more than the tolerance."""
        best = self._best()
        metrics = self.residuals.measure(point, best.multipliers, best.value)
        allowance = self._tol * metrics.scale
        higher = refuting_bound(self._program, self.dual_function, best, point.usage, allowance)
        if higher is not None:
            self._note(higher)
        return higher is not None

    def _certified(self, state: State, bound: Bound) -> Outcome | None:
        """Return `optimal` if the gap and the violation are within tolerance at the reported point."""

        def holds(point: Point, local: float = 0.0) -> bool:
            values = {bound.value, max(bound.value, self.memory.bound)}
            figures = (self.residuals.measure(point, bound.multipliers, value, local) for value in values)
            return all(each.violation <= self._tol and each.gap <= self._tol for each in figures)

        # The method's own point is a cheap first test. One that offers a bound has already passed its own.
        is_promising = bound.value > -np.inf and (bound.value == state.bound or holds(self.point(state)))
        if is_promising and holds(*self.reported(state)[1:]):
            return Outcome(Status.OPTIMAL, None, bound.multipliers)
        return None

    def _review(self, state: State, metrics: Metrics) -> Outcome | None:
        """Bring the bound up to date, and look for a certificate where the run seems to get nowhere."""
        memory, outcome = self.memory, None
        self._note(self.dual_function.bound(state.multipliers.copy()))
        if self._has_stalled(metrics):
            whole = state.passes >= STALLED_PASSES and len(self._program.shift) <= SMALL_MODEL
            outcome = self._seek_conflict(state, metrics, whole=whole)
        memory.reviewed_multipliers, memory.reviewed_violation = state.multipliers.copy(), metrics.violation
        return outcome or (self._seek_ray() if self._is_growing(state) else None)

    def _is_growing(self, state: State) -> bool:
        size = self._sizes(state)[1]
        is_growing = size > max(10, self.memory.reviewed_usage)
        self.memory.reviewed_usage = size
        return is_growing

    def _seek_conflict(self, state: State, metrics: Metrics, *, whole: bool = False) -> Outcome | None:
        """Look for proof of infeasibility along the iterates and then, if `whole`, in the whole model."""
        evidence: EmptyBlock | FarkasCertificate | None = None
        if 0 < metrics.violation < np.inf and state.bound is None and self._blocks.solved.all():
            drift = state.multipliers - self.memory.reviewed_multipliers
            evidence = self._infeasibility.along_iterates(drift, self.point(state).usage, metrics.sizes)
        if evidence is None and whole:
            evidence = self._infeasibility.in_whole_model(state.multipliers)
        return _infeasible(evidence)

    def _seek_ray(self) -> Outcome | None:
        if self.memory.sought_ray or self.memory.bound > -np.inf:
            return None
        ray = find_ray(self._program, self._deadline)
        self.memory.sought_ray = ray is None
        return None if ray is None else Outcome(Status.UNBOUNDED, ray)


def _infeasible(evidence: EmptyBlock | FarkasCertificate | None) -> Outcome | None:
    return None if evidence is None else Outcome(Status.INFEASIBLE, evidence)
