"""Decides which blocks kernels take, and runs the kernels over them in threads."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numpy as np

from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Point, Subproblem
from sepdecomp.subproblems.kernels import table as t
from sepdecomp.subproblems.kernels.block import solve_blocks
from sepdecomp.subproblems.kernels.sensitivity import add_sensitivities
from sepdecomp.subproblems.kernels.suitability import survey
from sepdecomp.subproblems.kernels.table import KernelSolutions, SubproblemArrays, Table, Work
from sepdecomp.subproblems.kernels.tabulation import tabulate
from sepdecomp.utilities.arrays import Bools, Floats, Ints, segment_ids, sum_by
from sepdecomp.utilities.jit import compiled, is_cached, is_loaded

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

WORTH_COMPILING = 0.02
"""The estimated seconds a pass, without Numba, from which loading it pays."""
COMPILE_SECONDS = 12.0
"""About what it takes to compile a kernel that is not in the disk cache."""
COLD_FACTOR = 30
"""A pass in Python has to take this many times `WORTH_COMPILING` for that to pay at once."""
SOLVER_SECONDS = 1.5e-4
SOLVER_SECONDS_PER_COLUMN = 4e-6
"""The least that a general solver takes for a block with rows."""
PYTHON_SECONDS_PER_COLUMN = 1e-5
PYTHON_SECONDS_PER_NONZERO = 1e-4
"""What an uncompiled kernel takes for a block without rows, and for the rows."""
MAX_FACTOR_WORK = 300_000
"""The multiplications of one factorisation of a block's rows, beyond which a sparse solver is faster."""
CHUNK = 50_000
"""The variables that one call solves, between two looks at the clock."""
MIN_THREADED = 4_000
"""With fewer variables than this, handing them to threads takes longer than solving them."""
PARTS_PER_THREAD = 4
"""So that a thread with easy blocks takes over some of the others."""

_NOTHING = np.zeros(0)


def uncompiled_seconds(form: BlockForm) -> float:
    """Estimate a pass over the blocks that kernels can solve, without Numba."""
    fits, rows = survey(form)
    sizes = np.diff(form.column_start)
    with_rows = fits & (rows > 0)
    by_solver = SOLVER_SECONDS * with_rows.sum() + SOLVER_SECONDS_PER_COLUMN * sizes.sum(where=with_rows)
    return float(by_solver + PYTHON_SECONDS_PER_COLUMN * sizes.sum(where=fits & ~with_rows))


