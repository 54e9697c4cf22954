"""Minimises a convex function of one variable: a quadratic, knots, curves and its entries' penalties."""

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty
from sepdecomp.subproblems.kernels.table import (
    AFTER,
    BEFORE,
    CENTER,
    EXPONENT,
    FACTOR,
    FALL,
    FIRST_CURVE,
    FIRST_KNOT,
    FIRST_USE,
    HIGH,
    KIND,
    LINEAR,
    LOW,
    POSITION,
    QUADRATIC,
    RISE,
    SCALE,
    SHIFT,
    SLOPE,
    SubproblemArrays,
    Table,
)
from sepdecomp.utilities.arrays import Floats

# Numba reads plain numbers faster than members of an enumeration.
ABSOLUTE_POWER = int(ConeType.ABSOLUTE_POWER)
POWER = int(ConeType.POWER)
NEGATIVE_LOG = int(ConeType.NEGATIVE_LOG)
EXP = int(ConeType.EXP)
LOGISTIC = int(ConeType.LOGISTIC)
ONE_SIDED = int(Penalty.ONE_SIDED)
SPLICED = int(Penalty.SPLICED)

ROUNDING = 1e-14
"""A slope this small beside its terms counts as zero, so that rounding makes nothing unbounded.

With more, multipliers can creep to the edge of what is forgiven, and a bound can pass the optimum.
"""
MAX_ROOT_STEPS = 300
"""Enough to bisect, or to expand a bracket, over all the range between the next two."""
FAR = 1e9
INFINITELY_FAR = 1e30
"""In a variable's scales: a function whose gains have not died away between these two is unbounded."""
DIED_AWAY = 1e-3
"""The share of the gain at `FAR` that counts as that."""
MAX_NEWTON_STEP = 1e3
"""Without a bracket, a Newton step of more scales than this is not trusted."""
EXPANSION = 4
"""The factor by which the search for a bracket lengthens its step."""
RESOLUTION = 4e-16
"""Two units in the last place."""


def _argument(curve: Floats, k: int, x: float) -> float:
    """Return the argument of curve k, moved into the domain if it is a rounding error outside."""
    kind = curve[k, KIND]
    z = curve[k, SLOPE] * x + curve[k, SHIFT]
    return z if z > 0 or kind in (ABSOLUTE_POWER, EXP, LOGISTIC) else np.float64(0.0)


def curve_value(curve: Floats, k: int, x: float) -> float:
    """Return the value of curve k."""
    kind = curve[k, KIND]
    z = _argument(curve, k, x)
    if kind == NEGATIVE_LOG:
        value = -np.log(z)
    elif kind == EXP:
        value = np.exp(z)
    elif kind == LOGISTIC:
        value = max(z, 0.0) + np.log1p(np.exp(-abs(z)))
    elif kind <= POWER:
        power = curve[k, EXPONENT]
        value = (-1.0 if 0 < power < 1 else 1.0) * abs(z) ** power
    else:
        value = z * np.log(z) if z > 0 else 0.0
    return curve[k, FACTOR] * value


def curve_derivatives(curve: Floats, k: int, x: float) -> tuple[float, float]:
    """Return the first two derivatives of curve k."""
    kind = curve[k, KIND]
    z = _argument(curve, k, x)
    if kind == NEGATIVE_LOG:
        first = -1 / z
        second = first * first
    elif kind == EXP:
        first = second = np.exp(z)
    elif kind == LOGISTIC:
        first = 1 / (1 + np.exp(-z))
        second = first / (1 + np.exp(z))
    elif kind <= POWER:
        power = curve[k, EXPONENT]
        scale = -power if 0 < power < 1 else power
        first = (-scale if z < 0 else scale) * abs(z) ** (power - 1)
        second = first * (power - 1) / z if z != 0 else scale * (power - 1) * abs(z) ** (power - 2)
    else:
        first = np.log(z) + 1
        second = 1 / z
    factor = curve[k, FACTOR] * curve[k, SLOPE]
    return factor * first, factor * curve[k, SLOPE] * second


def cost_at(table: Table, j: int, x: float) -> float:
    """Return variable j's own cost."""
    variable = table.variable
    cost = variable[j, LINEAR] * x + variable[j, QUADRATIC] * (x - variable[j, CENTER]) ** 2 / 2
    for k in range(table.link[j, FIRST_KNOT], table.link[j + 1, FIRST_KNOT]):
        beyond = x - table.knot[k, POSITION]
        cost += table.knot[k, RISE] * beyond if beyond > 0 else -table.knot[k, FALL] * beyond
    for k in range(table.link[j, FIRST_CURVE], table.link[j + 1, FIRST_CURVE]):
        cost += curve_value(table.curve, k, x)
    return cost


