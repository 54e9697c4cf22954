"""Finds the blocks that will not move while the multipliers stay in a box, so that trials can leave them out.

Near the end of a linear program most blocks sit at a vertex. One whose use is the same with all prices
raised and with all lowered stays put in between, if dearer rows never make it use more of another. Not every
block is like that, so screening stops for good as soon as one proves it wrong.

Source: a heuristic of this package, like the shrinking of LIBSVM.
"""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.newton import settings
from sepdecomp.utilities.arrays import Bools, Floats, Ints


@dataclass
class ScreeningRegion:
    """The blocks that may move within `width` of `center`, both over the price scale."""

    center: Floats
    width: float
    active: Bools
    corners_left: int = 2


@dataclass(kw_only=True)
class Shrinking:
    """Nested regions, and what the last trials showed.

    Attributes
    ----------
    usage : array
        The lifted use at the last trial.
    idle_count : array
        For how many trials each block's use has not changed.
    recent : list
        The multipliers of the last few trials, over the price scale.
    partial_trials : int
        The trials since the last one that solved all blocks.
    """

    usage: Floats
    idle_count: Ints
    recent: list[Floats] = field(default_factory=list)
    regions: list[ScreeningRegion] = field(default_factory=list)
    partial_trials: int = 0
    width_factor: float = 1.0
    enabled: bool = True

    def corner(self, layout: Layout) -> Floats | None:
        """Return the multipliers at which the newest region has yet to be screened, if any."""
        if not self.regions or not (region := self.regions[-1]).corners_left:
            return None
        return layout.project(
            (region.center + region.width * (-1) ** region.corners_left) * layout.price_scale
        )

    def working_set(self, layout: Layout, trial: Floats) -> Ints | None:
        """Return the blocks to solve next, at a corner or else at the trial. None stands for all."""
        regions = self.regions
        if self.corner(layout) is not None:
            return np.flatnonzero(regions[-2].active) if len(regions) > 1 else None
        while regions and _distance(trial / layout.price_scale, regions[-1].center) > regions[-1].width:
            regions.pop()
            self.width_factor *= settings.WIDTH_GROWTH
        if regions and self.partial_trials < settings.MAX_PARTIAL_TRIALS and regions[-1].active.any():
            return np.flatnonzero(regions[-1].active)
        return None

    def record_corner(self, layout: Layout, usage: Floats) -> None:
        """Take in the use at a corner."""
        region = self.regions[-1]
        region.active |= _moved_blocks(layout, usage, self.usage)
        region.corners_left -= 1
        if not region.corners_left:
            tolerated = settings.TOLERATED_MISSES * region.active.sum()
            self._verify(self.idle_count < settings.IDLE_TRIALS, tolerated)

    def record_trial(
        self, layout: Layout, trial: Floats, usage: Floats, prox_center: Floats, *, solved_all: bool
    ) -> None:
        """Take in the use at a trial, and open a region around it if that is likely to save solves."""
        before, self.usage = self.usage, usage
        if not self.enabled:
            return
        moved = _moved_blocks(layout, usage, before)
        point = trial / layout.price_scale
        self.recent = [*self.recent[-settings.IDLE_TRIALS :], point]
        self.idle_count = np.where(moved, 0, self.idle_count + 1)
        self.partial_trials = 0 if solved_all else self.partial_trials + 1
        if self.regions:
            self._verify(moved, 0)
        width = (
            settings.REGION_WIDTH * self.width_factor * max(_distance(point, each) for each in self.recent)
        )
        if self.regions:
            outer = self.regions[-1]
        else:
            outer = ScreeningRegion(point, np.inf, np.ones(layout.blocks, dtype=bool))
        recently_active = self.idle_count < settings.IDLE_TRIALS
        max_active = settings.MAX_ACTIVE_SHARE * np.count_nonzero(outer.active)
        fits = 0 < width < min(outer.width / settings.NESTING, outer.width - _distance(point, outer.center))
        if self.enabled and fits and np.count_nonzero(recently_active) <= max_active:
            off_center = _moved_blocks(layout, usage, prox_center)
            if np.count_nonzero(off_center | recently_active) <= max_active:
                self.regions.append(ScreeningRegion(point, width, off_center))

    def unshrink(self) -> None:
        """Have the next trial solve every block."""
        self.regions = [region for region in self.regions if not region.corners_left]
        self.partial_trials = settings.MAX_PARTIAL_TRIALS

    def _verify(self, moved: Bools, tolerated: float) -> None:
        """Stop screening if more blocks than are tolerated have moved, though they were thought idle."""
        if np.count_nonzero(moved & ~self.regions[-1].active) > tolerated:
            self.regions = []
            self.enabled = False
        for region in self.regions:
            region.active |= moved


def has_moved(layout: Layout, usage: Floats, before: Floats) -> Bools:
    """Return whether each entry's use has changed by more than a solver's rounding."""
    change = usage - before
    change /= layout.usage_scale
    return np.abs(change, out=change) > settings.MOVE_TOLERANCE


def _moved_blocks(layout: Layout, usage: Floats, before: Floats) -> Bools:
    moved = np.zeros(layout.blocks, dtype=bool)
    coupled = layout.start[1:] > layout.start[:-1]
    moved[coupled] = np.logical_or.reduceat(has_moved(layout, usage, before), layout.start[:-1][coupled])
    return moved


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first - second).max(initial=0.0))
