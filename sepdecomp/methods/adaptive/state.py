"""What the paper's methods watch as they run, to choose their steps and the point to report."""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.gradient_steps import GradientSteps
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.adaptive.restarts import Restarts
from sepdecomp.methods.base import State
from sepdecomp.utilities.arrays import Floats


@dataclass
class StepBackoff:
    """A factor on the steps: halved where the residual triples from one window of passes to the next."""

    factor: float = 1.0
    worst: float = 0.0
    earlier_worst: float | None = None
    next_review: int = 10

    def observe(self, error: float, passes: int) -> None:
        """Take note of a pass's residual."""
        self.worst = max(self.worst, error)
        if passes < self.next_review:
            return
        if self.earlier_worst is not None:
            growing = self.worst > 3 * self.earlier_worst
            self.factor = self.factor / 2 if growing else min(1.0, 1.2 * self.factor)
        self.earlier_worst, self.worst, self.next_review = self.worst, 0.0, passes + 10 + passes // 10


def imbalance(layout: Layout, usage: Floats, multipliers: Floats, dual_lipschitz: Floats) -> float:
    """Return one figure for how far rows are from being met, or from being slack at a price of zero."""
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
    curvature: Curvature
    caution: StepBackoff = field(default_factory=StepBackoff)
    restarts: Restarts = field(default_factory=Restarts)
    averaged: int = 0
    gradient: GradientSteps | None = None

    def observe(self, layout: Layout, usage: Floats, paid: Floats, wait: int = 0) -> None:
        """Take note of a pass's answers, and of the prices at which they are optimal."""
        self.dual_residual = layout.dual_residual(self.multipliers, paid - self.multipliers[layout.row])
        if self.tuned:
            self.curvature.observe(layout, usage, paid, self.passes + 1, wait)
            self.caution.observe(self._imbalance(layout, usage), self.passes + 1)
            self.notes["step_factor"] = self.caution.factor

    def restart(self, layout: Layout, usage: Floats) -> Floats | None:
        """Where the multipliers and this usage circle, move those to their mean, and return the usage's."""
        mean = self.restarts.propose(layout, self.multipliers, usage, self.curvature.by_row, self.passes)
        if mean is None:
            return None
        self.multipliers = mean[0]
        return mean[1]

    def gradient_steps(self, layout: Layout, usage: Floats) -> Floats:
        """Return each row's step over one pass for a method without a penalty: up to 2 / L_j."""
        self.gradient = self.gradient or GradientSteps.first(layout)
        most = 2 * self.caution.factor / self.curvature.by_row
        return self.gradient.renew(layout, self.multipliers, usage, most, self.passes)

    def update_average(self, blocks: Blocks) -> None:
        """Take the blocks' answers into the reported average, where the k-th weighs k (k + 1).

        It starts once every block has answered, and afresh from answers that are twice as well balanced.
        """
        layout = blocks.layout
        if not blocks.solved.all():
            return
        if self.average is not None and (
            self._imbalance(layout, blocks.point.usage) < self._imbalance(layout, self.average.usage) / 2
        ):
            self.averaged = 0
        self.averaged += 1
        self.average = blocks.average(3 / (self.averaged + 2))

    def _imbalance(self, layout: Layout, usage: Floats) -> float:
        return imbalance(layout, usage, self.multipliers, self.curvature.natural)
