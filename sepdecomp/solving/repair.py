"""Turns the point of an early stop into one that meets every constraint.

For a convex model it takes one proximal step, with the couplings as hard constraints::

    minimise    sum h_i(y_i) + sum weight / 2 (u_i - u_i at the stop)^2
    subject to  the couplings, and y_i in Y_i

over a sample of the blocks, which grows until the problem is feasible. The weight keeps each move about as
small as the violation, and the cost decides which blocks move. For a model with integer variables it runs
the search for plans, from the stopped point, until that has one.
"""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.compiler.recovery import assign, usage_table, value_table
from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Point
from sepdecomp.methods.auto import Auto
from sepdecomp.records.status import Status
from sepdecomp.solving.driver import Driver
from sepdecomp.solving.fingerprint import fingerprint
from sepdecomp.solving.integer import PLAN_TOLERANCE, checked_plan
from sepdecomp.solving.limits import Limits
from sepdecomp.solving.options import DEFAULT_TOL, Options
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import starting_point
from sepdecomp.solving.termination.dual_bound import DualFunction
from sepdecomp.solving.termination.feasibility import local_violation
from sepdecomp.solving.termination.residuals import Residuals
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.subproblems.restricted import solve_restricted
from sepdecomp.utilities.arrays import Floats, Ints, largest_size

FIRST_COLUMNS = 30_000
"""The size of the first sample of blocks, which Clarabel solves in a second or so."""
GROWTH = 4
MOVES = (1e-3, 1.0)
"""The range of the share of its span that an entry moves by for a typical price. Less is ill-conditioned."""


def repair(compiled: Compiled, result: Result) -> Result:
    """Do what `Model.repair` does, and give the variables the repaired values."""
    if not isinstance(result, Result):
        raise ModelError(f"repair needs a result of this model, not {type(result).__name__}.")
    shapes = [
        [(info.name, info.rhs.shape) for info in each] for each in (result.coupling_info, compiled.couplings)
    ]
    if list(result.block_names) != list(compiled.names) or shapes[0] != shapes[1]:
        raise ModelError(
            f"repair needs a result of this model, but {result.name!r} has other blocks or couplings. To "
            "go on from it, solve with start=result."
        )
    began = time.perf_counter()
    program = compiled.program
    multipliers, stopped = starting_point(compiled, result)
    assert multipliers is not None and stopped is not None
    tol = result.settings.get("tol", DEFAULT_TOL)
    residuals = Residuals(program, tol, float(compiled.partition.constant.sum()))
    with np.errstate(all="ignore"):
        plan = checked_plan(program, residuals, stopped)
        if program.form.integer.any() and (plan is None or not _is_of(result, program)):
            repaired = _first_plan(compiled, result)
        else:
            x = _nearby_feasible(program, residuals, stopped) if plan is None else plan.x
            repaired = _result_at(compiled, result, residuals, x, multipliers)
    seconds = time.perf_counter() - began
    before = {"status": str(result.status), "objective": result.objective, "violation": result.violation}
    before = {
        key: None if isinstance(value, float) and not np.isfinite(value) else value
        for key, value in before.items()
    }
    return replace(
        repaired,
        settings=repaired.settings | {"repaired": before},
        timings=result.timings | {"repair": seconds, "total": result.timings["total"] + seconds},
    )


def _is_of(result: Result, program: ScaledProgram) -> bool:
    """Say whether a result comes from the model's present numbers, so that its bound holds."""
    return result.settings.get("fingerprint") == fingerprint(program)


def _first_plan(compiled: Compiled, result: Result) -> Result:
    options = Options(start=result, callback=lambda record: record.gap < np.inf, progress=False)
    with Limits(options.passes, None) as limits:
        found = Driver(compiled, Auto(), options, limits).solve()
    if not found.status.succeeded:
        raise ModelError(f"repair found no plan that meets every constraint. {found.message}")
    message = f"Repaired to a plan that meets every constraint, with a gap of {found.gap:.2g}."
    return replace(found, message=message, settings=found.settings | {"stopped_by": None})


def _nearby_feasible(program: ScaledProgram, residuals: Residuals, stopped: Floats) -> Floats:
    layout = program.layout
    usage = np.nan_to_num(program.form.evaluate(stopped)[0])
    excess = np.abs(layout.project(layout.residual(usage)))
    for blocks in _samples(program, stopped):
        entries = layout.entries(blocks)
        room = np.bincount(layout.row[entries], layout.usage_scale[entries], layout.rows)
        move = np.clip(largest_size(excess[room > 0] / room[room > 0]), *MOVES)
        x = solve_restricted(program, stopped, blocks, layout.natural_weight() / move)
        if x is not None and (plan := checked_plan(program, residuals, x)) is not None:
            return plan.x
    raise ModelError(
        f"repair found no point that meets every constraint within {PLAN_TOLERANCE:g}. The model may be "
        "infeasible: solve it to the end, which gives a certificate if it is."
    )


def _samples(program: ScaledProgram, stopped: Floats) -> Iterator[Ints]:
    """Yield growing sets of blocks to move. Those left out have to satisfy their own constraints."""
    form = program.form
    order = np.random.default_rng(0).permutation(form.blocks)
    columns = np.cumsum(np.diff(form.column_start)[order])
    budget = FIRST_COLUMNS
    if local_violation(program, stopped) <= PLAN_TOLERANCE and np.isfinite(stopped).all():
        while 2 * budget < columns[-1]:
            yield np.sort(order[: np.searchsorted(columns, budget) + 1])
            budget *= GROWTH
    yield np.arange(form.blocks)


def _result_at(
    compiled: Compiled, result: Result, residuals: Residuals, x: Floats, multipliers: Floats
) -> Result:
    """Return the stopped run's result with another point, and that point's own figures."""
    program = compiled.program
    assign(compiled, x)
    point = Point(*program.form.evaluate(x))
    constant = float(compiled.partition.constant.sum())
    bound = compiled.sign * result.bound - constant if _is_of(result, program) else -np.inf
    if not np.isfinite(bound) and not program.form.integer.any():
        with closing(LocalBlocks(program, Backend())) as blocks:
            blocks.place(x)
            dual_function = DualFunction(program, blocks)
            bound = dual_function.repaired(dual_function.bound(multipliers), point.usage).value
    tol = result.settings.get("tol", DEFAULT_TOL)
    metrics = residuals.measure(point, multipliers, bound, local_violation(program, x))
    return replace(
        result,
        status=Status.OPTIMAL if max(metrics.gap, metrics.violation) <= tol else Status.FEASIBLE,
        message=(
            f"Repaired after {result.passes:,} pass{'' if result.passes == 1 else 'es'} to a point that "
            f"meets every constraint, with a gap of {metrics.gap:.2g}."
        ),
        objective=compiled.sign * (metrics.objective + constant) + 0.0,
        bound=compiled.sign * (bound + constant) + 0.0,
        gap=metrics.gap,
        gap_scale=metrics.scale,
        violation=metrics.violation,
        settings=result.settings | {"fingerprint": fingerprint(program)},
        coupling_info=compiled.couplings,
        row_multipliers=multipliers,
        row_sizes=metrics.sizes,
        block_costs=compiled.sign * (point.cost + compiled.partition.constant) + 0.0,
        usage_table=usage_table(compiled, point.usage),
        value_table=value_table(compiled, x),
        certificate=None,
    )
