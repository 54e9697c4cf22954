"""Solves a block with rows by Newton's method on the rows' duals, with an active set.

Given the duals, the variables are independent, and each is a call of `minimise`. The dual function is
concave, and its gradient is the rows' residual. Every variable must have some curvature.
"""

import numpy as np

from sepdecomp.subproblems.kernels.scalar import minimise
from sepdecomp.subproblems.kernels.table import (
    DIAGONAL,
    ENVELOPE,
    FIRST_NONZERO,
    FIRST_ROW,
    FIRST_VARIABLE,
    HIGH,
    INEQUALITY,
    LOW,
    Answers,
    SubproblemArrays,
    Table,
    Work,
)

# The columns of `Work.variable`: the function's coefficients and state, and the step's effect on it.
OWN_LINEAR, OWN_QUADRATIC, PULL, PULL_CENTRE, PRICED, RATE, LEFT, RIGHT, CURVATURE, SIMPLE = range(10)
VARIABLE_FIELDS = 10
# The columns of `Work.row`.
RESIDUAL, TOLERANCE, NOISE, STEP = range(4)
ROW_FIELDS = 4

MOVED, BLOCKED, STUCK = range(3)

ROW_ACCURACY = 1e-11
DEPENDENT = 1e-12
"""A pivot this small beside its diagonal marks a row that depends on those before it."""


def extent(table: Table, block: int) -> tuple[int, int, int, int]:
    """Return a block's first variable and their count, and its first row and their count."""
    first, top = table.block[block, FIRST_VARIABLE], table.block[block, FIRST_ROW]
    return first, table.block[block + 1, FIRST_VARIABLE] - first, top, table.block[block + 1, FIRST_ROW] - top


def solve_rows(table: Table, asked: SubproblemArrays, answers: Answers, work: Work, block: int) -> bool:
    """Move the block's duals until its rows hold, and say whether that succeeded."""
    first, count, top, rows = extent(table, block)
    for j in range(count):
        priced = work.variable[j, OWN_LINEAR] - work.variable[j, PULL] * work.variable[j, PULL_CENTRE]
        for k in range(table.link[first + j, FIRST_NONZERO], table.link[first + j + 1, FIRST_NONZERO]):
            priced += table.nonzero[k] * answers.dual[top + table.nonzero_row[k]]
        work.variable[j, PRICED], work.variable[j, RATE] = priced, 0.0
    _respond(table, asked, answers, work, first, count, 0.0, True)
    outcome = MOVED
    for iteration in range(60 + 10 * rows):
        # After a dual has fallen to zero no row may join, or rows could come and go for ever.
        closed = outcome == BLOCKED
        error = _residuals(table, answers, work, block, closed)
        if error <= 1 and closed:
            closed, error = False, _residuals(table, answers, work, block, False)
        if error <= 1:
            return True
        if error != error:
            return False
        within_noise = True
        for i in range(rows):
            if work.active[i] and abs(work.row[i, RESIDUAL]) > work.row[i, TOLERANCE] + work.row[i, NOISE]:
                within_noise = False
        newton = _direction(table, answers, work, block)
        if within_noise and newton and closed:
            outcome = MOVED
            continue
        if within_noise and newton:
            # The duals cannot resolve what is left, so the variables take the last step themselves.
            for j in range(first, first + count):
                moved = answers.value[j] - answers.give[j] * work.variable[j - first, RATE]
                answers.value[j] = min(max(moved, table.variable[j, LOW]), table.variable[j, HIGH])
            return _residuals(table, answers, work, block, False) <= 100
        outcome = _search(table, asked, answers, work, block, iteration < 20)
        if outcome == STUCK:
            return False
    return False


def _respond(
    table: Table,
    asked: SubproblemArrays,
    answers: Answers,
    work: Work,
    first: int,
    count: int,
    t: float,
    every: bool,
) -> None:
    """Minimise each variable that a step of length t affects."""
    state = work.variable
    for j in range(count):
        if state[j, RATE] == 0 and not every:
            continue
        linear, second = state[j, PRICED] + t * state[j, RATE], state[j, OWN_QUADRATIC] + state[j, PULL]
        if state[j, SIMPLE]:
            low, high = table.variable[first + j, LOW], table.variable[first + j, HIGH]
            x, left, right = -linear / second, 0.0, 0.0
            if x <= low:
                x, left, right = low, -np.inf, max(linear + second * low, 0.0)
            elif x >= high:
                x, left, right = high, min(linear + second * high, 0.0), np.inf
        else:
            guess = answers.value[first + j]
            x, left, right, second = minimise(table, asked, first + j, linear, second, work.general[j], guess)
        answers.value[first + j], answers.give[first + j] = x, 1 / second if left == right else 0.0
        state[j, LEFT], state[j, RIGHT], state[j, CURVATURE] = left, right, second


