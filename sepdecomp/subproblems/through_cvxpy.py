"""A block as one parametrised CVXPY problem, for any solver that CVXPY knows."""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.arrays import Floats
from sepdecomp.compiler.bundles import Kind
from sepdecomp.errors import ModelError
from sepdecomp.subproblems.conic import Cones, Conic
from sepdecomp.subproblems.solution import Solution, triangle_indices

TIGHT_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    | {"reduced_tol_gap_abs": 1e-7, "reduced_tol_gap_rel": 1e-7, "reduced_tol_feas": 1e-7},
    "ECOS": {"abstol": 1e-11, "reltol": 1e-11, "feastol": 1e-10, "max_iters": 200}
    | {"abstol_inacc": 1e-7, "reltol_inacc": 1e-7, "feastol_inacc": 1e-7},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 50_000, "polishing": False},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 50_000},
}
"""The solvers' own defaults are too loose for a subproblem."""

_BOUNDED_WHEN_INACCURATE = ("CLARABEL", "ECOS")
_LARGEST_PLAIN_OBJECTIVE = 500
# CVXPY keeps its DPP scope and its id counter in globals, and the warning filters are global too.
_CVXPY_LOCK = threading.RLock()


class Parametrised:
    """The problem, whose parameters are the square root of the curvature, and the slope.

    Every question is a change of those two, so CVXPY compiles it once for a solver.
    """

    def __init__(self, conic: Conic) -> None:
        size = len(conic.slope)
        self.conic = conic
        self.charged = np.union1d(conic.entry_column, np.flatnonzero(conic.curvature)).astype(np.int64)
        if not len(self.charged):
            self.charged = np.zeros(1, dtype=np.int64)
        with _CVXPY_LOCK:
            self.v = v = cp.Variable(size)
            self.root, self.slope = cp.Parameter(len(self.charged)), cp.Parameter(size)
            above, below = np.flatnonzero(conic.upper < np.inf), np.flatnonzero(conic.lower > -np.inf)
            constraints = [v[above] <= conic.upper[above]] if len(above) else []
            constraints += [v[below] >= conic.lower[below]] if len(below) else []
            constraints += _constraints(conic, v)
            linear = self.slope @ v
            if size > _LARGEST_PLAIN_OBJECTIVE:
                # Beside a quadratic term, a parameter in the objective costs memory in the square of its size.
                parts = cp.Variable(size)
                constraints.append(parts == cp.multiply(self.slope, v))
                linear = cp.sum(parts)
            quadratic = cp.sum_squares(cp.multiply(self.root, v[self.charged])) / 2
            self.problem = cp.Problem(cp.Minimize(quadratic + linear), constraints)


class ThroughCvxpy:
    """One solver on a parametrised problem."""

    def __init__(
        self, shared: Parametrised, name: str, options: Mapping[str, Any], *, warm: bool = True
    ) -> None:
        self.name, self._shared, self._warm = name, shared, warm
        self._given = bool(options)
        self._options = TIGHT_OPTIONS.get(name, {}) | dict(options)

    def solve(self, curvature: Floats, slope: Floats) -> Solution:
        """Minimise ``curvature @ v**2 / 2 + slope @ v``."""
        shared = self._shared
        with _CVXPY_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shared.root.value, shared.slope.value = np.sqrt(curvature[shared.charged]), slope
            try:
                shared.problem.solve(
                    solver=self.name, warm_start=self._warm, enforce_dpp=True, **self._options
                )
            except cp.SolverError as error:
                return Solution("unsuitable" if "cannot solve" in str(error) else "solver error")
            except (TypeError, ValueError) as error:
                if self._given:
                    raise ModelError(f"{self.name} refused the solver_options: {error}") from error
                return Solution(str(error))
        status = shared.problem.status
        if status == cp.OPTIMAL or (
            status == cp.OPTIMAL_INACCURATE and self.name in _BOUNDED_WHEN_INACCURATE
        ):
            v = np.array(shared.v.value)
            return Solution("solved", v, float((curvature * v / 2 + slope) @ v))
        return Solution(f"reported {status}")


def _constraints(conic: Conic, v: cp.Variable) -> list[cp.Constraint]:
    def slack(rows: slice) -> cp.Expression:
        return conic.rhs[rows] - conic.matrix[rows] @ v

    first = conic.equalities + conic.inequalities
    constraints = [slack(slice(conic.equalities)) == 0] if conic.equalities else []
    constraints += [slack(slice(conic.equalities, first)) >= 0] if conic.inequalities else []
    for cones in conic.cones:
        last = first + cones.count * cones.width
        constraints += _in_cones(
            cones, cp.reshape(slack(slice(first, last)), (cones.width, cones.count), order="F")
        )
        first = last
    return constraints


def _in_cones(cones: Cones, s: cp.Expression) -> list[cp.Constraint]:
    """Constrain each column of s to its cone."""
    if cones.kind == Kind.SECOND_ORDER:
        return [cp.SOC(s[0], s[1:], axis=0)] if cones.width > 1 else [s >= 0]
    if cones.kind == Kind.EXPONENTIAL_CONE:
        return [cp.ExpCone(s[0], s[1], s[2])]
    if cones.kind == Kind.SEMIDEFINITE:
        order, rows, columns = triangle_indices(cones.width)
        weights = np.tile(np.where(rows == columns, 0.5, np.sqrt(0.5)), 2)
        places = np.concatenate([rows * order + columns, columns * order + rows])
        unpack = sp.csr_array(
            (weights, (places, np.tile(np.arange(cones.width), 2))), (order**2, cones.width)
        )
        return [cp.reshape(unpack @ s[:, k], (order, order), order="C") >> 0 for k in range(cones.count)]
    if cones.width == 3:
        return [cp.PowCone3D(s[0], s[1], s[2], cones.parameter[:, 0])]
    return [cp.PowConeND(s[:-1], s[-1], cones.parameter.T, axis=0)]
