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

_WINDOW = 8
"""The passes over which progress is judged."""
_PATIENCE = 20
"""The passes after which a diminishing step has fallen below the aggregated methods' constant one."""


class GivenSteps:
    """The user's step: a number, a vector with one entry a coordinate, or a function of k giving either."""

    def __init__(self, step: Any, size: int) -> None:
        self.step, self.size = step, size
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
        self.sum, self.termination = total, termination
        self.rule, self.order, self.delay = method.rule, method.chosen_order, method.delay
        self.start = self.best = self.last = termination.start
        self.caution, self.clock, self.passes = 1.0, 0, 0
        self.objectives: list[float] = []
        self.gaps: list[float] = []
        self.window = _WINDOW + 4 * self.delay // total.count
        self._measure(termination.start)
        self._settle(termination.start)
        self.allowance = -10 * float(termination.start.gradient @ termination.descent(termination.start))

    def take(self, first: int, count: int) -> Floats:
        """Return the step of this pass, in the shape that `Sum.iterate` takes."""
        return self.step[None]

    def _measure(self, at: Evaluation) -> None:
        diagonal = self.termination.measure(at)
        whole, component = self.sum.stiffness(at, diagonal)
        m = self.sum.count
        if not self.rule.aggregated:
            self.longest, self.steady = 1 / component, 1 / whole
        else:
            self.longest = self.steady = 1 / (whole * effective_lag(m, self.delay))
            if self.order == "random" and not self.rule.diminishing:
                self.longest = 1 / (m * component + whole * (1 + 4 * self.delay))
        self.diagonal, self.measured = diagonal, (self.passes, at)

    def _settle(self, at: Evaluation) -> None:
        length = self.longest
        if self.rule.diminishing:
            length = min(length, self.steady * _PATIENCE / (1 + self.clock))
        self.step = self.caution * length / self.diagonal
        if self.rule.entropy:
            # The paper's alpha / max(x, delta). Our delta is about the distance that a pass would cover
            # without the logarithm, so that no coordinate changes by much more than a factor of e.
            root = np.sqrt(self.diagonal)
            typical = np.linalg.norm(self.termination.descent(at) * root) / np.sqrt(root.size) * root
            delta = self.sum.count * self.step * np.maximum(np.abs(at.gradient), typical)
            self.step = self.step / np.maximum(at.x, delta)
        elif self.step.max() <= 4 * self.step.min():
            # A prox is easiest to get right for one number, and steps this alike gain little.
            self.step = np.array([1 / np.mean(1 / self.step)])

    def blew_up(self, at: Evaluation) -> bool:
        """Say whether a pass ended so far uphill that it is better undone."""
        if self.rule.diminishing and not self.rule.aggregated:
            allowance = max(self.allowance, float(self.start.spread**2 @ (1 / self.diagonal)))
        else:
            allowance = self.allowance
        rise = at.objective - self.start.objective - 1e-12 * abs(self.start.objective)
        return rise > max(allowance, self.start.objective - self.best.objective)

    @property
    def exhausted(self) -> bool:
        """Whether the step has been cut so often that its length cannot be what is wrong."""
        return self.caution < 1e-20

    def retreat(self) -> Evaluation:
        """Shorten the step, and return the lowest point so far to go on from."""
        self.caution /= 4
        self.objectives, self.gaps, self.last = [], [], self.best
        self._settle(self.best)
        return self.best

    def review(self, at: Evaluation, gap: float) -> None:
        """Choose the next pass's step."""
        self.passes += 1
        if self.rule.diminishing:
            # While a pass gains what the slope promises, noise is not what holds it back.
            promised = -self.sum.count * (
                self.last.gradient @ self.sum.domain.descent(self.last.x, self.last.gradient, self.step)
            )
            self.clock += bool(self.last.objective - at.objective <= promised / 2)
        self.last = at
        if at.objective <= self.best.objective:
            self.best = at
        self.objectives.append(at.objective)
        self.gaps.append(gap)
        if len(self.gaps) == 2 * self.window:
            if min(self.gaps[self.window :]) > 0.3 * min(self.gaps[: self.window]):
                self._mend(at)
            del self.objectives[: self.window], self.gaps[: self.window]
        self._settle(at)

    def _mend(self, at: Evaluation) -> None:
        """Answer slow progress: halve a step that circles, and see whether the curvature has changed."""
        earlier, later = np.reshape(self.objectives, (2, -1))
        rounding = 1e-14 * abs(at.objective)
        if (np.diff(later) < -rounding).all():
            self.caution = min(2 * self.caution, 1.0)
        elif later.max() > earlier.mean() + rounding and not self.rule.diminishing:
            # At a kink every step circles. Steps that fell faster than this would stop short of the minimum.
            self.caution = max(self.caution / 2, min(self.caution, 1 / self.passes))
        passes, then = self.measured
        sizes = [np.linalg.norm(point.spread / np.sqrt(self.diagonal)) for point in (then, at)]
        if self.passes >= 2 * passes or max(sizes) > 2 * min(sizes):
            before = self.longest / self.diagonal
            self._measure(at)
            # Caution that made up for too low a curvature is no longer called for.
            self.caution = min(self.caution * max(np.min(before * self.diagonal / self.longest), 1.0), 1.0)
