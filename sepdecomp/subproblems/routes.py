"""Which route a model's blocks take: kernels, solvers, or the interior-point method's factorisations."""

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.subproblems.barrier.newton import NewtonSystem
from sepdecomp.subproblems.barrier.prepared import PreparedProblem


def semidefinite_block(program: ScaledProgram) -> int | None:
    """Return the first block with a semidefinite cone, which the interior-point method does not take."""
    form = program.form
    cones = np.flatnonzero(form.constraints.kind == ConeType.SEMIDEFINITE)
    return int(np.searchsorted(form.constraint_start, cones[0], "right")) - 1 if len(cones) else None


def local_barrier(program: ScaledProgram, threads: int, *, geometric: bool) -> BarrierBlocks:
    """Return the interior-point method's block algebra in this process, by the route that suits it."""
    return NewtonSystem(PreparedProblem(program, geometric=geometric))
