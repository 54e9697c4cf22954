"""Solves a block with rows by a semismooth Newton method on the rows' duals, with an active set.

Given the duals, the variables are independent, and each is a call of `minimise`. The dual function is
concave, and its gradient is the rows' residual. Every variable must have some curvature.
"""

import numpy as np

from sepdecomp.subproblems.kernels.envelope import CANCELLED, backward, factorise, forward, rate_of
from sepdecomp.subproblems.kernels.scalar import minimise
from sepdecomp.subproblems.kernels.table import (
    CURVATURE,
    DIAGONAL,
    FIRST_NONZERO,
    HIGH,
    INEQUALITY,
    IS_QUADRATIC,
    LEFT,
    LOW,
    NOISE,
    OWN_LINEAR,
    OWN_QUADRATIC,
    PRICED,
    PROX_CENTER,
    PROX_WEIGHT,
    RATE,
    RESIDUAL,
    RIGHT,
    STEP,
    TOLERANCE,
    KernelSolutions,
    SubproblemArrays,
    Table,
    Work,
    extent,
)

MOVED, BLOCKED, STUCK = range(3)

ROW_ACCURACY = 1e-11
"""The residual at which a scaled row holds,"""
SUM_ERROR = 1e-14
"""plus this share of its terms, for the error of adding them."""
LAST_STEP_TOLERANCES = 100
"""How many times that is accepted after a last step that the duals were too coarse to take."""
BASE_ITERATIONS = 60
ITERATIONS_PER_ROW = 10
"""An active set changes by about a row an iteration. Beyond these, a general solver is faster."""
MAX_TRIALS = 100
"""Of one line search: enough to bisect to the last digit."""
INEXACT_ITERATIONS = 20
"""After this many, the line search accepts no overshoot, which could cycle."""
SLOPE_REDUCTION = 0.1
"""The strong Wolfe condition: the share of the initial slope at which the line search ends."""
FLAT_REDUCTION = 1e-9
"""The same where the dual is linear, so that the search goes on to the next breakpoint."""
SMOOTH_LOW, SMOOTH_HIGH = 0.3, 3.0
"""A step within these multiples of Newton's own has crossed no sharp kink."""
SAME_STEP = 1e-12
"""A dual that this relative lengthening of the step would bring to zero becomes zero."""


def solve_rows(
    table: Table, subproblem: SubproblemArrays, solution: KernelSolutions, work: Work, block: int
) -> bool:
    """Move the block's duals until its rows hold, and say whether that succeeded."""
    first, count, top, rows = extent(table, block)
    state = work.variable
    for j in range(count):
        priced = state[j, OWN_LINEAR] - state[j, PROX_WEIGHT] * state[j, PROX_CENTER]
        for k in range(table.link[first + j, FIRST_NONZERO], table.link[first + j + 1, FIRST_NONZERO]):
            priced += table.nonzero[k] * solution.dual[top + table.nonzero_row[k]]
        state[j, PRICED] = priced
        state[j, RATE] = 0.0
    _minimise_variables(table, subproblem, solution, work, first, count, 0.0, True)
    outcome = MOVED
    is_final = False
    for iteration in range(BASE_ITERATIONS + ITERATIONS_PER_ROW * rows):
        _residuals(table, solution, work, block)
        # After a dual has fallen to zero no row may join, or rows could come and go for ever.
        closed = outcome == BLOCKED
        error = _activate(table, solution, work, top, rows, closed)
        if error <= 1 and closed:
            closed = False
            error = _activate(table, solution, work, top, rows, False)
        if error <= 1 or error != error or is_final:
            return error <= LAST_STEP_TOLERANCES
        within_noise = True
        for i in range(rows):
            if work.active[i] and abs(work.row[i, RESIDUAL]) > work.row[i, TOLERANCE] + work.row[i, NOISE]:
                within_noise = False
        is_newton = _direction(table, solution, work, block)
        if within_noise and is_newton:
            outcome = MOVED
            if not closed:
                # The duals cannot resolve what is left, so the variables take the last step themselves.
                is_final = True
                for j in range(first, first + count):
                    moved = solution.value[j] - solution.inverse_curvature[j] * state[j - first, RATE]
                    solution.value[j] = min(max(moved, table.variable[j, LOW]), table.variable[j, HIGH])
            continue
        outcome = _line_search(table, subproblem, solution, work, block, iteration < INEXACT_ITERATIONS)
        if outcome == STUCK:
            return False
    return False


