"""``problem.solve(method="sepdecomp")``, through CVXPY's registry of solve methods."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from sepdecomp.compiler.cvxpy_internals import sparsity
from sepdecomp.decomposition.decompose import DecomposedData
from sepdecomp.methods.base import Method
from sepdecomp.model import Model, model_of
from sepdecomp.records.status import Status
from sepdecomp.solving.habits import SOLVE_OPTIONS, check_option_names
from sepdecomp.solving.result import Result

_STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.STATIONARY: cp.OPTIMAL_INACCURATE,
    Status.FEASIBLE: cp.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: cp.INFEASIBLE,
    Status.UNBOUNDED: cp.UNBOUNDED,
}
_OWN_OPTIONS = ("coupling", "algorithm", "relax", "warm_start")
_COMPILATION_OPTIONS = ("ignore_dpp", "enforce_dpp", "canon_backend")
"""CVXPY's options for a compilation that does not take place here. They are accepted, and change nothing."""


@dataclass
class _Kept:
    arguments: object
    model: Model
    is_one_block: bool
    result: Result | None = None


_KEPT: WeakKeyDictionary[cp.Problem, _Kept] = WeakKeyDictionary()


def solve_problem(
    problem: cp.Problem,
    solver: str | None = None,
    *,
    coupling: Any = None,
    algorithm: str | Method = "auto",
    relax: bool = False,
    warm_start: bool = True,
    **options: Any,
) -> float:
    """Solve a problem by decomposition, and leave it as CVXPY would. The model is kept for the next solve.

    `algorithm` is the `method` of `Model.solve`, whose other options are passed on. The `Result` is left in
    ``problem.solver_stats.extra_stats``. A problem with no structure is solved whole, with a warning.
    """
    options = {name: value for name, value in options.items() if name not in _COMPILATION_OPTIONS}
    check_option_names('The method "sepdecomp"', options, (*_OWN_OPTIONS, *SOLVE_OPTIONS))
    arguments = _identity(coupling), relax
    kept = _KEPT.get(problem)
    if kept is None or kept.arguments != arguments:
        data = DecomposedData(problem, coupling, relax, "problem")
        if data.is_one_block:
            warnings.warn(f"{data.why_one_block()} It is solved whole.", stacklevel=3)
        kept = _KEPT[problem] = _Kept(arguments, model_of(data), data.is_one_block)
    if kept.is_one_block:
        algorithm = "monolithic"
        options["workers"] = 1
    if warm_start and kept.result is not None and kept.result.status.succeeded:
        options.setdefault("start", kept.result)
    result = kept.result = kept.model.solve(algorithm, solver=solver, **options)
    if result.status == Status.DIVERGED:
        raise cp.SolverError(f"sepdecomp failed. {result.message}")
    problem.unpack(_solution(problem, result))
    # CVXPY has no public way to set this.
    problem._solver_stats = SolverStats("SEPDECOMP", result.timings["total"], None, result.passes, result)
    return problem.value


def _solution(problem: cp.Problem, result: Result) -> Solution:
    """Return the solution without dual values, which the model has already set."""
    worst = float("inf") if result.sense == "minimize" else -float("inf")
    value = {Status.INFEASIBLE: worst, Status.UNBOUNDED: -worst}.get(result.status, result.objective)
    values = {each.id: _dense_value(each) for each in problem.variables()}
    return Solution(_STATUSES.get(result.status, cp.USER_LIMIT), value, values, {}, {})


def _dense_value(variable: cp.Variable) -> Any:
    if sparsity(variable) is None:
        return variable.value
    return None if variable.value_sparse is None else variable.value_sparse.toarray()


def _identity(coupling: Any) -> object:
    """Return what equals itself only for the same names and objects."""
    if isinstance(coupling, Mapping):
        return [(name, _identity(item)) for name, item in coupling.items()]
    if isinstance(coupling, list | tuple):
        return [_identity(item) for item in coupling]
    if isinstance(coupling, cp.Constraint | cp.Variable):
        return coupling.id
    return None if coupling is None else object()


def register() -> None:
    """Make the method known to CVXPY."""
    cp.Problem.register_solve("sepdecomp", solve_problem)
