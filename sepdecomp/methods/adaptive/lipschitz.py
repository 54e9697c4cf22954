"""A secant estimate of the Lipschitz constant L_j of the dual gradient, row by row, at no cost in solves.

Source: a heuristic of this package, in the manner of Barzilai-Borwein steps.
"""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Floats, sum_by

POOLING = 0.03
"""The weight of the whole model's movement in each row's, which steadies a row that hardly moves."""
REVIEW_DIVISOR = 6
"""Reviews lie the passes so far over this apart, so that the penalties come to rest."""
MAX_RISE = 10
MAX_FALL = 0.1
MAX_CONSERVATIVE_FALL = 0.5
"""The limits on the factor of one review, since a single secant can be far out."""
MAX_RATIO = 1e9
MIN_RATIO = 1e-9
"""The limits on the estimate over the first guess, which keep the steps finite."""
ZERO_PRICE = 1e-9
"""A multiplier below this share of its row's typical price counts as zero."""


@dataclass(kw_only=True)
class LipschitzEstimate:
    """How far each row's use changes with a unit of its price. It follows the model's units.

    It compares how far uses have moved with how far the multipliers have at which they are optimal. Where
    blocks are quadratic that is the dual's curvature; where they are linear it balances the two movements.

    Attributes
    ----------
    initial : array
        The estimate from the model's data alone.
    ratio : array
        The current estimate over that.
    conservative : bool
        Whether a low estimate would be unstable, as it is without a penalty. It then falls slowly, and is
        reviewed every pass.
    usage, block_multipliers : array
        Each entry's use at the last review, and the multiplier at which it was optimal.
    """

    initial: Floats
    ratio: Floats
    conservative: bool
    usage: Floats | None = None
    block_multipliers: Floats | None = None
    next_review: int = 1

    @classmethod
    def from_layout(cls, layout: Layout, *, conservative: bool = False) -> "LipschitzEstimate":
        """Return the estimate before any block is solved."""
        initial = layout.dual_lipschitz(layout.natural_weight())
        return cls(initial=initial, ratio=np.ones(layout.rows), conservative=conservative)

    @property
    def by_row(self) -> Floats:
        """Each row's L_j."""
        return self.initial * self.ratio

    def observe(self, layout: Layout, usage: Floats, multipliers: Floats, passes: int, wait: int) -> None:
        """Take in each entry's use and multiplier. A change of step takes `wait` more passes to show."""
        if passes < self.next_review or not len(usage):
            return
        self.next_review = passes + 1 + wait + (0 if self.conservative else passes // REVIEW_DIVISOR)
        old_usage, self.usage = self.usage, usage.copy()
        old_multipliers, self.block_multipliers = self.block_multipliers, multipliers.copy()
        if old_usage is None or old_multipliers is None:
            return
        unit = (self.initial / np.maximum(layout.blocks_per_row, 1))[layout.row]
        by_usage = (usage - old_usage) ** 2 / unit
        by_price = (multipliers - old_multipliers) ** 2 * unit
        if layout.inequality.any():
            # A row with slack has a price of zero whatever its use does, which says nothing of curvature.
            zero = np.where(layout.inequality, ZERO_PRICE * layout.price_scale, -np.inf)[layout.row]
            by_usage[np.maximum(multipliers, old_multipliers) <= zero] = 0.0
        with np.errstate(all="ignore"):
            secant = np.sqrt(_pooled(layout, by_usage) / _pooled(layout, by_price))
            factor = np.nan_to_num(np.sqrt(secant / self.ratio), nan=1.0)
        factor = np.clip(factor, MAX_CONSERVATIVE_FALL if self.conservative else MAX_FALL, MAX_RISE)
        self.ratio = np.clip(self.ratio * factor, MIN_RATIO, MAX_RATIO)


def _pooled(layout: Layout, squares: Floats) -> Floats:
    """Sum over each row's blocks their mean over all their entries, with a little of the model's mean.

    One row's price moves a block's use of all its rows, so an entry alone would mislead.
    """
    counts = np.diff(layout.start)
    if counts.max() > 1:
        squares = (sum_by(layout.block, squares, layout.blocks) / np.maximum(counts, 1))[layout.block]
    return layout.total(squares) + POOLING * squares.mean() * np.maximum(layout.blocks_per_row, 1)
