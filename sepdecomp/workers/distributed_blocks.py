"""Blocks spread over workers, which look to a method like blocks in its own process."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import SepdecompError
from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.interface.oracle import BlockFailure, DualEvaluation, Halt, Point, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.barrier.newton import NewtonSystem
from sepdecomp.subproblems.barrier.prepared import PreparedProblem
from sepdecomp.subproblems.lanes.choice import best_barrier, spread_barrier
from sepdecomp.subproblems.program_blocks import ProgramBlocks
from sepdecomp.utilities.arrays import Floats, Ints, members, starts_of
from sepdecomp.workers.balance import balanced_assignment, initial_assignment
from sepdecomp.workers.connection import Pool, WorkerLost
from sepdecomp.workers.group import WorkerGroup
from sepdecomp.workers.recovery import RecoveryState
from sepdecomp.workers.remote_groups import RemoteGroups
from sepdecomp.workers.worker import Shard, SolveReply

MIN_REVIEW_INTERVAL = 2.0
REVIEW_GROWTH = 1.5
"""The balance of load is reviewed at passes that grow by this factor, so reviews cost ever less."""


class _Part(NamedTuple):
    """One worker's part of a subproblem.

    `blocks` and `entries` count in the whole model, `block_places` and `entry_places` in the subproblem,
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
        self.program = program
        self.layout = program.layout
        self._backend = backend
        self._halted = halted
        self.workers = min(pool.size, self.layout.blocks)
        self._recovery = RecoveryState(program)
        self._group = WorkerGroup(pool, self._shard, halted)
        self.point = Point(*program.form.evaluate(self._recovery.columns))
        self.solved = np.zeros(self.layout.blocks, dtype=bool)
        self.solves = 0
        self._sent: dict[int, tuple[_Part, Subproblem]] = {}
        self._last_solving: list[int] = []
        """The workers of the last `solve`, while they still hold what it left."""
        self._passes_requested = 0.0
        self._next_review = MIN_REVIEW_INTERVAL
        self._moves = 0
        self._moving_seconds = 0.0
        self._assign(initial_assignment(program.form, self.workers))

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
        self._store_all()
        self._last_solving = list(shares)
        return self.point.usage.copy() if blocks is None else self.point.usage[self.layout.entries(blocks)]

    def send(self, subproblem: Subproblem, blocks: Ints) -> None:
        """Solve some distinct blocks of one idle worker, like `solve`, but without waiting."""
        ((worker, share),) = self._shares(blocks)
        self._send(worker, share, subproblem)

    def receive(self) -> tuple[int, Floats]:
        """Store the first reply of a busy worker, and return that worker and the usage.

        Before it raises `BlockFailure` or `Halt`, it waits for all other replies and stores them too.
        """
        worker, reply = self._group.receive(self._sent)
        entries = self._sent[worker][0].entries
        stop = self._store(worker, reply)
        if stop is not None:
            self._store_all(stop)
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
        if not self._last_solving:
            return None
        for worker in self._last_solving:
            self._group.send(worker, "sensitivity")
        terms = list(self._checked(self._group.gather(self._last_solving)).values())
        return None if any(term is None for term in terms) else reduce(add, terms)

    def average(self, share: float) -> Point:
        mean = Point(np.empty_like(self.point.usage), np.empty_like(self.point.cost))
        for worker, part in self._checked(self._request_all("average", share)).items():
            mean.usage[self._parts[worker].entries], mean.cost[self._parts[worker].blocks] = part
        if self._recovery.note_average(share):
            self.values(averaged=True)
        return mean

    def values(self, *, averaged: bool = False) -> Floats:
        recovery = self._recovery
        averaged = averaged and recovery.mean is not None
        x = recovery.mean if averaged and recovery.mean is not None else recovery.columns
        if not recovery.is_current(averaged=averaged):
            # What was last seen stands in for a worker that is gone for good, so that a result can be made.
            replies = self._request_all("values", averaged).items()
            alive = {worker: reply for worker, reply in replies if not isinstance(reply, WorkerLost)}
            for worker, part in self._checked(alive).items():
                x[self._columns[worker]] = part
            recovery.note_fetched(averaged=averaged)
        return x.copy()

    def place(self, values: Floats, *, averaged: bool = False) -> None:
        self._recovery.note_placed(values, averaged=averaged)
        if not averaged:
            self._last_solving = []
            self.point.usage[:], self.point.cost[:] = self.program.form.evaluate(values)
        # A connection keeps its order and a replacement starts from the recovery state: no need to wait.
        for worker, columns in enumerate(self._columns):
            self._group.send(worker, "place", values[columns], averaged)

    def new_barrier(self, *, rescaled: bool) -> BarrierBlocks:
        prepared = PreparedProblem(self.program, rescaled=rescaled)
        place = partial(RemoteGroups, workers=self._group, count=self.workers, checked=self._checked_round)
        if (barrier := spread_barrier(prepared, place, self.workers)) is not None:
            barrier.route += ", on workers"
        else:
            barrier = best_barrier(prepared, self._backend.threads) or NewtonSystem(prepared)
            barrier.route += ", in the coordinator"
        return barrier

    def close(self) -> None:
        super().close()
        self._group.close()

    def rebalance(self) -> None:
        """Move blocks from busy workers to idle ones, if a review is due and that pays. None may be busy."""
        if self._passes_requested < self._next_review - 1e-9 or self.workers == 1 or self._halted():
            return
        passes = self._passes_requested
        self._next_review = max(REVIEW_GROWTH * passes, passes + MIN_REVIEW_INTERVAL)
        self._last_solving = []
        group = self._group
        seconds = np.empty(self.layout.blocks)
        for worker, part in self._checked(self._request_all("seconds")).items():
            seconds[self._parts[worker].blocks] = part * group.crowding(worker)
        is_crowded = any(map(group.can_move, range(self.workers)))
        home = balanced_assignment(self.home, seconds, self.workers, passes, self._moving_seconds)
        if not is_crowded and home is None:
            return
        began = time.perf_counter()
        self.values(averaged=True)
        self._recovery.note_placed(self.values(), averaged=False)
        if is_crowded:
            changed = [worker for worker in range(self.workers) if group.move(worker)]
        elif home is not None:
            moved = home != self.home
            changed = np.union1d(home[moved], self.home[moved]).tolist()
            self._moves += int(moved.sum())
            self._assign(home)
        self._checked(group.load(changed))
        self._moving_seconds = time.perf_counter() - began

    def _assign(self, home: Ints) -> None:
        self.home = home
        self._rank = np.empty_like(home)
        self._parts: list[_Part] = []
        self._columns: list[Ints] = []
        for _, blocks in _groups(home):
            entries = self.layout.entries(blocks)
            self._rank[blocks] = np.arange(len(blocks))
            self._parts.append(_Part(blocks, entries, blocks, entries, None))
            self._columns.append(members(self.program.form.column_start, blocks))

    def _shard(self, worker: int, threads: int) -> Shard:
        return self._recovery.shard(self._parts[worker].blocks, replace(self._backend, threads=threads))

    def _shares(self, blocks: Ints | None) -> Iterator[tuple[int, _Part]]:
        if self._halted():
            self._store_all(Halt())
        if blocks is None:
            yield from enumerate(self._parts)
            return
        blocks = np.asarray(blocks, dtype=np.int64)
        start = self.layout.start
        starts = starts_of(start[blocks + 1] - start[blocks])
        for worker, places in _groups(self.home[blocks]):
            own = blocks[places]
            yield worker, _Part(own, members(start, own), places, members(starts, places), self._rank[own])

    def _send(self, worker: int, share: _Part, subproblem: Subproblem) -> None:
        self._sent[worker] = share, subproblem
        self._last_solving = []
        self._passes_requested += len(share.blocks) / self.layout.blocks
        self._recovery.note_sent()
        self._group.send(worker, "solve", subproblem, share.local)

    def _store(self, worker: int, reply: SolveReply | Exception) -> Exception | None:
        """Store a worker's solutions, and return what stopped it, if anything did."""
        share, subproblem = self._sent.pop(worker)
        if isinstance(reply, Exception):
            return self._translated(worker, reply)
        blocks, entries = share.blocks, share.entries
        self.point.usage[entries], self.point.cost[blocks] = reply.point
        if reply.stop is not None:
            new = reply.done.repeat(self.layout.start[blocks + 1] - self.layout.start[blocks])
            blocks, entries, subproblem = blocks[reply.done], entries[new], subproblem[np.flatnonzero(new)]
        self.solved[blocks] = True
        self.solves += len(blocks)
        self._recovery.note_solved(blocks, entries, subproblem)
        return reply.stop and self._translated(worker, reply.stop)

    def _store_all(self, stop: Exception | None = None) -> None:
        stops = [stop]
        while self._sent:
            stops.append(self._store(*self._group.receive(self._sent)))
        _raise_first(list(filter(None, stops)))

    def _request_all(self, *request: Any) -> dict[int, Any]:
        for worker in range(self.workers):
            self._group.send(worker, *request)
        return self._group.gather(range(self.workers))

    def _checked(self, replies: dict[int, Any]) -> dict[int, Any]:
        _raise_first([self._translated(*pair) for pair in replies.items() if isinstance(pair[1], Exception)])
        return replies

    def _checked_round(self, replies: dict[int, Any]) -> dict[int, Any]:
        """Check a round of the interior-point method, whose iterate does not outlast an error."""
        if self._barrier is not None and any(isinstance(reply, Exception) for reply in replies.values()):
            self._barrier[1].is_started = False
        return self._checked(replies)

    def _translated(self, worker: int, error: Exception) -> Exception:
        blocks = self._parts[worker].blocks
        if isinstance(error, WorkerLost):
            return BlockFailure(
                int(blocks[0]), "lost", f"the worker that held it, one of {len(blocks):,}, is gone: {error}"
            )
        if isinstance(error, BlockFailure):
            return BlockFailure(int(blocks[error.block]), error.cause, error.detail)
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
