"""Whether the proximal Newton method on kernels beats the interior-point method, allowing for Numba's wait.

The estimates count a model's size as its columns, rows and nonzeros together. Their constants were fitted to
the benchmark problems, and only their ratios and their order of magnitude matter.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConeType
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.subproblems.kernels import kernel
from sepdecomp.subproblems.kernels.block import solve_blocks
from sepdecomp.subproblems.kernels.sensitivity import add_sensitivities
from sepdecomp.subproblems.kernels.suitability import survey
from sepdecomp.subproblems.lanes import passes
from sepdecomp.utilities import jit
from sepdecomp.utilities.arrays import Bools, segment_ids

INTERIOR_POINT = 2.5e-6
"""The seconds of a solve for each unit of size, with a single factor,"""
INTERIOR_POINT_IN_LANES = 0.8e-6
"""and in vector lanes, which take linear and quadratic programs."""
STRICTLY_CONVEX = 0.5e-6
"""The same for kernels where the dual function is smooth, so that about ten passes do,"""
CURVED = 1.7e-6
"""and where every block is small and has a strictly convex term, so that about thirty do."""
WARM_LINEAR = 0.8e-6
"""The same for any other blocks from a warm start. From a cold one, their passes cannot be foreseen."""
WARM_SHARE = 0.4
"""The share of the passes that a warm start leaves."""
PARALLEL_SHARE = 0.7
"""The share of the time that is spent inside kernels, and so in threads."""
LOAD = 0.35
"""The seconds to import Numba and load compiled code from its cache."""
PATIENCE = 5.0
"""A solve that takes longer than this without compiling is worth compiling for, as that happens once."""
MAX_COLUMNS = 500
MAX_CURVED_COLUMNS = 32
"""A larger block changes its active set often, and with one curved term is much like a linear program."""
MAX_CURVED_ROWS = 200
"""Without a smooth dual function, the passes grow with the coupling rows."""


def kernels_take(program: ScaledProgram) -> Bools:
    """Return whether each block is of the class that kernels solve."""
    return survey(program.form).fits.copy()


def kernels_win(program: ScaledProgram, threads: int, warm: bool) -> bool:
    """Say whether the proximal Newton method on kernels is likely to beat the interior-point method."""
    form = program.form
    rate = _seconds_per_unit(program, warm)
    if (
        rate is None
        or not survey(form).fits.all()
        or kernel.uncompiled_seconds(form) < kernel.WORTH_COMPILING
    ):
        return False
    size = len(form.cost) + len(form.constraints.offset) + form.constraints.matrix.nnz + form.use.nnz
    by_kernels = size * rate * (1 - PARALLEL_SHARE + PARALLEL_SHARE / threads)
    # A warm start is one of a series of solves, which share the wait.
    load = 0.0 if warm or jit.is_loaded() else LOAD
    by_interior_point = size * INTERIOR_POINT
    if _is_quadratic(form) and _is_ready(passes.complete_direction):
        by_interior_point = min(by_interior_point, size * INTERIOR_POINT_IN_LANES + load)
    if _is_ready(solve_blocks) and _is_ready(add_sensitivities):
        return by_kernels + load < by_interior_point
    return by_interior_point > max(PATIENCE, by_kernels)


def _is_ready(function: Callable[..., Any]) -> bool:
    return jit.is_loaded(function) or jit.is_cached(function)


def _is_quadratic(form: BlockForm) -> bool:
    kinds = np.flatnonzero(np.bincount(form.constraints.kind))
    return bool(
        np.isin(kinds, [ConeType.ZERO, ConeType.NONPOSITIVE, ConeType.MAXIMUM, ConeType.SQUARE]).all()
    )


def _seconds_per_unit(program: ScaledProgram, warm: bool) -> float | None:
    """Return the kernels' time for a unit of size, or None where the interior-point method is the safer."""
    form = program.form
    largest = np.diff(form.column_start).max()
    if largest > MAX_COLUMNS:
        return None
    share = WARM_SHARE if warm else 1.0
    if program.layout.strict.all():
        return share * STRICTLY_CONVEX
    if largest <= MAX_CURVED_COLUMNS and program.layout.rows <= MAX_CURVED_ROWS:
        is_curved = program.layout.strict.copy()
        is_curved[segment_ids(form.constraint_start)[form.constraints.kind >= FIRST_SCALAR_TERM]] = True
        if is_curved.all():
            return share * CURVED
    return WARM_LINEAR if warm else None
