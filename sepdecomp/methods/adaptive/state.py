"""What the paper's methods watch as they run, to choose their steps and the point to report.

Source: heuristics of this package, set by measurement.
"""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.gradient_steps import GradientSteps
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.adaptive.restarts import Restarts
from sepdecomp.methods.base import State
from sepdecomp.utilities.arrays import Floats

WINDOW = 10
"""The passes in the first window of the backoff. Later ones are longer by the passes so far over this."""
DIVERGENCE_RATIO = 3
"""A window's largest residual may be this many times the last one's, as these methods are not monotone."""
BACKOFF = 0.5
RECOVERY = 1.2
"""The factors on the steps after a window that diverges, and after one that does not."""
AVERAGE_RESTART = 0.5
"""The average starts afresh from a pass whose own residual is below this share of the average's."""


@dataclass
class StepBackoff:
    """A factor on the steps: halved where the residual triples from one window of passes to the next."""

    factor: float = 1.0
    worst: float = 0.0
    earlier_worst: float | None = None
    next_review: int = WINDOW

    def observe(self, error: float, passes: int) -> None:
        """Take in a pass's residual."""
        self.worst = max(self.worst, error)
        if passes < self.next_review:
            return
        if self.earlier_worst is not None:
            growing = self.worst > DIVERGENCE_RATIO * self.earlier_worst
            self.factor = BACKOFF * self.factor if growing else min(1.0, RECOVERY * self.factor)
        self.earlier_worst, self.worst = self.worst, 0.0
        self.next_review = passes + WINDOW + passes // WINDOW


def residual_norm(layout: Layout, usage: Floats, multipliers: Floats, dual_lipschitz: Floats) -> float:
    """Return a norm of the primal residual, in which an inequality also counts for complementarity."""
    residual = layout.residual(usage)
    excess = np.where(layout.inequality, np.maximum(residual, -multipliers * dual_lipschitz), residual)
    return float(np.sqrt(excess @ (excess / dual_lipschitz)))


@dataclass(kw_only=True)
class TunedState(State):
    """The state of a method that can choose its own steps.

    Attributes
    ----------
    tuned : bool
        Whether it does.
    averaged : int
        The passes in the running average.
    gradient : GradientSteps or None
        What `gradient_steps` remembers.
    """

    tuned: bool
    lipschitz: LipschitzEstimate
    backoff: StepBackoff = field(default_factory=StepBackoff)
    restarts: Restarts = field(default_factory=Restarts)
    averaged: int = 0
    gradient: GradientSteps | None = None

    def observe(self, layout: Layout, usage: Floats, block_multipliers: Floats, wait: int = 0) -> None:
        """Take in a pass's usage, and for each entry the multiplier at which it is optimal."""
        self.dual_residual = layout.dual_residual(
            self.multipliers, block_multipliers - self.multipliers[layout.row]
        )
        if self.tuned:
            self.lipschitz.observe(layout, usage, block_multipliers, self.passes + 1, wait)
            self.backoff.observe(self._residual_norm(layout, usage), self.passes + 1)
            self.notes["step_factor"] = self.backoff.factor

    def restart(self, layout: Layout, usage: Floats) -> Floats | None:
        """If the multipliers and this usage oscillate, move those to their mean, and return the usage's."""
        mean = self.restarts.propose(layout, self.multipliers, usage, self.lipschitz.by_row, self.passes)
        if mean is None:
            return None
        self.multipliers = mean[0]
        return mean[1]

    def gradient_steps(self, layout: Layout, usage: Floats) -> Floats:
        """Return each row's step over one pass for a method without a penalty: up to 2 / L_j."""
        self.gradient = self.gradient or GradientSteps.from_layout(layout)
        upper = 2 * self.backoff.factor / self.lipschitz.by_row
        return self.gradient.update(layout, self.multipliers, usage, upper, self.passes)

    def update_average(self, blocks: Blocks) -> None:
        """Take the blocks' solutions into the reported average, where the k-th weighs k (k + 1).

        It starts once every block has been solved.
        """
        layout = blocks.layout
        if not blocks.solved.all():
            return
        if self.average is not None and (
            self._residual_norm(layout, blocks.point.usage)
            < AVERAGE_RESTART * self._residual_norm(layout, self.average.usage)
        ):
            self.averaged = 0
        self.averaged += 1
        self.average = blocks.average(3 / (self.averaged + 2))

    def _residual_norm(self, layout: Layout, usage: Floats) -> float:
        return residual_norm(layout, usage, self.multipliers, self.lipschitz.initial)
