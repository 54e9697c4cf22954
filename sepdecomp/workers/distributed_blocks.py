"""Blocks spread over workers, which look to a method like blocks in its own process."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import SepdecompError
from sepdecomp.interface.oracle import BlockFailure, DualEvaluation, Halt, Point, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.program_blocks import ProgramBlocks
from sepdecomp.utilities.arrays import Floats, Ints, members, starts_of
from sepdecomp.workers.balance import balanced_assignment, initial_assignment
from sepdecomp.workers.connection import Pool, WorkerLost
from sepdecomp.workers.group import WorkerGroup
from sepdecomp.workers.recovery import RecoveryState
from sepdecomp.workers.worker import Answered, Shard


class _Share(NamedTuple):
    """One worker's part of a question.

    `blocks` and `entries` count in the whole model, `block_places` and `entry_places` in the question,
    and `local` in the worker's own part, where None means all of it.
    """

    blocks: Ints
    entries: Ints
    block_places: Ints
    entry_places: Ints
    local: Ints | None


class DistributedBlocks(ProgramBlocks):
    """A program's blocks on the workers of a pool. Call `start` before anything else.

    Attributes
    ----------
    home : array
        Each block's worker.
    workers : int
    """

    def __init__(
        self, program: ScaledProgram, backend: Backend, pool: Pool, halted: Callable[[], bool]
    ) -> None:
        self.program, self.layout, self._backend, self._halted = program, program.layout, backend, halted
        self.workers = min(pool.size, self.layout.blocks)
        self._recovery, self._group = RecoveryState(program), WorkerGroup(pool, self._shard, halted)
        self.point = Point(*program.form.evaluate(self._recovery.columns))
        self.solved, self.solves = np.zeros(self.layout.blocks, dtype=bool), 0
        self._sent: dict[int, tuple[_Share, Subproblem]] = {}
        self._last_asked: list[int] = []
        """The workers of the last `solve`, while they still hold what it left."""
        self._passes_asked, self._next_review, self._moves, self._moving_seconds = 0.0, 2.0, 0, 0.0
        self._settle(initial_assignment(program.form, self.workers))

    def start(self) -> None:
        """Return once the workers hold their blocks, or the run is halted."""
        with suppress(Halt):
            for reply in self._group.load(range(self.workers)).values():
                if isinstance(reply, WorkerLost):
                    raise SepdecompError(f"A worker could not start: {reply}. Try workers=1.")
                if isinstance(reply, Exception):
                    raise reply

    def summary(self) -> dict[str, int]:
        """Return the counts of messages, bytes, deaths and moved blocks so far."""
        return self._group.traffic | {"blocks_moved": self._moves}

    def solve(self, subproblem: Subproblem, blocks: Ints | None = None) -> Floats:
        self.rebalance()
        shares = dict(self._shares(blocks))
        for worker, share in shares.items():
            self._send(worker, share, subproblem[share.entry_places])
        self._keep_all()
        self._last_asked = list(shares)
        return self.point.usage.copy() if blocks is None else self.point.usage[self.layout.entries(blocks)]

    def send(self, subproblem: Subproblem, blocks: Ints) -> None:
        """Ask for some distinct blocks of one idle worker, like `solve`, but without waiting."""
        ((worker, share),) = self._shares(blocks)
        self._send(worker, share, subproblem)

    def receive(self) -> tuple[int, Floats]:
        """Keep the first answer of a busy worker, and return that worker and the usage.

        Before it raises `BlockFailure` or `Halt`, it waits for all other answers and keeps them too.
        """
        worker, reply = self._group.receive(self._sent)
        entries, stop = self._sent[worker][0].entries, self._keep(worker, reply)
        if stop is not None:
            self._keep_all(stop)
        return worker, self.point.usage[entries]

    def evaluate_dual(
        self, subproblem: Subproblem, blocks: Ints | None = None, *, costs: bool = True
    ) -> DualEvaluation:
        shares = dict(self._shares(blocks))
        for worker, share in shares.items():
            self._group.send(worker, "evaluate_dual", subproblem[share.entry_places], share.local, costs)
        count = self.layout.blocks if blocks is None else len(blocks)
        whole = DualEvaluation(np.empty(len(subproblem.price)), np.empty(count), np.empty(count))
        for worker, part in self._checked(self._group.gather(shares, patient=False)).items():
            places = shares[worker].block_places
            whole.usage[shares[worker].entry_places], whole.cost[places], whole.lower_bound[places] = part
        return whole

    def propose(self, subproblem: Subproblem, blocks: Ints, *, costs: bool, max_nodes: int) -> Proposals:
        shares = dict(self._shares(blocks))
        for worker, share in shares.items():
            self._group.send(worker, "propose", subproblem[share.entry_places], share.local, costs, max_nodes)
        starts = starts_of(np.diff(self.program.form.column_start)[blocks])
        by_block = np.empty(len(blocks)), np.empty(len(blocks), dtype=bool), np.empty(len(blocks))
        whole = Proposals(np.empty(starts[-1]), np.empty(len(subproblem.price)), *by_block)
        for worker, part in self._checked(self._group.gather(shares, patient=False)).items():
            share = shares[worker]
            whole.values[members(starts, share.block_places)] = part.values
            whole.usage[share.entry_places] = part.usage
            for array, own in zip(by_block, part[2:], strict=True):
                array[share.block_places] = own
        self.solves += len(blocks)
        return whole

    def sensitivity(self) -> Any | None:
        if not self._last_asked:
            return None
        for worker in self._last_asked:
            self._group.send(worker, "sensitivity")
        terms = list(self._checked(self._group.gather(self._last_asked)).values())
        return None if any(term is None for term in terms) else reduce(add, terms)

    def average(self, share: float) -> Point:
        mean = Point(np.empty_like(self.point.usage), np.empty_like(self.point.cost))
        for worker, part in self._checked(self._ask_all("average", share)).items():
            mean.usage[self._parts[worker].entries], mean.cost[self._parts[worker].blocks] = part
        if self._recovery.note_average(share):
            self.values(averaged=True)
        return mean

    def values(self, *, averaged: bool = False) -> Floats:
        reserve = self._recovery
        averaged = averaged and reserve.mean is not None
        x = reserve.mean if averaged and reserve.mean is not None else reserve.columns
        if not reserve.is_current(averaged=averaged):
            # What was last seen stands in for a worker that is gone for good, so that a result can be made.
            replies = self._ask_all("values", averaged).items()
            alive = {worker: reply for worker, reply in replies if not isinstance(reply, WorkerLost)}
            for worker, part in self._checked(alive).items():
                x[self._columns[worker]] = part
            reserve.note_fetched(averaged=averaged)
        return x.copy()

    def place(self, values: Floats, *, averaged: bool = False) -> None:
        self._recovery.note_placed(values, averaged=averaged)
        if not averaged:
            self._last_asked = []
            self.point.usage[:], self.point.cost[:] = self.program.form.evaluate(values)
        # A link keeps its order and a replacement starts from the reserve, so there is no need to wait.
        for worker, columns in enumerate(self._columns):
            self._group.send(worker, "place", values[columns], averaged)

    def close(self) -> None:
        super().close()
        self._group.close()

    def rebalance(self) -> None:
        """Move blocks from busy workers to idle ones, if a review is due and that pays. None may be busy."""
        if self._passes_asked < self._next_review - 1e-9 or self.workers == 1 or self._halted():
            return
        self._next_review, self._last_asked = max(1.5 * self._passes_asked, self._passes_asked + 2), []
        group, seconds = self._group, np.empty(self.layout.blocks)
        for worker, part in self._checked(self._ask_all("seconds")).items():
            seconds[self._parts[worker].blocks] = part * group.crowding(worker)
        cramped = any(map(group.can_move, range(self.workers)))
        home = balanced_assignment(self.home, seconds, self.workers, self._passes_asked, self._moving_seconds)
        if not cramped and home is None:
            return
        began = time.perf_counter()
        self.values(averaged=True)
        self._recovery.note_placed(self.values(), averaged=False)
        if cramped:
            changed = [worker for worker in range(self.workers) if group.move(worker)]
        elif home is not None:
            moved = home != self.home
            changed, self._moves = (
                np.union1d(home[moved], self.home[moved]).tolist(),
                self._moves + int(moved.sum()),
            )
            self._settle(home)
        self._checked(group.load(changed))
        self._moving_seconds = time.perf_counter() - began

    def _settle(self, home: Ints) -> None:
        self.home, self._rank = home, np.empty_like(home)
        self._parts, self._columns = [], []
        for _, blocks in _groups(home):
            entries, self._rank[blocks] = self.layout.entries(blocks), np.arange(len(blocks))
            self._parts.append(_Share(blocks, entries, blocks, entries, None))
            self._columns.append(members(self.program.form.column_start, blocks))

    def _shard(self, worker: int, threads: int) -> Shard:
        return self._recovery.shard(self._parts[worker].blocks, replace(self._backend, threads=threads))

    def _shares(self, blocks: Ints | None) -> Iterator[tuple[int, _Share]]:
        if self._halted():
            self._keep_all(Halt())
        if blocks is None:
            yield from enumerate(self._parts)
            return
        blocks, start = np.asarray(blocks, dtype=np.int64), self.layout.start
        starts = starts_of(start[blocks + 1] - start[blocks])
        for worker, places in _groups(self.home[blocks]):
            own = blocks[places]
            yield worker, _Share(own, members(start, own), places, members(starts, places), self._rank[own])

    def _send(self, worker: int, share: _Share, subproblem: Subproblem) -> None:
        self._sent[worker], self._last_asked = (share, subproblem), []
        self._passes_asked += len(share.blocks) / self.layout.blocks
        self._recovery.note_sent()
        self._group.send(worker, "solve", subproblem, share.local)

    def _keep(self, worker: int, reply: Answered | Exception) -> Exception | None:
        """Take in a worker's answers, and return what stopped it, if anything did."""
        share, subproblem = self._sent.pop(worker)
        if isinstance(reply, Exception):
            return self._translated(worker, reply)
        blocks, entries = share.blocks, share.entries
        self.point.usage[entries], self.point.cost[blocks] = reply.point
        if reply.stop is not None:
            new = reply.done.repeat(self.layout.start[blocks + 1] - self.layout.start[blocks])
            blocks, entries, subproblem = blocks[reply.done], entries[new], subproblem[np.flatnonzero(new)]
        self.solved[blocks], self.solves = True, self.solves + len(blocks)
        self._recovery.note_answered(blocks, entries, subproblem)
        return reply.stop and self._translated(worker, reply.stop)

    def _keep_all(self, stop: Exception | None = None) -> None:
        stops = [stop]
        while self._sent:
            stops.append(self._keep(*self._group.receive(self._sent)))
        _raise_first(list(filter(None, stops)))

    def _ask_all(self, *request: Any) -> dict[int, Any]:
        for worker in range(self.workers):
            self._group.send(worker, *request)
        return self._group.gather(range(self.workers))

    def _checked(self, replies: dict[int, Any]) -> dict[int, Any]:
        _raise_first([self._translated(*pair) for pair in replies.items() if isinstance(pair[1], Exception)])
        return replies

    def _translated(self, worker: int, error: Exception) -> Exception:
        blocks = self._parts[worker].blocks
        if isinstance(error, WorkerLost):
            return BlockFailure(
                int(blocks[0]), "lost", f"the worker that held it, one of {len(blocks):,}, is gone: {error}"
            )
        if isinstance(error, BlockFailure):
            return BlockFailure(int(blocks[error.block]), error.kind, error.detail)
        return error


def _groups(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each label that occurs, with its positions."""
    order, starts = np.argsort(labels, kind="stable"), starts_of(np.bincount(labels))
    for label in np.flatnonzero(np.diff(starts)).tolist():
        yield label, order[starts[label] : starts[label + 1]]


def _raise_first(errors: list[Exception]) -> None:
    """Raise what one process would have met first, whichever worker was quicker. A halt comes last."""
    if errors:
        raise min(errors, key=lambda error: (isinstance(error, Halt), getattr(error, "block", -1)))
