"""The incremental aggregated dual gradient method."""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.gradient_steps import price_strides
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.asynchronous import Aggregated
from sepdecomp.methods.incremental.base import IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.iteration import LEAST, MOST, RATE
from sepdecomp.methods.penalties import row_kinds
from sepdecomp.methods.steps.delays import effective_lag


@dataclass(frozen=True, kw_only=True)
class IADG(Aggregated):
    """The incremental aggregated dual gradient method.

    One block minimises ``h_i + lambda' u_i``. Then ``lambda += alpha r``, projected on inequality rows, where
    r is the residual of that use and the other blocks' last uses. Unless every block is strictly convex,
    the point reported is an average.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row's step is at most 2 / (m L_j), for an
        estimate L_j of the dual's curvature, and is halved when the row's residual changes sign.
    order, delay, asynchronous
        As in `IAAL`.
    """

    name: ClassVar[str] = "iadg"

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout = blocks.layout
        books = AggregateState.opened(layout, row_kinds(layout), initial.multipliers, self.imposed_delay)
        books.restate(layout, blocks.point.usage)
        books.rows[:, RATE] = 1.0
        return IncrementalState(
            multipliers=initial.multipliers,
            tuned=self.step is None,
            curvature=Curvature.guessed(layout, wary=True),
            books=books,
            seed=initial.seed,
        )

    def prepare(self, state: IncrementalState, blocks: Blocks) -> None:
        if state.tuned:
            layout, rows, prices = blocks.layout, state.books.rows, state.multipliers
            lag = effective_lag(layout.blocks, self.lag(blocks))
            rows[:, RATE] = state.gradient_steps(layout, blocks.point.usage) / lag
            # Too long a step would otherwise blow up within one pass, before anything could shorten it.
            strides = price_strides(layout, prices)
            rows[:, LEAST], rows[:, MOST] = layout.project(prices - strides), prices + strides

    def conclude(self, state: IncrementalState, blocks: Blocks) -> None:
        if not blocks.layout.strict.all():
            state.update_average(blocks)
