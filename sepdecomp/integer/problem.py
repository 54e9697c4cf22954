"""The whole model as one mixed-integer linear program, which neighbourhoods are cut from."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.integer.tangents import tangents
from sepdecomp.subproblems.linear import linear_blocks, linear_part
from sepdecomp.subproblems.restricted import coupling_matrix, solve_restricted
from sepdecomp.utilities.arrays import Floats, geometric_mean_by
from sepdecomp.utilities.linear_program import LinearProgram, load, primal_values, run

FIRST_TANGENTS = (0.03, 0.1, 0.3, 1.0)
"""How far to either side of the relaxation, in the columns' scales, the first tangents are taken."""
TYPICAL_COSTS = (0.1, 1e4)
"""Costs of a typical size in this range suit HiGHS's absolute tolerances as they are."""
MAX_REDUCED_COST_ROWS = 20_000
"""With more rows in the blocks, their multipliers cost more to find than they are worth to a heuristic."""


def whole_program(program: ScaledProgram) -> LinearProgram:
    """Return the linear part of all blocks, with the couplings as its last rows."""
    layout = program.layout
    matrix, constant = coupling_matrix(program.form, layout.rows)
    rhs = layout.rhs - constant
    return linear_part(program.form).with_rows(matrix, np.where(layout.inequality, -np.inf, rhs), rhs)


class Plan(NamedTuple):
    """A point that meets every constraint, its cost, what its gap is relative to, and what found it."""

    x: Floats
    cost: float
    gap_scale: float
    source: str = ""


class WholeProblem:
    """A model with integer columns, in which tangents stand for the nonlinear terms and cones.

    Parameters
    ----------
    checked : callable
        Returns columns as a `Plan` if they meet every constraint, and otherwise None.

    Attributes
    ----------
    milp : LinearProgram
        A relaxation of the model, and the model itself if `is_linear`. Its cost is over `cost_scale`.
    """

    def __init__(self, program: ScaledProgram, checked: Callable[[Floats], Plan | None]) -> None:
        self.program = program
        self._checked = checked
        self.is_linear = bool(linear_blocks(program.form).all())
        self.cost_scale = _cost_scale(program.form.cost)
        self.milp = replace(whole_program(program), cost=program.form.cost / self.cost_scale).equilibrated()

    def surround(self, x: Floats) -> None:
        """Add tangents at a point and on either side of it."""
        if self.is_linear:
            return
        form = self.program.form
        random = np.random.default_rng(0)
        points = [x]
        for distance in FIRST_TANGENTS:
            step = distance * self.program.scale * random.choice([-1.0, 1.0], len(x))
            points += [np.clip(x + step, form.lower, form.upper), np.clip(x - step, form.lower, form.upper)]
        for point in points:
            self.add_tangents(point, only_violated=False)

    def add_tangents(self, x: Floats, *, only_violated: bool) -> int:
        """Refine the outer approximation at a point, and return the number of new rows."""
        matrix, limit = tangents(self.program.form.constraints, x)
        if only_violated:
            violated = np.flatnonzero(matrix @ x - limit > 1e-7 * (abs(matrix) @ np.abs(x) + np.abs(limit)))
            matrix, limit = matrix[violated], limit[violated]
        self.milp = self.milp.with_rows(matrix, np.full(len(limit), -np.inf), limit)
        return len(limit)

    def plan_at(self, x: Floats) -> Plan | None:
        """Return x with its integer columns rounded, if that meets every constraint."""
        form = self.program.form
        x = np.clip(np.where(form.integer, np.round(x) + 0.0, x), form.lower, form.upper)
        form.constraints.tighten(x, keep_finite=True)
        return self._checked(x)

    def completed(self, x: Floats, seconds: float) -> Plan | None:
        """Return the best plan with the integer columns of x, if there is one."""
        form = self.program.form
        x = np.where(form.integer, np.round(x), x)
        if form.integer.all():
            return self.plan_at(x)
        if not self.is_linear:
            values = solve_restricted(self.program, x, np.arange(form.blocks), None)
            return None if values is None else self.plan_at(values)
        continuous = self.milp.restricted(~form.integer, x)
        highs = load(continuous, primal_feasibility_tolerance=1e-10, time_limit=seconds)
        if run(highs) != "optimal":
            return None
        x[~form.integer] = primal_values(highs)
        return self.plan_at(x)

    def marginal_multipliers(self, plan: Floats) -> Floats:
        """Return the couplings' multipliers in a linear model whose integer columns are fixed at a plan."""
        layout = self.program.layout
        whole = whole_program(self.program)
        lower = np.where(whole.integer, plan, whole.lower)
        upper = np.where(whole.integer, plan, whole.upper)
        highs = load(replace(whole, cost=self.milp.cost, lower=lower, upper=upper), relax=True)
        if run(highs) != "optimal":
            return np.zeros(layout.rows)
        duals = np.array(highs.getSolution().row_dual[len(whole.row_lower) - layout.rows :])
        return layout.project(-self.cost_scale * duals)

    def reduced_costs(self, multipliers: Floats) -> Floats:
        """Return the reduced costs of the blocks' relaxations at some prices, or else the priced costs."""
        form = self.program.form
        priced = (form.cost + multipliers[form.entry_row] @ form.use) / self.cost_scale
        if len(form.constraints) <= MAX_REDUCED_COST_ROWS:
            highs = load(replace(linear_part(form), cost=priced), relax=True)
            if run(highs) == "optimal":
                return np.array(highs.getSolution().col_dual)
        return priced

    def objective_step(self) -> float:
        """Return a number that every plan's cost is a whole multiple of, or zero."""
        form = self.program.form
        cost = np.abs(form.cost[form.cost != 0])
        if not form.integer[form.cost != 0].all() or (cost != np.round(cost)).any() or (cost > 2**53).any():
            return 0.0
        return float(np.gcd.reduce(cost.astype(np.int64)))


def _cost_scale(cost: Floats) -> float:
    """Return what to divide costs by for HiGHS: one if it can, as HiGHS makes use of whole costs."""
    typical = geometric_mean_by(np.zeros(len(cost), dtype=np.int64), np.abs(cost), 1)[0]
    return (
        1.0
        if typical == 0 or TYPICAL_COSTS[0] < typical < TYPICAL_COSTS[1]
        else 2.0 ** round(np.log2(typical))
    )
