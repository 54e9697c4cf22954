"""The restricted master problem, whose dual is the cutting-plane model of the dual function in a box.

With columns k of cost c_k and usage u_k, and a box of half-width delta about the centre, it is::

    minimise    sum c_k w_k + (centre + delta)' excess - (centre - delta)' shortfall
    subject to  sum u_k w_k - excess + shortfall = rhs
                the weights w_k of each group's points sum to one,  w, excess, shortfall >= 0

On an inequality row ``centre - delta`` stops at zero, where the shortfall is the row's slack. HiGHS gets it
relative to the centre and to each group's best point there, so that its tolerances shrink with the box.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.dantzig_wolfe.columns import Columns
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by
from sepdecomp.utilities.linear_program import LinearProgram, load, run

TOLERANCE = 1e-9
"""HiGHS's feasibility tolerances. An artificial variable below it, in the scaled rows, counts as zero."""
PRIMAL_SIMPLEX = 4
"""HiGHS's code for it. New columns and a new box leave the last basis primal feasible."""
MAX_COST = 1e12
"""A scaled cost above this is capped, as HiGHS would take it for infinite."""
_STATUSES = np.array(
    [highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kUpper]
)


class MasterSolution(NamedTuple):
    """The master's optimum. `is_boxed` says that it needs artificial variables, so that the box binds."""

    weights: Floats
    multipliers: Floats
    value: float
    is_boxed: bool
    basic_columns: Bools
    basic_rows: Bools
    """For each coupling row: whether its excess, its shortfall and its logical variable are basic."""


def best_points(columns: Columns, priced: Floats) -> Ints:
    """Return, for each group in turn, its point of least priced cost."""
    order = np.lexsort((priced, columns.group))
    groups, first = np.unique(columns.group[order], return_index=True)
    return order[first[groups >= 0]]


def solve_master(
    layout: Layout, columns: Columns, centre: Floats, delta: Floats, basic_rows: Bools
) -> MasterSolution | str:
    """Solve the master from the last basis, or return HiGHS's status. Every group must have a point."""
    rows = layout.rows
    priced = columns.priced(centre)
    best = best_points(columns, priced)
    others = np.setdiff1d(np.arange(len(columns)), best)
    # A point enters as its difference from the group's best, whose weight is the convexity row's slack.
    is_point = columns.group[others] >= 0
    convexity = sp.csr_array(
        (np.ones(is_point.sum()), (columns.group[others[is_point]], np.flatnonzero(is_point))),
        shape=(len(best), len(others)),
    )
    usage = columns.usage.matrix(rows)
    row_scale = np.maximum(max_by(layout.row, layout.usage_scale, rows), layout.min_row_scale)
    moves = sp.diags_array(1 / row_scale) @ (usage[others].T - usage[best].T @ convexity)
    rhs = (layout.rhs - usage[best].sum(axis=0)) / row_scale
    fall = np.where(layout.inequality, np.minimum(delta, centre), delta)
    cost_scale = float(np.median(delta * row_scale)) if rows else layout.min_cost_scale
    cost = np.concatenate([priced[others] - priced[best] @ convexity, delta * row_scale, fall * row_scale])
    identity = sp.eye_array(rows)
    nothing = sp.csr_array((len(best), 2 * rows))
    program = LinearProgram(
        np.clip(cost / cost_scale, -MAX_COST, MAX_COST),
        np.zeros(len(cost)),
        np.full(len(cost), np.inf),
        np.zeros(len(cost), dtype=bool),
        sp.vstack([sp.hstack([moves, -identity, identity]), sp.hstack([convexity, nothing])], format="csr"),
        np.append(rhs, np.full(len(best), -np.inf)),
        np.append(rhs, np.ones(len(best))),
    )
    weights = np.zeros(len(columns))
    if not len(cost):
        return MasterSolution(weights + 1, centre, float(priced.sum()), False, weights == 0, basic_rows)
    is_basic = np.concatenate([columns.is_basic[others], basic_rows.ravel(), columns.is_basic[best]])
    highs = _solved(program, is_basic)
    if isinstance(highs, str):
        return highs

    solution = highs.getSolution()
    x = np.maximum(solution.col_value, 0.0)
    weights[others] = x[: len(others)]
    weights[best] = np.maximum(1 - convexity @ weights[others], 0.0)
    points = columns.group >= 0
    weights[points] /= np.bincount(columns.group[points], weights[points])[columns.group[points]]
    step = -np.array(solution.row_dual[:rows]) * cost_scale / row_scale
    value = float(cost @ x + priced[best].sum() - centre @ layout.rhs)
    excess, shortfall = x[len(others) :].reshape(2, rows) > TOLERANCE
    is_boxed = bool((excess | (shortfall & (~layout.inequality | (delta < centre)))).any())

    basic = highs.getBasicVariables()[1]  # type: ignore[attr-defined]  # highspy's stubs lack it.
    is_basic[:] = False
    is_basic[np.where(basic >= 0, basic, len(cost) - 1 - basic)] = True
    basic_columns = np.zeros(len(columns), dtype=bool)
    basic_columns[others] = is_basic[: len(others)]
    basic_columns[best] = is_basic[len(cost) + rows :]
    basic_rows = is_basic[len(others) : len(cost) + rows].reshape(3, rows)
    return MasterSolution(weights, layout.project(centre + step), value, is_boxed, basic_columns, basic_rows)


def _solved(program: LinearProgram, is_basic: Bools) -> highspy.Highs | str:
    """Solve from a basis, given over the columns and then the rows, and from cold if that fails."""
    rows, columns = program.matrix.shape
    options: dict[str, Any] = {
        "primal_feasibility_tolerance": TOLERANCE,
        "dual_feasibility_tolerance": TOLERANCE,
    }
    if is_basic.sum() == rows:
        highs = load(program, simplex_strategy=PRIMAL_SIMPLEX, **options)
        basis = highspy.HighsBasis()
        basis.col_status = _STATUSES[is_basic[:columns].astype(int)].tolist()
        basis.row_status = _STATUSES[2 - is_basic[columns:]].tolist()
        highs.setBasis(basis)
        if run(highs) == "optimal":
            return highs
    for attempt in options, {}:
        highs = load(program, presolve="off", **attempt)
        if (status := run(highs)) == "optimal":
            return highs
    return status
