"""Rules for the common nonlinear atoms, which become terms.

Reductions that are sums of scalar functions are written out entry by entry, so that they tie nothing
together. A concave atom is the negative of a term. A rule returns None to leave its atom to CVXPY.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.builder import Builder
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.linear_atoms import Rule, reduction_groups, summed
from sepdecomp.compiler.lowered import ColumnMap
from sepdecomp.utilities.arrays import starts_of

LARGEST_FACTORED_FORM = 3000
"""A quadratic form is factored densely up to this order; CVXPY factors larger ones."""


def _argument(builder: Builder, atom: Any) -> Affine:
    return builder.lower_expression(atom.args[0])


def _largest(builder: Builder, candidates: list[Affine], atom: Any) -> Affine:
    """Return the entrywise maximum of vectors of one size."""
    order = np.arange(len(candidates) * candidates[0].size).reshape(len(candidates), -1).T.ravel()
    return builder.term(ConeType.MAXIMUM, stacked(candidates).take(order), atom, width=len(candidates))


def _absolute(builder: Builder, lines: Affine, atom: Any) -> Affine:
    return _largest(builder, [lines, lines.times(-1.0)], atom)


def _entrywise_extreme(sign: float) -> Rule:
    def rule(builder: Builder, atom: Any) -> Affine:
        candidates = [builder.spread(arg, atom.shape).times(sign) for arg in atom.args]
        return _largest(builder, candidates, atom).times(sign)

    return rule


def _reduced(builder: Builder, kind: ConeType, lines: Affine, atom: Any) -> Affine:
    groups = reduction_groups(atom.args[0].shape, atom.axis)
    if kind == ConeType.NORM and groups.shape[1] == 1:
        return _absolute(builder, lines, atom)
    return builder.term(kind, lines.take(groups.ravel()), atom, width=groups.shape[1])


def _sum_of_squares(builder: Builder, atom: Any) -> Affine:
    squares = builder.term(ConeType.SQUARE, _argument(builder, atom), atom)
    return summed(builder, squares, atom.args[0].shape, getattr(atom, "axis", None))


def _power(builder: Builder, atom: Any) -> Affine:
    power, base = float(atom.p.value), atom.args[0]
    if power == 0:
        return Affine.constant(np.ones(atom.size))
    if power == 1:
        return _argument(builder, atom)
    if power == 2:
        if isinstance(base, Pnorm) and base.p == 2:
            return _sum_of_squares(builder, base)
        inner = base.args[0] if isinstance(base, cp.abs) else base
        return builder.term(ConeType.SQUARE, builder.lower_expression(inner), atom)
    if power > 1 and isinstance(base, cp.abs):
        return builder.term(ConeType.ABSOLUTE_POWER, _argument(builder, base), atom, power=power)
    # CVXPY takes a power of two on the whole line, and any other on the half line.
    kind = ConeType.ABSOLUTE_POWER if power > 1 and np.log2(power).is_integer() else ConeType.POWER
    return builder.term(kind, _argument(builder, atom), atom, power=power).times(
        -1.0 if 0 < power < 1 else 1.0
    )


def _quad_over_lin(builder: Builder, atom: Any) -> Affine | None:
    if not atom.args[1].is_constant():
        return None
    denominator = builder.dense(atom.args[1], atom.args[1].shape)[0]
    return _sum_of_squares(builder, atom).times(1 / denominator) if denominator > 0 else None


def _quad_form(builder: Builder, atom: Any) -> Affine | None:
    """Write x'Px as a weighted sum of squares, factoring each connected part of P apart."""
    if not atom.args[1].is_constant():
        return None
    sign = 1.0 if atom.args[1].is_psd() else -1.0
    value = builder.constant_value(atom.args[1])
    matrix = sp.csr_array(value if sp.issparse(value) else np.atleast_2d(value), dtype=float) * sign
    matrix.eliminate_zeros()
    count, part = connected_components(matrix, directed=False)
    sizes = np.bincount(part, minlength=count)
    if sizes.max() > LARGEST_FACTORED_FORM:
        return None
    x, alone = _argument(builder, atom), np.flatnonzero(sizes[part] == 1)
    lines, weights = [x.take(alone)], [matrix.diagonal()[alone]]
    order, starts = part.argsort(kind="stable"), starts_of(sizes)
    for number in np.flatnonzero(sizes > 1):
        inside = order[starts[number] : starts[number + 1]]
        dense = matrix[inside][:, inside].toarray()
        # Equilibrating first keeps the small eigenvalues of a form whose variables differ in units.
        unit = np.sqrt(np.where(dense.diagonal() > 0, dense.diagonal(), 1.0))
        values, vectors = np.linalg.eigh((dense + dense.T) / 2 / np.outer(unit, unit))
        kept = np.flatnonzero(np.abs(values) > 1e-14 * values[-1])
        into, taken = np.divmod(np.arange(len(kept) * len(inside)), len(inside))
        lines.append(x.combine(into, inside[taken], (vectors[:, kept].T * unit).ravel(), len(kept)))
        weights.append(values[kept])
    squares = builder.term(ConeType.SQUARE, stacked(lines), atom).times(
        sign * np.maximum(np.concatenate(weights), 0)
    )
    return summed(builder, squares, (squares.size,), None)


