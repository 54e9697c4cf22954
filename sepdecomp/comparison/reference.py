"""The optimum that a comparison measures errors from, checked against what the runs prove.

In a minimisation, every run's dual bound lies below the optimum. An optimal run's objective plus its gap lies
above it, to first order, as the gap includes the violation valued at the prices. A solver's figure for the
monolithic problem is used only where it falls in that bracket: on cones it can be off by far more than the
accuracy that the solver reports.
"""

import math
import warnings
from collections.abc import Sequence

import cvxpy as cp

from sepdecomp.model import Model
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.records.trials import FAILED, Reference, Trial, best_trial
from sepdecomp.solving.result import Result

MAX_VARIABLES = 250_000
MAX_CONSTRAINTS = 20_000
"""Constraint objects, each of which CVXPY compiles by itself."""
SOLVER_SECONDS = 30.0
SOLVER_TARGET = 1e-11
SOLVER_ACCURACY = 1e-8
"""Clarabel aims for the first accuracy, and calls a solution "almost solved" if it reaches only this one."""
ROUNDING = 1e-12
"""No objective, as a sum over many blocks, is known relatively better than this."""

_TOLERANCES = {
    f"{prefix}tol_{measure}": accuracy
    for prefix, accuracy in (("", SOLVER_TARGET), ("reduced_", SOLVER_ACCURACY))
    for measure in ("gap_abs", "gap_rel", "feas")
}


def solve_monolithic(model: Model) -> tuple[float | None, str]:
    """Return the optimum by CVXPY and Clarabel, or None, and a sentence on how it was found or why not.

    It shares no code with the methods. The variables and constraints keep the values that they had.
    """
    options = {**_TOLERANCES, "time_limit": SOLVER_SECONDS}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem = model.to_cvxpy()
            variables = sum(variable.size for variable in problem.variables())
            if variables > MAX_VARIABLES or len(problem.constraints) > MAX_CONSTRAINTS:
                return None, "The model is too large for a separate reference solve."
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts=options)
            solution = chain.invert(chain.solve_via_data(problem, data, solver_opts=options), inverse)
    except KeyboardInterrupt:
        return None, "The reference solve was interrupted."
    # A missing reference must not cost the user the comparison, whatever CVXPY or Clarabel raises.
    except Exception as error:
        return None, f"The reference solve failed ({type(error).__name__})."
    if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None, f"The reference solve ended as {solution.status}."
    return float(solution.opt_val), "It comes from a separate solve of the whole model with Clarabel."


def checked_reference(
    objective: float | None, source: str, trials: Sequence[Trial[Result]], tol: float
) -> Reference:
    """Return the better of a solver's optimum and the best run's, with the least error that it can tell.

    Parameters
    ----------
    objective, source
        What `solve_monolithic` returned.
    trials : sequence of Trial
    tol : float
        The runs' tolerance.
    """
    best = best_trial(trials)
    if best is None or best.result is None:
        return Reference(objective=objective, scale=1.0, source=source, resolution=SOLVER_ACCURACY)
    results = [each.result for each in trials if each.result is not None and each.status != FAILED]
    optimal = [result for result in results if result.status == Status.OPTIMAL]
    scale = max(result.gap_scale for result in optimal or [best.result])
    scale = scale if 0 < scale < math.inf else 1.0
    sign = 1 if best.result.sense == "minimize" else -1
    bounds = (sign * result.bound for result in results if result.status not in NO_OPTIMUM)
    lower = max(filter(math.isfinite, bounds), default=-math.inf)
    upper = min((sign * each.objective + each.gap * each.gap_scale for each in optimal), default=math.inf)

    if objective is not None:
        value = sign * objective
        slack = (ROUNDING if optimal else SOLVER_ACCURACY) * scale
        if not lower - slack <= value <= max(lower, upper) + slack:
            miss = max(lower - value, value - upper) / scale
            source = (
                f"A separate solve with Clarabel gave {objective:.10g}, {miss:.1e} outside the runs' bounds."
            )
        elif not optimal:
            source += " No run came near enough to confirm it."
            return Reference(objective=objective, scale=scale, source=source, resolution=SOLVER_ACCURACY)
        elif (gap := max((value - lower) / scale, ROUNDING)) <= tol:
            source += " The runs' bounds confirm it."
            return Reference(objective=objective, scale=scale, source=source, resolution=gap)
        else:
            source = "The runs' bounds are too loose to confirm a separate solve with Clarabel."
    if not optimal:
        return Reference(objective=None, scale=scale, source=source)
    value = max(lower, min(sign * best.result.objective, upper))
    origin = (
        f"It comes from {best.label}, the run with the smallest proven error, held within all runs' bounds."
    )
    resolution = min(max(best.result.gap, ROUNDING), tol)
    return Reference(
        objective=sign * value, scale=scale, source=f"{origin} {source}".rstrip(), resolution=resolution
    )
