"""``problem.solve(method="sepdecomp")``, through CVXPY's registry of solve methods."""

import inspect
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from sepdecomp.decomposition.decompose import DecomposedModel, decompose
from sepdecomp.errors import ModelError
from sepdecomp.methods.base import Method
from sepdecomp.model import Model
from sepdecomp.records.status import Status
from sepdecomp.solving.result import Result
from sepdecomp.utilities.validation import suggestion

_STATUSES = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.STATIONARY: cp.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: cp.INFEASIBLE,
    Status.UNBOUNDED: cp.UNBOUNDED,
}
_OPTIONS = [name for name in inspect.signature(Model.solve).parameters if name not in ("self", "method")]


@dataclass
class _Kept:
    coupling: object
    model: DecomposedModel
    result: Result | None = None


_KEPT: WeakKeyDictionary[cp.Problem, _Kept] = WeakKeyDictionary()


def solve_problem(
    problem: cp.Problem,
    *,
    coupling: Any = None,
    algorithm: str | Method = "auto",
    warm_start: bool = True,
    verbose: bool = False,
    **options: Any,
) -> float:
    """Solve a problem by decomposition, and leave it as CVXPY would. The model is kept for the next solve.

    `algorithm` is the `method` of `Model.solve`, whose other options are passed on. The `Result` is left in
    ``problem.solver_stats.extra_stats``.
    """
    for name in options:
        if name not in _OPTIONS:
            known = [*_OPTIONS, "coupling", "algorithm", "warm_start", "verbose"]
            raise ModelError(f'The method "sepdecomp" has no option {name!r}. {suggestion(name, known)}')
    kept = _KEPT.get(problem)
    if kept is None or kept.coupling != _identity(coupling):
        kept = _KEPT[problem] = _Kept(_identity(coupling), decompose(problem, coupling))
    if warm_start and kept.result is not None and kept.result.status.succeeded:
        options.setdefault("start", kept.result)
    if verbose:
        print(kept.model.structure)
    result = kept.result = kept.model.solve(algorithm, **options)
    if verbose:
        print(result)
    if result.status == Status.DIVERGED:
        raise cp.SolverError(f"sepdecomp failed. {result.message}")
    problem.unpack(_solution(problem, result))
    # CVXPY has no public way to set this.
    problem._solver_stats = SolverStats("SEPDECOMP", result.timings["total"], None, result.passes, result)
    return problem.value


def _solution(problem: cp.Problem, result: Result) -> Solution:
    worst = float("inf") if result.sense == "minimize" else -float("inf")
    value = {Status.INFEASIBLE: worst, Status.UNBOUNDED: -worst}.get(result.status, result.objective)
    values = {
        each.id: each.value if each.sparse_idx is None else each.value_sparse.toarray()
        for each in problem.variables()
    }
    duals = {
        each.id: each.dual_value for each in problem.constraints if each.dual_variables[0].value is not None
    }
    return Solution(_STATUSES.get(result.status, cp.USER_LIMIT), value, values, duals, {})


def _identity(coupling: Any) -> object:
    """Return what equals itself only for the same names and objects."""
    if isinstance(coupling, dict):
        return [(name, _identity(item)) for name, item in coupling.items()]
    if isinstance(coupling, list | tuple):
        return [_identity(item) for item in coupling]
    if isinstance(coupling, cp.Constraint | cp.Variable):
        return coupling.id
    return None if coupling is None else object()


def register() -> None:
    """Make the method known to CVXPY."""
    cp.Problem.register_solve("sepdecomp", solve_problem)
