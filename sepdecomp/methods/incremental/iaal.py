"""The incremental aggregated augmented Lagrangian method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Penalty
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.asynchronous import Aggregated
from sepdecomp.methods.incremental.base import IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.iteration import LEAST, LEVEL, MOST, PENALTY, PULL, RATE, RESIDUAL, STORED
from sepdecomp.methods.penalties import (
    Kinds,
    first_levels,
    in_levels,
    level_limits,
    levels_of,
    multipliers_of,
    row_kinds,
    stride_limits,
)
from sepdecomp.methods.steps.delays import effective_lag
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count, check_positive, is_number

LARGEST_BOOST, LARGEST_CYCLIC_BOOST = 30.0, 4.0
"""The largest tuned penalty, times L_j. Under a large one, a fixed order leaves errors that fade slowly."""
PROXIMAL_SHARE = 0.25
"""The proximal weight of a block that is not strictly convex, over the penalty."""


@dataclass(frozen=True, kw_only=True)
class IAAL(Aggregated):
    """The incremental aggregated augmented Lagrangian method.

    With r the residual of one block's use u_i and the other blocks' last uses, that block minimises
    ``h_i + lambda' u_i + alpha / 2 |r|^2``, and then ``lambda += alpha r``. An inequality row has a slack
    in r, and its multiplier is projected.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the number of multiplier updates so far. Left out, each row's penalty follows
        an estimate of the dual's curvature, the multipliers move by that penalty over a whole pass, and
        blocks that are not strictly convex get a proximal term. Iterates that circle restart from their mean.
    order : {"cyclic", "shuffle", "random"}, optional
        By default cyclic with a step, and shuffled without one.
    delay : int, optional
        The iterations that pass before the other blocks see a block's new use; by default none. With
        `asynchronous`, the bound on the real delays instead, which by default follows the workers.
    asynchronous : bool
        Whether several workers solve at once, at slightly stale multipliers. This is measured, not proven.
    batch : int
        The blocks that are solved between two multiplier updates. A count of m or more is a full cycle.
    row_scale : sequence of float or "auto", optional
        A factor on `step` for each coupling row, in the order declared. ``"auto"`` takes the factors from
        the model's data, so that a step of one is about 1 / (m L_j).
    momentum : float
        From 0 to below 1: before each pass, the multipliers go on by this share of their last pass's move.
    """

    name: ClassVar[str] = "iaal"
    batch: int = 1
    row_scale: Sequence[float] | str | None = None
    momentum: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("batch", self.batch)
        if not (is_number(self.momentum) and 0 <= self.momentum < 1):
            raise ModelError(f"momentum must lie in [0, 1), not {self.momentum!r}.")
        object.__setattr__(self, "row_scale", _checked_row_scale(self.row_scale))
        if self.row_scale is not None and self.step is None:
            raise ModelError("row_scale multiplies step. Give a step too, or neither: rows are then scaled.")

    def check(self, layout: Layout) -> None:
        if isinstance(self.row_scale, tuple) and len(self.row_scale) != layout.rows:
            raise ModelError(
                f"row_scale has {len(self.row_scale)} factors, but the model has {layout.rows} coupling rows."
            )

    def kinds(self, layout: Layout) -> Kinds:
        """Return each row's penalty."""
        return row_kinds(layout)

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout, kind, tuned = blocks.layout, self.kinds(blocks.layout), self.step is None
        books = AggregateState.opened(
            layout, kind, first_levels(layout, kind, initial, tuned=tuned), self.imposed_delay
        )
        books.batch = min(int(self.batch), layout.blocks)
        books.restate(layout, blocks.point.usage)
        curvature = Curvature.guessed(layout)
        if self.row_scale == "auto":
            per_level = np.where(kind >= Penalty.EXPONENTIAL, layout.price_scale, 1.0)
            scale = books.batch / (layout.blocks * curvature.natural * per_level)
        else:
            scale = np.array(self.row_scale or 1.0)
        books.rows[:, RATE] = books.rows[:, PENALTY] = scale
        return IncrementalState(
            multipliers=multipliers_of(kind, books.rows[:, LEVEL]),
            tuned=tuned,
            curvature=curvature,
            books=books,
            seed=initial.seed,
        )

    def prepare(self, state: IncrementalState, blocks: Blocks) -> None:
        books = state.books
        if state.tuned and (usage := state.restart(blocks.layout, books.entries[:, STORED])) is not None:
            books.rows[:, LEVEL], state.earlier_levels = levels_of(books.kind, state.multipliers), None
            books.restate(blocks.layout, usage)
        if self.momentum:
            levels, earlier = books.rows[:, LEVEL].copy(), state.earlier_levels
            if earlier is not None:
                ahead = levels + self.momentum * (levels - earlier)
                books.rows[:, LEVEL] = np.clip(ahead, *level_limits(books.kind))
            state.earlier_levels = levels
        if state.tuned:
            self._tune(state, blocks.layout, self.lag(blocks))

    def _tune(self, state: IncrementalState, layout: Layout, lag: int) -> None:
        """Set the coming pass's penalties, multiplier steps and proximal weights. These are heuristics.

        A penalty between 1 / L_j and m_j / L_j corrects the residual within a pass, yet hardly slows a single
        block. It grows towards the middle of that range, where a poor estimate of L_j does least harm.
        """
        books, blocks_per_row, caution = (
            state.books,
            np.maximum(layout.blocks_per_row, 1),
            state.caution.factor,
        )
        unseen = min(lag / layout.blocks, 1.0) * blocks_per_row
        most = LARGEST_CYCLIC_BOOST if self.order == "cyclic" else LARGEST_BOOST
        boost = np.minimum(np.sqrt(blocks_per_row), blocks_per_row / (1 + 2 * unseen))
        boost = np.minimum(boost, min(most, 2.0 ** min(state.passes, 10)))
        penalty = caution * boost / state.curvature.by_row
        levels, factor = in_levels(layout, books.kind, books.rows[:, LEVEL], penalty, books.rows[:, RESIDUAL])
        penalty *= factor
        books.rows[:, LEVEL], books.rows[:, PENALTY] = levels, penalty
        # A delay takes the penalty below 1 / L_j, but the multipliers' step allows for it through the lag.
        stride = penalty / np.minimum(boost, 1.0) * (1 - self.momentum)
        books.rows[:, RATE] = stride * books.batch / effective_lag(layout.blocks, lag)
        pull = PROXIMAL_SHARE * ~layout.strict[layout.block] + (1 / caution - 1)
        if lag:
            pull += np.where(layout.strict, PROXIMAL_SHARE, 1.0)[layout.block] * unseen[layout.row]
        books.entries[:, PULL] = pull * penalty[layout.row]
        books.rows[:, LEAST], books.rows[:, MOST] = stride_limits(books.kind, levels, factor)


def _checked_row_scale(scale: object) -> tuple[float, ...] | str | None:
    if scale is None or (isinstance(scale, str) and scale == "auto"):
        return scale
    if isinstance(scale, str) or not isinstance(scale, Sequence | np.ndarray):
        raise ModelError(f'row_scale must be "auto" or a factor for each coupling row, not {scale!r}.')
    factors: Floats = np.ravel(np.array(scale, dtype=object))
    for factor in factors:
        check_positive("Each factor of row_scale", factor)
    return tuple(map(float, factors))
