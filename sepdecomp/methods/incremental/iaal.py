"""The incremental aggregated augmented Lagrangian method (IAAL).

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.31) and (2.32). Batches and the scaling of rows are proposed in the text after them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive import incremental_steps, mirror_steps
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.asynchronous import Concurrent, interleaved, jacobi_size, run_in_batches
from sepdecomp.methods.incremental.base import Aggregated, IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState, Pass
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.incremental.lazy import DUAL_STEP, PENALTY, THETA
from sepdecomp.methods.penalties import from_mirror_space, mirror_bounds, penalty_types, to_mirror_space
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count, check_positive, is_number


@dataclass(frozen=True, kw_only=True)
class IAAL(Aggregated):
    """The incremental aggregated augmented Lagrangian method.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, each iteration selects one
    block i. With r(y) = A_i y + (the other blocks' stored A_j y_j) - b::

        y_i    <- argmin over Y_i of  h_i(y) + lambda' A_i y + alpha / 2 |r(y)|^2
        lambda <- lambda + alpha r(y_i)

    An inequality row has a slack in r, and its multiplier is projected onto the nonnegative numbers.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the number of multiplier updates so far. Left out, each row's penalty follows
        an estimate of the dual's curvature, the multipliers move by that penalty over a whole pass, and
        blocks that are not strictly convex get a proximal term. Oscillating iterates restart from their mean.
    order : {"cyclic", "shuffle", "random"}, optional
        By default cyclic with a step, and shuffled without one.
    delay : int, optional
        The iterations that pass before the other blocks see a block's new use; by default none. With
        `asynchronous`, the bound on the real delays instead, which by default follows the workers.
    asynchronous : bool
        Whether several workers solve at once, at slightly stale multipliers. This is measured, not proven.
    batch : int
        The blocks that are solved between two multiplier updates. A count of m or more is a full cycle.
        Workers solve a batch at once, up to an eighth of the blocks; with a `step`, only as far as its
        blocks share no row.
    row_scale : sequence of float or "auto", optional
        A factor on `step` for each coupling row, in the order declared. ``"auto"`` takes the factors from
        the model's data, so that a step of one is about 1 / (m L_j).
    momentum : float
        From 0 to below 1: before each pass, the multipliers go on by this share of their last pass's move.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.IAAL(step=2e-3))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "iaal"
    batch: int = 1
    row_scale: Sequence[float] | str | None = None
    momentum: float = 0.0

    def iteration(self, it: Iteration) -> None:
        """Make one iteration. The new A_i y_i then replaces the block's stored one."""
        # The sum over j != i of A_j y_j at their delayed indexes, less b.
        others = it.residual - it.stored_usage
        # (2.31)  y_i = argmin h_i(y) + lambda' A_i y + alpha / 2 |A_i y + others|^2
        usage = it.minimize(it.multipliers, it.alpha, others)
        # (2.32)  lambda = lambda + alpha (A_i y_i + others)
        it.multipliers = it.project(it.multipliers + it.dual_step * (usage + others))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("batch", self.batch)
        if not (is_number(self.momentum) and 0 <= self.momentum < 1):
            raise ModelError(f"momentum must lie in [0, 1), not {self.momentum!r}.")
        object.__setattr__(self, "row_scale", _checked_row_scale(self.row_scale))
        if self.row_scale is not None and self.step is None:
            raise ModelError("row_scale multiplies step. Give a step too, or neither: rows are then scaled.")

    @property
    def psi(self) -> str | PenaltyFunction:
        """The penalty on inequality rows."""
        return "quadratic"

    def check(self, layout: Layout) -> None:
        if isinstance(self.row_scale, tuple) and len(self.row_scale) != layout.rows:
            raise ModelError(
                f"row_scale has {len(self.row_scale)} factors, but the model has {layout.rows} coupling rows."
            )

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout = blocks.layout
        tuned = self.step is None
        penalty_type = penalty_types(layout, self.psi)
        unset = mirror_steps.initial_multipliers(layout, initial) if tuned else 1.0
        theta = to_mirror_space(penalty_type, initial.multipliers, unset)
        aggregate = AggregateState.initial(layout, penalty_type, theta, self.imposed_delay)
        aggregate.batch = min(int(self.batch), layout.blocks)
        aggregate.set_usage(layout, blocks.point.usage)
        if self.row_scale == "auto":
            scale = incremental_steps.row_scale(layout, aggregate)
        else:
            scale = np.array(self.row_scale or 1.0)
        aggregate.rows[:, DUAL_STEP] = aggregate.rows[:, PENALTY] = scale
        return IncrementalState(
            multipliers=from_mirror_space(penalty_type, theta),
            tuned=tuned,
            lipschitz=LipschitzEstimate.from_layout(layout),
            aggregate=aggregate,
            seed=initial.seed,
        )

    def before_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        if state.tuned:
            incremental_steps.restart_iaal(state, blocks.layout)
        if self.momentum:
            self._extrapolate(state)
        if state.tuned:
            incremental_steps.tune_iaal(
                state,
                blocks.layout,
                delay=self.expected_delay(blocks),
                cyclic=self.order == "cyclic",
                momentum=self.momentum,
                psi=self.psi,
            )

    def expected_delay(self, blocks: Blocks) -> float:
        if not (isinstance(blocks, Concurrent) and self._solves_batches(blocks.workers)):
            return super().expected_delay(blocks)
        # Of the blocks that are solved at once, each misses half of the others on average.
        return self.imposed_delay + (jacobi_size(self.batch, blocks.layout.blocks, blocks.workers) - 1) / 2

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        if not (isinstance(blocks, Concurrent) and self._solves_batches(blocks.workers)):
            return super().run_pass(state, blocks, current)
        order = self.block_order(state, blocks.layout.blocks)
        if not state.tuned:
            return run_in_batches(current, blocks, order, None)
        if self.order != "cyclic":
            order = interleaved(order, blocks.home)
        run_in_batches(current, blocks, order, jacobi_size(self.batch, len(order), blocks.workers))

    def _solves_batches(self, workers: int) -> bool:
        """Say whether workers are handed several blocks of a batch at once."""
        # Under a delay, usage arrives in the middle of a batch, and a literal iteration must see it.
        is_sequential = self.step is not None and self.imposed_delay > 0
        is_built_in = isinstance(self.psi, str)
        return workers > 1 and self.batch > 1 and is_built_in and not (self.asynchronous or is_sequential)

    def _extrapolate(self, state: IncrementalState) -> None:
        aggregate = state.aggregate
        theta = aggregate.rows[:, THETA].copy()
        if state.previous_theta is not None:
            ahead = theta + self.momentum * (theta - state.previous_theta)
            aggregate.rows[:, THETA] = np.clip(ahead, *mirror_bounds(aggregate.penalty_type))
        state.previous_theta = theta


def _checked_row_scale(scale: object) -> tuple[float, ...] | str | None:
    if scale is None or (isinstance(scale, str) and scale == "auto"):
        return scale
    if isinstance(scale, str) or not isinstance(scale, Sequence | np.ndarray):
        raise ModelError(f'row_scale must be "auto" or a factor for each coupling row, not {scale!r}.')
    factors: Floats = np.ravel(np.array(scale, dtype=object))
    for factor in factors:
        check_positive("Each factor of row_scale", factor)
    return tuple(map(float, factors))
