"""Which route a model's blocks take: kernels, solvers, or the interior-point method's factorisations."""

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.subproblems.barrier.newton import NewtonSystem
from sepdecomp.subproblems.barrier.prepared import PreparedProblem
from sepdecomp.subproblems.lanes.choice import best_barrier

MAX_MONOLITHIC_ELEMENTS = 20_000_000
"""Up to this many elements in its KKT matrix, Clarabel needs under a gigabyte for the whole model."""


def semidefinite_block(program: ScaledProgram) -> int | None:
    """Return the first block with a semidefinite cone, which the interior-point method does not take."""
    form = program.form
    cones = np.flatnonzero(form.constraints.kind == ConeType.SEMIDEFINITE)
    return int(np.searchsorted(form.constraint_start, cones[0], "right")) - 1 if len(cones) else None


def is_small(program: ScaledProgram) -> bool:
    """Say whether a conic solver's KKT matrix, in which each semidefinite cone is dense, is small."""
    table = program.form.constraints
    widths = np.diff(table.start)[table.kind == ConeType.SEMIDEFINITE].astype(float)
    return table.matrix.nnz + program.form.use.nnz + widths @ widths <= MAX_MONOLITHIC_ELEMENTS


def local_barrier(program: ScaledProgram, threads: int, *, rescaled: bool) -> BarrierBlocks:
    """Return the interior-point method's block algebra in this process, by the route that suits it."""
    prepared = PreparedProblem(program, rescaled=rescaled)
    return best_barrier(prepared, threads) or NewtonSystem(prepared)
