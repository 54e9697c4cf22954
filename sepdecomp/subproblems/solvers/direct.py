"""DAQP and Clarabel, called on a block's arrays and kept between solves."""

from typing import Any

import clarabel
import daqp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.interface.oracle import Halt
from sepdecomp.subproblems.solvers.cones import triangle_indices
from sepdecomp.subproblems.solvers.deadline import NEVER, Deadline
from sepdecomp.subproblems.solvers.solution import (
    SEEMS_UNBOUNDED,
    Solution,
    descent_ray,
    infeasible_if_proven,
)
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats

DAQP_INFINITY = 1e30
DAQP_EQUALITY = 5
MIN_POLLED_NONZEROS = 2_000
"""A smaller block takes Clarabel milliseconds, so it is not stopped between iterations."""


def suits_daqp(conic: StandardForm) -> bool:
    """Say whether a block is a quadratic program small enough for a dense active-set method."""
    return not conic.cones and len(conic.slope) <= 200 and len(conic.slope) * len(conic.rhs) <= 100_000


class Daqp:
    """A dual active-set solver, warm-started from the last active set."""

    name = "DAQP"

    def __init__(self, conic: StandardForm, accuracy: float) -> None:
        self._conic, self._accuracy = conic, accuracy
        self._matrix = conic.matrix.toarray()
        size, equalities = len(conic.slope), conic.equalities
        self._upper = np.minimum(np.concatenate([conic.upper, conic.rhs]), DAQP_INFINITY)
        self._lower = np.maximum(np.concatenate([conic.lower, conic.row_lower]), -DAQP_INFINITY)
        self._sense = np.zeros(len(self._upper), dtype=np.intc)
        self._sense[size : size + equalities] = DAQP_EQUALITY
        self._model: Any = None
        self._curvature = np.zeros(0)

    def solve(self, curvature: Floats, slope: Floats) -> Solution:
        """Minimise ``curvature @ v**2 / 2 + slope @ v``."""
        if self._model is None:
            self._model = daqp.Model()
            self._model.settings = {"primal_tol": 1e-11, "eta_prox": 1e-11, "iter_limit": 2000}
            hessian, sense = np.diag(curvature), self._sense.copy()
            flag = self._model.setup(hessian, slope, self._matrix, self._upper, self._lower, sense)[0]
        elif np.array_equal(curvature, self._curvature):
            flag = self._model.update(f=slope)
        else:
            flag = self._model.update(H=np.diag(curvature), f=slope)
        self._curvature = curvature
        if flag >= 0:
            v, _, flag, info = self._model.solve()
        if flag > 0:
            v, duals, size = np.array(v), np.array(info["lam"]), len(slope)
            # DAQP regularises a singular Hessian, so its word alone does not show that it has arrived.
            gradient = curvature * v + slope
            residual = np.abs(gradient + duals[:size] + duals[size:] @ self._matrix)
            if residual.max() <= self._accuracy / 10 and np.abs(v).max() < 1e8:
                return Solution("solved", v, np.concatenate([duals[size:], duals[:size]]), is_exact=True)
        self._model = None
        return Solution(f"exit flag {flag}" if flag <= 0 else "inaccurate")


def is_solver_error(error: BaseException) -> bool:
    """Say whether an exception is a solver's failure. A panic in Clarabel's Rust code is no `Exception`."""
    return isinstance(error, Exception) or type(error).__name__ == "PanicException"


CAREFUL_SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, "min_switch_step_length": 1e-3},
    {"max_step_fraction": 0.7, "static_regularization_constant": 1e-10, "max_iter": 500},
)
"""Clarabel's settings for a first attempt, and for each retry."""


