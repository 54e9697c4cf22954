"""Checked evidence that a model is infeasible."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.presolve import activity_range
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.solving.termination.dual_bound import Bound, DualFunction
from sepdecomp.subproblems.solvers.box import ROUNDING
from sepdecomp.subproblems.solvers.coupled import coupled, solutions
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.solution import SEEMS_INFEASIBLE, is_feasible
from sepdecomp.subproblems.solvers.standard_form import standard_form
from sepdecomp.utilities.arrays import Floats, sum_by

MARGIN = 1e-7
"""A shortfall below this share of the rows' size is within any usual tolerance, and is not reported."""
MAX_THINNING_SOLVES = 5_000
"""The block solves that may go into dropping rows from a certificate."""
WEIGHT_THRESHOLDS = (0.1, 1e-3, 1e-7, 0.0)
"""A direction is tried without its weights below these shares of the largest, for a conflict of few rows."""


class EmptyBlock(NamedTuple):
    """A block whose own constraints no point satisfies."""

    block: int


class FarkasCertificate(NamedTuple):
    """Weights of the right signs on the rows. The least weighted use exceeds the rhs by `shortfall`."""

    weights: Floats
    shortfall: float


class Feasibility(NamedTuple):
    """What one solve of the whole model without its costs shows."""

    seems_feasible: bool
    certificate: FarkasCertificate | None = None
    direction: Floats | None = None
    """A solver's weights on the coupling rows, which may lead to a certificate."""


def crossed_bounds_check(program: ScaledProgram) -> EmptyBlock | None:
    """Return the first block, if any, that has a column whose lower bound exceeds its upper."""
    crossed = np.flatnonzero(program.form.lower > program.form.upper)
    return EmptyBlock(int(program.form.owner[crossed[0]])) if len(crossed) else None


def activity_bound_check(program: ScaledProgram, sizes: Floats) -> FarkasCertificate | None:
    """Return the row, if any, that the columns' bounds alone keep farthest from its right-hand side."""
    form, layout = program.form, program.layout
    with np.errstate(invalid="ignore"):
        least, most = (side + form.offset for side in activity_range(form.use, form.lower, form.upper))
        above, below = layout.residual(least), np.where(layout.inequality, -np.inf, -layout.residual(most))
    shortfall = np.fmax(above, below)
    if not (shortfall > MARGIN * sizes).any():
        return None
    row = int(np.nanargmax(shortfall / sizes))
    weights = np.zeros(layout.rows)
    weights[row] = 1.0 if above[row] > 0 else -1.0
    entries = np.flatnonzero(layout.row == row)
    part = form.use[entries]
    nearest = np.where(weights[row] * part.data > 0, form.lower[part.indices], form.upper[part.indices])
    terms = np.abs(part.data * nearest).sum() + np.abs(form.offset[entries]).sum()
    terms += np.abs(layout.fixed_amount[layout.fixed_row == row]).sum()
    return FarkasCertificate(weights, float(shortfall[row])) if shortfall[row] > ROUNDING * terms else None


def find_farkas_certificate(
    dual_function: DualFunction,
    direction: Floats,
    usage: Floats,
    sizes: Floats,
    *,
    is_attainable: bool = True,
) -> FarkasCertificate | None:
    """Return a conflict among few rows, if a direction in the multipliers leads to one.

    `is_attainable` says that the blocks can have this `usage`, so that no certificate exceeds its residual.
    """
    layout = dual_function.layout
    direction = layout.project(direction)
    share = np.abs(direction) / layout.price_scale
    if not 0 < share.max(initial=0.0) < np.inf:
        return None
    direction, share = direction / share.max(), share / share.max()

    def proof(kept: np.ndarray) -> Bound | None:
        weights = np.where(kept, direction, 0.0)
        if not weights.any() or (
            is_attainable and weights @ layout.residual(usage) <= MARGIN * np.abs(weights) @ sizes
        ):
            return None
        bound = dual_function.repaired(dual_function.bound(weights, costs=False), usage, costs=False)
        return bound if bound.value > MARGIN * np.abs(bound.multipliers) @ sizes else None

    choices = {(share > least).tobytes(): share > least for least in WEIGHT_THRESHOLDS}
    best = next(filter(None, map(proof, choices.values())), None)
    if best is None:
        return None
    lightest_first = np.argsort(share)[-int(np.count_nonzero(best.multipliers)) :]
    for row in lightest_first[: MAX_THINNING_SOLVES // layout.blocks]:
        best = proof((best.multipliers != 0) & (np.arange(layout.rows) != row)) or best
    largest = np.abs(best.multipliers).max()
    return FarkasCertificate(best.multipliers / largest, best.value / largest)


def solve_feasibility(program: ScaledProgram, sizes: Floats, deadline: Deadline) -> Feasibility:
    """Look for a feasible point of the whole model at once, and check the certificate if there is none."""
    whole = program.merged()
    row = whole.layout.row
    blocks = standard_form(whole, np.zeros(len(row), dtype=bool))
    conic, position, size = coupled(blocks, whole.layout.rhs[row], whole.layout.inequality[row])
    nothing, direction = np.zeros(len(conic.linear_cost)), None

    def on_rows(multipliers: Floats) -> Floats:
        return sum_by(row, multipliers[position] / size, whole.layout.rows)

    for solution in solutions(conic, nothing, nothing, deadline):
        if solution.status == "solved" and is_feasible(conic, solution.v, MARGIN):
            return Feasibility(True)
        if solution.status not in ("infeasible", SEEMS_INFEASIBLE) or solution.duals is None:
            continue
        direction = on_rows(solution.duals) if direction is None else direction
        if solution.status == "infeasible" and (proof := conic.lagrangian.shortfall(solution.duals)):
            weights = on_rows(proof.multipliers)
            largest = np.abs(weights).max(initial=0.0)
            if largest == 0:
                break
            if proof.value > MARGIN * np.abs(weights) @ sizes:
                return Feasibility(
                    False, FarkasCertificate(weights / largest, proof.value / largest), weights
                )
    return Feasibility(False, None, direction)
