"""Asynchronous passes: workers solve at slightly stale multipliers, and answers count as they come."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.incremental.base import Incremental, IncrementalState
from sepdecomp.methods.incremental.epoch import Pass
from sepdecomp.methods.steps.orders import pass_order
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.validation import check_count

MESSAGES = 16
"""The messages to each worker in a pass. More would lessen the delays, and fewer the time spent waiting."""
SLACK = 8
"""The default bound on the delay, over the delay of workers that are equally fast."""


@runtime_checkable
class Concurrent(Protocol):
    """Blocks whose workers can each be busy with a question of their own. `home` is each block's worker."""

    workers: int
    home: Ints

    def rebalance(self) -> None:
        """Take the chance to move blocks, since no worker is busy."""

    def send(self, subproblem: Subproblem, blocks: Ints) -> None:
        """Ask for some distinct blocks of one idle worker, without waiting."""

    def receive(self) -> tuple[int, Floats]:
        """Return the first busy worker to answer, and the usage."""


class DelayBounds(NamedTuple):
    """The most blocks in a message, the bound on the delay, and the delay to expect."""

    size: int
    bound: int
    lag: int


class _Request(NamedTuple):
    asked_at: int
    blocks: list[int]
    questions: list[Subproblem]


@dataclass(frozen=True, kw_only=True)
class Aggregated(Incremental):
    """An incremental method that stores each block's last use, and so can bear with answers that are late."""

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
        """The iterations for which each new use is held back on purpose."""
        return 0 if self.asynchronous else int(self.delay or 0)

    def lag(self, blocks: Blocks) -> int:
        """Return how many answers may be on their way when a block is asked."""
        return self._pace(blocks).lag if self.asynchronous else self.imposed_delay

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        if not self.asynchronous:
            return super().run_pass(state, blocks, current)
        pace, count = self._pace(blocks), blocks.layout.blocks
        seen = state.notes.setdefault("delays", {"largest": 0, "mean": 0.0})
        seen["bound"] = pace.bound
        if not isinstance(blocks, Concurrent):
            return super().run_pass(state, blocks, current)
        order = pass_order(str(self.order), count, state.seed, state.passes)
        delays = _take_as_they_come(current, blocks, order[current.position :], pace)
        seen["largest"] = max([seen["largest"], *delays])
        seen["mean"] += (sum(delays) / max(len(delays), 1) - seen["mean"]) / (state.passes + 1)

    def _pace(self, blocks: Blocks) -> DelayBounds:
        workers = blocks.workers if isinstance(blocks, Concurrent) else 1
        size = -(-blocks.layout.blocks // (MESSAGES * workers)) if workers > 1 else 1
        bound = SLACK * (size * workers - 1) if self.delay is None else int(self.delay)
        size = max(min(size, (bound + 1) // (2 * workers)), 1)
        return DelayBounds(size, bound, min(size * workers - 1, bound))


def _take_as_they_come(current: Pass, blocks: Concurrent, order: Ints, pace: DelayBounds) -> list[int]:
    """Make these iterations, each worker going through its own blocks in order, and return their delays.

    A delay is the number of other answers taken between a question and its answer. A question goes out
    only if the oldest one would keep within the bound even if it were answered last.
    """
    blocks.rebalance()
    homes, asked = blocks.home[order], current.position
    idle = {worker: order[homes == worker] for worker in np.unique(homes).tolist()}
    busy: dict[int, tuple[_Request, Ints]] = {}
    delays = []
    while idle or busy:
        for worker in list(idle):
            oldest = min((errand.asked_at for errand, _ in busy.values()), default=current.position)
            room = min(pace.size, oldest + pace.bound + 1 - asked)
            if room < 1:
                break
            waiting = idle.pop(worker)
            chosen = _distinct_head(waiting[:room].tolist())
            errand = _Request(current.position, chosen, [current.ask(block) for block in chosen])
            blocks.send(_joined(errand.questions), waiting[: len(chosen)])
            busy[worker], asked = (errand, waiting[len(chosen) :]), asked + len(chosen)
        worker, usage = blocks.receive()
        errand, waiting = busy.pop(worker)
        for block, subproblem in zip(errand.blocks, errand.questions, strict=True):
            delays.append(current.position - errand.asked_at)
            current.take(block, subproblem, usage[: len(subproblem.price)])
            usage = usage[len(subproblem.price) :]
        if len(waiting):
            idle[worker] = waiting
    return delays


def _distinct_head(blocks: list[int]) -> list[int]:
    """Return the blocks up to the first that repeats, as one can in a random order."""
    head: dict[int, None] = {}
    for block in blocks:
        if block in head:
            break
        head[block] = None
    return list(head)


def _joined(questions: list[Subproblem]) -> Subproblem:
    penalty = np.concatenate(
        [np.zeros(len(each.price), np.int8) if each.penalty is None else each.penalty for each in questions]
    )
    price, weight, target = (
        np.concatenate([getattr(each, field) for each in questions])
        for field in ("price", "weight", "prox_center")
    )
    return Subproblem(price, weight, target, penalty if penalty.any() else None)