def _residuals(table: Table, answers: Answers, work: Work, block: int, closed: bool) -> float:
    """Set the residuals and the active rows, and return the worst active residual over its tolerance."""
    first, count, top, rows = extent(table, block)
    for i in range(rows):
        work.row[i, RESIDUAL], work.row[i, NOISE] = -table.rhs[top + i], 0.0
        work.row[i, TOLERANCE] = ROW_ACCURACY + 1e-14 * abs(table.rhs[top + i])
    for j in range(first, first + count):
        size = abs(work.variable[j - first, OWN_LINEAR]) + abs(work.variable[j - first, PRICED])
        for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
            i, coefficient = table.nonzero_row[k], table.nonzero[k]
            size += abs(coefficient * answers.dual[top + i])
            work.row[i, RESIDUAL] += coefficient * answers.value[j]
            work.row[i, TOLERANCE] += 1e-14 * abs(coefficient * answers.value[j])
            work.row[i, NOISE] += 1e-14 * abs(coefficient) * answers.give[j] * size
    worst = 0.0
    for i in range(rows):
        ratio = work.row[i, RESIDUAL] / work.row[i, TOLERANCE]
        if ratio != ratio:
            return np.nan
        work.active[i] = not table.row[top + i, INEQUALITY] or answers.dual[top + i] > 0
        work.active[i] |= ratio > 1 and not closed
        if work.active[i]:
            worst = max(worst, abs(ratio))
    return worst


def factorise(table: Table, answers: Answers, work: Work, block: int) -> None:
    """Factor the dual's curvature on the active rows as L D L', within the rows' envelope.

    Element (i, k) is stored at ``row[i, DIAGONAL] - i + k``. A dependent row gets a pivot of zero.
    """
    first, count, top, rows = extent(table, block)
    factor, row = work.factor, table.row
    for at in range(row[top + rows - 1, DIAGONAL] + 1):
        factor[at] = 0.0
    for j in range(first, first + count):
        if answers.give[j] > 0:
            for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
                i = table.nonzero_row[k]
                if work.active[i]:
                    base, scaled = row[top + i, DIAGONAL] - i, answers.give[j] * table.nonzero[k]
                    for other in range(table.link[j, FIRST_NONZERO], k + 1):
                        if work.active[table.nonzero_row[other]]:
                            factor[base + table.nonzero_row[other]] += scaled * table.nonzero[other]
    for i in range(rows):
        if not work.active[i]:
            continue
        base, start = row[top + i, DIAGONAL] - i, row[top + i, ENVELOPE]
        for k in range(start, i):
            if work.active[k]:
                above = row[top + k, DIAGONAL] - k
                for inner in range(max(start, row[top + k, ENVELOPE]), k):
                    factor[base + k] -= factor[base + inner] * factor[above + inner]
        pivot = factor[base + i]
        for k in range(start, i):
            scaled, earlier = factor[base + k], factor[row[top + k, DIAGONAL]]
            factor[base + k] = scaled / earlier if earlier > 0 else 0.0
            pivot -= scaled * factor[base + k]
        factor[base + i] = pivot if pivot > DEPENDENT * factor[base + i] else 0.0


def forward(table: Table, work: Work, top: int, rows: int) -> None:
    """Multiply the step by the inverse of L."""
    for i in range(rows):
        if work.active[i]:
            base = table.row[top + i, DIAGONAL] - i
            for k in range(table.row[top + i, ENVELOPE], i):
                work.row[i, STEP] -= work.factor[base + k] * work.row[k, STEP]


def backward(table: Table, work: Work, top: int, rows: int) -> None:
    """Multiply the step by the inverse of L'."""
    for i in range(rows - 1, -1, -1):
        if work.row[i, STEP] != 0:
            base = table.row[top + i, DIAGONAL] - i
            for k in range(table.row[top + i, ENVELOPE], i):
                work.row[k, STEP] -= work.factor[base + k] * work.row[i, STEP]


def rate_of(table: Table, work: Work, j: int) -> float:
    """Return how fast variable j's linear cost changes along the step."""
    rate = size = 0.0
    for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
        part = table.nonzero[k] * work.row[table.nonzero_row[k], STEP]
        rate, size = rate + part, size + abs(part)
    return rate if abs(rate) > 1e-15 * size else 0.0


