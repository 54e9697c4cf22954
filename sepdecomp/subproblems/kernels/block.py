"""Solves the subproblem of one block of the table, or of many.

A block without rows is a set of problems in one variable. One with rows is solved by the proximal point
method: each nearly linear variable gets the term ``w (x - x_k)**2 / 2`` about its last value x_k, and
`solve_rows` gives the next.
"""

import numpy as np

from sepdecomp.subproblems.kernels.duality_gap import ROUNDOFF, duality_gap
from sepdecomp.subproblems.kernels.rows import solve_rows
from sepdecomp.subproblems.kernels.scalar import (
    NEGATIVE_LOG,
    ROUNDING,
    cost_at,
    minimise,
    quadratic_part,
)
from sepdecomp.subproblems.kernels.table import (
    COLUMN,
    CONSTANT,
    COST_SCALE,
    FAILED,
    FIRST_CURVE,
    FIRST_ENTRY,
    FIRST_KNOT,
    FIRST_NONZERO,
    FIRST_USE,
    HIGH,
    IS_QUADRATIC,
    KIND,
    LOW,
    OWN_LINEAR,
    OWN_QUADRATIC,
    PROX_CENTER,
    PROX_WEIGHT,
    SCALE,
    SOLVED,
    UNBOUNDED,
    KernelSolutions,
    SubproblemArrays,
    Table,
    Work,
    extent,
)
from sepdecomp.utilities.arrays import Ints

MIN_CURVATURE = 1e-7
"""The proximal weight, in the units of the block's cost: light, yet leaving nine digits of the solution."""
LOG_SHARE = 1e-6
"""The share of that for a logarithm, which has curvature of its own and needs only to be kept finite."""
MAX_PROXIMAL_STEPS = 8
DUAL_TOLERANCE = 1e-11
"""The steps end once the proximal terms' slopes are this share of the block's cost scale,"""
MAX_FINAL_MOVE = 1e3
"""unless a variable has just moved this many times its scale, as in an unbounded block."""
GAP_TARGET = 1e-10
"""For a lower bound, the steps go on until the relative duality gap is this small,"""
MAX_GAP = 1e-7
"""and a block whose gap stays above this goes to a general solver."""
CANCELLATION = 1e-4
"""The gap of a block that breaks even is measured against this share of the terms of its value."""


def solve_blocks(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    work: Work,
    blocks: Ints,
    starts: Ints,
    outcomes: Ints,
) -> None:
    """Solve the listed blocks, whose parts of the subproblem begin at `starts`."""
    price, weight, prox_center, penalty, _, costs = subproblem
    for position in range(len(blocks)):
        block = blocks[position]
        shift = starts[position] - table.block[block, FIRST_ENTRY]
        own = SubproblemArrays(price, weight, prox_center, penalty, shift, costs)
        outcomes[position] = solve_block(table, own, solution, work, block)


def solve_block(
    table: Table, subproblem: SubproblemArrays, solution: KernelSolutions, work: Work, block: int
) -> int:
    """Solve one block and return the outcome.

    Unless a lower bound is wanted, its columns, usage and cost change only if it is `SOLVED`.
    """
    first, count, top, rows = extent(table, block)
    largest = smallest = 1.0
    if rows:
        largest, smallest = _set_up(table, subproblem, solution, work, block)
    for step in range(MAX_PROXIMAL_STEPS):
        is_last = step == MAX_PROXIMAL_STEPS - 1
        if rows:
            if step >= 2:
                _lighten_proximal_terms(table, solution, work, block, smallest)
            for j in range(count):
                work.variable[j, PROX_CENTER] = solution.value[first + j]
            if not solve_rows(table, subproblem, solution, work, block):
                break
            slope, move = _proximal_residual(table, solution, work, first, count)
            if not (
                (slope <= DUAL_TOLERANCE * largest and move <= MAX_FINAL_MOVE) or (is_last and move <= 1)
            ):
                continue
        else:
            outcome = _solve_scalars(table, subproblem, solution, first, count)
            if outcome != SOLVED:
                return outcome
        value = _write(table, subproblem, solution, block)
        if not len(solution.lower_bound):
            return SOLVED
        share = MAX_GAP if is_last else GAP_TARGET
        allowed = share * (abs(value) + CANCELLATION * smallest)
        gap, terms = duality_gap(table, subproblem, solution, work, block, largest, allowed)
        solution.lower_bound[block] = value - gap - ROUNDOFF / 4 * terms if gap < np.inf else -np.inf
        if not rows or gap <= allowed + share * CANCELLATION * terms:
            return SOLVED
    # What a failure leaves is no start for the next solve.
    for j in range(first, first + count):
        solution.value[j] = min(max(0.0, table.variable[j, LOW]), table.variable[j, HIGH])
    for i in range(top, top + rows):
        solution.dual[i] = 0.0
    return FAILED


def _rounded_quadratic(table: Table, subproblem: SubproblemArrays, j: int) -> tuple[float, float, bool]:
    """Return `quadratic_part` with a slope of mere rounding as zero, so that it makes nothing unbounded."""
    linear, quadratic, general, terms = quadratic_part(table, subproblem, j)
    return (0.0 if quadratic == 0 and abs(linear) <= ROUNDING * terms else linear), quadratic, general