def is_quadratic(penalty: int, weight: float, use_curvature: float) -> bool:
    """Say whether an entry's penalty is a quadratic function of its variable."""
    return (penalty == 0 and use_curvature == 0) or (penalty <= ONE_SIDED and weight == 0)


def quadratic_part(table: Table, subproblem: SubproblemArrays, j: int) -> tuple[float, float, bool, float]:
    """Return the part ``linear x + quadratic x**2 / 2`` of variable j's function.

    Also return whether it has penalties that are not quadratic, and the size of the terms of `linear`.
    """
    quadratic = table.variable[j, QUADRATIC] * subproblem.costs
    linear = table.variable[j, LINEAR] * subproblem.costs - quadratic * table.variable[j, CENTER]
    terms = abs(linear)
    general = False
    for k in range(table.link[j, FIRST_USE], table.link[j + 1, FIRST_USE]):
        at = table.use_entry[k] + subproblem.shift
        rate = table.use[k, 0]
        use_curvature = table.use[k, 1]
        price = subproblem.price[at]
        weight = subproblem.weight[at]
        if not is_quadratic(subproblem.penalty[at], weight, use_curvature):
            general = True
            continue
        if price < 0 and (use_curvature != 0 or subproblem.penalty[at] == ONE_SIDED):
            price = 0.0
        part = (price + weight * (table.use[k, 2] - subproblem.prox_center[at])) * rate
        linear += part
        terms += abs(part)
        quadratic += weight * rate * rate + price * use_curvature
    return linear, quadratic, general, terms


def marginal_price(penalty: int, price: float, weight: float, excess: float) -> tuple[float, float]:
    """Return the first two derivatives of a penalty that is not quadratic, at `excess` over its centre."""
    shifted = price + weight * excess
    if penalty <= ONE_SIDED:
        return (shifted, weight) if shifted > 0 else (0.0, 0.0)
    ceiling = min(price, LARGEST_EXPONENT) if penalty == SPLICED else LARGEST_EXPONENT
    base = np.exp(min(shifted, ceiling))
    return base * (1 + max(shifted - ceiling, 0.0)), base * weight


def derivatives(
    table: Table,
    subproblem: SubproblemArrays,
    j: int,
    linear: float,
    quadratic: float,
    general: bool,
    x: float,
) -> tuple[float, float]:
    """Return the first two derivatives of variable j's function, leaving out its knots."""
    first = linear + quadratic * x
    second = quadratic
    if subproblem.costs:
        for k in range(table.link[j, FIRST_CURVE], table.link[j + 1, FIRST_CURVE]):
            one, two = curve_derivatives(table.curve, k, x)
            first += one
            second += two
    if general:
        for k in range(table.link[j, FIRST_USE], table.link[j + 1, FIRST_USE]):
            at = table.use_entry[k] + subproblem.shift
            use_curvature = table.use[k, 1]
            if not is_quadratic(subproblem.penalty[at], subproblem.weight[at], use_curvature):
                rate = table.use[k, 0] + use_curvature * x
                use = (table.use[k, 0] + use_curvature * x / 2) * x + table.use[k, 2]
                excess = use - subproblem.prox_center[at]
                one, two = marginal_price(
                    subproblem.penalty[at], subproblem.price[at], subproblem.weight[at], excess
                )
                first += one * rate
                second += two * rate * rate + one * use_curvature
    return first, second


