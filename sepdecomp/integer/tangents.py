"""Tangents of convex terms and cones, for the outer approximation of Duran and Grossmann (1986)."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from sepdecomp.compiler.constraints import (
    FIRST_SCALAR_TERM,
    HALF_LINE_TERMS,
    ConeType,
    ConstraintTable,
    scalar_term,
)
from sepdecomp.subproblems.linear import POLYHEDRAL
from sepdecomp.subproblems.solvers.cones import triangle_indices
from sepdecomp.utilities.arrays import Floats, members

MARGIN = 1e-6
"""A tangent is taken at least this far inside a domain, where the slope may be infinite on the edge."""
MAX_EXPONENT = 15.0
MAX_COEFFICIENT = 1e9
"""Steeper tangents would cost HiGHS its accuracy, and are left out."""


def tangents(constraints: ConstraintTable, x: Floats) -> tuple[sp.csr_array, Floats]:
    """Return valid inequalities ``matrix @ x <= limit``, one for each nonlinear term or cone.

    Each touches its constraint near the given x, and cuts x off if that violates the constraint.
    """
    z = constraints.matrix @ x + constraints.offset
    widths = np.diff(constraints.start)
    nonlinear = np.flatnonzero(~np.isin(constraints.kind, POLYHEDRAL))
    slope = np.zeros(len(z))
    intercept = np.zeros(len(constraints))
    with np.errstate(all="ignore"):
        for kind, width in set(
            zip(constraints.kind[nonlinear].tolist(), widths[nonlinear].tolist(), strict=True)
        ):
            chosen = np.flatnonzero((constraints.kind == kind) & (widths == width))
            rows = members(constraints.start, chosen).reshape(-1, width)
            if kind >= FIRST_SCALAR_TERM:
                rows = rows[:, 0]
                slope[rows], intercept[chosen] = _scalar_tangent(kind, z[rows], constraints.parameter[rows])
            else:
                slope[rows] = _cone_normal(kind, z[rows], constraints.parameter[rows])
        combine = sp.csr_array((slope, np.arange(len(z)), constraints.start))[nonlinear]
        terms = np.flatnonzero(constraints.column[nonlinear] >= 0)
        epigraph = sp.csr_array(
            (np.ones(len(terms)), (terms, constraints.column[nonlinear[terms]])),
            shape=(len(nonlinear), len(x)),
        )
        matrix = sp.csr_array(combine @ constraints.matrix - epigraph)
        limit = -(combine @ constraints.offset + intercept[nonlinear])
        usable = np.flatnonzero(np.isfinite(limit) & (abs(matrix).sum(axis=1) < MAX_COEFFICIENT))
    return matrix[usable], limit[usable]


def _scalar_tangent(kind: int, z: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Return the slope and the intercept of a scalar term's tangent."""
    if kind in HALF_LINE_TERMS:
        z = np.maximum(z, MARGIN)
    elif kind == ConeType.EXP:
        z = np.minimum(z, MAX_EXPONENT)
    value = scalar_term(kind, z, power)
    slope = {
        ConeType.SQUARE: lambda: 2 * z,
        ConeType.ABSOLUTE_POWER: lambda: power * np.sign(z) * np.abs(z) ** (power - 1),
        ConeType.POWER: lambda: power * value / z,
        ConeType.NEGATIVE_LOG: lambda: -1 / z,
        ConeType.EXP: lambda: value,
        ConeType.NEGATIVE_ENTROPY: lambda: 1 + np.log(z),
        ConeType.LOGISTIC: lambda: expit(z),
    }[ConeType(kind)]()
    return slope, value - slope * z


def _cone_normal(kind: int, z: Floats, parameter: Floats) -> Floats:
    """Return, for each row of z, a g with ``g @ z <= 0`` on the whole cone; for a norm, ``<=`` the norm."""
    if kind == ConeType.NORM:
        return _unit(z)
    if kind == ConeType.SECOND_ORDER:
        return np.column_stack([-np.ones(len(z)), _unit(z[:, 1:])])
    if kind == ConeType.SEMIDEFINITE:
        order, rows, columns = triangle_indices(z.shape[1])
        factor = np.where(rows == columns, 1.0, np.sqrt(2))
        matrices = np.zeros((len(z), order, order))
        matrices[:, rows, columns] = np.nan_to_num(z) / factor
        vector = np.linalg.eigh(matrices, UPLO="U")[1][:, :, 0]
        return -factor * vector[:, rows] * vector[:, columns]
    if kind == ConeType.EXPONENTIAL_CONE:
        ratio = np.clip(z[:, 0] / np.maximum(z[:, 1], MARGIN), -MAX_EXPONENT, MAX_EXPONENT)
        return np.column_stack([np.exp(ratio), np.exp(ratio) * (1 - ratio), -np.ones(len(z))])
    inside = np.maximum(z[:, :-1], MARGIN * np.abs(z).max(axis=1, keepdims=True))
    mean = np.prod(inside ** parameter[:, :-1], axis=1, keepdims=True)
    return np.column_stack([-parameter[:, :-1] * mean / inside, np.sign(z[:, -1])])


def _unit(z: Floats) -> Floats:
    length = np.linalg.norm(z, axis=1, keepdims=True)
    return z / np.where(length > 0, length, 1.0)