def _huber(builder: Builder, atom: Any) -> Affine:
    """Write huber(z) as the least n^2 + 2 M |z - n|, which stays a quadratic program."""
    lines, limit = _argument(builder, atom), float(builder.constant_value(atom.M))
    columns = builder.new_columns(lines.size, builder.owners(lines))
    builder.helpers.append(ColumnMap(cp.minimum(cp.maximum(atom.args[0], -limit), limit), columns))
    inner = Affine.of_columns(columns)
    rest = _absolute(builder, added([lines, inner.times(-1.0)]), atom)
    return added([builder.term(ConeType.SQUARE, inner, atom), rest.times(2 * limit)])


def _log1p(builder: Builder, atom: Any) -> Affine:
    lines = _argument(builder, atom)
    return builder.term(ConeType.NEGATIVE_LOG, lines._replace(offset=lines.offset + 1), atom).times(-1.0)


def _relative_entropy(builder: Builder, atom: Any) -> Affine | None:
    """Write x log(x / y), for constant y, as y f(x / y) with f the negative entropy."""
    if not atom.args[1].is_constant():
        return None
    x, y = builder.spread(atom.args[0], atom.shape), builder.dense(atom.args[1], atom.shape)
    if not (y > 0).all():
        return None
    value = builder.term(ConeType.NEGATIVE_ENTROPY, x.times(1 / y), atom).times(y)
    return added([value, x.times(-1.0), Affine.constant(y)]) if isinstance(atom, cp.kl_div) else value


def _scalar(kind: ConeType, sign: float) -> Rule:
    return lambda builder, atom: builder.term(kind, _argument(builder, atom), atom).times(sign)


RULES: dict[type, Rule] = {
    cp.abs: lambda builder, atom: _absolute(builder, _argument(builder, atom), atom),
    cp.maximum: _entrywise_extreme(1.0),
    cp.minimum: _entrywise_extreme(-1.0),
    cp.max: lambda builder, atom: _reduced(builder, ConeType.MAXIMUM, _argument(builder, atom), atom),
    cp.min: lambda builder, atom: _reduced(
        builder, ConeType.MAXIMUM, _argument(builder, atom).times(-1.0), atom
    ).times(-1.0),
    cp.norm1: lambda builder, atom: summed(
        builder, _absolute(builder, _argument(builder, atom), atom), atom.args[0].shape, atom.axis
    ),
    cp.norm_inf: lambda builder, atom: _reduced(
        builder, ConeType.MAXIMUM, _absolute(builder, _argument(builder, atom), atom), atom
    ),
    Pnorm: lambda builder, atom: (
        _reduced(builder, ConeType.NORM, _argument(builder, atom), atom) if atom.p == 2 else None
    ),
    Power: _power,
    cp.quad_over_lin: _quad_over_lin,
    QuadForm: _quad_form,
    cp.huber: _huber,
    cp.log: _scalar(ConeType.NEGATIVE_LOG, -1.0),
    cp.log1p: _log1p,
    cp.exp: _scalar(ConeType.EXP, 1.0),
    cp.entr: _scalar(ConeType.NEGATIVE_ENTROPY, -1.0),
    cp.rel_entr: _relative_entropy,
    cp.kl_div: _relative_entropy,
}
