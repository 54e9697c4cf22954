"""Answers the question for one block of the table, or for many."""

import numpy as np

from sepdecomp.subproblems.kernels.rows import (
    OWN_LINEAR,
    OWN_QUADRATIC,
    PULL,
    PULL_CENTRE,
    SIMPLE,
    extent,
    solve_rows,
)
from sepdecomp.subproblems.kernels.scalar import (
    NEGATIVE_LOG,
    ONE_SIDED,
    ROUNDING,
    curve_value,
    is_plain,
    minimise,
)
from sepdecomp.subproblems.kernels.table import (
    CENTRE,
    COLUMN,
    CONSTANT,
    FAILED,
    FIRST_CURVE,
    FIRST_ENTRY,
    FIRST_KNOT,
    FIRST_USE,
    HIGH,
    KIND,
    LINEAR,
    LOW,
    QUADRATIC,
    REACH,
    SOLVED,
    UNBOUNDED,
    WORTH,
    Answers,
    SubproblemArrays,
    Table,
    Work,
)
from sepdecomp.utilities.arrays import Ints

MIN_CURVATURE = 1e-7
"""In a block with rows, a flatter variable is pulled to its last value, again and again until it rests."""


def solve_blocks(
    table: Table,
    asked: SubproblemArrays,
    answers: Answers,
    work: Work,
    blocks: Ints,
    starts: Ints,
    outcomes: Ints,
) -> None:
    """Solve the listed blocks, whose parts of the question begin at `starts`."""
    for position in range(len(blocks)):
        block = blocks[position]
        shift = starts[position] - table.block[block, FIRST_ENTRY]
        own = SubproblemArrays(
            asked.price, asked.weight, asked.prox_center, asked.penalty, shift, asked.costs
        )
        outcomes[position] = solve_block(table, own, answers, work, block)


def solve_block(table: Table, asked: SubproblemArrays, answers: Answers, work: Work, block: int) -> int:
    """Solve one block and return the outcome. Its columns, usage and cost change only if it is `SOLVED`."""
    first, count, _, rows = extent(table, block)
    doubt = 0.0
    if rows:
        doubt = _solve_with_rows(table, asked, answers, work, block)
        if not doubt >= 0:
            return FAILED
    else:
        for j in range(first, first + count):
            linear, quadratic, general = _coefficients(table, asked, j)
            x, left, right, second = minimise(table, asked, j, linear, quadratic, general, answers.value[j])
            if not abs(x) < np.inf:
                return FAILED if x != x else UNBOUNDED
            answers.value[j], answers.give[j] = x, 1 / second if left == right and second > 0 else 0.0
    _write(table, asked, answers, block, doubt)
    return SOLVED


def _coefficients(table: Table, asked: SubproblemArrays, j: int) -> tuple[float, float, bool]:
    """Return the quadratic part of variable j's function, and whether it has penalties that are not plain."""
    quadratic = table.variable[j, QUADRATIC] * asked.costs
    linear = table.variable[j, LINEAR] * asked.costs - quadratic * table.variable[j, CENTRE]
    size, general = abs(linear), False
    for k in range(table.link[j, FIRST_USE], table.link[j + 1, FIRST_USE]):
        at, rate, bend = table.use_entry[k] + asked.shift, table.use[k, 0], table.use[k, 1]
        price, weight = asked.price[at], asked.weight[at]
        if not is_plain(asked.penalty[at], weight, bend):
            general = True
            continue
        if price < 0 and (bend != 0 or asked.penalty[at] == ONE_SIDED):
            price = 0.0
        part = (price + weight * (table.use[k, 2] - asked.prox_center[at])) * rate
        linear, size = linear + part, size + abs(part)
        quadratic += weight * rate * rate + price * bend
    return (0.0 if quadratic == 0 and abs(linear) <= ROUNDING * size else linear), quadratic, general


