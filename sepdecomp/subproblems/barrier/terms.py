"""Smooth convex terms, each the perspective s f(z / s) of a scalar function f."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from sepdecomp.compiler.constraints import HALF_LINE_TERMS, ConeType
from sepdecomp.utilities.arrays import Floats, Ints

OBJECTIVE = -1
"""The row of a term that belongs to the objective."""
TINY = 1e-100
"""The least argument of a function on the half line, so that its derivatives stay finite."""
MAX_RATIO = 10.0
"""The most that a tangent point on the half line shrinks by in a step, as Newton's method overshoots."""
MAX_EXPONENT_CHANGE = 2.0
"""The same for the tangent point of an exponential or a logistic term, near zero."""
MAX_EXPONENT = 200.0
"""Beyond this, exp goes on as its tangent, which lies below it and so keeps every bound true."""


class Derivatives(NamedTuple):
    """Each term's value and its partial derivatives in its two variables.

    They are those of its tangent plane along the ray z = u s, which lies below the term. The Hessian on that
    ray is the outer product of the vector (`first_root`, `second_root`) with itself, and that vector times
    `lag` is the Hessian's estimate of how much the gradient differs at the point itself.
    """

    value: Floats
    first: Floats
    second: Floats
    first_root: Floats
    second_root: Floats
    lag: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothTerms:
    """Term k adds ``weight * s * f(z / s)`` to its `row`, or to the objective.

    Here ``z = slope * v[variable] + offset`` and ``s = divisor_slope * v[divisor] + divisor_offset``. A plain
    scalar term has s = 1. The variables' bounds keep z and s inside the domain.
    """

    function: Ints
    power: Floats
    row: Ints
    weight: Floats
    variable: Ints
    slope: Floats
    offset: Floats
    divisor: Ints
    divisor_slope: Floats
    divisor_offset: Floats

    def __len__(self) -> int:
        return len(self.row)

    def take(self, terms: Ints) -> "SmoothTerms":
        """Return some of the terms."""
        return replace(self, **{field.name: getattr(self, field.name)[terms] for field in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence["SmoothTerms"]) -> "SmoothTerms":
        """Return the terms of all parts, of which there may be none."""
        integers = ("function", "row", "variable", "divisor")
        arrays: dict[str, Any] = {}
        for field in fields(cls):
            nothing = np.zeros(0, dtype=np.int64 if field.name in integers else np.float64)
            arrays[field.name] = np.concatenate([nothing, *(getattr(part, field.name) for part in parts)])
        return cls(**arrays)

    @cached_property
    def _by_function(self) -> list[tuple[int, Ints]]:
        return [(each, np.flatnonzero(self.function == each)) for each in np.unique(self.function).tolist()]

    def arguments(self, v: Floats) -> tuple[Floats, Floats]:
        """Return z and s."""
        divisor = self.divisor_slope * v[self.divisor] + self.divisor_offset
        return self.slope * v[self.variable] + self.offset, np.maximum(divisor, TINY)

    def ratios(self, v: Floats) -> Floats:
        """Return z / s."""
        z, s = self.arguments(v)
        return np.where(np.isin(self.function, HALF_LINE_TERMS), np.maximum(z / s, TINY), z / s)

    def derivatives(self, v: Floats, u: Floats | None = None) -> Derivatives:
        """Return the terms' tangents at u, by default at v itself, their weights included."""
        z, s = self.arguments(v)
        u = self.ratios(v) if u is None else u
        value, slope, curvature = np.empty((3, len(self)))
        for function, terms in self._by_function:
            value[terms], slope[terms], curvature[terms] = _scalar(function, u[terms], self.power[terms])
        root, distance = np.sqrt(self.weight * curvature / s), z - u * s
        return Derivatives(
            self.weight * (s * value + slope * distance),
            self.weight * slope * self.slope,
            self.weight * (value - u * slope) * self.divisor_slope,
            root * self.slope,
            -root * u * self.divisor_slope,
            root * distance,
        )

    def next_tangent_points(self, u: Floats, before: Floats, after: Floats) -> Floats:
        """Return u after a step of the variables: Newton's step on z = u s, cut short where f bends fast.

        Where z and s both tend to zero their ratio is noise, while u converges, as the dual variable does in
        Chan, Golub and Mulet, SIAM Journal on Scientific Computing 20 (1999).
        """
        z, s = self.arguments(after)
        new = u + (z - u * s) / np.maximum(s, self.arguments(before)[1])
        for function, terms in self._by_function:
            old, wanted = u[terms], new[terms]
            if function in HALF_LINE_TERMS:
                new[terms] = np.maximum(wanted, old / MAX_RATIO)
            elif function == ConeType.EXP:
                lowest = old - MAX_EXPONENT_CHANGE - np.abs(old) / 2
                new[terms] = np.clip(wanted, lowest, np.maximum(old, 0.0) + MAX_EXPONENT_CHANGE)
            elif function == ConeType.LOGISTIC:
                far = np.clip(
                    np.sign(old) * wanted, -MAX_EXPONENT_CHANGE, 2 * np.abs(old) + MAX_EXPONENT_CHANGE
                )
                new[terms] = np.where(old == 0, wanted, np.sign(old) * far)
        return new


def _scalar(function: int, u: Floats, power: Floats) -> tuple[Floats, Floats, Floats]:
    """Return f, f' and f'' at u."""
    if function == ConeType.SQUARE:
        return u * u, 2 * u, np.full(len(u), 2.0)
    if function == ConeType.EXP:
        value = np.exp(np.minimum(u, MAX_EXPONENT))
        return value * (1 + np.maximum(u - MAX_EXPONENT, 0.0)), value, value
    if function == ConeType.LOGISTIC:
        return np.logaddexp(0.0, u), expit(u), expit(u) * expit(-u)
    if function == ConeType.ABSOLUTE_POWER:
        size = np.maximum(np.abs(u), TINY)
        slope = power * size ** (power - 1)
        return size**power, np.sign(u) * slope, (power - 1) * slope / size
    if function == ConeType.NEGATIVE_LOG:
        return -np.log(u), -1 / u, 1 / (u * u)
    if function == ConeType.NEGATIVE_ENTROPY:
        logarithm = np.log(u)
        return u * logarithm, logarithm + 1, 1 / u
    value = np.where((power > 0) & (power < 1), -1.0, 1.0) * u**power
    slope = power * value / u
    return value, slope, (power - 1) * slope / u