class Clarabel:
    """An interior-point solver for any cones. It keeps its symbolic factorisation."""

    name = "Clarabel"

    def __init__(
        self, conic: StandardForm, accuracy: float, attempt: int = 0, deadline: Deadline = NEVER
    ) -> None:
        self._deadline = deadline
        self._conic, self._accuracy = conic, accuracy
        size = len(conic.slope)
        self._above, self._below = np.flatnonzero(conic.upper < np.inf), np.flatnonzero(conic.lower > -np.inf)
        bounded = np.concatenate([self._above, self._below])
        signs = np.repeat([1.0, -1.0], [len(self._above), len(self._below)])
        bounds = sp.csr_array((signs, bounded, np.arange(len(bounded) + 1)), shape=(len(bounded), size))
        self._matrix = sp.csc_matrix(sp.vstack([conic.matrix, bounds], format="csr"))
        self._rhs = np.concatenate([conic.rhs, conic.upper[self._above], -conic.lower[self._below]])
        self._settings = clarabel.DefaultSettings()
        target = min(1e-10, accuracy / 1000)
        options = {
            "verbose": False,
            "max_threads": 1,
            "tol_gap_abs": target,
            "tol_gap_rel": target,
            "tol_feas": target,
            # Updating the objective in place needs the problem's structure left as it is.
            "presolve_enable": False,
            "chordal_decomposition_enable": False,
            "input_sparse_dropzeros": False,
            **CAREFUL_SETTINGS[attempt],
        }
        for option, value in options.items():
            setattr(self._settings, option, value)
        self._solver: Any = None

    def _cones(self) -> list[Any]:
        conic = self._conic
        listed = [clarabel.ZeroConeT(conic.equalities), clarabel.NonnegativeConeT(conic.inequalities)]
        for cones in conic.cones:
            if cones.kind == ConeType.SECOND_ORDER:
                listed += [clarabel.SecondOrderConeT(cones.width)] * cones.count
            elif cones.kind == ConeType.SEMIDEFINITE:
                listed += [clarabel.PSDTriangleConeT(triangle_indices(cones.width)[0])] * cones.count
            elif cones.kind == ConeType.EXPONENTIAL_CONE:
                listed += [clarabel.ExponentialConeT()] * cones.count
            elif cones.width == 3:
                listed += [clarabel.PowerConeT(alpha) for alpha in cones.parameter[:, 0]]
            else:
                listed += [clarabel.GenPowerConeT(alphas.tolist(), 1) for alphas in cones.parameter]
        return [*listed, clarabel.NonnegativeConeT(len(self._above) + len(self._below))]

    def solve(self, curvature: Floats, slope: Floats) -> Solution:
        """Minimise ``curvature @ v**2 / 2 + slope @ v``."""
        try:
            if self._solver is None:
                size = len(slope)
                hessian = sp.csc_matrix((curvature, np.arange(size), np.arange(size + 1)), shape=(size, size))
                self._solver = clarabel.DefaultSolver(
                    hessian, slope, self._matrix, self._rhs, self._cones(), self._settings
                )
                if self._matrix.nnz >= MIN_POLLED_NONZEROS:
                    deadline = self._deadline
                    self._solver.set_termination_callback(lambda _: deadline.has_passed())
            else:
                self._solver.update(P=curvature, q=slope)
            answer = self._solver.solve()
        except BaseException as error:
            if not is_solver_error(error):
                raise
            self._solver = None
            return Solution(str(error))
        if "Callback" in str(answer.status):
            self._solver = None
            raise Halt
        solution = self._read(answer, curvature, slope)
        if solution.status != "solved":
            self._solver = None
        return solution

    def _read(self, answer: Any, curvature: Floats, slope: Floats) -> Solution:
        status, v, z = str(answer.status), np.array(answer.x), np.array(answer.z)
        if status.endswith("PrimalInfeasible"):
            return infeasible_if_proven(self._conic, z[: len(self._conic.rhs)])
        if status.endswith("DualInfeasible"):
            ray = descent_ray(self._conic, v, curvature, slope)
            return Solution(SEEMS_UNBOUNDED) if ray is None else Solution("unbounded", ray)
        primal, dual = answer.obj_val, answer.obj_val_dual
        error = max(answer.r_prim, answer.r_dual, abs(primal - dual) / max(1.0, abs(primal)))
        if not (status == "Solved" or error <= self._accuracy):
            return Solution(status)
        first, bounds = len(self._conic.rhs), np.zeros(len(slope))
        bounds[self._above] = z[first : first + len(self._above)]
        bounds[self._below] -= z[first + len(self._above) :]
        return Solution("solved", v, np.concatenate([z[:first], bounds]))