class Kernel:
    """The kernels' table of a program, and their kept solutions.

    Attributes
    ----------
    takes : array
        Whether kernels are tried first for each block. It depends on the model alone, never on the cache.
    is_compiled : bool
        Whether the model is large enough for Numba. If not, kernels take only blocks without rows.
    is_slow_from_cold : bool
        Whether blocks with rows may be linear, so that a solve under a penalty is the quicker way to start.
    """

    def __init__(self, program: ScaledProgram, columns: Floats, point: Point, threads: int) -> None:
        form = program.form
        fits, rows = survey(form)
        self.is_compiled = uncompiled_seconds(form) >= WORTH_COMPILING
        self.takes: Bools = fits & (self.is_compiled | (rows == 0))
        self.table, value, dual = tabulate(program, self.takes, threads)
        self.kept = KernelSolutions(
            value, np.zeros(len(value)), dual, columns, point.usage, point.cost, _NOTHING
        )
        self._pass_seconds = PYTHON_SECONDS_PER_COLUMN * len(value) + PYTHON_SECONDS_PER_NONZERO * len(
            self.table.nonzero
        )
        self._sizes = np.diff(self.table.block[:, t.FIRST_VARIABLE])
        has_rows = self.takes & (rows > 0)
        self._largest = (
            self._sizes[has_rows].max(initial=0),
            rows[has_rows].max(initial=0),
            self.table.row[:, t.DIAGONAL].max(initial=0) + 1,
        )
        if has_rows.any():
            self.takes &= _factor_work(self.table) <= MAX_FACTOR_WORK
        self.is_slow_from_cold = bool((has_rows & ~program.layout.strict).any())
        self.work = self._new_work()
        self._entry_row = np.require(form.entry_row, np.int64, ["C", "W"])
        self._rows = program.layout.rows
        self._quadratic = np.zeros(len(form.entry_row), dtype=np.int8)
        self._threads = threads
        self._pool: ThreadPoolExecutor | None = None
        self._compiled: dict[Callable[..., Any], Any] = {}
        self._python_seconds: dict[Callable[..., Any], float] = {}

    def runnable(self, function: F) -> F:
        """Return a kernel function, compiled if that pays by now.

        With an empty cache, a model of middling size runs the same code as plain Python, until that has
        cost as much as compiling would.
        """
        if function not in self._compiled and self.is_compiled and self._pays_to_compile(function):
            self._compiled[function] = compiled(function, allocates=False, wraparound=False)
        if function in self._compiled:
            return cast(F, self._compiled[function])

        def timed(*arguments: Any) -> Any:
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                result = function(*arguments)
            self._python_seconds[function] = (
                self._python_seconds.get(function, 0.0) + time.perf_counter() - began
            )
            return result

        return cast(F, timed)

    def _pays_to_compile(self, function: Callable[..., Any]) -> bool:
        if function in self._python_seconds:
            return self._python_seconds[function] >= COMPILE_SECONDS
        return (
            self._pass_seconds >= COLD_FACTOR * WORTH_COMPILING or is_loaded(function) or is_cached(function)
        )

    def _new_work(self) -> Work:
        variables, rows, stored = self._largest
        return Work(
            np.zeros((variables, t.VARIABLE_FIELDS)),
            np.zeros(variables, dtype=bool),
            np.zeros((rows, t.ROW_FIELDS)),
            np.zeros(rows, dtype=bool),
            np.zeros(stored),
            np.zeros(variables, dtype=np.int64),
        )

    def arrays_of(self, subproblem: Subproblem, *, costs: bool = True) -> SubproblemArrays:
        """Return a subproblem in the kernels' form."""
        penalty = self._quadratic if subproblem.penalty is None else subproblem.penalty
        price, weight, prox_center = (
            np.require(array, np.float64, ["C", "W"])
            for array in (subproblem.price, subproblem.weight, subproblem.prox_center)
        )
        return SubproblemArrays(
            price, weight, prox_center, np.require(penalty, np.int8, ["C", "W"]), 0, costs
        )

    def scratch(self) -> KernelSolutions:
        """Return solutions with lower bounds, which start from the kept ones and leave those alone."""
        kept = self.kept
        return KernelSolutions(
            kept.value.copy(),
            np.empty_like(kept.inverse_curvature),
            kept.dual.copy(),
            _NOTHING,
            np.zeros(len(kept.usage)),
            np.zeros(len(kept.cost)),
            np.full_like(kept.cost, -np.inf),
        )

    def solve(
        self,
        subproblem: SubproblemArrays,
        solution: KernelSolutions,
        blocks: Ints,
        starts: Ints,
        halted: Callable[[], bool],
    ) -> Ints:
        """Solve blocks whose parts of the subproblem begin at `starts`, and return their outcomes."""
        outcomes = np.full(len(blocks), t.UNTRIED, dtype=np.int8)
        if not len(blocks):
            return outcomes
        solve = self.runnable(solve_blocks)

        def solve_part(part: slice, work: Work) -> None:
            if not halted():
                solve(self.table, subproblem, solution, work, blocks[part], starts[part], outcomes[part])

        size = self._size_of(blocks) if len(blocks) > 1 else 0
        if size < MIN_THREADED:
            solve_part(slice(None), self.work)
        else:
            parts = _slices(len(blocks), max(size // CHUNK, PARTS_PER_THREAD * self._threads))
            self._map(lambda part: solve_part(part, self._new_work()), parts, solve_blocks)
        return outcomes

    def sensitivities(
        self, subproblem: SubproblemArrays, blocks: Ints, *, dense: bool
    ) -> list[tuple[Floats, Ints]]:
        """Return parts of the H of `add_sensitivities`: flat matrices, or elements and their flat places."""
        if not len(blocks):
            return []
        add = self.runnable(add_sensitivities)

        def of_part(part: slice) -> tuple[Floats, Ints]:
            room = 0 if dense else max(self.elements(blocks[part]), 1)
            amounts = np.zeros(room or self._rows**2)
            places = np.zeros(room, dtype=np.int64)
            arguments = self.table, subproblem, self.kept, self._new_work(), blocks[part]
            filled = add(*arguments, self._entry_row, self._rows, amounts, places)
            return (amounts, places) if dense else (amounts[:filled], places[:filled])

        small = self._size_of(blocks) < MIN_THREADED
        return self._map(of_part, _slices(len(blocks), 1 if small else self._threads), add_sensitivities)

    def elements(self, blocks: Ints) -> int:
        """Return the most elements that `sensitivities` can give for these blocks at the kept solutions."""
        block = self.table.block
        owner = segment_ids(block[:, t.FIRST_VARIABLE])
        free = np.diff(self.table.link[:, t.FIRST_USE]) * (self.kept.inverse_curvature > 0) + 0.0
        together, apart = (sum_by(owner, each, len(self.takes)) for each in (free, free**2))
        pairs = np.where(np.diff(block[:, t.FIRST_ROW]) > 0, together**2, apart)
        return int(((pairs + together) / 2 + np.diff(block[:, t.FIRST_ENTRY]))[blocks].sum())

    def _size_of(self, blocks: Ints) -> int:
        """Return the variables of some distinct blocks."""
        return len(self.kept.value) if len(blocks) == len(self.takes) else int(self._sizes[blocks].sum())

    def _map(
        self, function: Callable[[slice], T], parts: Iterable[slice], kernel: Callable[..., Any]
    ) -> list[T]:
        if self._threads == 1 or kernel not in self._compiled:
            return list(map(function, parts))
        self._pool = self._pool or ThreadPoolExecutor(self._threads, "sepdecomp")
        return list(self._pool.map(function, parts))

    def close(self) -> None:
        """End the threads."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _factor_work(table: Table) -> Floats:
    """Return the multiplications of one factorisation of each block's rows."""
    owner = segment_ids(table.block[:, t.FIRST_ROW])
    width = np.arange(len(table.row)) - table.block[owner, t.FIRST_ROW] - table.row[:, t.ENVELOPE]
    return sum_by(owner, width**2 / 2, len(table.block_cost))


def _slices(count: int, parts: int) -> list[slice]:
    size = max(-(-count // parts), 1)
    return [slice(first, first + size) for first in range(0, count, size)]
