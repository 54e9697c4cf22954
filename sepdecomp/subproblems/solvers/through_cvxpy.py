"""A block as one parametrised CVXPY problem, for any solver that CVXPY knows."""

import threading
import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.errors import ModelError
from sepdecomp.subproblems.solvers.cones import Cones, triangle_indices
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import is_solver_error
from sepdecomp.subproblems.solvers.solution import Solution
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats, Ints

TIGHT_OPTIONS: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    | {"reduced_tol_gap_abs": 1e-7, "reduced_tol_gap_rel": 1e-7, "reduced_tol_feas": 1e-7},
    "ECOS": {"abstol": 1e-11, "reltol": 1e-11, "feastol": 1e-10, "max_iters": 200}
    | {"abstol_inacc": 1e-7, "reltol_inacc": 1e-7, "feastol_inacc": 1e-7},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 50_000, "polishing": False},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 50_000},
}
"""The solvers' own defaults are too loose for a subproblem."""

TIME_LIMIT_OPTIONS = {
    "CLARABEL": "time_limit",
    "GUROBI": "TimeLimit",
    "HIGHS": "time_limit",
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
}
"""ECOS has no such option, and stops at its limit of iterations."""

_BOUNDED_WHEN_INACCURATE = ("CLARABEL", "ECOS")
"""For these, `TIGHT_OPTIONS` limits the error of an "inaccurate" solution too."""
_LONGEST_PARAMETER = 1000
"""CVXPY needs memory for the square of a parameter's length, so a longer one is split."""
# CVXPY keeps its DPP scope and its id counter in globals, and the warning filters are global too.
_CVXPY_LOCK = threading.RLock()


class _Part(NamedTuple):
    """A constraint, the places of its multipliers in a solution's, and what reads them from CVXPY's."""

    constraint: cp.Constraint
    places: slice | Ints
    read: Callable[[Any], Any] = np.asarray


class Parametrised:
    """The problem, whose parameters are the square root of the Hessian, and the linear cost.

    Every subproblem is a change of those two, so CVXPY compiles it once for a solver.
    """

    def __init__(self, conic: StandardForm) -> None:
        size = len(conic.linear_cost)
        self.conic = conic
        self.charged = np.union1d(conic.entry_column, np.flatnonzero(conic.hessian)).astype(np.int64)
        if not len(self.charged):
            self.charged = np.zeros(1, dtype=np.int64)
        with _CVXPY_LOCK:
            self.v = v = cp.Variable(size)
            self._parts = _bounds(conic, v) + _rows(conic, v)
            constraints = [part.constraint for part in self._parts]
            self._roots, self._linear_costs = _parameters(len(self.charged)), _parameters(size)
            weighted = [cp.multiply(root, v[self.charged[part]]) for part, root in self._roots]
            linear = cp.sum([linear_cost @ v[part] for part, linear_cost in self._linear_costs])
            if size > _LONGEST_PARAMETER:
                # CVXPY forms a dense matrix of a quadratic objective's variables by all parameters.
                total = cp.Variable()
                linear, constraints = total, [*constraints, total == linear]
            self.problem = cp.Problem(
                cp.Minimize(cp.sum_squares(cp.hstack(weighted)) / 2 + linear), constraints
            )

    def set_objective(self, hessian: Floats, linear_cost: Floats) -> None:
        """Give the parameters their values."""
        for parameters, values in (
            (self._roots, np.sqrt(hessian[self.charged])),
            (self._linear_costs, linear_cost),
        ):
            for part, parameter in parameters:
                parameter.value = values[part]

    def duals(self, gradient: Floats) -> Floats | None:
        """Return the multipliers of the last solve, if the solver gave some that balance the gradient."""
        rows = len(self.conic.rhs)
        duals = np.zeros(rows + len(gradient))
        for constraint, places, read in self._parts:
            if any(variable.value is None for variable in constraint.dual_variables):
                return None
            duals[places] += np.ravel(read(constraint.dual_value))
        residual = gradient + self.conic.small_matrix.T @ duals[:rows] + duals[rows:]
        return duals if np.abs(residual).max() <= 1e-4 * max(1.0, np.abs(duals).max()) else None


