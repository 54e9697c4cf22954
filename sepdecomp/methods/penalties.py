"""Multipliers as levels: the multiplier itself under a quadratic penalty, and its logarithm otherwise."""

import numpy as np
from numpy.typing import NDArray

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty
from sepdecomp.methods.base import InitialPoint
from sepdecomp.utilities.arrays import Floats

Kinds = NDArray[np.int8]

PENALTIES = {"quadratic": Penalty.ONE_SIDED, "exponential": Penalty.EXPONENTIAL, "spliced": Penalty.SPLICED}
SMALLEST_EXPONENT = -700.0
FAINT = 1e-3
"""The paper's delta, as a share of a row's typical price."""
STRIDE = 3.0
"""The most that a tuned method lets a logarithm move in a pass."""


def row_kinds(layout: Layout, penalty: str = "quadratic") -> Kinds:
    """Return each row's penalty. An equality's is always quadratic."""
    return np.where(layout.inequality, PENALTIES[penalty], Penalty.QUADRATIC).astype(np.int8)


def level_limits(kind: Kinds) -> tuple[Floats, Floats]:
    """Return the least and the largest level of each row."""
    logarithmic = kind >= Penalty.EXPONENTIAL
    least = np.where(logarithmic, SMALLEST_EXPONENT, np.where(kind == Penalty.ONE_SIDED, 0.0, -np.inf))
    return least, np.where(logarithmic, LARGEST_EXPONENT, np.inf)


def multipliers_of(kind: Kinds, levels: Floats) -> Floats:
    """Return the multipliers that some levels stand for."""
    if not kind.any():
        return levels.copy()
    levels = np.clip(levels, *level_limits(kind))
    return np.exp(levels, out=levels, where=kind >= Penalty.EXPONENTIAL)


def levels_of(kind: Kinds, multipliers: Floats) -> Floats:
    """Return the levels of some multipliers."""
    with np.errstate(divide="ignore"):
        levels = np.log(multipliers, out=multipliers.copy(), where=kind >= Penalty.EXPONENTIAL)
    return np.clip(levels, *level_limits(kind))


def first_levels(layout: Layout, kind: Kinds, initial: InitialPoint, *, tuned: bool) -> Floats:
    """Return the starting levels. Zero has no logarithm, so one stands in, or a typical price if tuned."""
    stand_in = layout.price_scale * (FAINT * initial.tol if initial.warm else 1.0) if tuned else 1.0
    unset = (kind >= Penalty.EXPONENTIAL) & (initial.multipliers == 0)
    return levels_of(kind, np.where(unset, stand_in, initial.multipliers))


def in_levels(
    layout: Layout, kind: Kinds, levels: Floats, penalty: Floats, residual: Floats
) -> tuple[Floats, Floats]:
    """Return levels to go on from, and the factors that turn quadratic penalties into ones on the levels.

    A factor is 1 / max(mu, delta), and less where a pass would raise a logarithm by more than `STRIDE`.
    The multiplier of a violated row is raised to a tenth of what a quadratic penalty would make it from
    zero, or to delta if that is less, since it could take hundreds of passes to climb there.
    """
    logarithmic, excess = kind >= Penalty.EXPONENTIAL, penalty * np.maximum(residual, 0.0)
    if not logarithmic.any():
        return levels, np.ones(layout.rows)
    faint = FAINT * layout.price_scale
    multipliers = np.maximum(multipliers_of(kind, levels), np.minimum(excess / 10, faint))
    factor = 1 / np.maximum(np.maximum(multipliers, faint), excess / STRIDE)
    return np.where(logarithmic, levels_of(kind, multipliers), levels), np.where(logarithmic, factor, 1.0)


def stride_limits(kind: Kinds, levels: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """Return the least and the largest level for one pass, given what `in_levels` returned."""
    logarithmic, (least, most) = kind >= Penalty.EXPONENTIAL, level_limits(kind)
    return (
        np.where(logarithmic, np.maximum(least, levels - STRIDE), least),
        np.where(logarithmic, np.minimum(most, STRIDE - np.log(factor)), most),
    )