def _minimise_variables(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    work: Work,
    first: int,
    count: int,
    t: float,
    every: bool,
) -> None:
    """Minimise `every` variable, or those that a step of length t affects."""
    state = work.variable
    for j in range(count):
        if state[j, RATE] == 0 and not every:
            continue
        at = first + j
        linear = state[j, PRICED] + t * state[j, RATE]
        second = state[j, OWN_QUADRATIC] + state[j, PROX_WEIGHT]
        if state[j, IS_QUADRATIC]:
            low = table.variable[at, LOW]
            high = table.variable[at, HIGH]
            if linear + second * low >= 0:
                x, left, right = low, -np.inf, linear + second * low
            elif linear + second * high <= 0:
                x, left, right = high, linear + second * high, np.inf
            else:
                x, left, right = min(max(-linear / second, low), high), 0.0, 0.0
        else:
            guess = solution.value[at]
            x, left, right, second = minimise(table, subproblem, at, linear, second, work.general[j], guess)
        solution.value[at] = x
        solution.inverse_curvature[at] = 1 / second if left == right else 0.0
        state[j, LEFT] = left
        state[j, RIGHT] = right
        state[j, CURVATURE] = second


def _residuals(table: Table, solution: KernelSolutions, work: Work, block: int) -> None:
    """Set each row's residual, its tolerance, and the noise that the duals' rounding puts into it."""
    first, count, top, rows = extent(table, block)
    for i in range(rows):
        work.row[i, RESIDUAL] = -table.rhs[top + i]
        work.row[i, TOLERANCE] = ROW_ACCURACY + SUM_ERROR * abs(table.rhs[top + i])
        work.row[i, NOISE] = 0.0
    for j in range(first, first + count):
        x = solution.value[j]
        inverse_curvature = solution.inverse_curvature[j]
        if x == 0 and inverse_curvature == 0:
            continue
        terms = abs(work.variable[j - first, OWN_LINEAR]) + abs(work.variable[j - first, PRICED])
        for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
            i = table.nonzero_row[k]
            coefficient = table.nonzero[k]
            terms += abs(coefficient * solution.dual[top + i])
            work.row[i, RESIDUAL] += coefficient * x
            work.row[i, TOLERANCE] += SUM_ERROR * abs(coefficient * x)
            work.row[i, NOISE] += SUM_ERROR * abs(coefficient) * inverse_curvature * terms


def _activate(
    table: Table, solution: KernelSolutions, work: Work, top: int, rows: int, closed: bool
) -> float:
    """Choose the active rows, and return the worst active residual over its tolerance."""
    worst = 0.0
    for i in range(rows):
        ratio = work.row[i, RESIDUAL] / work.row[i, TOLERANCE]
        if ratio != ratio:
            return np.nan
        is_active = (
            not table.row[top + i, INEQUALITY] or solution.dual[top + i] > 0 or (ratio > 1 and not closed)
        )
        work.active[i] = is_active
        if is_active:
            worst = max(worst, abs(ratio))
    return worst


def _direction(table: Table, solution: KernelSolutions, work: Work, block: int) -> bool:
    """Set the step, and say whether it is Newton's.

    Where the free variables cannot remove the residual, it is instead a null vector of the dual Hessian,
    which leads to where a variable leaves its bound.
    """
    first, count, top, rows = extent(table, block)
    while True:
        factorise(table, solution, work, block)
        for i in range(rows):
            work.row[i, STEP] = work.row[i, RESIDUAL] if work.active[i] else 0.0
        forward(table, work, top, rows)
        # One dependent row at a time: a step shared by unrelated rows suits none of them.
        unmet = -1
        worst = 0.5
        for i in range(rows):
            if work.row[i, STEP] != 0 and work.factor[table.row[top + i, DIAGONAL]] == 0:
                ratio = abs(work.row[i, STEP]) / work.row[i, TOLERANCE]
                if ratio > worst:
                    unmet, worst = i, ratio
        is_newton = unmet < 0
        for i in range(rows):
            pivot = work.factor[table.row[top + i, DIAGONAL]]
            if i != unmet:
                work.row[i, STEP] = work.row[i, STEP] / pivot if is_newton and pivot > 0 else 0.0
        backward(table, work, top, rows)
        blocked = False
        for i in range(rows):
            if work.row[i, STEP] < 0 and table.row[top + i, INEQUALITY] and solution.dual[top + i] == 0:
                work.active[i] = False
                blocked = True
        if not blocked:
            for j in range(count):
                work.variable[j, RATE] = rate_of(table, work, first + j)
            return is_newton


