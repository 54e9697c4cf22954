"""The worker's side: it holds some of the blocks, and replies to the coordinator's messages."""

import pickle
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import SepdecompError
from sepdecomp.interface.oracle import BlockFailure, DualEvaluation, Halt, Point, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.lanes.execution import LocalGroups, Totals
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.arrays import Bools, Floats, Ints

SOLVES_REMEMBERED = 5
"""A block's measured cost is a mean over about this many solves."""


def pack(content: Any) -> bytes:
    """Return a message. Messages pass only between a solve and its own workers, and are never stored."""
    return pickle.dumps(content, pickle.HIGHEST_PROTOCOL)


@dataclass(frozen=True, kw_only=True)
class Shard:
    """All that a worker needs to take over some blocks.

    Attributes
    ----------
    numbers : array
        Each block's position in the whole model.
    columns, mean : array
        The blocks' solutions as last seen, and the running average, if there is one.
    repeated, subproblem
        The blocks whose solutions were lost, and the subproblem that gives those again.
    """

    program: ScaledProgram
    backend: Backend
    numbers: Ints
    columns: Floats
    mean: Floats | None
    repeated: Ints
    subproblem: Subproblem


class SolveReply(NamedTuple):
    """The solutions of the blocks requested, which of them are new, and what stopped the others."""

    point: Point
    done: Bools
    stop: BlockFailure | Halt | None


class Worker:
    """Runs the method that each message names. Blocks are counted within the worker's own part."""

    _blocks: LocalBlocks

    def __init__(self) -> None:
        self._threads = 1
        self._groups = LocalGroups([], 1)
        self._halted = False
        self._numbers: Ints = np.zeros(0, dtype=np.int64)

    def handle(self, message: bytes) -> bytes:
        """Return the reply to a message: the method's result, or the exception that it raised."""
        try:
            name, *arguments = pickle.loads(message)
            with np.errstate(all="ignore"):
                return pack(getattr(self, name)(*arguments))
        except (BlockFailure, Halt, SepdecompError) as error:
            return pack(error)
        except MemoryError as error:
            return pack(MemoryError(f"on a worker: {error}"))
        except Exception:
            return pack(SepdecompError(f"A worker raised an error:\n{traceback.format_exc()}"))

    def halt(self) -> None:
        """Stop the solve in progress, and all later ones. Any thread may call it."""
        self._halted = True

    def load(self, shard: Shard) -> None:
        """Hold these blocks from now on. Those that were here before keep their solvers."""
        blocks = LocalBlocks(shard.program, shard.backend)
        if len(self._numbers):
            old = self._blocks.solvers
            _, here, before = np.intersect1d(shard.numbers, self._numbers, return_indices=True)
            blocks.solvers = {
                new: old[k] for new, k in zip(here.tolist(), before.tolist(), strict=True) if k in old
            }
            self._blocks.close()
        self._blocks = blocks
        self._numbers = shard.numbers
        self._threads = shard.backend.threads
        self._sizes = np.diff(shard.program.form.column_start) + 1.0
        self._seconds, self._timed = np.zeros(len(shard.numbers)), np.zeros(len(shard.numbers))
        blocks.place(shard.columns)
        if shard.mean is not None:
            blocks.place(shard.mean, averaged=True)
        if len(shard.repeated):
            self.solve(
                shard.subproblem, None if len(shard.repeated) == len(shard.numbers) else shard.repeated
            )
        blocks.halted = lambda: self._halted

    def solve(self, subproblem: Subproblem, requested: Ints | None) -> SolveReply:
        """Solve and store, like `Blocks.solve`."""
        blocks = self._blocks
        chosen = slice(None) if requested is None else requested
        # The coordinator knows which blocks were ever solved, so here the flags can mark this call's.
        blocks.solved[chosen], blocks.seconds[chosen] = False, 0.0
        stop = None
        began = time.perf_counter()
        try:
            blocks.solve(subproblem, requested)
        except (BlockFailure, Halt) as error:
            stop = error
        self._note_time(chosen, time.perf_counter() - began)
        entries = slice(None) if requested is None else blocks.layout.entries(requested)
        point = Point(blocks.point.usage[entries], blocks.point.cost[chosen])
        return SolveReply(point, blocks.solved[chosen], stop)

    def _note_time(self, chosen: slice | Ints, total: float) -> None:
        spent = self._blocks.seconds[chosen]
        sizes = self._sizes[chosen] * self._blocks.by_kernel[chosen]
        spent = spent + sizes * ((total - spent.sum()) / max(sizes.sum(), 1.0))
        # The second solve replaces the first, which also had to build the solver.
        self._seconds[chosen] += (spent - self._seconds[chosen]) / self._timed[chosen].clip(
            1, SOLVES_REMEMBERED
        )
        self._timed[chosen] += 1

    def seconds(self) -> Floats:
        """Return what a solve of each block takes. Kernels' time is shared out by size."""
        return self._seconds

    def evaluate_dual(self, subproblem: Subproblem, requested: Ints | None, costs: bool) -> DualEvaluation:
        """Solve without storing, like `Blocks.evaluate_dual`."""
        return self._blocks.evaluate_dual(subproblem, requested, costs=costs)

    def propose(self, subproblem: Subproblem, chosen: Ints, costs: bool, max_nodes: int) -> Proposals:
        """Solve pricing problems, like `Blocks.propose`."""
        return self._blocks.propose(subproblem, chosen, costs=costs, max_nodes=max_nodes)

    def sensitivity(self) -> Any | None:
        """Return these blocks' term of `Blocks.sensitivity`."""
        return self._blocks.sensitivity()

    def average(self, share: float) -> Point:
        """Move the running average, like `Blocks.average`."""
        return self._blocks.average(share)

    def values(self, averaged: bool) -> Floats:
        """Return columns, like `Blocks.values`."""
        return self._blocks.values(averaged=averaged)

    def place(self, values: Floats, averaged: bool) -> None:
        """Take columns, like `Blocks.place`."""
        self._blocks.place(values, averaged=averaged)

    def hold_groups(self, groups: Sequence[Any]) -> None:
        """Hold these groups of the interior-point method from now on."""
        self._groups.close()
        self._groups = LocalGroups(groups, self._threads)

    def reduce_groups(self, step: str, *arguments: Any) -> Totals:
        """Run a step, like `Groups.reduce`."""
        return self._groups.reduce(step, *arguments)

    def each_group(self, step: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run a step, like `Groups.each`."""
        return self._groups.each(step, arguments)
