"""Self-tuned steps for the methods that have no penalty: IADG and the dual subgradient method.

Source: heuristics of this package. The rule on signs is that of Rprop, and the lower limit that of AdaGrad.
"""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Floats

GROWTH = 1.2
SHRINKAGE = 0.5
"""Rprop's factors. Their product is below 1, so a step that keeps overshooting shrinks."""
MIN_STEP_FACTOR = 2
"""At a kink, the step is at least this times the price's size over the norm of all residuals so far,"""
MIN_STEP_DECAY = 0.4
"""over the passes to this power. With the norm's own growth the steps diminish, yet their sum is infinite."""
ZERO_PRICE_SIZE = 0.1
"""The size that a price of zero counts as having, as a share of the row's typical price."""
UNDERFLOW_GUARD = 1e-12
"""The least step over the largest. One that had underflowed to zero could never grow again."""


def max_price_changes(layout: Layout, prices: Floats) -> Floats:
    """Return the most that each price may move in a pass."""
    return np.abs(prices) + layout.price_scale


@dataclass
class GradientSteps:
    """Each row's step over one pass. It grows while the residual keeps its sign, and halves at a change.

    Attributes
    ----------
    signs : array
        The sign of each row's last projected residual that was not zero.
    residual_norms : array
        The root of each row's summed squared residuals.
    """

    steps: Floats
    signs: Floats
    residual_norms: Floats

    @classmethod
    def from_layout(cls, layout: Layout) -> "GradientSteps":
        """Return the steps that the model's data suggest."""
        steps = 1 / layout.dual_lipschitz(layout.natural_weight())
        return cls(steps, np.zeros(layout.rows), layout.min_row_scale)

    def update(self, layout: Layout, prices: Floats, usage: Floats, upper: Floats, passes: int) -> Floats:
        """Return the steps to take from these prices and this usage, at most `upper` on a smooth dual.

        At a kink they would shrink too fast to get anywhere, so unless every block is strictly convex they
        have a diminishing lower limit.
        """
        residual = layout.residual(usage)
        projected = np.where(layout.inequality & (prices == 0), np.maximum(residual, 0.0), residual)
        agreement = np.sign(projected) * self.signs
        self.signs = np.where(projected == 0, self.signs, np.sign(projected))
        factor = np.select([agreement > 0, agreement < 0], [GROWTH, SHRINKAGE], 1)
        steps = np.minimum(self.steps * factor, upper)
        if not layout.strict.all():
            self.residual_norms = np.hypot(self.residual_norms, projected)
            size = np.abs(prices) + ZERO_PRICE_SIZE * layout.price_scale
            lower = MIN_STEP_FACTOR * size / self.residual_norms / (1 + passes) ** MIN_STEP_DECAY
            steps = np.maximum(steps, lower)
        changes = np.abs(layout.project(prices + steps * residual) - prices)
        overshoot = np.maximum(1.0, changes / max_price_changes(layout, prices))
        self.steps = np.maximum(steps, UNDERFLOW_GUARD * upper) / overshoot
        return self.steps
