"""Minimises a convex function of one variable: a quadratic, knots, curves and its entries' penalties."""

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty
from sepdecomp.subproblems.kernels.table import (
    EXPONENT,
    FACTOR,
    FIRST_CURVE,
    FIRST_KNOT,
    FIRST_USE,
    HIGH,
    KIND,
    LOW,
    REACH,
    SHIFT,
    SLOPE,
    SubproblemArrays,
    Table,
)
from sepdecomp.utilities.arrays import Floats

ABSOLUTE_POWER = int(ConeType.ABSOLUTE_POWER)
POWER = int(ConeType.POWER)
NEGATIVE_LOG = int(ConeType.NEGATIVE_LOG)
EXP = int(ConeType.EXP)
LOGISTIC = int(ConeType.LOGISTIC)
ONE_SIDED, SPLICED = int(Penalty.ONE_SIDED), int(Penalty.SPLICED)
ROUNDING = 1e-12
"""A slope this small beside its parts counts as zero, so that rounding makes nothing unbounded."""


def curve_value(curve: Floats, k: int, x: float) -> float:
    """Return the value of curve k."""
    kind, power, z = curve[k, KIND], curve[k, EXPONENT], curve[k, SLOPE] * x + curve[k, SHIFT]
    if kind == LOGISTIC:
        return curve[k, FACTOR] * (max(z, 0.0) + np.log1p(np.exp(-abs(z))))
    z = abs(z) if kind == ABSOLUTE_POWER else z if kind == EXP or z > 0 else np.float64(0.0)
    if kind == NEGATIVE_LOG:
        return -curve[k, FACTOR] * np.log(z)
    if kind == EXP:
        return curve[k, FACTOR] * np.exp(z)
    if kind <= POWER:
        return curve[k, FACTOR] * (-1.0 if 0 < power < 1 else 1.0) * z**power
    return curve[k, FACTOR] * z * np.log(z) if z > 0 else 0.0


def curve_slopes(curve: Floats, k: int, x: float) -> tuple[float, float]:
    """Return the first two derivatives of curve k."""
    kind, power, z = curve[k, KIND], curve[k, EXPONENT], curve[k, SLOPE] * x + curve[k, SHIFT]
    sign = -1.0 if kind == ABSOLUTE_POWER and z < 0 else 1.0
    z = abs(z) if kind == ABSOLUTE_POWER else z if kind in (EXP, LOGISTIC) or z > 0 else np.float64(0.0)
    if kind == LOGISTIC:
        first = 1 / (1 + np.exp(-z))
        second = first / (1 + np.exp(z))
    elif kind == NEGATIVE_LOG:
        first = -1 / z
        second = first * first
    elif kind == EXP:
        first = second = np.exp(z)
    elif kind <= POWER:
        scale = -power if 0 < power < 1 else power
        first = sign * scale * z ** (power - 1)
        second = sign * first * (power - 1) / z if z > 0 else scale * (power - 1) * z ** (power - 2)
    else:
        first, second = np.log(z) + 1, 1 / z
    factor = curve[k, FACTOR] * curve[k, SLOPE]
    return factor * first, factor * curve[k, SLOPE] * second


def is_plain(penalty: int, weight: float, bend: float) -> bool:
    """Say whether an entry's penalty is a quadratic function of its variable."""
    return (penalty == 0 and bend == 0) or (penalty <= ONE_SIDED and weight == 0)


def marginal_price(penalty: int, price: float, weight: float, excess: float) -> tuple[float, float]:
    """Return the first two derivatives of a penalty that is not plain, at a use of `excess` over target."""
    level = price + weight * excess
    if penalty <= ONE_SIDED:
        return (level, weight) if level > 0 else (0.0, 0.0)
    ceiling = min(price, LARGEST_EXPONENT) if penalty == SPLICED else LARGEST_EXPONENT
    base = np.exp(min(level, ceiling))
    return base * (1 + max(level - ceiling, 0.0)), base * weight


def slopes(
    table: Table, asked: SubproblemArrays, j: int, linear: float, quadratic: float, general: bool, x: float
) -> tuple[float, float]:
    """Return the first two derivatives of variable j's function, leaving out its knots."""
    first, second = linear + quadratic * x, quadratic
    if asked.costs:
        for k in range(table.link[j, FIRST_CURVE], table.link[j + 1, FIRST_CURVE]):
            one, two = curve_slopes(table.curve, k, x)
            first, second = first + one, second + two
    if general:
        for k in range(table.link[j, FIRST_USE], table.link[j + 1, FIRST_USE]):
            at, bend = table.use_entry[k] + asked.shift, table.use[k, 1]
            if not is_plain(asked.penalty[at], asked.weight[at], bend):
                rate = table.use[k, 0] + bend * x
                excess = (table.use[k, 0] + bend * x / 2) * x + table.use[k, 2] - asked.prox_center[at]
                one, two = marginal_price(asked.penalty[at], asked.price[at], asked.weight[at], excess)
                first, second = first + one * rate, second + two * rate * rate + one * bend
    return first, second


