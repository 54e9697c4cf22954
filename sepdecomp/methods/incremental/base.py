"""What the incremental methods share: their options, their state and the frame of a pass.

Source: Bertsekas (2015), section 2.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import Method
from sepdecomp.methods.incremental.asynchronous import Concurrent, DelayBounds, run_asynchronously
from sepdecomp.methods.incremental.epoch import AggregateState, Pass
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.incremental.lazy import BLOCK_THETA, THETA
from sepdecomp.methods.penalties import from_mirror_space
from sepdecomp.methods.steps.orders import ORDERS, pass_order
from sepdecomp.methods.steps.schedules import Step, check_step
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.validation import check_choice, check_count

MIN_CHUNKS = 8192
"""Self-tuned methods shuffle many blocks as this many chunks of neighbours, which lie together in memory."""


@dataclass(kw_only=True)
class IncrementalState(TunedState):
    """The multipliers and stored usage, the seed of the order, and theta a pass ago, for momentum."""

    aggregate: AggregateState
    seed: int
    previous_theta: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Incremental(Method[IncrementalState]):
    """A method that solves one block at a time, and updates the multipliers in between."""

    step: Step | None = None
    order: str | None = None

    def __post_init__(self) -> None:
        check_step(self.step)
        if self.order is None:
            object.__setattr__(self, "order", "shuffle" if self.step is None else "cyclic")
        check_choice("order", self.order, ORDERS)

    @abstractmethod
    def iteration(self, it: Iteration) -> None:
        """Solve the selected block, and update the multipliers."""

    @abstractmethod
    def before_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        """Set the coming pass's dual steps and penalty parameters."""

    def after_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        """Do what the method does after a pass."""

    def iterate(self, state: IncrementalState, blocks: Blocks) -> None:
        layout = blocks.layout
        aggregate = state.aggregate
        if not aggregate.in_pass:
            self.before_pass(state, blocks)
            aggregate.in_pass = True
        current = Pass(aggregate, layout, 1.0 if self.step is None else self.step, state.passes)
        try:
            self.run_pass(state, blocks, current)
        finally:
            current.flush()
            state.multipliers = from_mirror_space(aggregate.penalty_type, aggregate.rows[:, THETA])
        current.close()
        block_multipliers = from_mirror_space(
            aggregate.penalty_type[layout.row], aggregate.entries[:, BLOCK_THETA]
        )
        wait = 2 * aggregate.delay_line.delay // layout.blocks
        state.observe(layout, blocks.point.usage, block_multipliers, wait=wait)
        self.after_pass(state, blocks)

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        """Make the pass's iterations."""
        current.run(blocks, self.block_order(state, blocks.layout.blocks), self.iteration)

    def block_order(self, state: IncrementalState, count: int) -> Ints:
        """Return the indexes i_k of the current pass."""
        chunk = count // MIN_CHUNKS if state.tuned and self.order == "shuffle" else 1
        if chunk <= 1:
            return pass_order(str(self.order), count, state.seed, state.passes)
        chunks = pass_order("shuffle", -(-count // chunk), state.seed, state.passes)
        order = (chunks[:, None] * chunk + np.arange(chunk)).ravel()
        return order[order < count]


@dataclass(frozen=True, kw_only=True)
class Aggregated(Incremental):
    """An incremental method that stores each block's last usage, and so tolerates delays."""

    delay: int | None = None
    asynchronous: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.asynchronous, bool | np.bool_):
            raise ModelError(f"asynchronous must be True or False, not {self.asynchronous!r}.")
        if self.delay is not None:
            check_count("delay", self.delay, least=0)

    @property
    def imposed_delay(self) -> int:
        """The iterations for which each new usage is held back on purpose."""
        return 0 if self.asynchronous else int(self.delay or 0)

    def expected_delay(self, blocks: Blocks) -> float:
        """Return how many solutions a block's subproblem may not have seen yet."""
        return DelayBounds.of(blocks, self.delay).expected if self.asynchronous else self.imposed_delay

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        if not self.asynchronous:
            return super().run_pass(state, blocks, current)
        bounds = DelayBounds.of(blocks, self.delay)
        seen = state.notes.setdefault("delays", {"largest": 0, "mean": 0.0})
        seen["bound"] = bounds.bound
        if not isinstance(blocks, Concurrent):
            return super().run_pass(state, blocks, current)
        order = pass_order(str(self.order), blocks.layout.blocks, state.seed, state.passes)
        delays = run_asynchronously(current, blocks, order, bounds)
        seen["largest"] = max([seen["largest"], *delays])
        seen["mean"] += (sum(delays) / max(len(delays), 1) - seen["mean"]) / (state.passes + 1)
