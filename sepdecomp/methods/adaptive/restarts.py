"""Restarts an iteration from the mean of its recent iterates, when they oscillate.

With linear costs or nearly parallel rows, prices and uses spiral slowly in towards the solution, and the mean
over one turn lies far nearer to it than any iterate. A turn shows as a net move much shorter than its path.

Source: a heuristic of this package, in the manner of the restarts to the average in PDLP.
"""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.utilities.arrays import Floats

STRAIGHTNESS = 0.3
"""Iterates oscillate where their net move is below this share of what their last step would have covered."""
MIN_WINDOW = 6
"""The fewest passes in a mean. A window is dropped once it is twice this, plus half of the run so far."""


@dataclass
class Restarts:
    """The first and last of the recent iterates, their sum and their count. Each is prices, then uses."""

    first: Floats | None = None
    last: Floats | None = None
    total: Floats | None = None
    count: int = 0

    def propose(
        self, layout: Layout, prices: Floats, usage: Floats, lipschitz: Floats, passes: int
    ) -> tuple[Floats, Floats] | None:
        """Take in an iterate, and return the prices and uses to go on from instead, if any."""
        point = np.concatenate([prices, usage])
        is_stale = self.count > 2 * MIN_WINDOW + passes / 2
        if self.first is None or self.last is None or self.total is None or is_stale:
            self.first = self.last = point
            self.total = np.zeros(len(point))
            self.count = 0
            return None
        last, self.last = self.last, point
        self.total = self.total + point
        self.count += 1
        if self.count < MIN_WINDOW:
            return None
        metric = np.concatenate([lipschitz, (layout.blocks_per_row / lipschitz)[layout.row]])
        net, step = (metric @ (point - each) ** 2 for each in (self.first, last))
        if not net < (STRAIGHTNESS * self.count) ** 2 * step:
            return None
        mean = self.total / self.count
        self.first = None
        return mean[: layout.rows], mean[layout.rows :]