def minimise(
    table: Table,
    asked: SubproblemArrays,
    j: int,
    linear: float,
    quadratic: float,
    general: bool,
    guess: float,
) -> tuple[float, float, float, float]:
    """Return variable j's minimiser, the derivatives to its left and right, and the curvature there.

    The function is ``linear x + quadratic x**2 / 2``, the variable's knots and curves, and, if `general`,
    the penalties that are not plain. The minimiser is infinite where it is unbounded below.
    """
    link, low, high = table.link, table.variable[j, LOW], table.variable[j, HIGH]
    curves = link[j + 1, FIRST_CURVE] - link[j, FIRST_CURVE] if asked.costs else 0
    curved, bounded_below, bounded_above = general or curves > 0, low > -np.inf, high < np.inf
    if low == high:
        return low, -np.inf, np.inf, np.inf
    for k in range(link[j, FIRST_KNOT], link[j + 1, FIRST_KNOT] if asked.costs else 0):
        x, jump = table.knot[k, 0], table.knot[k, 1]
        first, second = linear + quadratic * x, quadratic
        if curved:
            first, second = slopes(table, asked, j, linear, quadratic, general, x)
        if first > 0:
            high, bounded_above = x, False
            break
        if first + jump >= -ROUNDING * jump * (quadratic == 0):
            return x, first, max(first + jump, 0.0), second
        linear, low, bounded_below = linear + jump, x, False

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
        x, second = _balance_logarithm(table.curve, k, linear, quadratic)
        if low < x < high:
            return x, 0.0, 0.0, second
        x = min(max(x, low), high)
        if not (bounded_below if x == low else bounded_above):
            return x, 0.0, 0.0, second
        first, second = slopes(table, asked, j, linear, quadratic, general, x)
        return (x, -np.inf, max(first, 0.0), second) if x == low else (x, min(first, 0.0), np.inf, second)
    if bounded_below:
        first, second = slopes(table, asked, j, linear, quadratic, general, low)
        if first >= 0:
            return low, -np.inf, first, second
    if bounded_above:
        first, second = slopes(table, asked, j, linear, quadratic, general, high)
        if first <= 0:
            return high, first, np.inf, second
    x, second = _root(table, asked, j, linear, quadratic, general, guess, low, high)
    return x, 0.0, 0.0, second


def _balance_logarithm(curve: Floats, k: int, linear: float, quadratic: float) -> tuple[float, float]:
    """Return the minimiser of a quadratic and a negative logarithm, and the curvature there."""
    factor, slope, shift = curve[k, FACTOR], curve[k, SLOPE], curve[k, SHIFT]
    a = quadratic / (slope * slope)
    b = linear / slope - a * shift
    root = np.sqrt(b * b + 4 * a * factor)
    z = 2 * factor / (b + root) if b > 0 else (root - b) / (2 * a) if a > 0 else np.inf
    return (z - shift) / slope, quadratic + factor * (slope / z) ** 2


def _root(
    table: Table,
    asked: SubproblemArrays,
    j: int,
    linear: float,
    quadratic: float,
    general: bool,
    x: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """Find where the derivative is zero by Newton's method, bisecting or striding out where that is slow."""
    reach = table.variable[j, REACH]
    if not low < x < high:
        inset = min(reach, (high - low) / 2)
        x = low + inset if x <= low else high - inset
    last, far_gain, second = np.inf, 0.0, 0.0
    size = reach + min(abs(low), abs(high), abs(x))
    for _ in range(300):
        first, second = slopes(table, asked, j, linear, quadratic, general, x)
        if first == 0 or first != first:
            return (x if first == 0 else np.nan), second
        if first > 0:
            high = x
        else:
            low = x
        step = -first / second if 0 < second < np.inf else np.nan
        if abs(step) <= 4e-16 * abs(x) or high - low <= 4e-16 * abs(x) + 1e-30 * reach:
            break
        slow = not (low < x + step < high and abs(step) <= last / 2)
        if high - low < np.inf:
            step = (low + high) / 2 - x if slow else step
        elif slow or abs(step) > 1e3 * (size + abs(x)):
            step = (-1.0 if first > 0 else 1.0) * (4 * last if last < np.inf else reach + abs(x))
        x, last = x + step, abs(step)
        if high - low == np.inf and abs(x) > 1e9 * size:
            # What is left to gain dies away for a function like 1 / x, and does not for a logarithm.
            far_gain = far_gain if far_gain > 0 else abs(first * (x - step))
            if abs(x) > 1e30 * size:
                return (x if abs(first * x) < 1e-3 * far_gain else x * np.inf), second
    return x, second
