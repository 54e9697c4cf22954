"""Dynamic programming for an integer block whose only constraint is one row with whole coefficients.

It is Bellman's recursion over the capacity, ``best[c] = max(best[c], best[c - w] + p)`` for each item of
weight w and profit p. A column that may be taken several times is split into items of 1, 2, 4, ... copies.
"""

from dataclasses import dataclass

import numpy as np

from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.linear_program import LinearProgram

MAX_CELLS = 10_000_000
"""The largest table of columns by capacities. Filling a larger one takes longer than branch and bound."""
DECIMAL_FACTORS = (1, 10, 100, 1000)
"""What a row may be multiplied by to make its coefficients whole."""


@dataclass(frozen=True, eq=False)
class Knapsack:
    """The points ``lightest + direction * k`` with whole k in [0, copies] and ``weight @ k <= capacity``."""

    lightest: Floats
    direction: Floats
    copies: Floats
    weight: Floats
    capacity: int

    @classmethod
    def of(cls, program: LinearProgram) -> "Knapsack | None":
        """Return a feasible program as a knapsack, or None if it is not one or is too large."""
        if program.matrix.shape[0] != 1 or not program.integer.all() or program.row_lower[0] > -np.inf:
            return None
        row = program.matrix.toarray()[0]
        for factor in DECIMAL_FACTORS:
            weight = np.round(row * factor)
            if np.allclose(row * factor, weight, rtol=1e-14, atol=0):
                break
        else:
            return None
        lightest = np.where(weight < 0, program.upper, program.lower)
        if not np.isfinite(lightest).all() or not weight.any():
            return None
        unit = np.gcd.reduce(np.abs(weight).astype(np.int64))
        room = (program.row_upper[0] * factor - weight @ lightest) / unit
        capacity = np.floor(room + 1e-9 * (1 + abs(room)))
        if not 0 <= capacity <= MAX_CELLS / len(weight):
            return None
        direction = np.where(weight < 0, -1.0, 1.0)
        weight = np.abs(weight) / unit
        fitting = np.where(weight > 0, capacity // np.maximum(weight, 1), np.inf)
        copies = np.minimum(program.upper - program.lower, fitting)
        return cls(lightest, direction, copies, weight, int(capacity)) if np.isfinite(copies).all() else None

    def solve(self, cost: Floats) -> Floats:
        """Return a point of least cost."""
        profit = -cost * self.direction
        best = np.zeros(self.capacity + 1)
        items = []
        for column in np.flatnonzero(profit > 0).tolist():
            left = int(self.copies[column])
            count = 1
            while left:
                count = min(count, left)
                weight = count * int(self.weight[column])
                with_item = best[: len(best) - weight] + count * profit[column]
                items.append((column, count, weight, with_item > best[weight:]))
                np.maximum(best[weight:], with_item, out=best[weight:])
                left -= count
                count *= 2
        taken = np.zeros(len(cost))
        room = self.capacity
        for column, count, weight, improves in reversed(items):
            if room >= weight and improves[room - weight]:
                taken[column] += count
                room -= weight
        return self.lightest + self.direction * taken
