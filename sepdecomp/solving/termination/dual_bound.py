"""Dual bounds, and what stands in for one where some block is unbounded at the prices."""

from typing import NamedTuple

import numpy as np

from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.utilities.arrays import Floats, Ints, max_by

LIGHT_PENALTY = 1e-4
"""The share of the natural weight that holds an unbounded block near its last use."""
REPAIRS = 4
RUN_OFF = 1e6


class Bound(NamedTuple):
    """The dual function's value at some multipliers, and each block's part of it."""

    value: float
    multipliers: Floats
    lower_bounds: Floats = np.zeros(0)


class Stationarity(NamedTuple):
    """An unproven estimate of the dual value, and the relative change of prices that it rests on."""

    estimate: float
    residual: float


class DualFunction:
    """Evaluates the dual function, and counts the block solves that takes."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, self.layout, self.solves = blocks, blocks.layout, 0

    def bound(self, multipliers: Floats, *, costs: bool = True) -> Bound:
        """Return the dual value. Without `costs`, a positive one proves that no point is feasible."""
        layout, kept = self.layout, self.blocks.point.usage
        usage, _, floors = self.blocks.evaluate_dual(
            Subproblem.at_prices(multipliers[layout.row]), costs=costs
        )
        self.solves += layout.blocks
        # A block that runs off to a limit such as 1e20 is as good as unbounded, and needs the same repair.
        floors[layout.block[np.abs(usage) > RUN_OFF * (layout.usage_scale + np.abs(kept))]] = -np.inf
        return Bound(self._total(floors, multipliers), multipliers, floors)

    def repaired(self, bound: Bound, usage: Floats, *, costs: bool = True) -> Bound:
        """Move the multipliers of an infinite bound towards prices at which its unbounded blocks rest."""
        layout = self.layout
        for attempt in range(REPAIRS):
            if bound.value > -np.inf:
                break
            entries, shift, floors = self._held(bound, usage, costs)
            if not np.isfinite(floors).all():
                break
            up, down = (max_by(layout.row[entries], sign * shift, layout.rows) for sign in (1, -1))
            multipliers = layout.project(bound.multipliers + (1 + attempt + 1e-3) * (up - down))
            if np.array_equal(multipliers, bound.multipliers):
                break
            bound = self.bound(multipliers, costs=costs)
        return bound

    def stationarity(self, bound: Bound, usage: Floats) -> Stationarity:
        """Say how nearly the unbounded blocks of an infinite bound are at rest."""
        layout = self.layout
        entries, shift, floors = self._held(bound, usage, True)
        level = np.clip(np.abs(bound.multipliers / layout.price_scale).max(initial=0.0), 1e-3, 1.0)
        price = np.maximum(np.abs(bound.multipliers), level * layout.price_scale)[layout.row[entries]]
        estimate = self._total(floors, bound.multipliers) - float(np.abs(shift) @ np.abs(usage[entries]))
        return Stationarity(estimate, float((np.abs(shift) / price).max(initial=0.0)))

    def _held(self, bound: Bound, usage: Floats, costs: bool) -> tuple[Ints, Floats, Floats]:
        """Solve the unbounded blocks under a light penalty.

        Returns their entries, the change of price at which each answer is exactly optimal, and all floors.
        """
        layout, loose = self.layout, np.flatnonzero(~np.isfinite(bound.lower_bounds))
        entries = layout.entries(loose)
        weight = LIGHT_PENALTY * layout.natural_weight()[entries]
        subproblem = Subproblem(bound.multipliers[layout.row[entries]], weight, usage[entries])
        probe = self.blocks.evaluate_dual(subproblem, loose, costs=costs)
        self.solves += len(loose)
        floors = bound.lower_bounds.copy()
        floors[loose] = probe.lower_bound
        return (
            entries,
            weight * (subproblem.lifted(probe.usage, layout.convex[entries]) - usage[entries]),
            floors,
        )

    def _total(self, floors: Floats, multipliers: Floats) -> float:
        owed = multipliers * self.layout.rhs
        rounding = 1e-14 * (np.abs(floors).sum() + np.abs(owed).sum())
        value = float(floors.sum() - owed.sum() - rounding)
        return value if np.isfinite(value) else -np.inf
