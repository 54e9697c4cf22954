"""Finds the blocks that will not move while the prices stay in a box, so that trials can leave them out.

Near the end of a linear program most blocks sit at a vertex. One whose use is the same with all prices
raised and with all lowered stays put in between, if dearer rows never make it use more of another. Not every
block is like that, so screening stops for good as soon as one proves it wrong.
"""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Bools, Floats, Ints

# These are heuristics, set by measurement.
STILL_TRIALS = 3
LARGEST_SHARE = 0.4
"""Screening is tried once at most this share of the blocks in play has moved in the last `STILL_TRIALS`."""
WIDTH = 3.0
"""A box reaches this many times as far as the prices went in those trials."""
NESTING = 5.0
"""A box is screened inside another once it can be this many times narrower."""
EXCUSED = 0.1
"""Of a new box's restless blocks, the share that the corners may miss: a new centre moves blocks too."""
MAX_PARTIAL_TRIALS = 30


@dataclass
class Box:
    """The blocks that may move within `width` of `middle`, both over the price scale."""

    middle: Floats
    width: float
    restless: Bools
    corners_left: int = 2


@dataclass(kw_only=True)
class Shrinking:
    """Nested boxes, and what the last trials showed.

    Attributes
    ----------
    usage : array
        The lifted use at the last trial.
    still : array
        For how many trials each block's use has not changed.
    recent : list
        The multipliers of the last few trials, over the price scale.
    partial_trials : int
        The trials since the last one that solved all blocks.
    """

    usage: Floats
    still: Ints
    recent: list[Floats] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    partial_trials: int = 0
    caution: float = 1.0
    is_trusted: bool = True

    def corner(self, layout: Layout) -> Floats | None:
        """Return the multipliers at which the newest box has yet to be screened, if any."""
        if not self.boxes or not (box := self.boxes[-1]).corners_left:
            return None
        return layout.project((box.middle + box.width * (-1) ** box.corners_left) * layout.price_scale)

    def chosen(self, layout: Layout, trial: Floats) -> Ints | None:
        """Return the blocks to solve next, at a corner or else at the trial. None stands for all."""
        boxes = self.boxes
        if self.corner(layout) is not None:
            return np.flatnonzero(boxes[-2].restless) if len(boxes) > 1 else None
        while boxes and _distance(trial / layout.price_scale, boxes[-1].middle) > boxes[-1].width:
            boxes.pop()
            self.caution *= 1.5
        if boxes and self.partial_trials < MAX_PARTIAL_TRIALS and boxes[-1].restless.any():
            return np.flatnonzero(boxes[-1].restless)
        return None

    def note_corner(self, layout: Layout, usage: Floats) -> None:
        """Take in the use at a corner."""
        box = self.boxes[-1]
        box.restless |= _moved(layout, usage, self.usage)
        box.corners_left -= 1
        if not box.corners_left:
            self._hold_against(self.still < STILL_TRIALS, EXCUSED * box.restless.sum())

    def note_trial(
        self, layout: Layout, trial: Floats, usage: Floats, centre: Floats, *, whole: bool
    ) -> None:
        """Take in the use at a trial, and open a box around it if that is likely to pay."""
        if not self.is_trusted:
            self.usage = usage
            return
        moved, here = _moved(layout, usage, self.usage), trial / layout.price_scale
        self.usage, self.recent = usage, [*self.recent[-STILL_TRIALS:], here]
        self.still = np.where(moved, 0, self.still + 1)
        self.partial_trials = 0 if whole else self.partial_trials + 1
        if self.boxes:
            self._hold_against(moved, 0)
        width = WIDTH * self.caution * max(_distance(here, each) for each in self.recent)
        outer = self.boxes[-1] if self.boxes else Box(here, np.inf, np.ones(layout.blocks, dtype=bool))
        lively, most = self.still < STILL_TRIALS, LARGEST_SHARE * np.count_nonzero(outer.restless)
        fits = 0 < width < min(outer.width / NESTING, outer.width - _distance(here, outer.middle))
        if self.is_trusted and fits and np.count_nonzero(lively) <= most:
            pulled = _moved(layout, usage, centre)
            if np.count_nonzero(pulled | lively) <= most:
                self.boxes.append(Box(here, width, pulled))

    def look_at_all(self) -> None:
        """Have the next trial solve every block."""
        self.boxes = [box for box in self.boxes if not box.corners_left]
        self.partial_trials = MAX_PARTIAL_TRIALS

    def _hold_against(self, moved: Bools, excused: float) -> None:
        """Stop screening if more blocks than are excused have moved, though they were thought still."""
        if np.count_nonzero(moved & ~self.boxes[-1].restless) > excused:
            self.boxes, self.is_trusted = [], False
        for box in self.boxes:
            box.restless |= moved


def has_moved(layout: Layout, usage: Floats, before: Floats) -> Bools:
    """Return whether each entry's use has changed by more than a solver's rounding."""
    change = usage - before
    change /= layout.usage_scale
    return np.abs(change, out=change) > 1e-9


def _moved(layout: Layout, usage: Floats, before: Floats) -> Bools:
    moved, users = np.zeros(layout.blocks, dtype=bool), layout.start[1:] > layout.start[:-1]
    moved[users] = np.logical_or.reduceat(has_moved(layout, usage, before), layout.start[:-1][users])
    return moved


def _distance(first: Floats, second: Floats) -> float:
    return float(np.abs(first - second).max(initial=0.0))