def _solve_with_rows(
    table: Table, asked: SubproblemArrays, answers: Answers, work: Work, block: int
) -> float:
    """Return by how much the answer may miss the minimum, or -1 if there is none."""
    first, count, top, rows = extent(table, block)
    state, link, worth = work.variable, table.link, table.block_cost[block, WORTH] * asked.costs
    for j in range(count):
        linear, quadratic, work.general[j] = _coefficients(table, asked, first + j)
        state[j, OWN_LINEAR], state[j, OWN_QUADRATIC] = linear, quadratic
        if table.variable[first + j, LOW] < table.variable[first + j, HIGH]:
            slope = linear + quadratic * answers.value[first + j]
            worth = max(worth, abs(slope) * table.variable[first + j, REACH])
    worth = worth if worth > 0 else 1.0
    for j in range(count):
        at = first + j
        curves = link[at + 1, FIRST_CURVE] - link[at, FIRST_CURVE] if asked.costs else 0
        knots = link[at + 1, FIRST_KNOT] - link[at, FIRST_KNOT] if asked.costs else 0
        fixed = table.variable[at, LOW] == table.variable[at, HIGH]
        state[j, SIMPLE] = not (curves or knots or fixed or work.general[j])
        least = MIN_CURVATURE * worth / table.variable[at, REACH] ** 2
        if curves and table.curve[link[at, FIRST_CURVE], KIND] == NEGATIVE_LOG:
            least *= 1e-6  # A logarithm has curvature of its own, and needs only to be kept finite.
        state[j, PULL] = least if state[j, OWN_QUADRATIC] < least else 0.0
    for attempt in range(8):
        for j in range(count):
            state[j, PULL_CENTRE] = answers.value[first + j]
        if not solve_rows(table, asked, answers, work, block):
            break
        bias = doubt = farthest = 0.0
        for j in range(count):
            if state[j, PULL] > 0:
                x, reach = answers.value[first + j], table.variable[first + j, REACH]
                move, width = (
                    abs(x - state[j, PULL_CENTRE]),
                    table.variable[first + j, HIGH] - table.variable[first + j, LOW],
                )
                bias, farthest = max(bias, state[j, PULL] * move * reach), max(farthest, move / reach)
                doubt += state[j, PULL] * move * min(width, 10 * (reach + abs(x)))
        if (bias <= 1e-11 * worth and farthest <= 1e3) or (attempt == 7 and farthest <= 1):
            return doubt
    # What a failure leaves is no start for the next solve.
    for j in range(first, first + count):
        answers.value[j] = min(max(0.0, table.variable[j, LOW]), table.variable[j, HIGH])
    for i in range(top, top + rows):
        answers.dual[i] = 0.0
    return -1.0


def _write(table: Table, asked: SubproblemArrays, answers: Answers, block: int, doubt: float) -> None:
    """Write the block's columns, usage and cost, and its floor if that is wanted."""
    link, cost, charged = table.link, table.block_cost[block, CONSTANT], 0.0
    first, count, _, _ = extent(table, block)
    for j in range(first, first + count):
        x = answers.value[j]
        if len(answers.columns) and link[j, COLUMN] >= 0:
            answers.columns[link[j, COLUMN]] = x
        cost += (
            table.variable[j, LINEAR] * x
            + table.variable[j, QUADRATIC] * (x - table.variable[j, CENTRE]) ** 2 / 2
        )
        for k in range(link[j, FIRST_KNOT], link[j + 1, FIRST_KNOT]):
            cost += table.knot[k, 1] * max(x - table.knot[k, 0], 0.0)
        for k in range(link[j, FIRST_CURVE], link[j + 1, FIRST_CURVE]):
            cost += curve_value(table.curve, k, x)
        for k in range(link[j, FIRST_USE], link[j + 1, FIRST_USE]):
            use = (table.use[k, 0] + table.use[k, 1] * x / 2) * x + table.use[k, 2]
            answers.usage[table.use_entry[k]] = use
            if len(answers.lower_bound):
                at = table.use_entry[k] + asked.shift
                price, weight, target = asked.price[at], asked.weight[at], asked.prox_center[at]
                if table.use[k, 1] != 0 and weight > 0:
                    use = max(use, target - price / weight)
                charged += price * use + weight * (use - target) ** 2 / 2
    answers.cost[block] = cost
    if len(answers.lower_bound):
        answers.lower_bound[block] = (cost if asked.costs else 0.0) + charged - doubt
