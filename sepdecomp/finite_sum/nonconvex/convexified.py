"""Smooth blocks with their proximal terms, as the convex problem that a coordinator sees."""

from collections.abc import Callable, Sequence

import numpy as np

from sepdecomp.finite_sum.nonconvex.blocks import PlacedBlock
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, DualEvaluation, Halt, Point, Subproblem
from sepdecomp.utilities.arrays import Floats, Ints, starts_of, sum_by

MIN_USAGE_SHARE, MIN_SCALE_SHARE = 1e-9, 1e-6
"""Keep scales positive: a block's beside its row's, and a row's or the cost's beside their typical size."""


class ConvexifiedBlocks(Blocks):
    """Minimise the sum of ``f_i(x_i) + weight_i * (x_i - z_i)**2 / 2``, subject to sum g_i(x_i) = rhs."""

    def __init__(self, blocks: Sequence[PlacedBlock], rhs: Floats, halted: Callable[[], bool]) -> None:
        self.blocks = blocks
        self.rhs = rhs
        self.halted = halted
        self.start = starts_of(np.array([len(block.rows) for block in blocks]))
        self.columns = starts_of(np.array([block.start.size for block in blocks]))
        self.row = np.concatenate([block.rows for block in blocks])
        self.x = [block.start for block in blocks]
        self.solved = np.zeros(len(blocks), dtype=bool)
        self.solves = 0

    def total(self, by_block: Sequence[Floats]) -> Floats:
        """Sum, for each row, a quantity that each block has for its own rows."""
        return sum_by(self.row, np.concatenate(by_block), len(self.rhs))

    def lay_out(self, multipliers: Floats) -> None:
        """Describe the problem afresh, after the blocks' centers and weights have changed."""
        count = len(self.blocks)
        rows = len(self.rhs)
        nothing = np.zeros(0, dtype=np.int64)
        sensitivity = np.concatenate([block.sensitivity() for block in self.blocks])
        # A price that moves the blocks about as far as their curvature was measured over.
        row_sensitivity = sum_by(self.row, sensitivity, rows)
        row_sensitivity[row_sensitivity <= 0] = np.inf
        cost_scale = self.total([np.full(len(block.rows), block.cost_scale()) for block in self.blocks])
        price_scale = np.maximum(np.abs(multipliers), np.sqrt(cost_scale / row_sensitivity))
        price_scale[price_scale == 0] = 1.0
        usage_scale = price_scale[self.row] * sensitivity
        row_scale = sum_by(self.row, usage_scale, rows)
        row_scale[row_scale == 0] = 1.0
        self.layout = Layout(
            start=self.start,
            row=self.row,
            rhs=self.rhs,
            inequality=np.zeros(rows, dtype=bool),
            # A curved use on an equality takes no slack, so it is charged like a linear one.
            convex=np.zeros(len(self.row), dtype=bool),
            fixed_block=nothing,
            fixed_row=nothing,
            fixed_amount=np.zeros(0),
            usage_scale=np.maximum(usage_scale, MIN_USAGE_SHARE * row_scale[self.row]),
            price_scale=price_scale,
            min_row_scale=MIN_SCALE_SHARE * row_scale,
            min_cost_scale=MIN_SCALE_SHARE * float(price_scale @ row_scale),
            strict=np.ones(count, dtype=bool),
        )
        self.point = self._point(self.x)
        self.mean = self.values()

    def _point(self, vectors: Sequence[Floats], chosen: Ints | None = None) -> Point:
        blocks = self.blocks if chosen is None else [self.blocks[i] for i in chosen]
        pairs = list(zip(blocks, vectors, strict=True))
        usage = np.concatenate([block.use(x) for block, x in pairs])
        return Point(usage, np.array([block.convexified_cost(x) for block, x in pairs]))

    def _split(self, subproblem: Subproblem, chosen: Ints | None) -> list[tuple[int, Subproblem]]:
        chosen = np.arange(len(self.blocks)) if chosen is None else chosen
        starts = starts_of(np.diff(self.start)[chosen])
        return [(i, subproblem[starts[k] : starts[k + 1]]) for k, i in enumerate(chosen.tolist())]

    def solve(self, subproblem: Subproblem, blocks: Ints | None = None) -> Floats:
        usage = []
        for i, own in self._split(subproblem, blocks):
            if self.halted():
                raise Halt
            block = self.blocks[i]
            x = block.solve(own, self.x[i])
            usage.append(block.use(x))
            self.point.usage[self.start[i] : self.start[i + 1]] = usage[-1]
            self.x[i] = x
            self.point.cost[i] = block.convexified_cost(x)
            self.solved[i] = True
            self.solves += 1
        return np.concatenate(usage)

    def evaluate_dual(
        self, subproblem: Subproblem, blocks: Ints | None = None, *, costs: bool = True
    ) -> DualEvaluation:
        split = self._split(subproblem, blocks)
        usage, cost = self._point(
            [self.blocks[i].solve(own, self.x[i], costs=costs) for i, own in split], blocks
        )
        return DualEvaluation(usage, cost, np.full(len(cost), -np.inf))

    def average(self, share: float) -> Point:
        self.mean = self.mean + share * (self.values() - self.mean)
        return self._point(np.split(self.mean, self.columns[1:-1]))

    def values(self, *, averaged: bool = False) -> Floats:
        return self.mean.copy() if averaged else np.concatenate(self.x)

    def place(self, values: Floats, *, averaged: bool = False) -> None:
        if averaged:
            self.mean = values.copy()
        else:
            self.x = np.split(values.copy(), self.columns[1:-1])
            self.point.usage[:], self.point.cost[:] = self._point(self.x)
