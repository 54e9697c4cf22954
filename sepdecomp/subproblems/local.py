"""Blocks in this process. Kernels solve those of their class, and solvers for the rest."""

import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import SepdecompError
from sepdecomp.interface.oracle import BlockFailure, DualEvaluation, Halt, Point, Routes, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.methods.incremental.lazy import IterationArrays, PosedSubproblem
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.kernels.kernel import CHUNK, Kernel
from sepdecomp.subproblems.kernels.sampling import sampled_multipliers
from sepdecomp.subproblems.kernels.sweep import sweep_blocks
from sepdecomp.subproblems.kernels.table import SOLVED, UNBOUNDED, UNTRIED, KernelSolutions
from sepdecomp.subproblems.pricing import Pricer
from sepdecomp.subproblems.program_blocks import ProgramBlocks
from sepdecomp.subproblems.solvers.chain import SolverBlock
from sepdecomp.utilities.arrays import Floats, Ints, starts_of

MAX_DENSE_ROWS = 2000
MAX_SPARSE_ELEMENTS = 20_000_000
"""The dual Hessian is dense up to the first, and is not formed beyond the second, to bound its memory."""


class LocalBlocks(ProgramBlocks):
    """A program's blocks, at its origin. `halted` says, between block solves, whether to stop."""

    is_local = True

    def __init__(self, program: ScaledProgram, backend: Backend, halted: Callable[[], bool] = bool) -> None:
        self.program = program
        self.layout = program.layout
        self.halted = halted
        self._backend = backend
        self._x = program.origin()
        self.point = Point(*program.form.evaluate(self._x))
        self.solved = np.zeros(self.layout.blocks, dtype=bool)
        self.solves = 0
        self.by_kernel = np.zeros(self.layout.blocks, dtype=bool)
        """Whether each stored solution came from a kernel, which leaves the columns of terms unset."""
        self._halted = halted
        self._all = np.arange(self.layout.blocks)
        self.solvers: dict[int, SolverBlock] = {}
        self.seconds = np.zeros(self.layout.blocks)
        """What each block's last solve by a solver took. Workers are balanced by it."""
        self._mean: Floats | None = None
        self._last: tuple[Subproblem, Ints | None] | None = None

    @cached_property
    def kernel(self) -> Kernel:
        """The kernels' table. It is made on first use, as a method that solves no block never needs Numba."""
        return Kernel(self.program, self._x, self.point, self._backend.threads)

    @property
    def has_kernel(self) -> bool:
        """Whether the kernels' table has been made."""
        return "kernel" in vars(self)

    def solve(self, subproblem: Subproblem, blocks: Ints | None = None) -> Floats:
        self._last = subproblem, blocks
        chosen, starts = self._positions(blocks)
        outcomes: Ints = np.full(len(chosen), UNTRIED, dtype=np.int8)
        if self._backend.solver is None:
            outcomes = self._solve_by_kernel(subproblem, self.kernel.kept, chosen, starts, costs=True)
        done = outcomes == SOLVED
        taken = slice(None) if blocks is None and done.all() else chosen[done]
        self.solved[taken] = self.by_kernel[taken] = True
        self.solves += int(np.count_nonzero(done))
        for position in np.flatnonzero(~done).tolist():
            block = int(chosen[position])
            if outcomes[position] == UNBOUNDED:
                raise BlockFailure(block, "unbounded")
            self._solve_by_solver(subproblem[starts[position] : starts[position + 1]], block)
        return self.point.usage.copy() if blocks is None else self.point.usage[self.layout.entries(chosen)]

    def solve_one(self, subproblem: Subproblem, block: int) -> Floats:
        self._last, kernel = None, self.kernel
        outcome = UNTRIED
        if self._backend.solver is None and kernel.takes[block]:
            one, start = self._all[block : block + 1], self._all[:1]
            outcome = kernel.solve(kernel.arrays_of(subproblem), kernel.kept, one, start, self.halted)[0]
        if outcome == UNBOUNDED:
            raise BlockFailure(block, "unbounded")
        if outcome == SOLVED:
            self.solved[block] = self.by_kernel[block] = True
            self.solves += 1
        else:
            self._solve_by_solver(subproblem, block)
        return self.point.usage[self._entries(block)].copy()

    def sweep(self, arrays: IterationArrays, posed: PosedSubproblem, order: Ints, position: int) -> int:
        """Run as much of an incremental pass as kernels can, up to one look at the clock."""
        kernel = self.kernel
        if self._backend.solver is not None or not kernel.takes[order[position]]:
            return position
        if self.halted():
            raise Halt
        reached = kernel.runnable(sweep_blocks)(
            kernel.table, kernel.kept, kernel.work, kernel.takes, arrays, posed, order, position, CHUNK
        )
        self._last, done = None, order[position:reached]
        self.solved[done] = self.by_kernel[done] = True
        self.solves += len(done)
        return reached

    def evaluate_dual(
        self, subproblem: Subproblem, blocks: Ints | None = None, *, costs: bool = True
    ) -> DualEvaluation:
        chosen, starts = self._positions(blocks)
        if blocks is None and self.kernel.is_slow_from_cold and not self.solved.any():
            self._warm_kernel(subproblem.price)
        solutions = self.kernel.scratch()
        outcomes = self._solve_by_kernel(subproblem, solutions, chosen, starts, costs=costs)
        for position in np.flatnonzero((outcomes != SOLVED) & (outcomes != UNBOUNDED)).tolist():
            block = int(chosen[position])
            solver = self._solver(block)
            try:
                x, solutions.lower_bound[block] = solver.evaluate_dual(
                    subproblem[starts[position] : starts[position + 1]], costs=costs
                )
            except BlockFailure as failure:
                if failure.cause == "infeasible":
                    raise BlockFailure(block, failure.cause) from None
                continue
            solutions.usage[self._entries(block)], solutions.cost[block] = solver.evaluate(x)
        if blocks is None:
            return DualEvaluation(solutions.usage, solutions.cost, solutions.lower_bound)
        return DualEvaluation(
            solutions.usage[self.layout.entries(chosen)],
            solutions.cost[chosen],
            solutions.lower_bound[chosen],
        )

    @cached_property
    def _pricer(self) -> Pricer:
        return Pricer(self.program.form, self._backend.threads, use_highs=self._backend.solver is None)

    def propose(self, subproblem: Subproblem, blocks: Ints, *, costs: bool, max_nodes: int) -> Proposals:
        return self._pricer.propose(
            self, subproblem, blocks, costs=costs, max_nodes=max_nodes, halted=self.halted
        )

    def routes(self) -> Routes:
        if self._backend.solver is not None:
            return super().routes()
        blocks_of = partial(LocalBlocks, backend=self._backend, halted=self.halted)
        return (
            super()
            .routes()
            ._replace(sampled_multipliers=partial(sampled_multipliers, self.program, blocks_of))
        )

    def sensitivity(self) -> Any | None:
        if self._last is None:
            return None
        subproblem, blocks = self._last
        if blocks is not None:
            subproblem = subproblem.placed(self.layout.entries(blocks), len(self.layout.row))
        rows, kernel, chosen = self.layout.rows, self.kernel, self._positions(blocks)[0]
        by_kernel = chosen[self.by_kernel[chosen]]
        dense = rows <= MAX_DENSE_ROWS
        room = np.inf if dense else MAX_SPARSE_ELEMENTS - kernel.elements(by_kernel)
        half = np.zeros((rows, rows) if dense else 0)
        parts = [(np.zeros(0), np.zeros(0, dtype=np.int64))]
        for block in chosen[~self.by_kernel[chosen]].tolist():
            response = self._solver(block).sensitivity(room)
            if response is None:
                return None
            touched = self.layout.row[self._entries(block)][response[0]]
            if dense:
                half[np.ix_(touched, touched)] += response[1] / 2
            else:
                parts.append((response[1].ravel() / 2, (touched[:, None] * rows + touched).ravel()))
                room -= response[1].size
        if room < 0:
            return None
        of_kernel = kernel.sensitivities(kernel.arrays_of(subproblem), by_kernel, dense=dense)
        if dense:
            for amounts, _ in of_kernel:
                half += amounts.reshape(rows, rows)
            return half + half.T
        amounts, places = (np.concatenate(arrays) for arrays in zip(*parts, *of_kernel, strict=True))
        places = places.astype(np.min_scalar_type(-(rows**2)), copy=False)  # Narrow ones sort twice as fast.
        sparse = sp.csr_array((amounts, np.divmod(places, rows)), shape=(rows, rows))
        return sparse + sparse.T

    def average(self, share: float) -> Point:
        x = self.values()
        self._mean = x if self._mean is None or share == 1 else self._mean + share * (x - self._mean)
        self.program.form.constraints.tighten(self._mean, keep_finite=True)
        return Point(*self.program.form.evaluate(self._mean))

    def values(self, *, averaged: bool = False) -> Floats:
        if averaged and self._mean is not None:
            return self._mean.copy()
        x = self._x.copy()
        if self.by_kernel.any():
            self.program.form.constraints.tighten(x, keep_finite=True)
        return x

    def place(self, values: Floats, *, averaged: bool = False) -> None:
        if averaged:
            self._mean = values.copy()
            return
        self._x[:], self._last = values, None
        self.point.usage[:], self.point.cost[:] = self.program.form.evaluate(values)

    def warm_starts(self) -> dict[str, Floats]:
        """Return the arrays that the kernels' next solves start from, for a checkpoint to read or write."""
        return {"value": self.kernel.kept.value, "dual": self.kernel.kept.dual}

    def close(self) -> None:
        super().close()
        if self.has_kernel:
            self.kernel.close()

    def _positions(self, blocks: Ints | None) -> tuple[Ints, Ints]:
        """Return the chosen blocks, and where each one's part of the subproblem starts."""
        if blocks is None:
            return self._all, self.layout.start
        blocks = np.ascontiguousarray(blocks, dtype=np.int64)
        return blocks, starts_of(self.layout.start[blocks + 1] - self.layout.start[blocks])

    def _entries(self, block: int) -> slice:
        return slice(self.layout.start[block], self.layout.start[block + 1])

    def _solve_by_kernel(
        self, subproblem: Subproblem, solutions: KernelSolutions, blocks: Ints, starts: Ints, *, costs: bool
    ) -> Ints:
        kernel, taken = self.kernel, self.kernel.takes[blocks]
        asked = kernel.arrays_of(subproblem, costs=costs)
        if taken.all():
            return kernel.solve(asked, solutions, blocks, starts[:-1], self.halted)
        outcomes = np.full(len(blocks), UNTRIED, dtype=np.int8)
        outcomes[taken] = kernel.solve(asked, solutions, blocks[taken], starts[:-1][taken], self.halted)
        return outcomes

    def _warm_kernel(self, price: Floats) -> None:
        """Solve under a penalty, and keep only what the next solves start from."""
        held, kept = Subproblem(price, self.layout.natural_weight(), self.point.usage), self.kernel.kept
        solutions = self.kernel.scratch()._replace(value=kept.value, dual=kept.dual)
        self._solve_by_kernel(held, solutions, self._all, self.layout.start, costs=True)

    def _solver(self, block: int) -> SolverBlock:
        if self.halted():
            raise Halt
        if block not in self.solvers:
            self.solvers[block] = SolverBlock(
                self.program.subset(np.array([block])), self._backend, self.halted
            )
        return self.solvers[block]

    def _solve_by_solver(self, subproblem: Subproblem, block: int) -> None:
        began = time.perf_counter()
        solver, start = self._solver(block), self.program.form.column_start
        try:
            x = solver.solve(subproblem)
        except BlockFailure as failure:
            raise BlockFailure(block, failure.cause, failure.detail) from None
        except (SepdecompError, Halt, MemoryError):
            raise
        except Exception as error:
            raise BlockFailure(block, "failed", repr(error)) from error
        self._x[start[block] : start[block + 1]] = x
        self.point.usage[self._entries(block)], self.point.cost[block] = solver.evaluate(x)
        self.solved[block], self.by_kernel[block] = True, False
        self.seconds[block] = time.perf_counter() - began
        self.solves += 1
