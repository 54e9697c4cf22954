"""Rules for the common nonlinear atoms, which become epigraph terms.

Reductions that are sums of scalar functions are written out entry by entry, so that they stay separable.
A concave atom is the negative of a term.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler import conic_atoms
from sepdecomp.compiler.affine import Affine, added, counting, interleaved, stacked
from sepdecomp.compiler.builder import Builder, Rule
from sepdecomp.compiler.conic_atoms import grouped_argument
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.linear_atoms import argument, summed
from sepdecomp.compiler.lowered import ColumnMap
from sepdecomp.utilities.arrays import Floats, starts_of

LARGEST_FACTORED_FORM = 3000
"""A quadratic form is factored densely up to this order; CVXPY factors larger ones."""
NEGLIGIBLE_EIGENVALUE = 1e-14
"""Beside the largest eigenvalue of an equilibrated form, one this small is rounding."""


def _maximum(builder: Builder, pieces: Affine, width: int, atom: Any) -> Affine:
    """Return the maximum of each `width` consecutive rows."""
    if pieces.offset.min(initial=0.0) == -np.inf:
        # A piece of minus infinity is never the largest, so another of its group stands in its place.
        offset = pieces.offset.reshape(-1, width)
        place = counting(pieces.size).reshape(-1, width)
        pieces = pieces.take(
            np.where(offset == -np.inf, place[:, :1] + offset.argmax(1)[:, None], place).ravel()
        )
    return builder.term(ConeType.MAXIMUM, pieces, atom, width=width)


def _entrywise_maximum(builder: Builder, pieces: list[Affine], atom: Any) -> Affine:
    return _maximum(builder, interleaved(pieces, pieces[0].size), len(pieces), atom)


def _absolute(builder: Builder, rows: Affine, atom: Any) -> Affine:
    return _entrywise_maximum(builder, [rows, rows.times(-1.0)], atom)


def _elementwise_maximum(builder: Builder, atom: Any) -> Affine:
    return _entrywise_maximum(builder, [builder.broadcast(arg, atom.shape) for arg in atom.args], atom)


def _elementwise_minimum(builder: Builder, atom: Any) -> Affine:
    pieces = [builder.broadcast(arg, atom.shape).times(-1.0) for arg in atom.args]
    return _entrywise_maximum(builder, pieces, atom).times(-1.0)


def _min(builder: Builder, atom: Any) -> Affine:
    rows, width = grouped_argument(builder, atom)
    return _maximum(builder, rows.times(-1.0), width, atom).times(-1.0)


def _norm_1(builder: Builder, atom: Any) -> Affine:
    return summed(builder, _absolute(builder, argument(builder, atom), atom), atom.args[0].shape, atom.axis)


def _norm_inf(builder: Builder, atom: Any) -> Affine:
    rows, width = grouped_argument(builder, atom)
    return _maximum(builder, _absolute(builder, rows, atom), width, atom)


def _p_norm(builder: Builder, atom: Any) -> Affine:
    if atom.p != 2:
        return conic_atoms.p_norm(builder, atom)
    rows, width = grouped_argument(builder, atom)
    if width == 1:
        return _absolute(builder, rows, atom)
    return builder.term(ConeType.NORM, rows, atom, width=width)


def _sum_largest(builder: Builder, atom: Any) -> Affine:
    """The least k q + sum of max(z_i - q, 0) over q, after Rockafellar and Uryasev."""
    z, width = grouped_argument(builder, atom)
    entry = counting(atom.size).repeat(width)
    if atom.k >= width:
        return builder.attributed(z).merge(entry, atom.size)
    owner = builder.owners(z, width)
    t = builder.helper(atom, owner)
    q = Affine.of_columns(builder.new_columns(atom.size, owner))
    pieces = [added([z, q.take(entry).times(-1.0)]), Affine.constant(np.zeros(z.size))]
    excess = _entrywise_maximum(builder, pieces, atom).merge(entry, atom.size)
    builder.constrain(ConeType.NONPOSITIVE, added([q.times(float(atom.k)), excess, t.times(-1.0)]), atom)
    return t


def _sum_of_squares(builder: Builder, atom: Any) -> Affine:
    squares = builder.term(ConeType.SQUARE, argument(builder, atom), atom)
    return summed(builder, squares, atom.args[0].shape, atom.axis)


def _power(builder: Builder, atom: Any) -> Affine:
    power = float(atom.p.value)
    (base,) = atom.args
    if power == 0:
        return Affine.constant(np.ones(atom.size))
    if power == 1:
        return argument(builder, atom)
    if power == 2 and type(base) in (Pnorm, PnormApprox) and base.p == 2:
        return _sum_of_squares(builder, base)
    of_absolute = power > 1 and type(base) is cp.abs
    rows = argument(builder, base if of_absolute else atom)
    if power == 2:
        return builder.term(ConeType.SQUARE, rows, atom)
    # CVXPY takes an exact power on the whole line if it is even, and an approximate one if it is 2 ** k.
    is_even = power > 1 and (power % 2 == 0 if type(atom) is Power else np.log2(power).is_integer())
    kind = ConeType.ABSOLUTE_POWER if of_absolute or is_even else ConeType.POWER
    term = builder.term(kind, rows, atom, power=power)
    return term.times(-1.0) if 0 < power < 1 else term


def _quad_over_lin(builder: Builder, atom: Any) -> Affine:
    if atom.args[1].is_constant():
        denominator = builder.dense(atom.args[1], atom.args[1].shape)[0]
        if denominator == 1:
            return _sum_of_squares(builder, atom)
        if not denominator <= 0:
            return _sum_of_squares(builder, atom).times(1 / denominator)
    return conic_atoms.quad_over_variable(builder, atom)


def _quad_form(builder: Builder, atom: Any) -> Affine | None:
    """Write x'Px as a weighted sum of squares, factoring each connected component of P apart."""
    if not atom.args[1].is_constant():
        return None
    sign = 1.0 if atom.args[1].is_psd() else -1.0
    value = builder.constant_value(atom.args[1]) * sign
    x = argument(builder, atom)
    if not sp.issparse(value) and 1 < x.size <= LARGEST_FACTORED_FORM and np.all(value):
        rows, weights = _factored(x, counting(x.size), np.asarray(value, dtype=float))
    elif (factored := _factored_by_component(x, value)) is not None:
        rows, weights = factored
    else:
        return None
    squares = builder.term(ConeType.SQUARE, rows, atom).times(sign * np.maximum(weights, 0))
    return builder.attributed(squares).total()


