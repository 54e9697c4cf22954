"""The one judge: it decides, for every method alike, whether a run is over and how it ended."""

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
    UnboundedRay,
    activity_bound_check,
    crossed_bounds_check,
    find_farkas_certificate,
    find_ray,
    least_violation_direction,
)
from sepdecomp.solving.termination.dual_bound import Bound, DualFunction
from sepdecomp.solving.termination.feasibility import rounded
from sepdecomp.solving.termination.residuals import Metrics, Residuals
from sepdecomp.utilities.arrays import Floats, largest_size

RUNAWAY = 1e10
"""Iterates this many times their natural and their starting size, and still growing, have diverged."""


class Outcome(NamedTuple):
    """How a run ended.

    `multipliers` replace the method's own. `estimate` is the unproven dual value of a stationarity test.
    """

    status: Status
    evidence: EmptyBlock | FarkasCertificate | UnboundedRay | None = None
    multipliers: Floats | None = None
    estimate: float | None = None


@dataclass(kw_only=True)
class TerminationState:
    """All that the judge remembers between passes, as arrays and numbers."""

    bound: float = -np.inf
    bound_multipliers: Floats
    last_multipliers: Floats
    reviewed_multipliers: Floats
    reviewed_violation: float = np.inf
    reviewed_usage: float = 0.0
    next_review: int = 8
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

    `settle` makes columns exactly what the user would get, in place.
    """

    def __init__(
        self,
        program: ScaledProgram,
        blocks: Blocks,
        tol: float,
        exact: Callable[[], Point] | None = None,
        *,
        settle: Callable[[Floats], None] = lambda x: None,
    ) -> None:
        self._program, self._blocks, self._tol, self._settle = program, blocks, tol, settle
        self._exact = exact
        self.layout = layout = program.layout
        self.residuals, self.dual_function = Residuals(layout, tol), DualFunction(blocks)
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
        x, violation = rounded(self._program, x, self._tol)
        self._settle(x)
        return Reported(x, Point(*self._program.form.evaluate(x)), violation)

    def measure(self, state: State) -> Metrics:
        """Return the state's figures against the best bound so far."""
        return self.residuals.measure(self.point(state), state.multipliers, self.memory.bound)

    def opening(self, state: State) -> Outcome | None:
        """Take the first bound, which also finds an empty block, and look for a row out of reach."""
        memory, multipliers = self.memory, state.multipliers.copy()
        memory.last_multipliers = memory.reviewed_multipliers = multipliers
        memory.first_size = max(1.0, *self._sizes(state))
        empty = crossed_bounds_check(self._program)
        if empty is None and state.bound is None:
            empty = self._seek_empty_block(multipliers)
        if empty is not None:
            return Outcome(Status.INFEASIBLE, empty)
        conflict = activity_bound_check(self._program)
        return None if conflict is None else Outcome(Status.INFEASIBLE, conflict)

    def after_pass(self, state: State) -> tuple[Outcome | None, Metrics]:
        """Return the verdict, if the run is over, and the pass's figures."""
        if state.bound is not None or state.breakdown is not None:
            return self._check_own_bound(state), self.measure(state)
        memory, metrics, passes = self.memory, self.measure(state), state.passes
        if self._runs_away(state):
            return self.explain(state) or Outcome(Status.DIVERGED), metrics
        outcome, bound, close = None, memory.bound, self._is_close(metrics)
        if close and memory.close_since is None:
            memory.close_since = passes
        due = passes >= memory.next_review
        if close and self._has_settled(state, metrics) and (due or passes >= memory.next_attempt):
            outcome = self._attempt(state)
            memory.failed_attempts += 1
            memory.next_attempt = passes + min(memory.failed_attempts, 1 + passes // 10)
        elif due and not close:
            outcome = self._review(state, metrics)
        if due:
            memory.next_review = passes + max(8, passes // 2)
        memory.last_multipliers = state.multipliers.copy()
        return outcome, metrics if bound == memory.bound else self.measure(state)

    def closing(self, state: State) -> Outcome | None:
        """Look once more, and harder, at a run that has used up its passes."""
        if state.bound is not None:
            return None
        if self._is_close(self.measure(state)):
            return self._attempt(state) or self.explain(state)
        usage = self.point(state).usage
        self._note(self.dual_function.repaired(self.dual_function.bound(state.multipliers.copy()), usage))
        return self.explain(state)

    def explain(self, state: State) -> Outcome | None:
        """Look for proof that the model is to blame for a run that has gone wrong."""
        return (
            self._seek_conflict(state, self.measure(state))
            or self._seek_infeasibility(state)
            or self._seek_ray()
        )

    def has_blown_up(self, state: State) -> bool:
        """Say whether the iterates are so large that a solver's failure is no surprise."""
        return not max(self._sizes(state)) < 1e-4 * RUNAWAY * self.memory.first_size

    def _check_own_bound(self, state: State) -> Outcome | None:
        """End the run of a method that proves its own bound, or has broken down, if it is over."""
        memory, outcome = self.memory, None
        memory.last_multipliers = multipliers = state.multipliers.copy()
        if state.bound is not None and np.isfinite(state.bound):
            self._note(Bound(state.bound, multipliers))
            outcome = self._certified(state, multipliers, state.bound)
        outcome = outcome or self._certified(state, memory.bound_multipliers, memory.bound)
        if outcome is None and state.breakdown is not None:
            return self.explain(state) or Outcome(Status.DIVERGED)
        return outcome

    def _seek_empty_block(self, multipliers: Floats) -> EmptyBlock | None:
        try:
            self._note(self.dual_function.bound(multipliers))
        except BlockFailure as failure:
            if failure.kind != "infeasible":
                raise
            return EmptyBlock(failure.block)
        return None

    def _seek_infeasibility(self, state: State) -> Outcome | None:
        if empty := self._seek_empty_block(np.zeros(self.layout.rows)):
            return Outcome(Status.INFEASIBLE, empty)
        usage = np.nan_to_num(self.point(state).usage, posinf=0.0, neginf=0.0)
        for direction in least_violation_direction(self._program), state.multipliers:
            if direction is not None and (
                conflict := find_farkas_certificate(
                    self.dual_function,
                    direction,
                    usage,
                    self.residuals.sizes(usage),
                    is_feasible_for_blocks=False,
                )
            ):
                return Outcome(Status.INFEASIBLE, conflict)
        return None

    def _sizes(self, state: State) -> tuple[float, float]:
        """Return the largest multiplier and the largest use, each over its natural size."""
        prices = largest_size(state.multipliers / self.layout.price_scale)
        usage = largest_size(self._blocks.point.usage / self._usage_unit)
        return np.inf if np.isnan(prices) else prices, np.inf if np.isnan(usage) else usage

    def _runs_away(self, state: State) -> bool:
        memory, size = self.memory, max(self._sizes(state))
        if size > max(memory.largest_size, RUNAWAY * memory.first_size):
            memory.largest_size, memory.runaways = size, memory.runaways + 1
        return size > 1e120 or memory.runaways >= 4

    def _is_close(self, metrics: Metrics) -> bool:
        return (
            metrics.violation <= self._tol
            and metrics.weighted_infeasibility <= self._tol
            and bool(self._blocks.solved.all())
        )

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

    def _attempt(self, state: State) -> Outcome | None:
        """Try to prove that a nearly feasible point is optimal."""
        memory, point = self.memory, self.point(state)
        first = self._note(self.dual_function.bound(state.multipliers.copy()))
        outcome = self._certified(state, first.multipliers, first.value)
        if outcome is None and first.value == -np.inf:
            stationarity = self.dual_function.stationarity(first, point.usage)
            near = self.residuals.measure(point, first.multipliers, stationarity.estimate).gap <= self._tol
            if near or state.passes >= memory.next_review:
                repaired = self._note(self.dual_function.repaired(first, point.usage))
                outcome = self._certified(state, repaired.multipliers, repaired.value)
            outcome = outcome or self._certified(state, memory.bound_multipliers, memory.bound)
            if outcome is None and stationarity.residual <= self._tol:
                outcome = self._certified(state, first.multipliers, stationarity.estimate)
                outcome = outcome and outcome._replace(estimate=stationarity.estimate)
        outcome = outcome or self._certified(state, memory.bound_multipliers, memory.bound)
        return outcome or (self._seek_ray() if self._is_growing(state) else None)

    def _certified(self, state: State, multipliers: Floats, value: float) -> Outcome | None:
        def passes(point: Point, local: float = 0.0) -> bool:
            figures = [
                self.residuals.measure(point, multipliers, each, local)
                for each in (value, max(value, self.memory.bound))
            ]
            return all(each.violation <= self._tol and each.gap <= self._tol for each in figures)

        if not (value > -np.inf and passes(self.point(state))):
            return None
        if passes(*self.reported(state)[1:]) and (self._exact is None or passes(self._exact())):
            return Outcome(Status.OPTIMAL, None, multipliers)
        return None

    def _review(self, state: State, metrics: Metrics) -> Outcome | None:
        """Bring the bound up to date, and look for a certificate where the run seems to get nowhere."""
        memory = self.memory
        self._note(self.dual_function.bound(state.multipliers.copy()))
        stalled = metrics.violation > memory.reviewed_violation / 2
        outcome = self._seek_conflict(state, metrics) if stalled else None
        memory.reviewed_multipliers, memory.reviewed_violation = state.multipliers.copy(), metrics.violation
        return outcome or (self._seek_ray() if self._is_growing(state) else None)

    def _is_growing(self, state: State) -> bool:
        size = self._sizes(state)[1]
        growing, self.memory.reviewed_usage = size > max(10, self.memory.reviewed_usage), size
        return growing

    def _seek_conflict(self, state: State, metrics: Metrics) -> Outcome | None:
        if metrics.violation == 0 or not self._blocks.solved.all():
            return None
        layout, usage = self.layout, self.point(state).usage
        drift = state.multipliers - self.memory.reviewed_multipliers
        # Where the violation is least, each row's excess over its softness is a certificate's weight.
        for direction in drift, layout.residual(usage) / layout.dual_lipschitz(layout.natural_weight()):
            if conflict := find_farkas_certificate(self.dual_function, direction, usage, metrics.sizes):
                return Outcome(Status.INFEASIBLE, conflict)
        return None

    def _seek_ray(self) -> Outcome | None:
        if self.memory.sought_ray or self.memory.bound > -np.inf:
            return None
        self.memory.sought_ray = True
        ray = find_ray(self._program)
        return None if ray is None else Outcome(Status.UNBOUNDED, ray)
