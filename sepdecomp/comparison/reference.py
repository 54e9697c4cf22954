"""The optimum that a comparison measures errors from."""

import math
import warnings
from collections.abc import Sequence

import cvxpy as cp

from sepdecomp.model import Model
from sepdecomp.records.status import Status
from sepdecomp.records.trials import Reference, Trial, best_trial
from sepdecomp.solving.result import Result

MAX_VARIABLES = 250_000
MAX_CONSTRAINTS = 20_000
"""Constraint objects, each of which CVXPY compiles by itself."""
SOLVER_SECONDS = 30.0

# Clarabel aims for the first accuracy, and calls a solution "almost solved" if it reaches only the second.
_ACCURACY = {
    f"{prefix}tol_{measure}": accuracy
    for prefix, accuracy in (("", 1e-11), ("reduced_", 1e-8))
    for measure in ("gap_abs", "gap_rel", "feas")
}


def solve_monolithic(model: Model) -> tuple[float | None, str]:
    """Return the optimum, or None, and a sentence on how it was found or why it was not.

    The variables and constraints keep the values that they had.
    """
    options = {**_ACCURACY, "time_limit": SOLVER_SECONDS}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem = model.to_cvxpy()
            variables = sum(variable.size for variable in problem.variables())
            if variables > MAX_VARIABLES or len(problem.constraints) > MAX_CONSTRAINTS:
                return None, "The model is too large for a reference solve in one piece."
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts=options)
            solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except KeyboardInterrupt:
        return None, "The solve in one piece was interrupted."
    # A missing reference must not cost the user the comparison, whatever CVXPY or Clarabel raises.
    except Exception as error:
        return None, f"A solve in one piece failed ({type(error).__name__})."
    if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None, f"A solve in one piece ended as {solution.status}."
    return float(solution.opt_val), "It comes from solving the model in one piece with Clarabel."


def settle_reference(objective: float | None, source: str, trials: Sequence[Trial[Result]]) -> Reference:
    """Give the optimum a scale. Where there is no optimum, take that of the best proven run."""
    best = best_trial(trials)
    if best is None or best.result is None:
        return Reference(objective=objective, scale=1.0, source=source)
    if objective is None and best.status == Status.OPTIMAL:
        objective = best.result.objective
        source = f"It is the objective of {best.label}, the run with the smallest proven error. {source}"
    scale = best.result.gap_scale
    return Reference(objective=objective, scale=scale if 0 < scale < math.inf else 1.0, source=source)
