"""Estimates the dual's curvature from how the blocks' answers move, at no cost in block solves."""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Floats, sum_by

SHARED = 0.03
"""The weight of the whole model's movement in each row's, which steadies a row that hardly moves."""


@dataclass(kw_only=True)
class Curvature:
    """How far each row's use gives way to a unit of price. A heuristic, which follows the model's units.

    It compares how far uses have moved with how far the prices have at which they are optimal. Where
    blocks are quadratic that is their curvature; where they are linear it balances the two movements.

    Attributes
    ----------
    natural : array
        The estimate from the model's data alone.
    ratio : array
        The current estimate over that.
    wary : bool
        Whether a low estimate would be unstable, as it is without a penalty. It then falls slowly, and is
        reviewed every pass. Otherwise reviews grow rarer, so that the penalties come to rest.
    usage, paid : array
        Each entry's use and price at the last review.
    """

    natural: Floats
    ratio: Floats
    wary: bool
    usage: Floats | None = None
    paid: Floats | None = None
    next_review: int = 1

    @classmethod
    def guessed(cls, layout: Layout, *, wary: bool = False) -> "Curvature":
        """Return the estimate before any block has answered."""
        return cls(
            natural=layout.dual_lipschitz(layout.natural_weight()), ratio=np.ones(layout.rows), wary=wary
        )

    @property
    def by_row(self) -> Floats:
        """Each row's L_j."""
        return self.natural * self.ratio

    def observe(self, layout: Layout, usage: Floats, paid: Floats, passes: int, wait: int) -> None:
        """Take note of the answers after some passes. A change of step takes `wait` more passes to show."""
        if passes < self.next_review or not len(usage):
            return
        self.next_review = passes + 1 + wait + (0 if self.wary else passes // 6)
        before, paid_before, self.usage, self.paid = self.usage, self.paid, usage.copy(), paid.copy()
        if before is None or paid_before is None:
            return
        unit = (self.natural / np.maximum(layout.blocks_per_row, 1))[layout.row]
        by_usage, by_price = (usage - before) ** 2 / unit, (paid - paid_before) ** 2 * unit
        if layout.inequality.any():
            # A row with slack has a price of zero whatever its use does, which says nothing of curvature.
            least = np.where(layout.inequality, 1e-9 * layout.price_scale, -np.inf)[layout.row]
            by_usage[np.maximum(paid, paid_before) <= least] = 0.0
        with np.errstate(all="ignore"):
            seen = np.sqrt(_pooled(layout, by_usage) / _pooled(layout, by_price))
            factor = np.nan_to_num(np.sqrt(seen / self.ratio), nan=1.0)
        self.ratio = np.clip(self.ratio * np.clip(factor, 0.5 if self.wary else 0.1, 10), 1e-9, 1e9)


def _pooled(layout: Layout, squares: Floats) -> Floats:
    """Sum over each row's blocks their mean over all their entries, with a little of the model's mean.

    One row's price moves a block's use of all its rows, so an entry alone would mislead.
    """
    counts = np.diff(layout.start)
    if counts.max() > 1:
        squares = (sum_by(layout.block, squares, layout.blocks) / np.maximum(counts, 1))[layout.block]
    return layout.total(squares) + SHARED * squares.mean() * np.maximum(layout.blocks_per_row, 1)