def _solve_scalars(
    table: Table, subproblem: SubproblemArrays, solution: KernelSolutions, first: int, count: int
) -> int:
    for j in range(first, first + count):
        linear, quadratic, general = _rounded_quadratic(table, subproblem, j)
        x, left, right, second = minimise(table, subproblem, j, linear, quadratic, general, solution.value[j])
        if not abs(x) < np.inf:
            return FAILED if x != x else UNBOUNDED
        solution.value[j] = x
        solution.inverse_curvature[j] = 1 / second if left == right and second > 0 else 0.0
    return SOLVED


def _set_up(
    table: Table, subproblem: SubproblemArrays, solution: KernelSolutions, work: Work, block: int
) -> tuple[float, float]:
    """Fill in the variables' coefficients and proximal weights. Return the largest and least cost scale."""
    first, count, _, _ = extent(table, block)
    state = work.variable
    link = table.link
    largest = table.block_cost[block, COST_SCALE] * subproblem.costs
    smallest = np.inf
    for j in range(count):
        at = first + j
        linear, quadratic, general = _rounded_quadratic(table, subproblem, at)
        state[j, OWN_LINEAR] = linear
        state[j, OWN_QUADRATIC] = quadratic
        work.general[j] = general
        can_move = table.variable[at, LOW] < table.variable[at, HIGH]
        has_terms = subproblem.costs and (
            link[at + 1, FIRST_CURVE] > link[at, FIRST_CURVE]
            or link[at + 1, FIRST_KNOT] > link[at, FIRST_KNOT]
        )
        state[j, IS_QUADRATIC] = can_move and not (has_terms or general)
        change = abs(linear + quadratic * solution.value[at]) * table.variable[at, SCALE]
        if can_move and change > 0:
            largest = max(largest, change)
            smallest = min(smallest, change)
    largest = largest if largest > 0 else 1.0
    for j in range(count):
        at = first + j
        weight = MIN_CURVATURE * largest / table.variable[at, SCALE] ** 2
        curve = link[at, FIRST_CURVE]
        if (
            subproblem.costs
            and curve < link[at + 1, FIRST_CURVE]
            and table.curve[curve, KIND] == NEGATIVE_LOG
        ):
            weight *= LOG_SHARE
        state[j, PROX_WEIGHT] = weight if state[j, OWN_QUADRATIC] < weight else 0.0
    return largest, min(smallest, largest)


def _lighten_proximal_terms(
    table: Table, solution: KernelSolutions, work: Work, block: int, smallest: float
) -> None:
    """Size each weight by its variable's own costs, which a penalty elsewhere in the block may dwarf."""
    first, count, top, _ = extent(table, block)
    for j in range(count):
        at = first + j
        terms = abs(work.variable[j, OWN_LINEAR])
        for k in range(table.link[at, FIRST_NONZERO], table.link[at + 1, FIRST_NONZERO]):
            terms += abs(table.nonzero[k] * solution.dual[top + table.nonzero_row[k]])
        scale = table.variable[at, SCALE]
        own = MIN_CURVATURE * max(terms * scale, smallest) / scale**2
        work.variable[j, PROX_WEIGHT] = min(work.variable[j, PROX_WEIGHT], own)


def _proximal_residual(
    table: Table, solution: KernelSolutions, work: Work, first: int, count: int
) -> tuple[float, float]:
    """Return the largest slope of a proximal term and the longest move, both in the variables' scales."""
    slope = longest = 0.0
    for j in range(count):
        weight = work.variable[j, PROX_WEIGHT]
        if weight > 0:
            scale = table.variable[first + j, SCALE]
            move = abs(solution.value[first + j] - work.variable[j, PROX_CENTER])
            slope = max(slope, weight * move * scale)
            longest = max(longest, move / scale)
    return slope, longest


def _write(table: Table, subproblem: SubproblemArrays, solution: KernelSolutions, block: int) -> float:
    """Write the block's columns, usage and cost. For a lower bound, return the subproblem's value."""
    first, count, _, _ = extent(table, block)
    link = table.link
    cost = table.block_cost[block, CONSTANT]
    charged = 0.0
    for j in range(first, first + count):
        x = solution.value[j]
        if len(solution.columns) and link[j, COLUMN] >= 0:
            solution.columns[link[j, COLUMN]] = x
        cost += cost_at(table, j, x)
        for k in range(link[j, FIRST_USE], link[j + 1, FIRST_USE]):
            use = (table.use[k, 0] + table.use[k, 1] * x / 2) * x + table.use[k, 2]
            solution.usage[table.use_entry[k]] = use
            if len(solution.lower_bound):
                at = table.use_entry[k] + subproblem.shift
                price = subproblem.price[at]
                weight = subproblem.weight[at]
                center = subproblem.prox_center[at]
                if table.use[k, 1] != 0 and weight > 0:
                    use = max(use, center - price / weight)
                charged += price * use + weight * (use - center) ** 2 / 2
    solution.cost[block] = cost
    return (cost if subproblem.costs else 0.0) + charged