def _factored_by_component(x: Affine, value: Any) -> tuple[Affine, Floats] | None:
    matrix = sp.csr_array(value if sp.issparse(value) else np.atleast_2d(value), dtype=float)
    matrix.eliminate_zeros()
    count, component = connected_components(matrix, directed=False)
    sizes = np.bincount(component, minlength=count)
    if sizes.max() > LARGEST_FACTORED_FORM:
        return None
    alone = np.flatnonzero(sizes[component] == 1)
    parts = [(x.take(alone), matrix.diagonal()[alone])]
    order = component.argsort(kind="stable")
    starts = starts_of(sizes)
    for number in np.flatnonzero(sizes > 1):
        inside = order[starts[number] : starts[number + 1]]
        parts.append(_factored(x, inside, matrix[inside][:, inside].toarray()))
    return stacked([rows for rows, _ in parts]), np.concatenate([weights for _, weights in parts])


def _factored(x: Affine, inside: Any, matrix: Floats) -> tuple[Affine, Floats]:
    """Return the rows whose weighted squares sum to the form of a dense matrix in some rows of x."""
    # Equilibrating first keeps the small eigenvalues of a form whose variables differ in units.
    unit = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(unit, unit))
    kept = np.flatnonzero(np.abs(values) > NEGLIGIBLE_EIGENVALUE * values[-1])
    into, taken = np.divmod(np.arange(len(kept) * len(inside)), len(inside))
    return x.combine(into, inside[taken], (vectors[:, kept].T * unit).ravel(), len(kept)), values[kept]


def _huber(builder: Builder, atom: Any) -> Affine:
    """Write huber(z) as the least n^2 + 2 M |z - n|, which stays a quadratic program."""
    z = argument(builder, atom)
    limit = float(builder.constant_value(atom.M))
    if limit == np.inf:
        return builder.term(ConeType.SQUARE, z, atom)
    columns = builder.new_columns(z.size, builder.owners(z))
    builder.helpers.append(ColumnMap(cp.minimum(cp.maximum(atom.args[0], -limit), limit), columns))
    inner = Affine.of_columns(columns)
    rest = _absolute(builder, added([z, inner.times(-1.0)]), atom)
    return added([builder.term(ConeType.SQUARE, inner, atom), rest.times(2 * limit)])


def _log1p(builder: Builder, atom: Any) -> Affine:
    return builder.term(ConeType.NEGATIVE_LOG, argument(builder, atom).plus(1.0), atom).times(-1.0)


def _relative_entropy(builder: Builder, atom: Any) -> Affine:
    """Write x log(x / y) as a scalar term where x or y is a positive constant, and otherwise as a cone."""
    x, y = (builder.broadcast(arg, atom.shape) for arg in atom.args)
    if not len(y.row) and (y.offset > 0).all():
        value = builder.term(ConeType.NEGATIVE_ENTROPY, x.times(1 / y.offset), atom).times(y.offset)
    elif not len(x.row) and (x.offset > 0).all():
        value = builder.term(ConeType.NEGATIVE_LOG, y.times(1 / x.offset), atom).times(x.offset)
    else:
        value = conic_atoms.relative_entropy(builder, atom, x, y)
    return added([value, x.times(-1.0), y]) if type(atom) is cp.kl_div else value


def _convex(kind: ConeType) -> Rule:
    return lambda builder, atom: builder.term(kind, argument(builder, atom), atom)


def _concave(kind: ConeType) -> Rule:
    return lambda builder, atom: builder.term(kind, argument(builder, atom), atom).times(-1.0)


RULES: dict[type, Rule] = {
    cp.abs: lambda builder, atom: _absolute(builder, argument(builder, atom), atom),
    cp.maximum: _elementwise_maximum,
    cp.minimum: _elementwise_minimum,
    cp.max: lambda builder, atom: _maximum(builder, *grouped_argument(builder, atom), atom),
    cp.min: _min,
    cp.sum_largest: _sum_largest,
    cp.norm1: _norm_1,
    cp.norm_inf: _norm_inf,
    Pnorm: _p_norm,
    PnormApprox: _p_norm,
    Power: _power,
    PowerApprox: _power,
    cp.quad_over_lin: _quad_over_lin,
    QuadForm: _quad_form,
    cp.huber: _huber,
    cp.log: _concave(ConeType.NEGATIVE_LOG),
    cp.log1p: _log1p,
    cp.exp: _convex(ConeType.EXP),
    cp.logistic: _convex(ConeType.LOGISTIC),
    cp.entr: _concave(ConeType.NEGATIVE_ENTROPY),
    cp.rel_entr: _relative_entropy,
    cp.kl_div: _relative_entropy,
}
