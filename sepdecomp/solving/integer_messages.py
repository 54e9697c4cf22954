"""What a model with integer variables is refused for, and how its run's ending is worded."""

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.errors import ModelError, NotApplicableError
from sepdecomp.methods.base import Method, State
from sepdecomp.records.status import Status
from sepdecomp.solving.options import Options
from sepdecomp.solving.termination.criteria import Outcome
from sepdecomp.solving.termination.residuals import Metrics
from sepdecomp.subproblems.linear import integer_blocks, linear_blocks

INTEGER_METHODS = ("auto", "dantzig-wolfe", "monolithic")
_STOPS = {
    "stall": "Neither the plan nor the bound improved any more",
    "time_limit": "Stopped at the time limit",
    "pass_limit": "Stopped at the limit on passes",
    "interrupted": "Interrupted",
}
_BOUNDS = {
    "relaxation": "the bound of the continuous relaxation",
    "lagrangian": "the Lagrangian bound",
    "branch and bound": "the bound of branch and bound on the whole model",
    None: "no finite bound",
}


def check_integer_model(compiled: Compiled, method: Method, options: Options) -> None:
    """Refuse a block that HiGHS cannot take, a method that needs convexity, or another solver."""
    form = compiled.program.form
    linear = linear_blocks(form)
    unsuitable = np.flatnonzero(integer_blocks(form) & ~linear)
    if len(unsuitable):
        more = f" (as do {len(unsuitable) - 1:,} more)" if len(unsuitable) > 1 else ""
        raise ModelError(
            f"Block {compiled.names[int(unsuitable[0])]!r} has integer variables together with a quadratic, "
            f"another nonlinear term or a cone{more}, which HiGHS cannot solve. Make the term piecewise "
            "linear, as cp.maximum of some tangents, or move it to a block of its own and tie the two with a "
            "coupling. Or drop integrality, with relax=True in decompose or read."
        )
    if method.name not in INTEGER_METHODS:
        raise NotApplicableError(
            f"Method {method.name!r} cannot solve this model: it needs convex blocks, and block "
            f'{compiled.names[int(form.owner[form.integer][0])]!r} has integer variables. Use "auto" or '
            '"dantzig-wolfe", or drop integrality with relax=True in decompose or read.'
        )
    if method.name == "monolithic" and not linear.all():
        raise NotApplicableError(
            f"Method 'monolithic' cannot solve this model: HiGHS cannot take integer variables beside the "
            f'nonlinear block {compiled.names[int(np.argmin(linear))]!r}. Use "auto" or "dantzig-wolfe".'
        )
    if options.block_backend().solver is not None:
        raise ModelError(
            "A model with integer variables is solved by HiGHS directly. Leave out backend, solver and "
            "solver_options."
        )


def integer_message(outcome: Outcome, metrics: Metrics, state: State, tol: float) -> str | None:
    """Return one sentence on why a run stopped, or None where the evidence speaks for itself."""
    if outcome.evidence is not None:
        return None
    if outcome.status == Status.INFEASIBLE:
        return (
            "The model is infeasible: branch and bound on the whole model shows that no whole values of its "
            "integer variables meet the constraints."
        )
    work = f"{state.passes:,} pass{'' if state.passes == 1 else 'es'}"
    gap = f"a gap of {metrics.gap:.2g} to {_BOUNDS[state.notes['bound_source']]}"
    if outcome.status == Status.OPTIMAL:
        return f"Optimal within {tol:g} after {work}, with {gap}."
    stop = _STOPS[state.notes["stopped_by"]]
    if outcome.status == Status.FEASIBLE:
        return f"{stop} after {work}, with a plan that meets every constraint and {gap}."
    if state.notes["stopped_by"] == "stall":
        stop = "The search gave up"
    return f"{stop} after {work}, with no plan yet: the values are fractional, or miss a constraint."
