"""What an incremental method stores, and its pass of m iterations.

Source: Bertsekas (2015), section 2, where the stored usage is A_i y_i at the delayed index l_i.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.incremental import lazy
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.penalties import PenaltyTypes, mirror_bounds
from sepdecomp.methods.steps.delays import DelayLine
from sepdecomp.methods.steps.schedules import Step, steps_from
from sepdecomp.utilities.arrays import Floats, Ints, starts_of
from sepdecomp.utilities.jit import compiled

WORTH_COMPILING = 4000
"""The entries and rows from which the lazy updates of a pass pay for loading Numba."""
MAX_EAGER_ROWS = 2000
"""With more rows than this, updating all of them at each iteration would cost as much as the block solves."""


@dataclass(kw_only=True)
class AggregateState:
    """The parts of `IterationArrays` that outlast a pass, and how far the current pass has come.

    Attributes
    ----------
    aggregated : bool
        Whether a block's new usage is stored, after the wait that `delay_line` imposes.
    own_constants : bool
        Whether a block's constant uses count at its own updates, and not in the residual.
    in_pass : bool
        Whether a pass has been prepared and not finished. It has made `position` iterations.
    """

    penalty_type: PenaltyTypes
    rows: Floats
    entries: Floats
    delay_line: DelayLine
    batch: int = 1
    aggregated: bool = True
    own_constants: bool = False
    in_pass: bool = False
    position: int = 0

    @classmethod
    def initial(
        cls, layout: Layout, penalty_type: PenaltyTypes, theta: Floats, delay: int = 0
    ) -> "AggregateState":
        """Return the state at these mirror multipliers, with no usage, step or penalty yet."""
        rows = np.zeros((layout.rows, lazy.ROW_FIELDS))
        rows[:, lazy.THETA] = theta
        rows[:, lazy.LOWER], rows[:, lazy.UPPER] = mirror_bounds(penalty_type)
        entries = np.zeros((len(layout.row), lazy.ENTRY_FIELDS))
        entries[:, lazy.BLOCK_THETA] = theta[layout.row]
        return cls(penalty_type=penalty_type, rows=rows, entries=entries, delay_line=DelayLine(delay))

    def set_usage(self, layout: Layout, usage: Floats) -> None:
        """Store this usage, and sum its residual afresh."""
        self.entries[:, lazy.STORED_USAGE] = usage
        self.rows[:, lazy.RESIDUAL] = layout.residual(usage)


class Pass:
    """One pass of m iterations, or what an interruption has left of it.

    An iteration is either the method's own, or the lazy form: `form_subproblem`, a block solve, and
    `update_multipliers`. In the lazy form, several subproblems may be out at once.
    """

    def __init__(self, aggregate: AggregateState, layout: Layout, step: Step, passes: int) -> None:
        self._aggregate = aggregate
        self._layout = layout
        self._arrays = _iteration_arrays(aggregate, layout, step, passes)
        large = len(layout.row) + layout.rows >= WORTH_COMPILING
        self._runnable = partial(compiled, allocates=False) if large else lambda function: function
        self._flushed_at = -1
        # A delay keeps kernel blocks out of the sweep, and their solves cost less than an eager update.
        self._is_eager = layout.rows <= MAX_EAGER_ROWS and not (large and aggregate.delay_line.delay)

    @property
    def position(self) -> int:
        """The iterations made so far."""
        return self._aggregate.position

    @property
    def left_in_batch(self) -> int:
        """The block solves before the next multiplier update."""
        return self._arrays.batch - (self._arrays.batch_offset + self.position) % self._arrays.batch

    def run(self, blocks: Blocks, order: Ints, iteration: Callable[[Iteration], None]) -> None:
        """Make the remaining iterations one after another, inside the kernels where the blocks can."""
        aggregate = self._aggregate
        order = order.astype(np.int64, copy=False)
        sweeper = blocks if isinstance(blocks, lazy.Sweeper) and not aggregate.delay_line.delay else None
        buffer = lazy.PosedSubproblem.blank(np.diff(self._layout.start).max())
        while (position := aggregate.position) < len(order):
            if sweeper is not None:
                aggregate.position = sweeper.sweep(self._arrays, buffer, order, position)
            if aggregate.position > position:
                continue
            block = int(order[position])
            if self._is_eager:
                self.iterate(blocks, block, iteration)
            else:
                subproblem = self.form_subproblem(block)
                self.update_multipliers(block, subproblem, blocks.solve_one(subproblem, block))

    def iterate(self, blocks: Blocks, block: int, iteration: Callable[[Iteration], None]) -> None:
        """Make one iteration as the method writes it, and then store the block's new usage."""
        self.flush()
        current = Iteration(self._arrays, blocks, block, self.position)
        iteration(current)
        rows = self._aggregate.rows
        rows[:, lazy.THETA] = current.multipliers
        rows[:, lazy.LAST_UPDATED] = lazy.updates_before(self._arrays, self.position + 1)
        if self._arrays.stores_at_once:
            self._runnable(lazy.store_usage)(self._arrays, block, self.position + 1, current.usage)
        self._advance(block, current.usage)
        self._flushed_at = self.position

    def form_subproblem(self, block: int) -> Subproblem:
        """Return the block's subproblem at the current multipliers and stored usage."""
        buffer = lazy.PosedSubproblem.blank(self._layout.start[block + 1] - self._layout.start[block])
        self._runnable(lazy.form_subproblem)(self._arrays, block, self.position, buffer)
        return Subproblem(*buffer[:3], buffer.penalty if buffer.penalty.any() else None)

    def update_multipliers(self, block: int, subproblem: Subproblem, usage: Floats) -> None:
        """Finish an iteration, given the usage that solves the block's subproblem."""
        usage = np.array(usage, np.float64)
        buffer = lazy.PosedSubproblem(
            subproblem.price, subproblem.weight, subproblem.prox_center, self._aggregate.penalty_type
        )
        self._runnable(lazy.update_multipliers)(self._arrays, block, self.position, buffer, usage)
        self._advance(block, usage)

    def flush(self) -> None:
        """Bring every multiplier up to date."""
        if self._flushed_at != self.position:
            self._runnable(lazy.flush)(self._arrays, self.position)
            self._flushed_at = self.position

    def close(self) -> None:
        """Ready the flushed state for the next pass."""
        aggregate = self._aggregate
        aggregate.in_pass = False
        aggregate.position = 0
        aggregate.rows[:, lazy.LAST_UPDATED] = 0.0
        if aggregate.aggregated:
            aggregate.set_usage(self._layout, aggregate.entries[:, lazy.STORED_USAGE])

    def _advance(self, block: int, usage: Floats) -> None:
        """Count an iteration, and store the usage whose delay it ends."""
        self._aggregate.position += 1
        delay_line = self._aggregate.delay_line
        if delay_line.delay and (arrived := delay_line.exchange(block, usage)) is not None:
            self._runnable(lazy.store_usage)(self._arrays, arrived[0], self.position, arrived[1])


