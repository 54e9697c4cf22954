"""What the incremental methods share: their options, their state and the frame of a pass."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import Method
from sepdecomp.methods.incremental.epoch import AggregateState, Pass
from sepdecomp.methods.incremental.iteration import LEVEL, PAID
from sepdecomp.methods.penalties import multipliers_of
from sepdecomp.methods.steps.orders import ORDERS, pass_order
from sepdecomp.methods.steps.schedules import Step, check_step
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_choice

FEWEST_RUNS = 8192
"""Self-tuned methods shuffle many blocks as this many runs of neighbours, which lie together in memory."""


@dataclass(kw_only=True)
class IncrementalState(TunedState):
    """The books, the seed of the order, and the levels at the end of the pass before last."""

    books: AggregateState
    seed: int
    earlier_levels: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Incremental(Method[IncrementalState]):
    """A method that solves one block at a time, and moves the multipliers in between."""

    step: Step | None = None
    order: str | None = None

    def __post_init__(self) -> None:
        check_step(self.step)
        if self.order is None:
            object.__setattr__(self, "order", "shuffle" if self.step is None else "cyclic")
        check_choice("order", self.order, ORDERS)

    def iterate(self, state: IncrementalState, blocks: Blocks) -> None:
        layout, books = blocks.layout, state.books
        if not books.is_open:
            self.prepare(state, blocks)
            books.is_open = True
        current = Pass(books, layout, 1.0 if self.step is None else self.step, state.passes)
        try:
            self.run_pass(state, blocks, current)
        finally:
            current.settle()
            state.multipliers = multipliers_of(books.kind, books.rows[:, LEVEL])
        current.close()
        paid = multipliers_of(books.kind[layout.row], books.entries[:, PAID])
        state.observe(layout, blocks.point.usage, paid, wait=2 * books.line.delay // layout.blocks)
        self.conclude(state, blocks)

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        """Make the pass's iterations."""
        count = blocks.layout.blocks
        together = count // FEWEST_RUNS if state.tuned and self.order == "shuffle" else 1
        if together <= 1:
            return current.run(blocks, pass_order(str(self.order), count, state.seed, state.passes))
        runs = pass_order("shuffle", -(-count // together), state.seed, state.passes)
        order = (runs[:, None] * together + np.arange(together)).ravel()
        return current.run(blocks, order[order < count])

    @abstractmethod
    def prepare(self, state: IncrementalState, blocks: Blocks) -> None:
        """Write the coming pass's steps and penalties into the books."""

    def conclude(self, state: IncrementalState, blocks: Blocks) -> None:
        """Do what the method does after a pass."""
