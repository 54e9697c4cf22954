"""What blocks in this process and blocks on workers share: all that follows from the compiled program."""

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.interface.oracle import Blocks, Routes
from sepdecomp.interface.pricing import BlockClasses
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.linear import block_classes
from sepdecomp.subproblems.routes import local_barrier, semidefinite_block


class ProgramBlocks(Blocks):
    """The blocks of a compiled program. A subclass's `close` has to call this one's."""

    program: ScaledProgram
    _backend: Backend
    _barrier: tuple[bool, BarrierBlocks] | None = None

    def routes(self) -> Routes:
        return Routes(semidefinite_block(self.program))

    def classes(self) -> BlockClasses:
        return block_classes(self.program.form)

    def barrier(self, *, geometric: bool) -> BarrierBlocks:
        if self._barrier is None or self._barrier[0] != geometric:
            self._close_barrier()
            self._barrier = geometric, self.new_barrier(geometric=geometric)
        return self._barrier[1]

    def new_barrier(self, *, geometric: bool) -> BarrierBlocks:
        """Make the interior-point method's block algebra."""
        return local_barrier(self.program, self._backend.threads, geometric=geometric)

    def close(self) -> None:
        self._close_barrier()

    def _close_barrier(self) -> None:
        if self._barrier is not None:
            self._barrier[1].close()
            self._barrier = None