def minimise(
    table: Table,
    subproblem: SubproblemArrays,
    j: int,
    linear: float,
    quadratic: float,
    general: bool,
    guess: float,
) -> tuple[float, float, float, float]:
    """Return variable j's minimiser, the derivatives to its left and right, and the curvature there.

    The function is ``linear x + quadratic x**2 / 2``, the variable's knots and curves, and, if `general`,
    the penalties that are not quadratic. The minimiser is infinite where it is unbounded below.
    """
    link = table.link
    low = table.variable[j, LOW]
    high = table.variable[j, HIGH]
    if low == high:
        return low, -np.inf, np.inf, np.inf
    curves = link[j + 1, FIRST_CURVE] - link[j, FIRST_CURVE] if subproblem.costs else 0
    curved = general or curves > 0
    bounded_below = low > -np.inf
    bounded_above = high < np.inf

    # Find the knot, or the interval between two, where the slope changes sign.
    of_knots = 0.0
    for k in range(link[j, FIRST_KNOT], link[j + 1, FIRST_KNOT] if subproblem.costs else 0):
        x = table.knot[k, POSITION]
        first, second = linear + quadratic * x, quadratic
        if curved:
            first, second = derivatives(table, subproblem, j, linear, quadratic, general, x)
        of_knots = table.knot[k, BEFORE]
        if first + of_knots > 0:
            high = x
            bounded_above = False
            break
        after = table.knot[k, AFTER]
        if first + after >= -ROUNDING * abs(after) * (quadratic == 0):
            return x, first + of_knots, max(first + after, 0.0), second
        of_knots = after
        low = x
        bounded_below = False
    if quadratic == 0 and abs(linear + of_knots) <= ROUNDING * abs(of_knots):
        of_knots = -linear
    linear += of_knots

    if not curved:
        if bounded_below and linear + quadratic * low >= 0:
            return low, -np.inf, linear + quadratic * low, quadratic
        if bounded_above and linear + quadratic * high <= 0:
            return high, linear + quadratic * high, np.inf, quadratic
        if quadratic > 0:
            return min(max(-linear / quadratic, low), high), 0.0, 0.0, quadratic
        return (low if linear > 0 else high if linear < 0 else min(max(guess, low), high)), 0.0, 0.0, 0.0

    k = link[j, FIRST_CURVE]
    if curves == 1 and not general and table.curve[k, KIND] == NEGATIVE_LOG:
        x, second = _logarithm_minimiser(table.curve, k, linear, quadratic)
        if low < x < high:
            return x, 0.0, 0.0, second
        x = min(max(x, low), high)
        if not (bounded_below if x == low else bounded_above):
            return x, 0.0, 0.0, second
        rate = table.curve[k, SLOPE] / _argument(table.curve, k, x)
        first = linear + quadratic * x - table.curve[k, FACTOR] * rate
        second = quadratic + table.curve[k, FACTOR] * rate * rate
        return (x, -np.inf, max(first, 0.0), second) if x == low else (x, min(first, 0.0), np.inf, second)
    for side in range(2):
        if bounded_above if side else bounded_below:
            first, second = derivatives(
                table, subproblem, j, linear, quadratic, general, high if side else low
            )
            if side == 0 and first >= 0:
                return low, -np.inf, first, second
            if side == 1 and first <= 0:
                return high, first, np.inf, second
    x, second = _root(table, subproblem, j, linear, quadratic, general, guess, low, high)
    return x, 0.0, 0.0, second


def _logarithm_minimiser(curve: Floats, k: int, linear: float, quadratic: float) -> tuple[float, float]:
    """Return the minimiser of a quadratic and a negative logarithm, and the curvature there."""
    factor = curve[k, FACTOR]
    slope = curve[k, SLOPE]
    shift = curve[k, SHIFT]
    # The positive root of a z**2 + b z - factor, in whichever form does not cancel.
    a = quadratic / (slope * slope)
    b = linear / slope - a * shift
    root = np.sqrt(b * b + 4 * a * factor)
    z = 2 * factor / (b + root) if b > 0 else (root - b) / (2 * a) if a > 0 else np.inf
    return (z - shift) / slope, quadratic + factor * (slope / z) ** 2


def _root(
    table: Table,
    subproblem: SubproblemArrays,
    j: int,
    linear: float,
    quadratic: float,
    general: bool,
    x: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """Find where the derivative is zero by Newton's method, safeguarded by bracketing and bisection."""
    scale = table.variable[j, SCALE]
    if not low < x < high:
        inset = min(scale, (high - low) / 2)
        x = low + inset if x <= low else high - inset
    last_step = np.inf
    far_gain = second = 0.0
    size = scale + min(abs(low), abs(high), abs(x))
    for _ in range(MAX_ROOT_STEPS):
        first, second = derivatives(table, subproblem, j, linear, quadratic, general, x)
        if first == 0 or first != first:
            return (x if first == 0 else np.nan), second
        if first > 0:
            high = x
        else:
            low = x
        step = -first / second if 0 < second < np.inf else np.nan
        if abs(step) <= RESOLUTION * abs(x) or high - low <= RESOLUTION * abs(x) + scale / INFINITELY_FAR:
            break
        slow = not (low < x + step < high and abs(step) <= last_step / 2)
        if high - low < np.inf:
            step = (low + high) / 2 - x if slow else step
        elif slow or abs(step) > MAX_NEWTON_STEP * (size + abs(x)):
            step = (-1.0 if first > 0 else 1.0) * (
                EXPANSION * last_step if last_step < np.inf else scale + abs(x)
            )
        x += step
        last_step = abs(step)
        if high - low == np.inf and abs(x) > FAR * size:
            # What is left to gain dies away for a function like 1 / x, and does not for a logarithm.
            far_gain = far_gain if far_gain > 0 else abs(first * (x - step))
            if abs(x) > INFINITELY_FAR * size:
                return (x if abs(first * x) < DIED_AWAY * far_gain else x * np.inf), second
    return x, second
