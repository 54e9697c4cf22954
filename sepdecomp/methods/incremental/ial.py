"""The incremental augmented Lagrangian method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.base import Incremental, IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.iteration import PENALTY, RATE, RESIDUAL, STORED
from sepdecomp.methods.penalties import row_kinds
from sepdecomp.utilities.arrays import sum_by


@dataclass(frozen=True, kw_only=True)
class IAL(Incremental):
    """The incremental augmented Lagrangian method. The point that it reports is an average.

    With r_i = A_i y_i - b_i, one block minimises ``h_i + lambda' r_i + alpha / 2 |r_i|^2``, and then
    ``lambda += alpha r_i``. The b_i are the constants of the uses as declared, each with ``rhs / m`` added.
    An inequality row has a slack in r_i, and its multiplier is projected.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count; it has to diminish, as `Diminishing` does. Left out, it
        follows an estimate of the dual's curvature, and the b_i are re-centred on the blocks' uses each pass.
    order
        As in `IAAL`.
    """

    name: ClassVar[str] = "ial"

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout, tuned = blocks.layout, self.step is None
        books = AggregateState.opened(layout, row_kinds(layout), initial.multipliers)
        books.aggregated, books.own_constants = False, not tuned
        if not tuned:
            declared = layout.rhs + sum_by(layout.fixed_row, layout.fixed_amount, layout.rows)
            books.rows[:, RESIDUAL] = -declared / layout.blocks
            books.rows[:, RATE] = books.rows[:, PENALTY] = 1.0
        return IncrementalState(
            multipliers=initial.multipliers,
            tuned=tuned,
            curvature=Curvature.guessed(layout),
            books=books,
            seed=initial.seed,
        )

    def prepare(self, state: IncrementalState, blocks: Blocks) -> None:
        if not state.tuned:
            return
        layout, books, usage = blocks.layout, state.books, blocks.point.usage
        share = layout.usage_scale / layout.total(layout.usage_scale)[layout.row]
        books.entries[:, STORED] = usage - share * layout.residual(usage)[layout.row]
        fading = state.caution.factor / np.sqrt(1 + state.passes / 100)
        books.rows[:, RATE] = books.rows[:, PENALTY] = fading / state.curvature.by_row

    def conclude(self, state: IncrementalState, blocks: Blocks) -> None:
        state.update_average(blocks)
