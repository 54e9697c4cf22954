"""Decides which blocks kernels take, and runs the kernels over them in threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Point, Subproblem
from sepdecomp.subproblems.kernels import table as t
from sepdecomp.subproblems.kernels.block import solve_blocks
from sepdecomp.subproblems.kernels.rows import ROW_FIELDS, VARIABLE_FIELDS
from sepdecomp.subproblems.kernels.sensitivity import add_responses
from sepdecomp.subproblems.kernels.table import Answers, SubproblemArrays, Work
from sepdecomp.subproblems.kernels.tabulation import survey, tabulate
from sepdecomp.utilities.arrays import Bools, Floats, Ints, segment_ids, sum_by
from sepdecomp.utilities.jit import compiled

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

WORTH_COMPILING = 0.02
"""The estimated seconds a pass, without Numba, from which loading it pays."""
MAX_ROWS = 800
MAX_FACTOR_WORK = 300_000
"""The multiplications of one factorisation of a block's rows, beyond which a sparse solver is faster."""
CHUNK = 50_000
"""The variables that one call solves, between two looks at the clock."""
MIN_THREADED = 4_000

_NOTHING = np.zeros(0)


class Kernel:
    """The kernels' table of a program, and their kept answers.

    Attributes
    ----------
    takes : array
        Whether kernels are asked first for each block.
    is_compiled : bool
        Whether they run under Numba. Uncompiled, they take only blocks without rows.
    is_slow_from_cold : bool
        Whether blocks with rows may be linear, so that a solve under a penalty is the quicker way to start.
    """

    def __init__(self, program: ScaledProgram, columns: Floats, point: Point, threads: int) -> None:
        form = program.form
        fits, rows = survey(form)
        fits &= rows <= MAX_ROWS
        sizes = np.diff(form.column_start)
        seconds = np.where(rows > 0, 1.5e-4 + 4e-6 * sizes, 1e-5 * sizes)
        self.is_compiled = bool(seconds[fits].sum() >= WORTH_COMPILING)
        self.takes: Bools = fits if self.is_compiled else fits & (rows == 0)
        self.table, value, dual = tabulate(program, self.takes)
        self.kept = Answers(value, np.zeros(len(value)), dual, columns, point.usage, point.cost, _NOTHING)
        block, row = self.table.block, self.table.row
        self._sizes, rows = np.diff(block[:, t.FIRST_VARIABLE]), np.diff(block[:, t.FIRST_ROW])
        owner = segment_ids(block[:, t.FIRST_ROW])
        width = np.arange(len(row)) - block[owner, t.FIRST_ROW] - row[:, t.ENVELOPE]
        self.takes &= sum_by(owner, width**2 / 2, form.blocks) <= MAX_FACTOR_WORK
        self.is_slow_from_cold = bool((rows > 0)[~program.layout.strict].any())
        self._largest = (
            self._sizes[rows > 0].max(initial=0),
            rows.max(),
            row[:, t.DIAGONAL].max(initial=0) + 1,
        )
        self.work = self._new_work()
        self._entry_row, self._rows = form.entry_row.astype(np.int64), program.layout.rows
        self._quadratic = np.zeros(len(form.entry_row), dtype=np.int8)
        self._threads = threads
        self._pool: ThreadPoolExecutor | None = None
        self._solve_blocks = self.runnable(solve_blocks)

    def runnable(self, function: F) -> F:
        """Return a kernel function in the form that this table runs in."""
        if self.is_compiled:
            return compiled(function, allocates=False)
        return np.errstate(all="ignore")(function)

    def _new_work(self) -> Work:
        variables, rows, stored = self._largest
        return Work(
            np.zeros((variables, VARIABLE_FIELDS)),
            np.zeros(variables, dtype=bool),
            np.zeros((rows, ROW_FIELDS)),
            np.zeros(rows, dtype=bool),
            np.zeros(stored),
            np.zeros(variables, dtype=np.int64),
        )

    def asked(self, subproblem: Subproblem, *, costs: bool = True) -> SubproblemArrays:
        """Return a question in the kernels' form."""
        penalty = self._quadratic if subproblem.penalty is None else subproblem.penalty
        price, weight, target = (
            np.require(array, np.float64, ["C", "W"])
            for array in (subproblem.price, subproblem.weight, subproblem.prox_center)
        )
        return SubproblemArrays(price, weight, target, np.require(penalty, np.int8, ["C", "W"]), 0, costs)

    def scratch(self) -> Answers:
        """Return answers that start from the kept ones, and leave those alone."""
        kept = self.kept
        return Answers(
            kept.value.copy(),
            np.empty_like(kept.give),
            kept.dual.copy(),
            _NOTHING,
            np.zeros_like(kept.usage),
            np.zeros_like(kept.cost),
            np.full_like(kept.cost, -np.inf),
        )

    def solve(
        self,
        asked: SubproblemArrays,
        answers: Answers,
        blocks: Ints,
        starts: Ints,
        halted: Callable[[], bool],
    ) -> Ints:
        """Solve blocks that kernels take, whose parts of the question begin at `starts`. Return outcomes."""
        outcomes = np.full(len(blocks), t.UNTRIED, dtype=np.int8)

        def solve_part(part: slice, work: Work) -> None:
            if not halted():
                self._solve_blocks(
                    self.table, asked, answers, work, blocks[part], starts[part], outcomes[part]
                )

        size = self._size_of(blocks) if len(blocks) > 1 else 0
        if size < MIN_THREADED:
            solve_part(slice(None), self.work)
        else:
            parts = _slices(len(blocks), max(size // CHUNK, 4 * self._threads))
            self._map(lambda part: solve_part(part, self._new_work()), parts)
        return outcomes

    def responses(self, asked: SubproblemArrays, blocks: Ints, *, dense: bool) -> list[tuple[Floats, Ints]]:
        """Return parts of the H of `add_responses`: flat matrices, or elements and their flat places."""
        add = self.runnable(add_responses)

        def of_part(part: slice) -> tuple[Floats, Ints]:
            room = 0 if dense else max(self.elements(blocks[part]), 1)
            amounts, places = np.zeros(room or self._rows**2), np.zeros(room, dtype=np.int64)
            arguments = self.table, asked, self.kept, self._new_work(), blocks[part]
            filled = add(*arguments, self._entry_row, self._rows, amounts, places)
            return (amounts, places) if dense else (amounts[:filled], places[:filled])

        small = self._size_of(blocks) < MIN_THREADED
        return self._map(of_part, _slices(len(blocks), 1 if small else self._threads))

    def elements(self, blocks: Ints) -> int:
        """Return the most elements that `responses` can give for these blocks at the kept answers."""
        block = self.table.block
        owner, uses = segment_ids(block[:, t.FIRST_VARIABLE]), np.diff(self.table.link[:, t.FIRST_USE]) + 0.0
        free = uses * (self.kept.give > 0)
        together, apart = (sum_by(owner, each, len(self.takes)) for each in (free, free**2))
        pairs = np.where(np.diff(block[:, t.FIRST_ROW]) > 0, together**2, apart)
        return int(((pairs + together) / 2 + np.diff(block[:, t.FIRST_ENTRY]))[blocks].sum())

    def _size_of(self, blocks: Ints) -> int:
        """Return the variables of some distinct blocks."""
        return len(self.kept.value) if len(blocks) == len(self.takes) else int(self._sizes[blocks].sum())

    def _map(self, function: Callable[[slice], T], parts: Iterable[slice]) -> list[T]:
        if self._threads == 1 or not self.is_compiled:
            return list(map(function, parts))
        self._pool = self._pool or ThreadPoolExecutor(self._threads, "sepdecomp")
        return list(self._pool.map(function, parts))

    def close(self) -> None:
        """End the threads."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _slices(count: int, parts: int) -> list[slice]:
    size = max(-(-count // parts), 1)
    return [slice(first, first + size) for first in range(0, count, size)]
