"""Has CVXPY put a draft's pending constraints in conic form, all in one call."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.cvxpy_internals import continuous_copy, is_discrete, substituted
from sepdecomp.compiler.lowered import ConeGroup, LoweredModel
from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import quoted
from sepdecomp.utilities.arrays import Floats, segment_ids


def canonicalised(lowered: LoweredModel) -> LoweredModel:
    """Return the draft with nothing pending. Its new columns have no owner yet."""
    if not lowered.pending:
        return lowered
    present = {variable.id for constraint in lowered.pending for variable in constraint.variables()}
    mirrors = [mirror for mirror in lowered.variables + lowered.stand_ins if mirror.expression.id in present]
    # Each marker's rows come first in the data, and show which of CVXPY's columns hold its variable.
    constraints = [mirror.expression == 0 for mirror in mirrors] + lowered.pending
    relaxed = {id(variable): continuous_copy(variable) for variable, _ in mirrors if is_discrete(variable)}
    if relaxed:
        constraints = [substituted(constraint, relaxed) for constraint in constraints]
    problem = cp.Problem(cp.Minimize(0), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
        raise ModelError(
            f"CVXPY cannot compile {quoted(lowered.pending[0])}, or one like it: {error}"
        ) from error
    matrix = sp.csr_array(data["A"])
    ours = np.concatenate(
        [mirror.columns.reshape(mirror.expression.shape).ravel(order="F") for mirror in mirrors]
    )
    marked = matrix[: len(ours)].tocoo()
    column = np.full(matrix.shape[1], -1)
    column[marked.col] = ours[marked.row]
    extra = int((column < 0).sum())
    column[column < 0] = len(lowered.owner) + np.arange(extra)

    runs, first = list(lowered.runs), len(ours)
    for kind, width, count, parameter in _cones(data["dims"], len(ours)):
        rows = slice(first, first + width * count)
        part, first = matrix[rows], rows.stop
        # CVXPY's form is b - A x in the cone.
        lines = Affine(segment_ids(part.indptr), column[part.indices], -part.data, data["b"][rows])
        if kind == ConeType.NONPOSITIVE:
            lines = lines.times(-1.0).take(np.flatnonzero(lines.offset < np.inf))
        if lines.size:
            runs.append(ConeGroup(kind, width, lines, lowered.pending, None, parameter))
    return replace(
        lowered,
        lower=np.concatenate([lowered.lower, np.full(extra, -np.inf)]),
        upper=np.concatenate([lowered.upper, np.full(extra, np.inf)]),
        owner=np.concatenate([lowered.owner, np.full(extra, -1)]),
        runs=runs,
        pending=[],
        stand_ins=[],
    )


def _cones(dims: Any, markers: int) -> Iterator[tuple[ConeType, int, int, float | Floats]]:
    """Yield the kind, width, count and parameters of each run of cones, in the order of Clarabel's rows."""
    yield ConeType.ZERO, 1, dims.zero - markers, 0.0
    yield ConeType.NONPOSITIVE, 1, dims.nonneg, 0.0
    triangles = [order * (order + 1) // 2 for order in dims.psd]
    for kind, widths in (ConeType.SECOND_ORDER, dims.soc), (ConeType.SEMIDEFINITE, triangles):
        for same in np.split(np.array(widths, dtype=int), np.flatnonzero(np.diff(widths)) + 1):
            if len(same):
                yield kind, int(same[0]), len(same), 0.0
    yield ConeType.EXPONENTIAL_CONE, 3, dims.exp, 0.0
    alpha = np.array(dims.p3d, dtype=float)
    yield ConeType.POWER_CONE, 3, len(alpha), np.column_stack([alpha, 1 - alpha, 0 * alpha]).ravel()
    for weights in dims.pnd:
        yield ConeType.POWER_CONE, len(weights) + 1, 1, np.append(weights, 0.0)
