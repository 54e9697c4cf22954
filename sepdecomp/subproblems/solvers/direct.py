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
MAX_DAQP_VARIABLES = 200
MAX_DAQP_ELEMENTS = 100_000
"""DAQP's work is dense, so beyond these sizes Clarabel is faster."""
MAX_DAQP_SOLUTION = 1e8
"""A larger scaled solution comes from DAQP's regularisation of an unbounded problem."""
MIN_POLLED_NONZEROS = 2_000
"""A smaller block takes Clarabel milliseconds, so it is not stopped between iterations."""


def suits_daqp(conic: StandardForm) -> bool:
    """Say whether a block is a quadratic program small enough for a dense active-set method."""
    variables = len(conic.linear_cost)
    return (
        not conic.cones
        and variables <= MAX_DAQP_VARIABLES
        and variables * len(conic.rhs) <= MAX_DAQP_ELEMENTS
    )


class Daqp:
    """A dual active-set solver, warm-started from the last active set."""

    name = "DAQP"

    def __init__(self, conic: StandardForm, accuracy: float) -> None:
        self._conic = conic
        self._accuracy = accuracy
        self._matrix = conic.matrix.toarray()
        size, equalities = len(conic.linear_cost), conic.equalities
        self._upper = np.minimum(np.concatenate([conic.upper, conic.rhs]), DAQP_INFINITY)
        self._lower = np.maximum(np.concatenate([conic.lower, conic.row_lower]), -DAQP_INFINITY)
        self._sense = np.zeros(len(self._upper), dtype=np.intc)
        self._sense[size : size + equalities] = DAQP_EQUALITY
        self._model: Any = None
        self._hessian = np.zeros(0)

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``hessian @ v**2 / 2 + linear_cost @ v``."""
        if self._model is None:
            self._model = daqp.Model()
            self._model.settings = {"primal_tol": 1e-11, "eta_prox": 1e-11, "iter_limit": 2000}
            limits = self._upper, self._lower, self._sense.copy()
            flag = self._model.setup(np.diag(hessian), linear_cost, self._matrix, *limits)[0]
        elif np.array_equal(hessian, self._hessian):
            flag = self._model.update(f=linear_cost)
        else:
            flag = self._model.update(H=np.diag(hessian), f=linear_cost)
        self._hessian = hessian
        if flag >= 0:
            v, _, flag, info = self._model.solve()
        if flag > 0:
            v, duals, size = np.array(v), np.array(info["lam"]), len(linear_cost)
            # DAQP regularises a singular Hessian, so its flag alone does not show stationarity.
            gradient = hessian * v + linear_cost
            residual = np.abs(gradient + duals[:size] + duals[size:] @ self._matrix)
            if residual.max() <= self._accuracy / 10 and np.abs(v).max() < MAX_DAQP_SOLUTION:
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
        self._conic = conic
        self._accuracy = accuracy
        size = len(conic.linear_cost)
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

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``hessian @ v**2 / 2 + linear_cost @ v``."""
        try:
            if self._solver is None:
                size = len(linear_cost)
                diagonal = sp.csc_matrix((hessian, np.arange(size), np.arange(size + 1)), shape=(size, size))
                self._solver = clarabel.DefaultSolver(
                    diagonal, linear_cost, self._matrix, self._rhs, self._cones(), self._settings
                )
                if self._matrix.nnz >= MIN_POLLED_NONZEROS:
                    deadline = self._deadline
                    self._solver.set_termination_callback(lambda _: deadline.has_passed())
            else:
                self._solver.update(P=hessian, q=linear_cost)
            result = self._solver.solve()
        except BaseException as error:
            if not is_solver_error(error):
                raise
            self._solver = None
            return Solution(str(error))
        if "Callback" in str(result.status):
            self._solver = None
            raise Halt
        solution = self._read(result, hessian, linear_cost)
        if solution.status != "solved":
            self._solver = None
        return solution

    def _read(self, result: Any, hessian: Floats, linear_cost: Floats) -> Solution:
        status, v, z = str(result.status), np.array(result.x), np.array(result.z)
        if status.endswith("PrimalInfeasible"):
            return infeasible_if_proven(self._conic, z[: len(self._conic.rhs)])
        if status.endswith("DualInfeasible"):
            ray = descent_ray(self._conic, v, hessian, linear_cost)
            return Solution(SEEMS_UNBOUNDED) if ray is None else Solution("unbounded", ray)
        primal, dual = result.obj_val, result.obj_val_dual
        error = max(result.r_prim, result.r_dual, abs(primal - dual) / max(1.0, abs(primal)))
        if not (status == "Solved" or error <= self._accuracy):
            return Solution(status)
        first, bounds = len(self._conic.rhs), np.zeros(len(linear_cost))
        bounds[self._above] = z[first : first + len(self._above)]
        bounds[self._below] -= z[first + len(self._above) :]
        return Solution("solved", v, np.concatenate([z[:first], bounds]))
