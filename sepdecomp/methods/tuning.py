"""What the paper's methods watch as they run, to choose their steps and the point to report."""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.arrays import Floats
from sepdecomp.layout import Layout
from sepdecomp.methods.base import State
from sepdecomp.methods.curvature import Curvature, P
from sepdecomp.subproblems.question import Blocks


@dataclass
class Caution:
    """A factor on the steps, which is halved whenever the residual has stopped falling and grows."""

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
            self.factor = (
                self.factor * P["back"] if self.worst > self.earlier_worst else min(1.0, self.factor * 1.2)
            )
        self.earlier_worst, self.worst = self.worst, 0.0
        self.next_review = passes + P["wait"] + passes // 10


def imbalance(layout: Layout, usage: Floats, multipliers: Floats, softness: Floats) -> float:
    """Return one figure for how far rows are from being met, or from being slack at a price of zero."""
    residual = layout.residual(usage)
    excess = np.where(layout.inequality, np.maximum(residual, -multipliers * softness), residual)
    return float(np.sqrt(excess @ (excess / softness)))


@dataclass(kw_only=True)
class TunedState(State):
    """`tuned` says whether the method chooses its steps. `averaged` counts the passes in the average."""

    tuned: bool
    curvature: Curvature
    caution: Caution = field(default_factory=Caution)
    averaged: int = 0

    def observe(self, layout: Layout, usage: Floats, paid: Floats) -> None:
        """Take note of a pass's answers, and of the prices at which they are optimal."""
        self.spread = layout.spread(self.multipliers, paid - self.multipliers[layout.row])
        if self.tuned:
            self.curvature.observe(layout, usage, paid, self.passes + 1)
            self.caution.observe(self._imbalance(layout, usage), self.passes + 1)
            self.notes["step_factor"] = self.caution.factor

    def gradient_steps(self) -> Floats:
        """Return each row's step over one pass for a method without a penalty: about 1 / L_j.

        At a kink the estimate of L_j grows without end, so the steps have a floor whose sum is infinite.
        """
        floor = P["floor"] / (self.curvature.natural * (1 + self.passes) ** P["fpow"])
        return np.maximum(P["g"] * self.caution.factor / self.curvature.by_row, floor)

    def update_average(self, blocks: Blocks) -> None:
        """Take the blocks' answers into the reported average, in which later passes weigh more.

        It starts afresh from answers that are far better balanced, and until every block has answered.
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
