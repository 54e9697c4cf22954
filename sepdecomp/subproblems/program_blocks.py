"""What blocks in this process and blocks on workers share: all that follows from the compiled program."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.interface.oracle import Blocks, MonolithicSolution, Routes
from sepdecomp.interface.pricing import BlockClasses
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.kernels.choice import kernels_win
from sepdecomp.subproblems.linear import block_classes
from sepdecomp.subproblems.monolithic import MonolithicProblem
from sepdecomp.subproblems.routes import is_small, local_barrier, semidefinite_block
from sepdecomp.subproblems.solvers.deadline import Deadline


class ProgramBlocks(Blocks):
    """The blocks of a compiled program. A subclass's `close` has to call this one's."""

    program: ScaledProgram
    is_local: ClassVar[bool] = False
    _backend: Backend
    _halted: Callable[[], bool]
    _monolithic: MonolithicProblem | None = None
    _barrier: tuple[bool, BarrierBlocks] | None = None

    def routes(self) -> Routes:
        return Routes(
            semidefinite_block(self.program),
            has_users_solver=self._backend.solver is not None,
            has_workers=not self.is_local,
            is_small=is_small(self.program),
            kernels_win=partial(kernels_win, self.program, self._backend.threads),
        )

    def classes(self) -> BlockClasses:
        return block_classes(self.program.form)

    def barrier(self, *, rescaled: bool) -> BarrierBlocks:
        if self._barrier is None or self._barrier[0] != rescaled:
            self._close_barrier()
            self._barrier = rescaled, self.new_barrier(rescaled=rescaled)
        return self._barrier[1]

    def new_barrier(self, *, rescaled: bool) -> BarrierBlocks:
        """Make the interior-point method's block algebra."""
        return local_barrier(self.program, self._backend.threads, rescaled=rescaled)

    def solve_monolithic(self, attempt: int, tol: float) -> MonolithicSolution:
        if self._monolithic is None:
            self._monolithic = MonolithicProblem(self.program, Deadline(self._halted, self._backend.deadline))
        return self._monolithic.solve(attempt, tol)

    def reset(self) -> None:
        self.place(self.program.origin())

    def close(self) -> None:
        self._close_barrier()

    def _close_barrier(self) -> None:
        if self._barrier is not None:
            self._barrier[1].close()
            self._barrier = None
