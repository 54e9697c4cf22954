"""Schedules the iterations of a pass on several workers: asynchronously, or a batch at a time.

Source: Bertsekas (2015), section 2, on delayed indexes, after Nedic, Bertsekas and Borkar (2001).
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.incremental.epoch import Pass
from sepdecomp.utilities.arrays import Floats, Ints

MESSAGES = 16
"""The messages to each worker in a pass. More would lessen the delays, and fewer the time spent waiting."""
DELAY_MARGIN = 8
"""The default bound on the delay, over the delay of workers that are equally fast."""
MIN_CALLS = 8
"""A large batch is split so that a pass has this many calls. Fewer cost more passes than workers save."""


@runtime_checkable
class Concurrent(Protocol):
    """Blocks whose workers can each be busy with a request of their own. `home` is each block's worker."""

    workers: int
    home: Ints

    def rebalance(self) -> None:
        """Take the chance to move blocks, since no worker is busy."""

    def send(self, subproblem: Subproblem, blocks: Ints) -> None:
        """Have one idle worker solve some distinct blocks, without waiting."""

    def receive(self) -> tuple[int, Floats]:
        """Return the first busy worker to finish, and the usage."""


class DelayBounds(NamedTuple):
    """The most blocks in a message, the bound on the delay, and the delay to expect."""

    message_size: int
    bound: int
    expected: int

    @classmethod
    def of(cls, blocks: Blocks, bound: int | None) -> "DelayBounds":
        """Return those of an asynchronous pass over these blocks, under the user's bound if there is one."""
        workers = blocks.workers if isinstance(blocks, Concurrent) else 1
        size = -(-blocks.layout.blocks // (MESSAGES * workers)) if workers > 1 else 1
        bound = DELAY_MARGIN * (size * workers - 1) if bound is None else int(bound)
        size = max(min(size, (bound + 1) // (2 * workers)), 1)
        return cls(size, bound, min(size * workers - 1, bound))


class _Request(NamedTuple):
    """Some blocks' subproblems, as they stood at one position of the pass."""

    formed_at: int
    blocks: list[int]
    subproblems: list[Subproblem]

    @classmethod
    def formed(cls, current: Pass, blocks: list[int]) -> "_Request":
        return cls(current.position, blocks, [current.form_subproblem(block) for block in blocks])

    def joined(self) -> Subproblem:
        parts = self.subproblems
        penalty = np.concatenate(
            [np.zeros(len(each.price), np.int8) if each.penalty is None else each.penalty for each in parts]
        )
        return Subproblem(
            np.concatenate([each.price for each in parts]),
            np.concatenate([each.weight for each in parts]),
            np.concatenate([each.prox_center for each in parts]),
            penalty if penalty.any() else None,
        )

    def finish(self, current: Pass, usage: Floats) -> range:
        """Finish the blocks' iterations with their joined usage, and return their delays."""
        first_delay = current.position - self.formed_at
        for block, subproblem in zip(self.blocks, self.subproblems, strict=True):
            current.update_multipliers(block, subproblem, usage[: len(subproblem.price)])
            usage = usage[len(subproblem.price) :]
        return range(first_delay, first_delay + len(self.blocks))


def run_asynchronously(current: Pass, blocks: Concurrent, order: Ints, bounds: DelayBounds) -> list[int]:
    """Make the remaining iterations, each worker going through its own blocks in order. Return the delays.

    A delay is the number of other iterations that finish while a block is solved. A request goes out only if
    the oldest one would keep within the bound even if it finished last.
    """
    blocks.rebalance()
    sent = current.position
    order = order[sent:]
    homes = blocks.home[order]
    idle = {worker: order[homes == worker] for worker in np.unique(homes).tolist()}
    busy: dict[int, tuple[_Request, Ints]] = {}
    delays: list[int] = []
    while idle or busy:
        for worker in list(idle):
            oldest = min((request.formed_at for request, _ in busy.values()), default=current.position)
            room = min(bounds.message_size, oldest + bounds.bound + 1 - sent)
            if room < 1:
                break
            waiting = idle.pop(worker)
            request = _Request.formed(current, _distinct_head(waiting[:room].tolist()))
            count = len(request.blocks)
            blocks.send(request.joined(), waiting[:count])
            busy[worker] = request, waiting[count:]
            sent += count
        worker, usage = blocks.receive()
        request, waiting = busy.pop(worker)
        delays += request.finish(current, usage)
        if len(waiting):
            idle[worker] = waiting
    return delays


def jacobi_size(batch: int, count: int, workers: int) -> int:
    """Return how many blocks of a batch a self-tuned method solves at once, out of `count` in all."""
    return min(batch, count, workers * max(count // (MIN_CALLS * workers), 1))


def interleaved(order: Ints, home: Ints) -> Ints:
    """Return the order with the workers taking turns, so that every batch keeps all of them busy."""
    homes = home[order]
    turn = np.empty(len(order))
    for worker in np.unique(homes):
        own = np.flatnonzero(homes == worker)
        turn[own] = (np.arange(len(own)) + 0.5) / len(own)
    return order[np.argsort(turn, kind="stable")]


def run_in_batches(current: Pass, blocks: Blocks, order: Ints, jacobi: int | None) -> None:
    """Make the remaining iterations, with many blocks of a batch in one call of `Blocks.solve`.

    With `jacobi`, that is up to so many blocks, which do not see each other's new usage. Otherwise it is
    consecutive blocks that share no row, which gives the iterates of solving them one at a time.
    """
    while current.position < len(order):
        batch = order[current.position :][: current.left_in_batch]
        chosen = _distinct_head(
            _disjoint_head(blocks.layout, batch) if jacobi is None else batch[:jacobi].tolist()
        )
        request = _Request.formed(current, chosen)
        request.finish(current, blocks.solve(request.joined(), np.array(chosen)))


def _disjoint_head(layout: Layout, blocks: Ints) -> list[int]:
    """Return the blocks up to the first that shares a row with an earlier one."""
    head: list[int] = []
    touched: set[int] = set()
    for block in blocks:
        rows = layout.row[layout.start[block] : layout.start[block + 1]].tolist()
        if not touched.isdisjoint(rows):
            break
        head.append(int(block))
        touched.update(rows)
    return head


def _distinct_head(blocks: list[int]) -> list[int]:
    """Return the blocks up to the first that repeats, as one can in a random order."""
    head: dict[int, None] = {}
    for block in blocks:
        if block in head:
            break
        head[block] = None
    return list(head)
