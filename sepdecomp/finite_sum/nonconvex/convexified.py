"""Smooth blocks with their proximal terms, as the convex problem that a coordinator sees."""

from collections.abc import Callable, Sequence

import numpy as np

from sepdecomp.finite_sum.nonconvex.blocks import PlacedBlock
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, DualEvaluation, Halt, Point, Subproblem
from sepdecomp.utilities.arrays import Floats, Ints, starts_of, sum_by


class ConvexifiedBlocks(Blocks):
    """Minimise the sum of ``f_i(x_i) + weight_i * (x_i - z_i)**2 / 2``, subject to sum g_i(x_i) = rhs."""

    def __init__(self, blocks: Sequence[PlacedBlock], rhs: Floats, halted: Callable[[], bool]) -> None:
        self.blocks, self.rhs, self.halted = blocks, rhs, halted
        self.start = starts_of(np.array([len(block.rows) for block in blocks]))
        self.columns = starts_of(np.array([block.start.size for block in blocks]))
        self.row = np.concatenate([block.rows for block in blocks])
        self.x = [block.start for block in blocks]
        self.solved, self.solves = np.zeros(len(blocks), dtype=bool), 0

    def total(self, by_block: Sequence[Floats]) -> Floats:
        """Sum, for each row, a quantity that each block has for its own rows."""
        return sum_by(self.row, np.concatenate(by_block), len(self.rhs))

    def lay_out(self, multipliers: Floats) -> None:
        """Describe the problem afresh, after the blocks' centres and weights have changed."""
        count, rows, nothing = len(self.blocks), len(self.rhs), np.zeros(0, dtype=np.int64)
        compliance = np.concatenate([block.compliance() for block in self.blocks])
        # A price that moves the blocks about as far as their curvature was measured over.
        give = sum_by(self.row, compliance, rows)
        energy = self.total([np.full(len(block.rows), block.energy()) for block in self.blocks])
        price_scale = np.maximum(np.abs(multipliers), np.sqrt(energy / np.where(give > 0, give, np.inf)))
        price_scale[price_scale == 0] = 1.0
        span = price_scale[self.row] * compliance
        reach = sum_by(self.row, span, rows)
        reach[reach == 0] = 1.0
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
            usage_scale=np.maximum(span, 1e-9 * reach[self.row]),
            price_scale=price_scale,
            min_row_scale=1e-6 * reach,
            min_cost_scale=1e-6 * float(price_scale @ reach),
            strict=np.ones(count, dtype=bool),
        )
        self.point, self.mean = self._point(self.x), self.values()

    def _point(self, vectors: Sequence[Floats], chosen: Ints | None = None) -> Point:
        blocks = self.blocks if chosen is None else [self.blocks[i] for i in chosen]
        pairs = list(zip(blocks, vectors, strict=True))
        usage = np.concatenate([block.use(x) for block, x in pairs])
        return Point(usage, np.array([block.model(x) for block, x in pairs]))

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
            x = block.answer(own, self.x[i])
            usage.append(block.use(x))
            self.point.usage[self.start[i] : self.start[i + 1]] = usage[-1]
            self.x[i], self.point.cost[i], self.solved[i] = x, block.model(x), True
            self.solves += 1
        return np.concatenate(usage)

    def evaluate_dual(
        self, subproblem: Subproblem, blocks: Ints | None = None, *, costs: bool = True
    ) -> DualEvaluation:
        split = self._split(subproblem, blocks)
        usage, cost = self._point(
            [self.blocks[i].answer(own, self.x[i], costs=costs) for i, own in split], blocks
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
