"""Has CVXPY put a lowered model's pending constraints in conic form, all in one call."""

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
from sepdecomp.modeling.printing import quoted
from sepdecomp.utilities.arrays import Floats, segment_ids


def canonicalised(lowered: LoweredModel) -> LoweredModel:
    """Return the model with nothing pending. Its new columns have no owner yet."""
    if not lowered.pending:
        return lowered
    present = {variable.id for constraint in lowered.pending for variable in constraint.variables()}
    maps = [each for each in lowered.variables + lowered.stand_ins if each.expression.id in present]
    # These rows come first in the data, and show which of CVXPY's columns hold each variable.
    constraints = [variable == 0 for variable, _ in maps] + lowered.pending
    relaxed = {id(variable): continuous_copy(variable) for variable, _ in maps if is_discrete(variable)}
    if relaxed:
        constraints = [substituted(constraint, relaxed) for constraint in constraints]
    sources = _as_written(lowered)
    data = _conic_data(constraints, sources)

    matrix = sp.csr_array(data["A"])
    ours = np.concatenate(
        [np.zeros(0, dtype=np.int64)]
        + [columns.reshape(variable.shape).ravel(order="F") for variable, columns in maps]
    )
    marked = matrix[: len(ours)].tocoo()
    column = np.full(matrix.shape[1], -1)
    column[marked.col] = ours[marked.row]
    extra = int((column < 0).sum())
    column[column < 0] = len(lowered.owner) + np.arange(extra)

    groups = list(lowered.runs)
    first = len(ours)
    for kind, width, count, parameter in _cones(data["dims"], len(ours)):
        span = slice(first, first + width * count)
        first = span.stop
        # CVXPY's form is b - A x in the cone.
        part = matrix[span]
        rows = Affine(segment_ids(part.indptr), column[part.indices], -part.data, data["b"][span])
        if kind == ConeType.NONPOSITIVE:
            rows = rows.times(-1.0).take(np.flatnonzero(rows.offset < np.inf))
        if rows.size:
            groups.append(ConeGroup(kind, width, rows, sources, None, parameter))
    if first != matrix.shape[0]:
        raise _refusal(sources, "it needs a kind of cone that sepdecomp does not know.")
    return replace(
        lowered,
        lower=np.concatenate([lowered.lower, np.full(extra, -np.inf)]),
        upper=np.concatenate([lowered.upper, np.full(extra, np.inf)]),
        owner=np.concatenate([lowered.owner, np.full(extra, -1)]),
        runs=groups,
        pending=[],
        stand_ins=[],
    )


def _as_written(lowered: LoweredModel) -> list[Any]:
    """Return the user's atom or constraint behind each pending constraint."""
    placeholders = {id(variable) for variable, _ in lowered.stand_ins}
    sources = []
    for constraint in lowered.pending:
        own = [arg for arg in constraint.args if id(arg) not in placeholders]
        sources.append(constraint if len(own) == len(constraint.args) else own[0])
    return sources


def _conic_data(constraints: list[cp.Constraint], sources: list[Any]) -> Any:
    # CVXPY compiles no problem without variables, so the objective has one to spare.
    objective = 0 if any(constraint.variables() for constraint in constraints) else cp.Variable()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem = cp.Problem(cp.Minimize(objective), constraints)
            return problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)[0]
    except (cp.SolverError, cp.DCPError, ValueError, NotImplementedError) as error:
        raise _refusal(sources, str(error) or "it has no conic form.") from error


def _refusal(sources: list[Any], reason: str) -> ModelError:
    others = ", or one like it" if len(sources) > 1 else ""
    return ModelError(f"CVXPY cannot compile {quoted(sources[0])}{others}: {reason}")


def _cones(dims: Any, markers: int) -> Iterator[tuple[ConeType, int, int, float | Floats]]:
    """Yield the type, width, count and parameters of each group of cones, in Clarabel's order of rows."""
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