def _iteration_arrays(
    aggregate: AggregateState, layout: Layout, step: Step, passes: int
) -> lazy.IterationArrays:
    first, batch_offset = divmod(passes * layout.blocks, aggregate.batch)
    updates = (batch_offset + layout.blocks - 1) // aggregate.batch + 1
    steps = steps_from(step, first, updates).astype(np.float64)
    constant_step = bool(steps.min() == steps.max())
    fixed = np.argsort(layout.fixed_block if aggregate.own_constants else layout.row[:0], kind="stable")
    owned = np.bincount(layout.fixed_block[fixed], minlength=layout.blocks if len(fixed) else 0)
    return lazy.IterationArrays(
        start=np.ascontiguousarray(layout.start, np.int64),
        row=np.ascontiguousarray(layout.row, np.int64),
        penalty_type=aggregate.penalty_type,
        rows=aggregate.rows,
        entries=aggregate.entries,
        steps=steps,
        step_sums=np.zeros(0) if constant_step else np.concatenate([[0.0], np.cumsum(steps)]),
        fixed_start=starts_of(owned),
        fixed_row=layout.fixed_row[fixed].astype(np.int64),
        fixed_amount=layout.fixed_amount[fixed],
        batch=aggregate.batch,
        batch_offset=batch_offset,
        constant_step=constant_step,
        stores_at_once=aggregate.aggregated and aggregate.delay_line.delay == 0,
    )
