"""Where each iteration's step comes from: the user, or a rule that tunes itself."""

from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_step
from sepdecomp.finite_sum.functions.sums import Evaluation, Sum
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.finite_sum.termination import Termination
from sepdecomp.methods.steps.delays import effective_lag
from sepdecomp.methods.steps.schedules import Constant, Diminishing, steps_from
from sepdecomp.utilities.arrays import Floats

WINDOW, MIN_PROGRESS = 8, 0.3
"""Progress is slow if the least gap of so many passes is above this share of that of the passes before."""
PATIENCE = 20
"""The passes after which a diminishing step has fallen below the aggregated methods' constant one."""
DELAY_WEIGHT = 4
"""An iteration of delay shortens the step, and lengthens the window, as this many iterations would."""
MAX_RISE = 10
"""A pass is undone if it ends above the start by this many times the gain of one full gradient step."""
BACKTRACK, MIN_STEP_FACTOR = 4, 1e-20
"""The step's divisor after such a pass, and the factor below which its length cannot be what is wrong."""
SIMILAR_STEPS = 4
"""Steps within this factor of each other are replaced by one number."""
RISE_ROUNDING, ROUNDING = 1e-12, 1e-14
"""Relative changes of the objective that count as none: over the whole solve, and from pass to pass."""


class GivenSteps:
    """The user's step: a number, a vector with one entry a coordinate, or a function of k giving either."""

    def __init__(self, step: Any, size: int) -> None:
        self.step = step
        self.size = size
        self.fixed = None if callable(step) else self._checked("step", step)

    def _checked(self, what: str, step: Any) -> Floats:
        checked = as_step(what, step)
        if isinstance(checked, tuple) and len(checked) != self.size:
            raise ModelError(f"{what} has {len(checked)} entries, but x has {self.size} coordinates.")
        return np.atleast_1d(checked)

    def take(self, first: int, count: int) -> Floats:
        """Return the steps of some consecutive iterations, in the shape that `Sum.iterate` takes."""
        if self.fixed is not None:
            return self.fixed[None]
        if isinstance(self.step, Constant | Diminishing):
            steps = steps_from(self.step, first, count)[:, None]
        else:
            given = [self._checked(f"step({k})", self.step(k)) for k in range(first, first + count)]
            width = max(map(len, given))
            steps = np.array([row if len(row) == width else np.repeat(row, width) for row in given])
        return steps[:1] if (steps == steps[0]).all() else steps


