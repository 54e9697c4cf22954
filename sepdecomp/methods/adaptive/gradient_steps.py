"""Self-tuned steps for the methods that have no penalty to steady them. These are heuristics."""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Floats

GROWTH, SHRINKAGE = 1.2, 0.5


def price_strides(layout: Layout, prices: Floats) -> Floats:
    """Return the most that each price may move in a pass."""
    return np.abs(prices) + layout.price_scale


@dataclass
class GradientSteps:
    """Each row's step over one pass. It grows while the row's excess keeps its sign, and halves at a change.

    Attributes
    ----------
    sides : array
        The sign of each row's last excess that was not zero.
    travelled : array
        The root of each row's summed squared excess.
    """

    steps: Floats
    sides: Floats
    travelled: Floats

    @classmethod
    def first(cls, layout: Layout) -> "GradientSteps":
        """Return the steps that the model's data suggest."""
        return cls(
            1 / layout.dual_lipschitz(layout.natural_weight()), np.zeros(layout.rows), layout.min_row_scale
        )

    def renew(self, layout: Layout, prices: Floats, usage: Floats, most: Floats, passes: int) -> Floats:
        """Return the steps to take from these prices and this usage, at most `most` where the dual is smooth.

        At a kink they would shrink too fast to get anywhere, so unless every block is strictly convex they
        have a diminishing floor, whose sum is infinite.
        """
        residual = layout.residual(usage)
        excess = np.where(layout.inequality & (prices == 0), np.maximum(residual, 0.0), residual)
        agreement = np.sign(excess) * self.sides
        self.sides = np.where(excess == 0, self.sides, np.sign(excess))
        steps = np.minimum(
            self.steps * np.select([agreement > 0, agreement < 0], [GROWTH, SHRINKAGE], 1), most
        )
        if not layout.strict.all():
            self.travelled = np.hypot(self.travelled, excess)
            floor = 2 * (np.abs(prices) + 0.1 * layout.price_scale) / self.travelled / (1 + passes) ** 0.4
            steps = np.maximum(steps, floor)
        moves = np.abs(layout.project(prices + steps * residual) - prices)
        # A step that has underflowed to zero could never grow again.
        self.steps = np.maximum(steps, 1e-12 * most) / np.maximum(1.0, moves / price_strides(layout, prices))
        return self.steps
