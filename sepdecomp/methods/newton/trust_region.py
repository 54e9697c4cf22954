"""Chooses the multipliers to try next on a smooth dual, by how well the last trial did.

The dual of a nearly linear model is flat between sharp bends, so a radius limits how far prices go where
nothing resists. The constants are heuristics, set by measurement.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.newton.directions import newton_step, pairs_kept, quasi_newton_step
from sepdecomp.utilities.arrays import Floats

SUFFICIENT_GAIN = 0.05
MAX_BACKTRACKS = 6
MIN_DAMPING = 0.03
"""Every row is damped as if its part of the gain were at least this share of the mean."""
WIDEST_STRETCH = 300.0


@dataclass
class DualPoint:
    """The dual's value and gradient at some multipliers. `noise` is the value's rounding error."""

    multipliers: Floats
    value: float
    noise: float
    gradient: Floats


@dataclass(kw_only=True)
class TrustRegion:
    """The best point so far on one dual, and what earlier trials have taught.

    Attributes
    ----------
    radius, stretch
        A row's price may move by about ``radius * stretch * price_scale`` in one step.
    expected : array or None
        The gradient that Newton's model expects at the trial.
    moves, falls : list
        The steps that a quasi-Newton step remembers, and how far the gradient fell on each.
    stride : float
        What lengthens quasi-Newton steps while the slope holds up.
    """

    radius: float
    stretch: Floats
    best: DualPoint | None = None
    expected: Floats | None = None
    backtracks: int = 0
    moves: list[Floats] = field(default_factory=list)
    falls: list[Floats] = field(default_factory=list)
    stride: float = 1.0

    def restart(self, radius: float, softening: Floats) -> None:
        """Take up a new dual, whose curvature is about `softening` times the old."""
        self.best, self.radius, self.stretch = None, max(self.radius, radius), self.stretch**0.7
        self.falls = [fall * np.sqrt(softening) for fall in self.falls]

    def accepts(self, here: DualPoint) -> bool:
        """Say whether a trial is good enough to be the new best point."""
        if self.best is None or self.backtracks >= MAX_BACKTRACKS:
            return True
        before, after, gain = _slopes_and_gain(self.best, here)
        return bool(gain >= SUFFICIENT_GAIN * before or after >= 0)

    def shortened(self, here: DualPoint) -> Floats | None:
        """Learn from a trial. Return a shorter one if it failed, and otherwise None."""
        best = self.best
        if best is None:
            return None
        step, whole = here.multipliers - best.multipliers, self.backtracks == 0
        before, after, gain = _slopes_and_gain(best, here)
        if whole and self.expected is not None:
            self._restretch(step, best.gradient, here.gradient, self.expected)
        if self.accepts(here):
            self.radius *= 3.0 if whole and after > 0.3 * before else 0.5 if after < -before / 2 else 1.0
            self.stride = 3 * self.stride if whole and after > 0.7 * before else 1.0
            if self.expected is None:
                first = 1 - pairs_kept(len(step))
                self.moves = [*self.moves[first:], step]
                self.falls = [*self.falls[first:], best.gradient - here.gradient]
            return None
        # Fit a slope that is level up to a bend and falls evenly after it, or the other way round.
        fall = before - after
        late = 2 * (before - gain) / fall
        peak = 1 - late + late * before / fall if late <= 1 else (2 - late) * before / fall
        share = float(np.clip(peak, 0.02, 0.8)) if np.isfinite(peak) else 0.1
        self.radius, self.backtracks = self.radius * max(share, 0.1), self.backtracks + 1
        return best.multipliers + share * step

    def step_from(
        self, here: DualPoint, layout: Layout, dual_lipschitz: Floats, curvature: Any | None
    ) -> Floats:
        """Make this the best point, and return the step to try. `dual_lipschitz` bounds the curvature."""
        self.best, self.backtracks, self.expected = here, 0, None
        gradient, least = here.gradient, np.where(layout.inequality, -here.multipliers, -np.inf)
        excess = np.maximum(gradient, least * dual_lipschitz)
        if curvature is None:
            step = quasi_newton_step(self.moves, self.falls, dual_lipschitz, gradient, excess == gradient)
            step = np.maximum(np.where(excess == gradient, self.stride * step, least), least)
            return step if step @ gradient > 0 else excess / dual_lipschitz
        unit = self.stretch * layout.price_scale
        gains = np.abs(excess) * unit
        gains = np.maximum(gains, MIN_DAMPING * gains.sum() / max(np.count_nonzero(gains), 1))
        step = newton_step(
            curvature, np.minimum(gains / (self.radius * unit**2), dual_lipschitz), gradient, least
        )
        self.radius = min(self.radius, max(1e3 * float(np.abs(step / unit).max()), 1e-14))
        self.expected = gradient - curvature @ step
        return step

    def _restretch(self, step: Floats, before: Floats, after: Floats, expected: Floats) -> None:
        """Rein in the rows that met an unforeseen bend, and give more room to those that fell short."""
        wanted, moved = np.abs(before * step), step != 0
        overshot = (after * step < 0) & (
            (expected - after) * step > (wanted + MIN_DAMPING * wanted.mean()) / 2
        )
        short = after * step > np.maximum(before * step / 2, 0)
        stretch = self.stretch * np.where(overshot, 0.5, np.where(short, 1.5, 1.0))
        if moved.any():
            stretch[moved] /= np.exp(np.log(stretch[moved]).mean())
        self.stretch = np.clip(stretch, 1 / WIDEST_STRETCH, WIDEST_STRETCH)


def _slopes_and_gain(start: DualPoint, end: DualPoint) -> tuple[np.float64, np.float64, np.float64]:
    """Return the slope at both ends of a step, and its gain, from the slopes where values are too close."""
    step = end.multipliers - start.multipliers
    before, after = np.float64(start.gradient @ step), np.float64(end.gradient @ step)
    return (
        before,
        after,
        np.float64(end.value - start.value if before > 10 * end.noise else (before + after) / 2),
    )
