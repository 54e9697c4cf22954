"""Rules for cone constraints, and for the atoms whose epigraph is a few cones.

Such an atom gets a helper column t. The formulations are those of the MOSEK Modeling Cookbook,
chapters 3 to 6.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.geo_mean import GeoMean, GeoMeanApprox
from cvxpy.constraints.power import PowCone3DApprox

from sepdecomp.compiler.affine import Affine, added, counting
from sepdecomp.compiler.builder import Builder, Rule
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.cvxpy_internals import geo_mean_support
from sepdecomp.compiler.linear_atoms import argument, reduction_groups
from sepdecomp.utilities.arrays import Ints


def grouped_argument(builder: Builder, atom: Any) -> tuple[Affine, int]:
    """Return a reduction's argument with the rows of each entry together, and how many each has."""
    groups = reduction_groups(atom.args[0].shape, atom.axis)
    rows = argument(builder, atom)
    return rows if len(groups) == 1 else rows.take(groups.ravel()), groups.shape[1]


def _entry_of_row(atom: Any, width: int) -> Ints:
    return counting(atom.size).repeat(width)


def _geo_mean(builder: Builder, atom: Any) -> Affine:
    """The product of z_i ** w_i is at least |t|: one power cone."""
    weights = np.array(atom.w, dtype=float)
    (arg,) = atom.args
    # CVXPY numbers the factors in Fortran order, and leaves out those of weight zero.
    positions = builder.positions(arg.shape, arg.size)
    axes = list(range(arg.ndim)) if atom.axis is None else np.atleast_1d(atom.axis).tolist()
    moved = np.moveaxis(positions, axes[::-1], range(-len(axes), 0)).reshape(atom.size, -1)
    factors = moved[:, geo_mean_support(atom)][:, weights > 0]
    z = builder.entries(arg, factors.ravel())
    if factors.shape[1] == 1:
        return z
    t = builder.helper(atom, builder.owners(z, factors.shape[1]))
    builder.cones(ConeType.POWER_CONE, [z, t], atom.size, atom, weights[weights > 0])
    return t


def p_norm(builder: Builder, atom: Any) -> Affine:
    """Shares r_i that sum to t, each in a power cone with z_i and t."""
    p = float(atom.p)
    z, width = grouped_argument(builder, atom)
    owner = builder.owners(z, width)
    entry = _entry_of_row(atom, width)
    t = builder.helper(atom, owner)
    each_t = t.take(entry)
    share = Affine.of_columns(builder.new_columns(z.size, owner[entry]))
    if p > 1:
        parts, weight = [share, each_t, z], 1 / p
    elif p > 0:
        parts, weight = [z, each_t, share], p
    else:
        parts, weight = [z, share, each_t], -p / (1 - p)
    builder.cones(ConeType.POWER_CONE, parts, z.size, atom, np.array([weight, 1 - weight]))
    builder.constrain(ConeType.ZERO, added([share.merge(entry, atom.size), t.times(-1.0)]), atom)
    return t


def quad_over_variable(builder: Builder, atom: Any) -> Affine:
    """t y >= |z|^2, as the second-order cone (y + t, y - t, 2 z)."""
    z, width = grouped_argument(builder, atom)
    y = builder.lower_expression(atom.args[1]).take(np.zeros(atom.size, dtype=np.int64))
    t = builder.helper(atom, builder.owners(z, width))
    parts = [added([y, t]), added([y, t.times(-1.0)]), z.times(2.0)]
    builder.cones(ConeType.SECOND_ORDER, parts, atom.size, atom)
    return t


def relative_entropy(builder: Builder, atom: Any, x: Affine, y: Affine) -> Affine:
    """t >= x log(x / y), as the exponential cone (-t, x, y)."""
    value = atom if type(atom) is cp.rel_entr else cp.rel_entr(*atom.args)
    t = builder.helper(value, builder.owners(added([x, y])))
    builder.cones(ConeType.EXPONENTIAL_CONE, [t.times(-1.0), x, y], atom.size, atom)
    return t


def _log_sum_exp(builder: Builder, atom: Any) -> Affine:
    """The sum of exp(z_i - t) is at most 1."""
    z, width = grouped_argument(builder, atom)
    if width == 1:
        return z
    entry = _entry_of_row(atom, width)
    t = builder.helper(atom, builder.owners(z, width))
    shares = builder.term(ConeType.EXP, added([z, t.take(entry).times(-1.0)]), atom)
    builder.constrain(ConeType.NONPOSITIVE, shares.merge(entry, atom.size).plus(-1.0), atom)
    return t


def _second_order_cone(builder: Builder, cone: Any) -> None:
    t, x = cone.args
    groups = reduction_groups(x.shape, cone.axis if x.ndim == 2 else None)
    parts = [builder.lower_expression(t), builder.entries(x, groups.ravel())]
    builder.cones(ConeType.SECOND_ORDER, parts, t.size, cone)


def _exponential_cone(builder: Builder, cone: Any) -> None:
    parts = [builder.lower_expression(arg) for arg in cone.args]
    builder.cones(ConeType.EXPONENTIAL_CONE, parts, parts[0].size, cone)


def _power_cone(builder: Builder, cone: Any) -> None:
    parts = [builder.lower_expression(arg) for arg in cone.args]
    alpha = builder.dense(cone.alpha, cone.alpha.shape)
    builder.cones(ConeType.POWER_CONE, parts, parts[0].size, cone, np.column_stack([alpha, 1 - alpha]))


def _general_power_cone(builder: Builder, cone: Any) -> None:
    factors, z = cone.args
    groups = reduction_groups(factors.shape, cone.axis if factors.ndim == 2 else None)
    alpha = builder.dense(cone.alpha, factors.shape)[groups]
    parts = [builder.entries(factors, groups.ravel()), builder.lower_expression(z)]
    builder.cones(ConeType.POWER_CONE, parts, z.size, cone, alpha / alpha.sum(axis=1, keepdims=True))


def semidefinite(builder: Builder, matrix: cp.Expression, sign: float, source: Any) -> None:
    """Require the symmetric part of a matrix, or of each in a stack, to be semidefinite of this sign."""
    order = matrix.shape[-1]
    positions = builder.positions(matrix.shape, matrix.size).reshape(-1, order, order)
    j, i = np.tril_indices(order)
    halves = [builder.entries(matrix, half.ravel()) for half in (positions[:, i, j], positions[:, j, i])]
    scale = np.tile(np.where(i == j, 0.5, np.sqrt(0.5)), len(positions))
    builder.cones(ConeType.SEMIDEFINITE, [added(halves).times(sign * scale)], len(positions), source)


RULES: dict[type, Rule] = {
    GeoMean: _geo_mean,
    GeoMeanApprox: _geo_mean,
    cp.log_sum_exp: _log_sum_exp,
}

CONSTRAINT_RULES: dict[type, Callable[[Builder, Any], None]] = {
    cp.SOC: _second_order_cone,
    cp.ExpCone: _exponential_cone,
    cp.PowCone3D: _power_cone,
    PowCone3DApprox: _power_cone,
    cp.PowConeND: _general_power_cone,
    cp.PSD: lambda builder, cone: semidefinite(builder, cone.args[0], 1.0, cone),
}
