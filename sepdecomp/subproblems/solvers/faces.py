"""The face of each cone that a solution lies on, to second order."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.subproblems.solvers.cones import Cones, triangle_indices
from sepdecomp.utilities.arrays import Bools, Floats

_TINY = 1e-13
"""Keeps the ratios and logarithms of a point on a cone's edge finite."""
_APEX = 1e-7
"""A scaled point below this, and below its multiplier, is at the cone's apex."""


class Faces(NamedTuple):
    """One face for each of some cones, whose points are s and whose multipliers are z.

    A change d of s stays on the face if ``normals @ d == -gaps`` wherever `active`, and following the face's
    curve then costs ``d @ hessians @ d / 2``. The active normals are orthonormal.
    """

    normals: Floats
    active: Bools
    gaps: Floats
    hessians: Floats


def faces(cones: Cones, s: Floats, z: Floats) -> Faces:
    """Return the faces that nearly complementary points indicate. `s` and `z` have one cone a row."""
    if cones.kind == ConeType.SEMIDEFINITE:
        return _semidefinite(cones, s, z)
    apex = np.abs(s).max(axis=1) < np.minimum(_APEX, np.abs(z).max(axis=1))
    if cones.kind == ConeType.SECOND_ORDER:
        apex = z[:, 0] - s[:, 0] > np.linalg.norm((s - z)[:, 1:], axis=1)
        margin, gradient, hessian = _second_order(s)
    elif cones.kind == ConeType.EXPONENTIAL_CONE:
        margin, gradient, hessian = _exponential(s)
    else:
        margin, gradient, hessian = _power(s, cones.parameter)
    length = np.linalg.norm(gradient, axis=1)
    normal, gap = gradient / length[:, None], margin / length
    multiplier = np.einsum("ij,ij->i", z, normal)
    on_boundary = (multiplier > gap) & ~apex
    normals = np.tile(np.eye(cones.width), (cones.count, 1, 1))
    active = np.zeros(s.shape, bool)
    gaps = s.copy()
    active[apex] = active[on_boundary, 0] = True
    normals[on_boundary, 0], gaps[on_boundary, 0] = normal[on_boundary], gap[on_boundary]
    weight = (np.maximum(multiplier, 0) / length)[:, None, None]
    return Faces(normals, active, gaps, np.where(on_boundary[:, None, None], weight * hessian, 0.0))


# Each of the next three returns a concave function that is not negative on the cone, its gradient, and
# minus its Hessian.


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]


def _second_order(s: Floats) -> tuple[Floats, Floats, Floats]:
    radius = np.maximum(np.linalg.norm(s[:, 1:], axis=1), _TINY)
    gradient, hessian = -s / radius[:, None], np.zeros((*s.shape, s.shape[1]))
    gradient[:, 0] = 1.0
    hessian[:, 1:, 1:] = (np.eye(s.shape[1] - 1) - _outer(gradient[:, 1:])) / radius[:, None, None]
    return s[:, 0] - radius, gradient, hessian


def _exponential(s: Floats) -> tuple[Floats, Floats, Floats]:
    """Take ``z - y exp(x / y)`` where z < y and ``y log(z / y) - x`` elsewhere: each is tame there."""
    x, y, z = s[:, 0], np.maximum(s[:, 1], _TINY), np.maximum(s[:, 2], _TINY)
    low, one, ratio, log = z < y, np.ones(len(s)), np.clip(x / y, -700, 30), np.log(z / y)
    power = np.exp(ratio)
    gradient = np.where(low, [-power, power * (ratio - 1), one], [-one, log - 1, y / z]).T
    root = np.where(low, np.sqrt(power) * np.array([one, -ratio, 0 * one]), [0 * one, one, -y / z]).T
    return np.where(low, s[:, 2] - y * power, y * log - x), gradient, _outer(root) / y[:, None, None]


def _power(s: Floats, alpha: Floats) -> tuple[Floats, Floats, Floats]:
    """Take the smallest factor, less the least that the other entries let it be."""
    cone, least = np.arange(len(s)), s[:, :-1].argmin(axis=1)
    exponent = np.column_stack([-alpha, np.ones(len(s))]) / alpha[cone, least, None]
    exponent[cone, least] = 0.0
    entries = np.maximum(np.abs(s), _TINY)
    entries[:, -1] = np.copysign(entries[:, -1], s[:, -1])
    needed = np.exp(np.minimum((exponent * np.log(np.abs(entries))).sum(axis=1), 100))
    gradient = -needed[:, None] * exponent / entries
    gradient[cone, least] = 1.0
    hessian = _outer(exponent / entries) - np.eye(s.shape[1]) * (exponent / entries**2)[:, None, :]
    return s[cone, least] - needed, gradient, needed[:, None, None] * hessian


def _semidefinite(cones: Cones, s: Floats, z: Floats) -> Faces:
    """Hold S at zero on the range of Z. Turning one range into the other is what curves the face."""
    order, rows, columns = triangle_indices(cones.width)
    unit = np.where(rows == columns, 1.0, np.sqrt(2))
    difference = np.zeros((cones.count, order, order))
    difference[:, rows, columns] = (s - z) / unit
    values, vectors = np.linalg.eigh(difference, UPLO="U")
    first, second = vectors[:, rows], vectors[:, columns]
    turned = first[:, :, rows] * second[:, :, columns] + first[:, :, columns] * second[:, :, rows]
    normals = (turned * np.outer(unit, unit) / 2).transpose(0, 2, 1)
    low, high = values[:, rows], values[:, columns]
    weight = np.where((low < 0) & (high >= 0), -low / np.maximum(high, _TINY), 0.0)
    hessians = normals.transpose(0, 2, 1) @ (weight[:, :, None] * normals)
    return Faces(normals, high < 0, (normals @ s[:, :, None])[:, :, 0], hessians)