class ThroughCvxpy:
    """One solver on a parametrised problem."""

    def __init__(
        self,
        shared: Parametrised,
        name: str,
        options: Mapping[str, Any],
        deadline: Deadline,
        *,
        warm: bool = True,
    ) -> None:
        self.name = name
        self._shared = shared
        self._warm = warm
        self._deadline = deadline
        self._given = bool(options)
        self._options = TIGHT_OPTIONS.get(name, {}) | dict(options)

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``hessian @ v**2 / 2 + linear_cost @ v``."""
        shared = self._shared
        options = self._options
        if self._deadline.at is not None and self.name in TIME_LIMIT_OPTIONS:
            options = {TIME_LIMIT_OPTIONS[self.name]: self._deadline.seconds_left()} | options
        with _CVXPY_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shared.set_objective(hessian, linear_cost)
            try:
                shared.problem.solve(solver=self.name, warm_start=self._warm, enforce_dpp=True, **options)
            except cp.SolverError as error:
                return Solution("unsuitable" if "cannot solve" in str(error) else "solver error")
            except (TypeError, ValueError) as error:
                if self._given:
                    raise ModelError(f"{self.name} refused the solver_options: {error}") from error
                return Solution(str(error))
            except BaseException as error:
                if not is_solver_error(error):
                    raise
                return Solution(str(error))
        status = shared.problem.status
        if status == cp.OPTIMAL or (
            status == cp.OPTIMAL_INACCURATE and self.name in _BOUNDED_WHEN_INACCURATE
        ):
            v = np.array(shared.v.value)
            return Solution("solved", v, shared.duals(hessian * v + linear_cost))
        return Solution(f"reported {status}")


def _parameters(size: int) -> list[tuple[slice, cp.Parameter]]:
    ends = [*range(0, size, _LONGEST_PARAMETER), size]
    return [(slice(first, stop), cp.Parameter(stop - first)) for first, stop in pairwise(ends)]


def _bounds(conic: StandardForm, v: cp.Variable) -> list[_Part]:
    above, below = np.flatnonzero(conic.upper < np.inf), np.flatnonzero(conic.lower > -np.inf)
    rows = len(conic.rhs)
    parts = [_Part(v[above] <= conic.upper[above], rows + above)] if len(above) else []
    return parts + ([_Part(v[below] >= conic.lower[below], rows + below, np.negative)] if len(below) else [])


def _rows(conic: StandardForm, v: cp.Variable) -> list[_Part]:
    def slack(rows: slice) -> cp.Expression:
        return conic.rhs[rows] - conic.matrix[rows] @ v

    zero, nonnegative = (
        slice(conic.equalities),
        slice(conic.equalities, conic.equalities + conic.inequalities),
    )
    parts = [_Part(slack(zero) == 0, zero, np.negative)] if conic.equalities else []
    parts += [_Part(slack(nonnegative) >= 0, nonnegative)] if conic.inequalities else []
    for cones, places in conic.cone_rows:
        parts += _in_cones(cones, cp.reshape(slack(places), (cones.width, cones.count), order="F"), places)
    return parts


def _in_cones(cones: Cones, s: cp.Expression, places: slice) -> list[_Part]:
    """Constrain each column of s to its cone."""

    def by_cone(duals: list[Floats]) -> Floats:
        return np.vstack([np.reshape(each, (-1, cones.count)) for each in duals]).T

    if cones.kind == ConeType.SEMIDEFINITE:
        order, rows, columns = triangle_indices(cones.width)
        weights = np.tile(np.where(rows == columns, 0.5, np.sqrt(0.5)), 2)
        entries = np.concatenate([rows * order + columns, columns * order + rows])
        unpack = sp.csr_array(
            (weights, (entries, np.tile(np.arange(cones.width), 2))), (order**2, cones.width)
        )
        return [
            _Part(
                cp.reshape(unpack @ s[:, k], (order, order), order="C") >> 0,
                slice(first, first + cones.width),
                lambda dual: unpack.T @ np.ravel(dual),
            )
            for k, first in enumerate(range(places.start, places.stop, cones.width))
        ]
    if cones.width == 1:
        return [_Part(s >= 0, places)]
    if cones.kind == ConeType.SECOND_ORDER:
        constraint = cp.SOC(s[0], s[1:], axis=0)
    elif cones.kind == ConeType.EXPONENTIAL_CONE:
        constraint = cp.ExpCone(s[0], s[1], s[2])
    elif cones.width == 3:
        constraint = cp.PowCone3D(s[0], s[1], s[2], cones.parameter[:, 0])
    else:
        constraint = cp.PowConeND(s[:-1], s[-1], cones.parameter.T, axis=0)
    return [_Part(constraint, places, by_cone)]