class TunedSteps:
    """A step for each coordinate from the measured curvature, revised between passes.

    The constants are heuristics. The paper proves only that some small constant step converges.
    """

    def __init__(self, total: Sum, termination: Termination, method: Method) -> None:
        self.sum = total
        self.termination = termination
        self.rule = method.rule
        self.order = method.chosen_order
        self.delay = method.delay
        # Near a minimum x moves by psi''(0) times the entropy step.
        self.gain = 1.0 if method.penalty is None else float(method.penalty.curvature(np.zeros(1))[0])
        self.start = self.best = self.last = termination.start
        self.step_factor = 1.0
        self.noisy_passes = 0
        self.passes = 0
        self.objectives: list[float] = []
        self.gaps: list[float] = []
        self.window = WINDOW + DELAY_WEIGHT * self.delay // total.count
        self._measure(termination.start)
        self._choose_step(termination.start)
        self.allowance = -MAX_RISE * float(
            termination.start.gradient @ termination.descent(termination.start)
        )

    def take(self, first: int, count: int) -> Floats:
        """Return the step of this pass, in the shape that `Sum.iterate` takes."""
        return self.step[None]

    def _measure(self, at: Evaluation) -> None:
        diagonal = self.termination.measure(at)
        whole, component = self.sum.lipschitz(at, diagonal)
        m = self.sum.count
        if not self.rule.aggregated:
            self.longest = 1 / component
            self.steady = 1 / whole
        else:
            self.longest = self.steady = 1 / (whole * effective_lag(m, self.delay))
            if self.order == "random" and not self.rule.diminishing:
                self.longest = 1 / (m * component + whole * (1 + DELAY_WEIGHT * self.delay))
        self.diagonal = diagonal
        self.measured = (self.passes, at)

    def _choose_step(self, at: Evaluation) -> None:
        length = self.longest
        if self.rule.diminishing:
            length = min(length, self.steady * PATIENCE / (1 + self.noisy_passes))
        self.step = self.step_factor * length / self.diagonal
        if self.rule.entropy:
            # The paper's alpha / max(x, delta). Our delta is about the distance that a pass would cover
            # without the logarithm, so that no coordinate changes by much more than a factor of e.
            root = np.sqrt(self.diagonal)
            typical = np.linalg.norm(self.termination.descent(at) * root) / np.sqrt(root.size) * root
            delta = self.sum.count * self.step * np.maximum(np.abs(at.gradient), typical)
            self.step = self.step / (self.gain * np.maximum(at.x, delta))
        elif self.step.max() <= SIMILAR_STEPS * self.step.min():
            # A prox is easiest to get right for one number, and steps this alike gain little.
            self.step = np.array([1 / np.mean(1 / self.step)])

    def overshot(self, at: Evaluation) -> bool:
        """Say whether a pass ended so far uphill that it is better undone."""
        if self.rule.diminishing and not self.rule.aggregated:
            allowance = max(self.allowance, float(self.start.gradient_size**2 @ (1 / self.diagonal)))
        else:
            allowance = self.allowance
        rise = at.objective - self.start.objective - RISE_ROUNDING * abs(self.start.objective)
        return rise > max(allowance, self.start.objective - self.best.objective)

    @property
    def exhausted(self) -> bool:
        """Whether the step has been shortened so often that its length cannot be what is wrong."""
        return self.step_factor < MIN_STEP_FACTOR

    def backtrack(self) -> Evaluation:
        """Shorten the step, and return the lowest point so far to go on from."""
        self.step_factor /= BACKTRACK
        self.objectives = []
        self.gaps = []
        self.last = self.best
        self._choose_step(self.best)
        return self.best

    def update(self, at: Evaluation, gap: float) -> None:
        """Choose the next pass's step."""
        self.passes += 1
        if self.rule.diminishing:
            # While a pass gains what the slope promises, noise is not what holds it back.
            promised = -self.sum.count * (
                self.last.gradient @ self.sum.domain.descent(self.last.x, self.last.gradient, self.step)
            )
            self.noisy_passes += bool(self.last.objective - at.objective <= promised / 2)
        self.last = at
        if at.objective <= self.best.objective:
            self.best = at
        self.objectives.append(at.objective)
        self.gaps.append(gap)
        if len(self.gaps) == 2 * self.window:
            if min(self.gaps[self.window :]) > MIN_PROGRESS * min(self.gaps[: self.window]):
                self._adapt(at)
            del self.objectives[: self.window], self.gaps[: self.window]
        self._choose_step(at)

    def _adapt(self, at: Evaluation) -> None:
        """After slow progress, halve a step that oscillates, and see whether the curvature has changed."""
        earlier, later = np.reshape(self.objectives, (2, -1))
        rounding = ROUNDING * abs(at.objective)
        if (np.diff(later) < -rounding).all():
            self.step_factor = min(2 * self.step_factor, 1.0)
        elif later.max() > earlier.mean() + rounding and not self.rule.diminishing:
            # At a kink every step oscillates. Steps that fell faster would stop short of the minimum.
            self.step_factor = max(self.step_factor / 2, min(self.step_factor, 1 / self.passes))
        passes, then = self.measured
        sizes = [np.linalg.norm(point.gradient_size / np.sqrt(self.diagonal)) for point in (then, at)]
        if self.passes >= 2 * passes or max(sizes) > 2 * min(sizes):
            before = self.longest / self.diagonal
            self._measure(at)
            # A factor that made up for too low a curvature is no longer called for.
            self.step_factor = min(
                self.step_factor * max(np.min(before * self.diagonal / self.longest), 1.0), 1.0
            )
