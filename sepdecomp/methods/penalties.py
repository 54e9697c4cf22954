"""The penalty of each row, and the mirror space in which its multiplier is updated by addition.

A row's mirror multiplier theta is lambda under a quadratic penalty. Under a nonquadratic one it is log mu,
so that the update ``mu *= psi'(s)`` neither overflows nor leaves mu at zero.

Source: Bertsekas (2015), section 4, formulas (4.4) to (4.6).
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from sepdecomp.errors import ModelError
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import listing

PenaltyTypes = NDArray[np.int8]

PENALTIES = {"quadratic": Penalty.ONE_SIDED, "exponential": Penalty.EXPONENTIAL, "spliced": Penalty.SPLICED}
MIN_EXPONENT = -700.0
"""The least log mu. Its exponential is still a normal floating-point number."""


def check_penalty(penalty: object, names: Collection[str]) -> None:
    """Refuse anything but one of the names, or a `PenaltyFunction`."""
    if not isinstance(penalty, PenaltyFunction) and not (isinstance(penalty, str) and penalty in names):
        raise ModelError(
            f"penalty must be one of {listing(names)}, or sd.PenaltyFunction(value, derivative) for a "
            f"function of your own, not {penalty!r}."
        )


def penalty_types(layout: Layout, penalty: str | PenaltyFunction = "quadratic") -> PenaltyTypes:
    """Return each row's `Penalty`. An equality's is quadratic, and a user's stands in the exponential's."""
    on_inequalities = PENALTIES[penalty] if isinstance(penalty, str) else Penalty.EXPONENTIAL
    return np.where(layout.inequality, on_inequalities, Penalty.QUADRATIC).astype(np.int8)


def log_slope(penalty: str | PenaltyFunction, s: Floats) -> Floats:
    """Return log psi'(s), the change of theta on an inequality row. Under a quadratic penalty that is s."""
    if isinstance(penalty, PenaltyFunction):
        return penalty.log_slope(s)
    return np.log1p(s, out=s.copy(), where=s > 0) if penalty == "spliced" else s


def mirror_bounds(penalty_type: PenaltyTypes) -> tuple[Floats, Floats]:
    """Return the lower and the upper bound of each row's theta."""
    logarithmic = penalty_type >= Penalty.EXPONENTIAL
    lower = np.where(logarithmic, MIN_EXPONENT, np.where(penalty_type == Penalty.ONE_SIDED, 0.0, -np.inf))
    return lower, np.where(logarithmic, LARGEST_EXPONENT, np.inf)


def from_mirror_space(penalty_type: PenaltyTypes, theta: Floats) -> Floats:
    """Return the multipliers that theta stands for."""
    if not penalty_type.any():
        return theta.copy()
    theta = np.clip(theta, *mirror_bounds(penalty_type))
    return np.exp(theta, out=theta, where=penalty_type >= Penalty.EXPONENTIAL)


def to_mirror_space(penalty_type: PenaltyTypes, multipliers: Floats, unset: Floats | float = 0.0) -> Floats:
    """Return theta. Zero has no logarithm, so `unset` can take its place."""
    logarithmic = penalty_type >= Penalty.EXPONENTIAL
    theta = np.where(logarithmic & (multipliers == 0), unset, multipliers)
    with np.errstate(divide="ignore"):
        np.log(theta, out=theta, where=logarithmic)
    return np.clip(theta, *mirror_bounds(penalty_type))