def _line_search(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    work: Work,
    block: int,
    inexact: bool,
) -> int:
    """Move the duals along the step to near where the dual's slope is zero, or one of them is."""
    first, count, top, rows = extent(table, block)
    state = work.variable
    longest = np.inf
    initial = 0.0
    for i in range(rows):
        step = work.row[i, STEP]
        initial += step * work.row[i, RESIDUAL]
        if step < 0 and table.row[top + i, INEQUALITY]:
            longest = min(longest, solution.dual[top + i] / -step)
    if not initial > 0:
        return STUCK
    offset = slope = initial
    curvature = 0.0
    for j in range(count):
        rate = state[j, RATE]
        offset -= rate * solution.value[first + j]
        curvature += solution.inverse_curvature[first + j] * rate * rate
    t = low = 0.0
    high = last_move = np.inf
    for _ in range(MAX_TRIALS):
        distance = _distance_to_zero(solution, work, first, count, slope, curvature)
        trial = t + distance if slope > 0 else t - distance
        if high < np.inf and not (low < trial < high and distance <= last_move / 2):
            trial = (low + high) / 2
        trial = min(trial, longest)
        if not trial < np.inf:
            return STUCK
        last_move = abs(trial - t)
        t = trial
        _minimise_variables(table, subproblem, solution, work, first, count, t, False)

        slope = offset
        curvature = noise = 0.0
        for j in range(count):
            rate = state[j, RATE]
            x = solution.value[first + j]
            inverse_curvature = solution.inverse_curvature[first + j]
            slope += rate * x
            curvature += inverse_curvature * rate * rate
            noise += abs(rate) * (abs(x) + inverse_curvature * abs(state[j, PRICED] + t * rate))
        is_smooth = inexact and SMOOTH_LOW * initial < curvature * t < SMOOTH_HIGH * initial
        overshoot = (SLOPE_REDUCTION * initial if is_smooth else 0.0) + CANCELLED * noise
        undershoot = (SLOPE_REDUCTION if curvature > 0 else FLAT_REDUCTION) * initial
        if -overshoot <= slope <= undershoot or (slope > 0 and t == longest):
            break
        if slope > 0:
            low = t
        else:
            high = t
        if high - low <= CANCELLED * t:
            break
    for i in range(rows):
        step = work.row[i, STEP]
        dual = solution.dual[top + i]
        emptied = step < 0 and table.row[top + i, INEQUALITY] and dual / -step <= t * (1 + SAME_STEP)
        solution.dual[top + i] = 0.0 if emptied else dual + t * step
    for j in range(count):
        state[j, PRICED] += t * state[j, RATE]
    return BLOCKED if t == longest else MOVED


def _distance_to_zero(
    solution: KernelSolutions, work: Work, first: int, count: int, slope: float, curvature: float
) -> float:
    """Return how far away the slope's model is zero, where any one variable may leave its bound or knot."""
    state = work.variable
    sign = 1.0 if slope > 0 else -1.0
    distance = abs(slope) / curvature if curvature > 0 else np.inf
    for j in range(count):
        rate = sign * state[j, RATE]
        if rate != 0 and solution.inverse_curvature[first + j] == 0:
            margin = -state[j, LEFT] if rate > 0 else state[j, RIGHT]
            if margin < distance * abs(rate):
                kink = margin / abs(rate)
                added = rate * rate / state[j, CURVATURE]
                freed = (abs(slope) + added * kink) / (curvature + added) if added > 0 else 2 * kink
                distance = min(distance, max(freed, kink * (1 + SUM_ERROR)))
    return distance