def _direction(table: Table, answers: Answers, work: Work, block: int) -> bool:
    """Set the step, and say whether it is Newton's.

    Where the free variables cannot mend the residual, it is instead a direction that moves none of them,
    and leads to where a held variable comes free.
    """
    first, count, top, rows = extent(table, block)
    while True:
        factorise(table, answers, work, block)
        for i in range(rows):
            work.row[i, STEP] = work.row[i, RESIDUAL] if work.active[i] else 0.0
        forward(table, work, top, rows)
        # One such row at a time: a step shared by unrelated rows suits none of them.
        unmet, worst = -1, 0.5
        for i in range(rows):
            ratio = abs(work.row[i, STEP]) / work.row[i, TOLERANCE]
            if work.factor[table.row[top + i, DIAGONAL]] == 0 and ratio > worst:
                unmet, worst = i, ratio
        newton = unmet < 0
        for i in range(rows):
            pivot = work.factor[table.row[top + i, DIAGONAL]]
            if i != unmet:
                work.row[i, STEP] = work.row[i, STEP] / pivot if newton and pivot > 0 else 0.0
        backward(table, work, top, rows)
        blocked = False
        for i in range(rows):
            if work.row[i, STEP] < 0 and table.row[top + i, INEQUALITY] and answers.dual[top + i] == 0:
                work.active[i], blocked = False, True
        if not blocked:
            for j in range(count):
                work.variable[j, RATE] = rate_of(table, work, first + j)
            return newton


def _search(
    table: Table, asked: SubproblemArrays, answers: Answers, work: Work, block: int, lenient: bool
) -> int:
    """Move the duals along the step to near where the dual's slope is zero, or one of them is."""
    first, count, top, rows = extent(table, block)
    state, longest, initial = work.variable, np.inf, 0.0
    for i in range(rows):
        step = work.row[i, STEP]
        initial += step * work.row[i, RESIDUAL]
        if step < 0 and table.row[top + i, INEQUALITY]:
            longest = min(longest, answers.dual[top + i] / -step)
    if not initial > 0:
        return STUCK
    offset = initial
    for j in range(count):
        offset -= state[j, RATE] * answers.value[first + j]
    t, low, high, last, slope = 0.0, 0.0, np.inf, np.inf, initial
    for trial in range(100):
        curvature = noise = 0.0
        if trial:
            slope = offset
        for j in range(count):
            rate, give = state[j, RATE], answers.give[first + j]
            curvature += give * rate * rate
            if trial:
                slope += rate * answers.value[first + j]
                noise += abs(rate) * (abs(answers.value[first + j]) + give * abs(state[j, PRICED] + t * rate))
        if trial:
            # A slope just past zero on a smooth stretch is Newton's usual overshoot.
            overshoot = 0.1 * initial if lenient and 0.3 * initial < curvature * t < 3 * initial else 0.0
            undershoot = 0.1 * initial if curvature > 0 else 1e-9 * initial
            if -overshoot - 1e-15 * noise <= slope <= undershoot or (slope > 0 and t == longest):
                break
            if slope > 0:
                low = t
            else:
                high = t
            if high - low <= 1e-15 * t:
                break
        # Go to the nearest zero of the slope's model, in which any one held variable may come free.
        sign = 1.0 if slope > 0 else -1.0
        distance = abs(slope) / curvature if curvature > 0 else np.inf
        for j in range(count):
            rate = sign * state[j, RATE]
            if rate != 0 and answers.give[first + j] == 0:
                held_for = -(state[j, LEFT] if rate > 0 else state[j, RIGHT]) / rate
                if held_for < distance:
                    added = rate * rate / state[j, CURVATURE]
                    freed = (
                        (abs(slope) + added * held_for) / (curvature + added) if added > 0 else 2 * held_for
                    )
                    distance = min(distance, max(freed, held_for * (1 + 1e-14)))
        moved = t + sign * distance
        if high < np.inf and not (low < moved < high and distance <= last / 2):
            moved = (low + high) / 2
        moved = min(moved, longest)
        if not moved < np.inf:
            return STUCK
        t, last = moved, abs(moved - t)
        _respond(table, asked, answers, work, first, count, t, False)
    for i in range(rows):
        step, dual = work.row[i, STEP], answers.dual[top + i]
        emptied = step < 0 and table.row[top + i, INEQUALITY] and dual / -step <= t * (1 + 1e-12)
        answers.dual[top + i] = 0.0 if emptied else dual + t * step
    for j in range(count):
        state[j, PRICED] += t * state[j, RATE]
    return BLOCKED if t == longest else MOVED
