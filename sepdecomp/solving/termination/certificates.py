"""Checked evidence that a model is infeasible, or that its objective can fall without end."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.presolve import activity_range
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.solving.termination.dual_bound import Bound, DualFunction
from sepdecomp.subproblems.solvers.direct import Clarabel
from sepdecomp.subproblems.solvers.standard_form import standard_form
from sepdecomp.utilities.arrays import Floats, Ints

MARGIN = 1e-7
"""A shortfall below this share of the rows' size could be the block solvers' error."""
MAX_RAY_COLUMNS = 300_000
MAX_THINNING_SOLVES = 5_000


class EmptyBlock(NamedTuple):
    """A block whose own constraints no point satisfies."""

    block: int


class FarkasCertificate(NamedTuple):
    """Weights of the right signs on the rows. The least weighted use exceeds the rhs by `shortfall`."""

    weights: Floats
    shortfall: float


class UnboundedRay(NamedTuple):
    """Blocks that can move together without end, within all constraints, while the cost falls."""

    blocks: Ints


def activity_bound_check(program: ScaledProgram) -> FarkasCertificate | None:
    """Return the row, if any, that the columns' bounds alone keep farthest from its right-hand side."""
    form, layout = program.form, program.layout
    with np.errstate(invalid="ignore"):
        least, most = (
            layout.residual(side + form.offset) for side in activity_range(form.use, form.lower, form.upper)
        )
        shortfall = np.fmax(least, np.where(layout.inequality, -np.inf, -most))
    size = np.maximum(np.abs(layout.rhs), layout.min_row_scale) + layout.total(np.abs(form.offset))
    if not (shortfall > MARGIN * size).any():
        return None
    row, weights = int(np.nanargmax(shortfall / size)), np.zeros(layout.rows)
    weights[row] = 1.0 if least[row] > 0 else -1.0
    return FarkasCertificate(weights, float(shortfall[row]))


def find_farkas_certificate(
    dual_function: DualFunction,
    direction: Floats,
    usage: Floats,
    sizes: Floats,
    *,
    is_feasible_for_blocks: bool = True,
) -> FarkasCertificate | None:
    """Return a conflict among few rows, if a direction that the multipliers run off in leads to one."""
    layout = dual_function.layout
    direction = layout.project(direction)
    share = np.abs(direction) / layout.price_scale
    if not 0 < share.max(initial=0.0) < np.inf:
        return None
    direction, share = direction / share.max(), share / share.max()

    def proof(kept: np.ndarray) -> Bound | None:
        weights = np.where(kept, direction, 0.0)
        # No direction can do better than it does on the present point.
        if is_feasible_for_blocks and weights @ layout.residual(usage) <= MARGIN * np.abs(weights) @ sizes:
            return None
        bound = dual_function.repaired(dual_function.bound(weights, costs=False), usage, costs=False)
        return bound if bound.value > MARGIN * np.abs(bound.multipliers) @ sizes else None

    choices = {(share > least).tobytes(): share > least for least in (0.1, 1e-3, 1e-7)}
    best = next(filter(None, map(proof, choices.values())), None)
    if best is None:
        return None
    for row in np.argsort(share)[-int(np.count_nonzero(best.multipliers)) :][
        : MAX_THINNING_SOLVES // layout.blocks
    ]:
        best = proof((best.multipliers != 0) & (np.arange(layout.rows) != row)) or best
    largest = np.abs(best.multipliers).max()
    return FarkasCertificate(best.multipliers / largest, best.value / largest)


def crossed_bounds_check(program: ScaledProgram) -> EmptyBlock | None:
    """Return the first block, if any, that has a column whose lower bound exceeds its upper."""
    crossed = np.flatnonzero(program.form.lower > program.form.upper)
    return EmptyBlock(int(program.form.owner[crossed[0]])) if len(crossed) else None


def least_violation_direction(program: ScaledProgram) -> Floats | None:
    """Return the rows' weighted excess where it is least, from one solve of the whole model."""
    if len(program.shift) > MAX_RAY_COLUMNS:
        return None
    whole = program.merged()
    layout, direction = whole.layout, np.zeros(program.layout.rows)
    weight, rhs = layout.natural_weight(), layout.rhs[layout.row]
    conic = standard_form(whole, layout.inequality[layout.row])
    curvature, slope, _ = conic.objective(Subproblem(np.zeros(len(rhs)), weight, rhs), costs=False)
    size = max(np.abs(slope).max(), curvature.max()) or 1.0
    solution = Clarabel(conic, MARGIN).solve(curvature / size, slope / size)
    if solution.status != "solved":
        return None
    direction[layout.row] = weight * (
        conic.entry_slope * solution.v[conic.entry_column] + conic.entry_offset - rhs
    )
    return direction


def find_ray(program: ScaledProgram) -> UnboundedRay | None:
    """Return a ray, from one solve of the blocks that can have one, where that is affordable."""
    form = program.form
    open_ended = ((form.lower == -np.inf) | (form.upper == np.inf)) & ~form.constraints.defined()
    blocks = np.unique(form.owner[open_ended])
    if not 0 < np.diff(form.column_start)[blocks].sum() <= MAX_RAY_COLUMNS:
        return None
    part = program.subset(blocks)
    whole = part.merged()
    layout = whole.layout
    # Under a penalty on each row, the cost is unbounded only along a direction that keeps the rows.
    conic = standard_form(whole, layout.inequality[layout.row])
    nothing = np.zeros(len(layout.row))
    curvature, slope, _ = conic.objective(
        Subproblem(nothing, layout.natural_weight(), conic.entry_offset), costs=True
    )
    size = max(np.abs(slope).max(), curvature.max()) or 1.0
    solution = Clarabel(conic, MARGIN).solve(curvature / size, slope / size)
    if solution.status != "unbounded":
        return None
    moves = np.abs(solution.v[: len(conic.moving)])
    return UnboundedRay(blocks[np.unique(part.form.owner[conic.moving[moves > 1e-4 * moves.max()]])])
