"""Says in the user's terms why a run stopped, with the evidence, and what to try."""

from typing import Any

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.errors import BlockError, ModelError, NotApplicableError, SepdecompError
from sepdecomp.interface.oracle import BlockFailure
from sepdecomp.methods.base import State
from sepdecomp.records.status import Status
from sepdecomp.solving.termination.certificates import EmptyBlock, FarkasCertificate
from sepdecomp.solving.termination.criteria import Outcome
from sepdecomp.solving.termination.rays import UnboundedRay
from sepdecomp.solving.termination.residuals import Metrics
from sepdecomp.utilities.validation import listing

ADVICE = {
    Status.PASS_LIMIT: 'Raise max_passes, go on with start=result, loosen tol or try method="auto".',
    Status.TIME_LIMIT: "Raise time_limit, go on with start=result, or loosen tol.",
    Status.INTERRUPTED: "To go on, solve again with start=result.",
    Status.INFEASIBLE: "Loosen what it names; result.certificate has the evidence.",
    Status.UNBOUNDED: "Bound those blocks' variables, or check the signs in their objectives.",
    Status.DIVERGED: 'Leave out any step, try method="auto", or look for data of very different sizes.',
}
MEMORY_ADVICE = (
    'Use a machine with more, spread the blocks over a Dask cluster with workers=, or try "admm-scaled", '
    "which forms no matrix over the coupling rows."
)
MAX_EVIDENCE = 1000
"""The most blocks that the certificate of a ray lists."""


def message(compiled: Compiled, outcome: Outcome, metrics: Metrics, state: State, tol: float) -> str:
    """Return one sentence on why a run stopped."""
    passes = state.passes
    evidence, work = outcome.evidence, f"{passes:,} pass{'' if passes == 1 else 'es'}"
    figures = f"a gap of {metrics.gap:.2g} and a violation of {metrics.violation:.2g}"
    if isinstance(evidence, EmptyBlock):
        return (
            f"Block {compiled.names[evidence.block]!r} is infeasible: no point satisfies its own constraints."
        )
    if isinstance(evidence, FarkasCertificate):
        return _conflict_message(compiled, evidence)
    if isinstance(evidence, UnboundedRay):
        names = listing(compiled.names[block] for block in evidence.blocks[:6].tolist())
        way = "rise" if compiled.sense == "maximize" else "fall"
        return (
            f"The model is unbounded: it is feasible, and moving {names} lets the objective {way} "
            "without end."
        )
    if outcome.status == Status.DIVERGED and state.breakdown is not None:
        return f"The method broke down after {work}, with {figures} and nothing proven: {state.breakdown}."
    short = f"with {figures} against a tolerance of {tol:g}"
    return {
        Status.OPTIMAL: f"Optimal within {tol:g} after {work}, with {figures}.",
        Status.PASS_LIMIT: f"Stopped at the limit of {work}, {short}.",
        Status.TIME_LIMIT: f"Stopped at the time limit after {work}, {short}.",
        Status.INTERRUPTED: f"Interrupted after {work}, with {figures}.",
        Status.DIVERGED: f"The method diverged: after {work} its prices or use were out of all proportion.",
    }[outcome.status]


def _rows_by_weight(compiled: Compiled, conflict: FarkasCertificate) -> list[int]:
    rows = np.flatnonzero(conflict.weights)
    return rows[
        np.argsort(-np.abs(conflict.weights / compiled.program.layout.price_scale)[rows], kind="stable")
    ].tolist()


def _conflict_message(compiled: Compiled, conflict: FarkasCertificate) -> str:
    rows = _rows_by_weight(compiled, conflict)
    named = [coupling.describe(row) for coupling, row in map(compiled.locate, rows[:6])]
    if len(rows) > 1:
        more = f" and {len(rows) - 6} more rows" if len(rows) > 6 else ""
        return (
            f"The model is infeasible: {', '.join(named)}{more} conflict, with a weighted shortfall of "
            f"{conflict.shortfall:.6g}."
        )
    coupling, row = compiled.locate(rows[0])
    side = "above" if conflict.weights[rows[0]] * compiled.row_sign[rows[0]] > 0 else "below"
    return (
        f"The model is infeasible: coupling {named[0]} has a shortfall of {conflict.shortfall:.6g}, as its "
        f"use stays at least that far {side} its right-hand side of {coupling.rhs.flat[row]:.6g}."
    )


def certificate(compiled: Compiled, outcome: Outcome) -> dict[str, Any] | None:
    """Return an outcome's evidence as JSON values. A row's weight is on its use less its rhs, as declared."""
    evidence = outcome.evidence
    if isinstance(evidence, EmptyBlock):
        return {"kind": "block", "block": compiled.names[evidence.block]}
    if isinstance(evidence, UnboundedRay):
        return {
            "kind": "ray",
            "blocks": [compiled.names[block] for block in evidence.blocks[:MAX_EVIDENCE].tolist()],
        }
    if evidence is None:
        return None
    rows = []
    for row in _rows_by_weight(compiled, evidence):
        coupling, place = compiled.locate(row)
        label, weight = (
            coupling.labels and coupling.labels[place],
            evidence.weights[row] * compiled.row_sign[row],
        )
        rows.append({"coupling": coupling.name, "row": place, "label": label, "weight": float(weight)})
    return {"kind": "rows", "rows": rows, "shortfall": float(evidence.shortfall)}


def failure_error(failure: BlockFailure, name: str, method: str) -> SepdecompError:
    """Return the error for a block that has no solution."""
    if failure.cause == "unsuitable":
        return ModelError(
            f"Solver {failure.detail} cannot solve block {name!r}, whose cones it does not support. "
            'Leave solver out, or choose "CLARABEL".'
        )
    if failure.cause == "semidefinite":
        return NotApplicableError(
            f"Method {method!r} cannot solve this model: block {name!r} has a semidefinite cone. "
            'Use "proximal-newton", "monolithic" or "auto".'
        )
    if failure.cause == "unbounded":
        return NotApplicableError(
            f"Method {method!r} cannot solve this model: block {name!r} is unbounded at some prices. "
            'Bound its variables, or use a method with a quadratic penalty, such as "admm-scaled" or "auto".'
        )
    advice = (
        "Check the workers' memory and logs, or try workers=1."
        if failure.cause == "lost"
        else "Check the scale of its data, or try another solver or solver_options."
    )
    reason = failure.detail or f"a solver called it {failure.cause}"
    return BlockError(f"Block {name!r} could not be solved ({reason}). {advice}", name)
