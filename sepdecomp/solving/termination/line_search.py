"""A line search on the dual function, along the rows that a point violates within the tolerance.

Where a large penalty covers a thin shortfall, the optimum pays it, and a point that leaves the shortfall open
does not. The multiplier rises only by the shortfall in each pass, so the gap can close long before it has
reached the penalty. A long step in that one multiplier gives a bound that shows the point to be too cheap.
"""

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.solving.termination.dual_bound import Bound, DualFunction
from sepdecomp.solving.termination.residuals import least_coefficients
from sepdecomp.subproblems.solvers.box import ROUNDOFF
from sepdecomp.utilities.arrays import Floats, Ints, largest_size

UNDERPRICED = 1e3
"""A row is searched if the largest cost, per unit of the row, is more than this many times its multiplier."""
MAX_ROWS = 4
"""Each row costs a pass or two."""
STEPS = 4.0, 100.0
"""Each step would raise the bound by so many allowances if the violation stayed. Part of it may not."""


def refuting_bound(
    program: ScaledProgram, dual_function: DualFunction, bound: Bound, usage: Floats, allowance: float
) -> Bound | None:
    """Return a bound more than twice `allowance` above the given one, if a step in one row finds it."""
    layout = program.layout
    excess = layout.project(layout.residual(usage))
    for row in _underpriced_rows(program, bound.multipliers, usage, excess, allowance):
        for step in STEPS:
            multipliers = bound.multipliers.copy()
            multipliers[row] += step * allowance / excess[row]
            trial = dual_function.bound(multipliers)
            if trial.value > bound.value + 2 * allowance:
                return trial
            if not trial.value > bound.value:
                break  # The dual function is concave, so a longer step gives less.
    return None


def _underpriced_rows(
    program: ScaledProgram, multipliers: Floats, usage: Floats, excess: Floats, allowance: float
) -> Ints:
    """Return the rows whose excess could cost more than the allowance, the costliest first."""
    highest = largest_size(program.form.cost) / least_coefficients(program)
    prices, excess = np.abs(multipliers), np.abs(excess)
    is_violated = excess > ROUNDOFF * program.layout.total(np.abs(usage))
    rows = np.flatnonzero(is_violated & (highest * excess > allowance) & (highest > UNDERPRICED * prices))
    return rows[np.argsort(-(highest * excess)[rows])[:MAX_ROWS]]
