"""Rules for CVXPY's affine atoms. A rule returns None to leave its atom to CVXPY."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import add_expr, binary_operators, diag, unary_operators, wraps
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.cumsum import cumsum
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.upper_tri import upper_tri
from cvxpy.atoms.affine.vstack import Vstack

from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.builder import Builder
from sepdecomp.utilities.arrays import Ints

Rule = Callable[[Builder, Any], Affine | None]

LONGEST_WRITTEN_OUT_SUM = 200
"""Beyond this length the triangle of a running sum is too dense, and CVXPY's recurrence serves."""


def reduction_groups(shape: tuple[int, ...], axis: int | tuple[int, ...] | None) -> Ints:
    """Return the positions that each entry of a reduction along `axis` covers, one entry a row."""
    positions = np.arange(int(np.prod(shape))).reshape(shape)
    if axis is None or not shape:
        return positions.reshape(1, -1)
    axes = np.atleast_1d(axis).tolist()
    moved = np.moveaxis(positions, axes, range(-len(axes), 0))
    return moved.reshape(-1, int(np.prod(moved.shape[-len(axes) :])))


def summed(builder: Builder, lines: Affine, shape: tuple[int, ...], axis: Any) -> Affine:
    """Add up lines of the given shape along an axis, or all of them."""
    if axis is None:
        return builder.attributed(lines).merge(np.zeros(lines.size, dtype=np.int64), 1)
    groups = reduction_groups(shape, axis)
    into = np.empty(lines.size, dtype=np.int64)
    into[groups] = np.arange(len(groups))[:, None]
    return builder.attributed(lines).merge(into, len(groups))


def _rearranged(builder: Builder, atom: Any) -> Affine:
    """Apply the atom to its arguments' positions, counted from 1, to see where each entry goes."""
    first, positions = 1, []
    for arg in atom.args:
        positions.append(np.arange(first, first + arg.size, dtype=float).reshape(arg.shape))
        first += arg.size
    moved = atom.numeric(positions)
    source = np.asarray(moved.toarray() if sp.issparse(moved) else moved).astype(np.int64).ravel() - 1
    parts = [builder.lower_expression(arg) for arg in atom.args]
    if source.min() < 0:
        parts.append(Affine.constant(np.zeros(1)))
        source[source < 0] = first - 1
    return stacked(parts).take(source)


def _multiply(builder: Builder, atom: Any) -> Affine:
    factor, other = atom.args if atom.args[0].is_constant() else atom.args[::-1]
    return builder.spread(other, atom.shape).times(builder.dense(factor, atom.shape))


def _divide(builder: Builder, atom: Any) -> Affine:
    return builder.spread(atom.args[0], atom.shape).times(1 / builder.dense(atom.args[1], atom.shape))


def _matmul(builder: Builder, atom: Any) -> Affine | None:
    left, right = atom.args
    if left.ndim > 2 or right.ndim > 2:
        return _by_gradient(builder, atom)
    if left.ndim == 0 or right.ndim == 0:
        return _multiply(builder, atom)
    inner = left.shape[-1]
    height, width = left.size // inner, right.size // inner
    on_left = left.is_constant()
    value = builder.constant_value(left if on_left else right)
    operand = builder.attributed(builder.lower_expression(right if on_left else left))
    if atom.size == 1 and not sp.issparse(value) and np.all(value):
        return operand.times(np.ravel(value).astype(float)).merge(np.zeros(inner, dtype=np.int64), 1)
    shape = (height, inner) if on_left else (inner, width)
    if sp.issparse(value):
        matrix = value.tocoo().reshape(shape)
        rows, columns, weights = matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data
    else:
        matrix = np.reshape(value, shape)
        rows, columns = matrix.nonzero()
        weights = matrix[rows, columns]
    if on_left:
        free = np.arange(width)
        into, lines = rows[:, None] * width + free, columns[:, None] * width + free
    else:
        free = np.arange(height)
        into, lines = free * width + columns[:, None], free * inner + rows[:, None]
    return operand.combine(into.ravel(), lines.ravel(), weights.astype(float).repeat(len(free)), atom.size)


def _running_sum(builder: Builder, atom: Any) -> Affine | None:
    groups = reduction_groups(atom.args[0].shape, atom.axis)
    if groups.shape[1] > LONGEST_WRITTEN_OUT_SUM:
        return None
    later, earlier = np.tril_indices(groups.shape[1])
    into, lines = groups[:, later].ravel(), groups[:, earlier].ravel()
    operand = builder.attributed(builder.lower_expression(atom.args[0]))
    return operand.combine(into, lines, np.ones(len(into)), atom.size)


def _by_gradient(builder: Builder, atom: Any) -> Affine | None:
    """Read any other affine atom off its value and gradient at zero."""
    args = [
        arg if arg.is_constant() else cp.Variable(arg.shape, value=np.zeros(arg.shape)) for arg in atom.args
    ]
    try:
        copy = atom.copy(
            [cp.Constant(builder.constant_value(arg)) if arg.is_constant() else arg for arg in args]
        )
        gradients = copy.grad
    except (NotImplementedError, ValueError, TypeError):
        return None
    parts = [Affine.constant(np.asarray(copy.value, dtype=float).ravel())]
    for arg, stand_in in zip(atom.args, args, strict=True):
        if stand_in is not arg:
            gradient = gradients[stand_in]
            matrix = sp.coo_array(gradient if sp.issparse(gradient) else np.reshape(gradient, (arg.size, -1)))
            into = np.arange(atom.size).reshape(atom.shape).ravel(order="F")[matrix.col]
            lines = np.arange(arg.size).reshape(arg.shape).ravel(order="F")[matrix.row]
            operand = builder.attributed(builder.lower_expression(arg))
            parts.append(operand.combine(into, lines, matrix.data.astype(float), atom.size))
    return added(parts)


_REARRANGING = (
    index,
    special_index,
    reshape,
    transpose,
    Promote,
    broadcast_to,
    Hstack,
    Vstack,
    Concatenate,
    diag.diag_vec,
    diag.diag_mat,
    upper_tri,
)

RULES: dict[type, Rule] = {
    **dict.fromkeys(_REARRANGING, _rearranged),
    wraps.Wrap: lambda builder, atom: builder.lower_expression(atom.args[0]),
    add_expr.AddExpression: lambda builder, atom: added(
        [builder.spread(arg, atom.shape) for arg in atom.args]
    ),
    unary_operators.NegExpression: lambda builder, atom: builder.lower_expression(atom.args[0]).times(-1.0),
    binary_operators.multiply: _multiply,
    binary_operators.DivExpression: _divide,
    binary_operators.MulExpression: _matmul,
    Sum: lambda builder, atom: summed(
        builder, builder.lower_expression(atom.args[0]), atom.args[0].shape, atom.axis
    ),
    cumsum: _running_sum,
    AffAtom: _by_gradient,
}
