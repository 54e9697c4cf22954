"""What an incremental method remembers, and the pass that it makes through the blocks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.incremental import iteration as led
from sepdecomp.methods.penalties import level_limits
from sepdecomp.methods.steps.delays import DelayLine
from sepdecomp.methods.steps.schedules import Step, steps_from
from sepdecomp.utilities.arrays import Floats, Ints, starts_of
from sepdecomp.utilities.jit import compiled

WORTH_COMPILING = 4000
"""The entries and rows from which the bookkeeping of a pass pays for loading Numba."""


@dataclass(kw_only=True)
class AggregateState:
    """The parts of a `IterationArrays` that outlast a pass, and how far the current pass has come.

    With `aggregated`, a block's answer becomes its stored usage, after the wait that `line` imposes.
    With `own_constants`, a block's constant uses count at its own updates instead of in the residual.
    """

    kind: NDArray[np.int8]
    rows: Floats
    entries: Floats
    line: DelayLine
    batch: int = 1
    aggregated: bool = True
    own_constants: bool = False
    is_open: bool = False
    position: int = 0

    @classmethod
    def opened(
        cls, layout: Layout, kind: NDArray[np.int8], levels: Floats, delay: int = 0
    ) -> "AggregateState":
        """Return books with these levels, and with no usage, step or penalty yet."""
        rows = np.zeros((layout.rows, led.ROW_FIELDS))
        rows[:, led.LEVEL] = levels
        rows[:, led.LEAST], rows[:, led.MOST] = level_limits(kind)
        entries = np.zeros((len(layout.row), led.ENTRY_FIELDS))
        entries[:, led.PAID] = levels[layout.row]
        return cls(kind=kind, rows=rows, entries=entries, line=DelayLine(delay))

    def restate(self, layout: Layout, usage: Floats) -> None:
        """Store this usage, and sum its residual afresh."""
        self.entries[:, led.STORED], self.rows[:, led.RESIDUAL] = usage, layout.residual(usage)


class Pass:
    """One pass of m iterations, or what an interruption has left of it.

    An iteration is `ask`, a block solve, and `take`. Several questions may be out at once.
    """

    def __init__(self, books: AggregateState, layout: Layout, step: Step, passes: int) -> None:
        self._books, self._layout = books, layout
        first, lead = divmod(passes * layout.blocks, books.batch)
        steps = steps_from(step, first, (lead + layout.blocks - 1) // books.batch + 1).astype(np.float64)
        even = bool(steps.min() == steps.max())
        fixed = np.argsort(layout.fixed_block if books.own_constants else layout.row[:0], kind="stable")
        owned = np.bincount(layout.fixed_block[fixed], minlength=layout.blocks if len(fixed) else 0)
        self._ledger = led.IterationArrays(
            start=np.ascontiguousarray(layout.start, np.int64),
            row=np.ascontiguousarray(layout.row, np.int64),
            kind=books.kind,
            rows=books.rows,
            entries=books.entries,
            steps=steps,
            clock=np.zeros(0) if even else np.concatenate([[0.0], np.cumsum(steps)]),
            fixed_start=starts_of(owned),
            fixed_row=layout.fixed_row[fixed].astype(np.int64),
            fixed_amount=layout.fixed_amount[fixed],
            batch=books.batch,
            lead=lead,
            even=even,
            stores=books.aggregated and books.line.delay == 0,
        )
        large = len(layout.row) + layout.rows >= WORTH_COMPILING
        self._runnable = partial(compiled, allocates=False) if large else lambda function: function

    @property
    def position(self) -> int:
        """The answers taken so far."""
        return self._books.position

    def ask(self, block: int) -> Subproblem:
        """Return the block's question as things stand."""
        posed = led.PosedSubproblem.blank(self._layout.start[block + 1] - self._layout.start[block])
        self._runnable(led.pose)(self._ledger, block, self.position, posed)
        return Subproblem(*posed[:3], posed.penalty if posed.penalty.any() else None)

    def take(self, block: int, subproblem: Subproblem, usage: Floats) -> None:
        """Enter the block's answer to a question, and update the multipliers."""
        books, usage = self._books, np.array(usage, np.float64)
        posed = led.PosedSubproblem(subproblem.price, subproblem.weight, subproblem.prox_center, books.kind)
        self._runnable(led.post)(self._ledger, block, books.position, posed, usage)
        books.position += 1
        if books.line.delay and (arrived := books.line.exchange(block, usage)) is not None:
            self._runnable(led.store)(self._ledger, arrived[0], books.position, arrived[1])

    def run(self, blocks: Blocks, order: Ints) -> None:
        """Make the remaining iterations one after another, inside the kernels where the blocks can."""
        books, order = self._books, order.astype(np.int64, copy=False)
        sweeper = blocks if isinstance(blocks, led.Sweeper) and not books.line.delay else None
        room = led.PosedSubproblem.blank(np.diff(self._layout.start).max())
        while (position := books.position) < len(order):
            if sweeper is not None:
                books.position = sweeper.sweep(self._ledger, room, order, position)
            if books.position == position:
                block = int(order[position])
                subproblem = self.ask(block)
                self.take(block, subproblem, blocks.solve_one(subproblem, block))

    def settle(self) -> None:
        """Bring every multiplier up to date."""
        self._runnable(led.settle)(self._ledger, self.position)

    def close(self) -> None:
        """Ready the settled books for the next pass."""
        books = self._books
        books.is_open, books.position, books.rows[:, led.STAMP] = False, 0, 0.0
        if books.aggregated:
            books.restate(self._layout, books.entries[:, led.STORED])
