"""Damped Newton ascent on a smooth dual: a diagonally scaled trust region, and a backtracking line search.

The dual of a nearly linear model is flat between sharp bends. The trust region bounds the step where it has
little curvature, through Levenberg-Marquardt damping of each row.

Source: the textbook devices (Nocedal and Wright, Numerical Optimization), combined by heuristics.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.newton import settings
from sepdecomp.methods.newton.directions import lbfgs_memory, newton_step, quasi_newton_step
from sepdecomp.utilities.arrays import Floats


@dataclass
class DualPoint:
    """The dual's value and gradient at some multipliers. `noise` is the value's rounding error."""

    multipliers: Floats
    value: float
    noise: float
    gradient: Floats


@dataclass(kw_only=True)
class TrustRegion:
    """The last accepted point on one dual, and what earlier trials have shown.

    Attributes
    ----------
    radius, radius_scaling
        A row's multiplier may move by about ``radius * radius_scaling * price_scale`` in one step.
    predicted_gradient : array or None
        The gradient of Newton's model at the trial. It is None after a quasi-Newton step.
    s_history, y_history : list
        The pairs of L-BFGS: steps, and how far the gradient fell on each.
    step_length : float
        The factor on quasi-Newton steps.
    """

    radius: float
    radius_scaling: Floats
    best: DualPoint | None = None
    predicted_gradient: Floats | None = None
    backtracks: int = 0
    s_history: list[Floats] = field(default_factory=list)
    y_history: list[Floats] = field(default_factory=list)
    step_length: float = 1.0

    def restart(self, radius: float, curvature_ratio: Floats) -> None:
        """Take up a new dual, whose curvature is about `curvature_ratio` times the old."""
        self.best = None
        self.radius = max(self.radius, radius)
        self.radius_scaling = self.radius_scaling**settings.SCALING_MEMORY
        self.y_history = [y * np.sqrt(curvature_ratio) for y in self.y_history]

    def armijo_holds(self, trial: DualPoint) -> bool:
        """Say whether a trial is accepted: by the Armijo condition, or as the dual is still rising there."""
        if self.best is None or self.backtracks >= settings.MAX_BACKTRACKS:
            return True
        before, after, gain = _slopes_and_gain(self.best, trial)
        return bool(gain >= settings.ARMIJO_SLOPE * before or after >= 0)

    def backtrack(self, trial: DualPoint) -> Floats | None:
        """Update the radius after a trial. Return a shorter trial if it is rejected, and otherwise None."""
        best = self.best
        if best is None:
            return None
        step = trial.multipliers - best.multipliers
        is_full = self.backtracks == 0
        before, after, gain = _slopes_and_gain(best, trial)
        if is_full and self.predicted_gradient is not None:
            self._rescale(step, best.gradient, trial.gradient, self.predicted_gradient)
        if not self.armijo_holds(trial):
            share = _interpolated_maximum(before, after, gain)
            self.radius *= max(share, settings.MIN_RADIUS_FACTOR)
            self.backtracks += 1
            return best.multipliers + share * step
        if is_full and after > settings.GROWTH_SLOPE * before:
            self.radius *= settings.RADIUS_GROWTH
        elif after < -settings.OVERSHOOT_SLOPE * before:
            self.radius *= settings.RADIUS_SHRINKAGE
        is_linear = is_full and after > settings.STEP_LENGTH_SLOPE * before
        self.step_length = settings.STEP_LENGTH_GROWTH * self.step_length if is_linear else 1.0
        if self.predicted_gradient is None:
            first = 1 - lbfgs_memory(len(step))
            self.s_history = [*self.s_history[first:], step]
            self.y_history = [*self.y_history[first:], best.gradient - trial.gradient]
        return None

    def step_from(
        self, point: DualPoint, layout: Layout, dual_lipschitz: Floats, hessian: Any | None
    ) -> Floats:
        """Accept this point, and return the step to try: Newton's, or without a Hessian that of L-BFGS."""
        self.best = point
        self.backtracks = 0
        self.predicted_gradient = None
        gradient = point.gradient
        lower = np.where(layout.inequality, -point.multipliers, -np.inf)
        projected_gradient = np.maximum(gradient, lower * dual_lipschitz)
        if hessian is None:
            free = projected_gradient == gradient
            step = quasi_newton_step(self.s_history, self.y_history, dual_lipschitz, gradient, free)
            step = np.maximum(np.where(free, self.step_length * step, lower), lower)
            return step if step @ gradient > 0 else projected_gradient / dual_lipschitz
        unit = self.radius_scaling * layout.price_scale
        gains = np.abs(projected_gradient) * unit
        gains = np.maximum(gains, settings.MIN_DAMPING * gains.sum() / max(np.count_nonzero(gains), 1))
        damping = np.minimum(gains / (self.radius * unit**2), dual_lipschitz)
        step = newton_step(hessian, damping, gradient, lower)
        longest = float(np.abs(step / unit).max())
        self.radius = min(self.radius, max(settings.MAX_RADIUS_OVER_STEP * longest, settings.MIN_RADIUS))
        self.predicted_gradient = gradient - hessian @ step
        return step

    def _rescale(self, step: Floats, before: Floats, after: Floats, predicted: Floats) -> None:
        """Narrow the region on rows that met an unforeseen kink, and widen it on those that fell short."""
        gains = np.abs(before * step)
        unforeseen = (predicted - after) * step > (gains + settings.MIN_DAMPING * gains.mean()) / 2
        overshot = (after * step < 0) & unforeseen
        short = after * step > np.maximum(before * step / 2, 0)
        factor = np.where(overshot, settings.SCALING_SHRINKAGE, np.where(short, settings.SCALING_GROWTH, 1.0))
        scaling = self.radius_scaling * factor
        if (moved := step != 0).any():
            scaling[moved] /= np.exp(np.log(scaling[moved]).mean())
        self.radius_scaling = np.clip(scaling, 1 / settings.MAX_RADIUS_SCALING, settings.MAX_RADIUS_SCALING)


def _slopes_and_gain(start: DualPoint, end: DualPoint) -> tuple[np.float64, np.float64, np.float64]:
    """Return the slope at both ends of a step, and its gain, from the slopes where values are too close."""
    step = end.multipliers - start.multipliers
    before, after = np.float64(start.gradient @ step), np.float64(end.gradient @ step)
    is_resolved = before > settings.NOISE_MARGIN * end.noise
    return before, after, np.float64(end.value - start.value if is_resolved else (before + after) / 2)


def _interpolated_maximum(before: np.float64, after: np.float64, gain: np.float64) -> float:
    """Return the share of a step at which the dual peaks, if it has one linear and one quadratic piece."""
    fall = before - after
    curved = 2 * (before - gain) / fall
    peak = 1 - curved + curved * before / fall if curved <= 1 else (2 - curved) * before / fall
    if not np.isfinite(peak):
        return settings.DEFAULT_BACKTRACK
    return float(np.clip(peak, settings.MIN_BACKTRACK, settings.MAX_BACKTRACK))
