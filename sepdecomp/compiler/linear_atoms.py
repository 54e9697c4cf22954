"""Rules for CVXPY's affine atoms."""

import math
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import add_expr, binary_operators, diag, unary_operators, wraps
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.cumsum import cumsum
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.reshape import reshape
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.trace import Trace
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.upper_tri import upper_tri
from cvxpy.atoms.affine.vstack import Vstack

from sepdecomp.compiler.affine import MAX_SHARED_SIZE, SPARSE_ROW, Affine, added, counting, read_only, stacked
from sepdecomp.compiler.builder import Builder, Rule
from sepdecomp.compiler.constraints import ConeType
from sepdecomp.utilities.arrays import Ints

MAX_SHORT_SUM = 48
"""A running sum up to this length is written out. A longer one factors faster as a recurrence."""
MAX_WRITTEN_OUT_SUM = 200
"""Up to this length it is written out where a recurrence might link blocks."""
MAX_WRITTEN_OUT_NONZEROS = 20_000_000
"""The most nonzeros for which a longer one is written out, as it must be in a coupling."""

Axis = int | tuple[int, ...] | None


def reduction_groups(shape: tuple[int, ...], axis: Axis) -> Ints:
    """Return the positions that each entry of a reduction along `axis` covers, one entry a row."""
    positions = counting(math.prod(shape))
    if axis is None or not shape:
        return positions.reshape(1, -1)
    axes = np.atleast_1d(axis).tolist()
    moved = np.moveaxis(positions.reshape(shape), axes, range(-len(axes), 0))
    return moved.reshape(-1, math.prod(moved.shape[-len(axes) :]))


def _reduction_targets(shape: tuple[int, ...], axis: int | tuple[int, ...]) -> tuple[Ints, int]:
    """Return the entry of a reduction that each position goes into, and the number of entries."""
    kept = np.array(shape, dtype=np.int64)
    if shape:
        kept[np.atleast_1d(axis)] = 1
    size = int(kept.prod())
    return read_only(np.broadcast_to(np.arange(size).reshape(kept), shape).flatten()), size


_shared_targets = lru_cache(maxsize=256)(_reduction_targets)


def summed(builder: Builder, rows: Affine, shape: tuple[int, ...], axis: Axis) -> Affine:
    """Add up rows of the given shape along an axis, or all of them."""
    if axis is None:
        return builder.attributed(rows).total()
    targets = _shared_targets if rows.size <= MAX_SHARED_SIZE else _reduction_targets
    return builder.attributed(rows).merge(*targets(shape, axis))


def _selected(builder: Builder, atom: Any) -> Affine:
    """Apply an atom that only picks entries of its argument to their positions."""
    (arg,) = atom.args
    positions = atom.numeric([builder.positions(arg.shape, arg.size)])
    return builder.entries(arg, np.asarray(positions, dtype=np.int64).ravel())


def _rearranged(builder: Builder, atom: Any) -> Affine:
    """Apply the atom to its arguments' positions, counted from 1, to see where each entry goes."""
    first = 1
    positions = []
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


def _add(builder: Builder, atom: Any) -> Affine:
    shape = atom.shape
    return added([builder.broadcast(arg, shape) for arg in atom.args])


def _multiply(builder: Builder, atom: Any) -> Affine:
    factor, other = atom.args if atom.args[0].is_constant() else atom.args[::-1]
    return builder.broadcast(other, atom.shape).times(builder.factor(factor, atom.shape))


def _divide(builder: Builder, atom: Any) -> Affine:
    dividend, divisor = atom.args
    return builder.broadcast(dividend, atom.shape).times(np.divide(1, builder.factor(divisor, atom.shape)))


def _matmul(builder: Builder, atom: Any) -> Affine | None:
    left, right = atom.args
    if left.ndim > 2 or right.ndim > 2:
        return by_gradient(builder, atom)
    if left.ndim == 0 or right.ndim == 0:
        return _multiply(builder, atom)
    inner = left.shape[-1]
    height = left.size // inner
    width = right.size // inner
    on_left = left.is_constant()
    value = builder.constant_value(left if on_left else right)
    operand = builder.attributed(builder.lower_expression(right if on_left else left))
    shape = (height, inner) if on_left else (inner, width)
    if sp.issparse(value):
        matrix = value.tocoo().reshape(shape)
        i, j = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
        weights = matrix.data
    else:
        matrix = np.reshape(value, shape)
        if height == width == 1 and matrix.all():
            return operand.times(matrix.ravel().astype(float, copy=False)).total()
        i, j = matrix.nonzero()
        weights = matrix[i, j]
    repeats = width if on_left else height
    if repeats == 1:
        into, rows = (i, j) if on_left else (j, i)
        return operand.combine(into, rows, weights.astype(float, copy=False), height * width)
    free = np.arange(repeats)
    if on_left:
        into, rows = i[:, None] * width + free, j[:, None] * width + free
    else:
        into, rows = free * width + j[:, None], free * inner + i[:, None]
    return operand.combine(into.ravel(), rows.ravel(), weights.astype(float).repeat(repeats), height * width)


def _trace(builder: Builder, atom: Any) -> Affine:
    (arg,) = atom.args
    diagonals = np.diagonal(builder.positions(arg.shape, arg.size), axis1=-2, axis2=-1)
    return summed(builder, builder.entries(arg, diagonals.ravel()), diagonals.shape, diagonals.ndim - 1)


def _running_sum(builder: Builder, atom: Any) -> Affine | None:
    groups = reduction_groups(atom.args[0].shape, atom.axis)
    operand = builder.lower_expression(atom.args[0])
    if _suits_recurrence(builder, operand, groups):
        # s[k] - s[k - 1] - z[k] == 0
        sums = builder.helper(atom, builder.owners(operand))
        later, earlier = groups[:, 1:].ravel(), groups[:, :-1].ravel()
        previous = Affine(later, sums.column[earlier], np.full(len(later), -1.0), np.zeros(atom.size))
        builder.constrain(ConeType.ZERO, added([sums, previous, operand.times(-1.0)]), atom)
        return sums
    if len(operand.row) * groups.shape[1] / 2 > MAX_WRITTEN_OUT_NONZEROS and groups.shape[1] > MAX_SHORT_SUM:
        return None
    later, earlier = np.tril_indices(groups.shape[1])
    into, rows = groups[:, later].ravel(), groups[:, earlier].ravel()
    return builder.attributed(operand).combine(into, rows, np.ones(len(into)), atom.size)


def _suits_recurrence(builder: Builder, operand: Affine, groups: Ints) -> bool:
    length = groups.shape[1]
    if length <= MAX_SHORT_SUM or builder.is_epigraph[operand.folded().column].any():
        return False
    if builder.in_use and len(operand.row) * length / 2 <= MAX_WRITTEN_OUT_NONZEROS:
        return False
    if builder.blocks > 1:
        return bool((builder.owners(operand.take(groups.ravel()), length) >= 0).all())
    # Wide rows are likely totals over blocks that detection has yet to find.
    return length > MAX_WRITTEN_OUT_SUM or len(operand.row) <= SPARSE_ROW * operand.size


def by_gradient(builder: Builder, atom: Any) -> Affine | None:
    """Read any other affine atom off its own value and gradient at zero."""
    args = [
        cp.Constant(builder.constant_value(arg))
        if arg.is_constant()
        else cp.Variable(arg.shape, value=np.zeros(arg.shape))
        for arg in atom.args
    ]
    try:
        copy = atom.copy(args)
        gradients = copy.grad
    except (NotImplementedError, ValueError, TypeError):
        return None
    parts = [Affine.constant(np.asarray(copy.value, dtype=float).ravel())]
    for arg, placeholder in zip(atom.args, args, strict=True):
        if not arg.is_constant():
            gradient = gradients[placeholder]
            matrix = sp.coo_array(gradient if sp.issparse(gradient) else np.reshape(gradient, (arg.size, -1)))
            into = np.arange(atom.size).reshape(atom.shape).ravel(order="F")[matrix.col]
            rows = np.arange(arg.size).reshape(arg.shape).ravel(order="F")[matrix.row]
            operand = builder.attributed(builder.lower_expression(arg))
            parts.append(operand.combine(into, rows, matrix.data.astype(float), atom.size))
    return added(parts)


def argument(builder: Builder, atom: Any) -> Affine:
    """Return the rows of an atom's first argument."""
    return builder.lower_expression(atom.args[0])


_SELECTING = (index, special_index, reshape, transpose, Promote, broadcast_to, diag.diag_mat, upper_tri)
_WRAPS = (
    wraps.nonneg_wrap,
    wraps.nonpos_wrap,
    wraps.psd_wrap,
    wraps.nsd_wrap,
    wraps.symmetric_wrap,
    wraps.hermitian_wrap,
    wraps.skew_symmetric_wrap,
)

RULES: dict[type, Rule] = {
    **dict.fromkeys(_SELECTING, _selected),
    **dict.fromkeys((Hstack, Vstack, Concatenate, diag.diag_vec), _rearranged),
    **dict.fromkeys(_WRAPS, argument),
    add_expr.AddExpression: _add,
    unary_operators.NegExpression: lambda builder, atom: argument(builder, atom).times(-1.0),
    binary_operators.multiply: _multiply,
    binary_operators.DivExpression: _divide,
    binary_operators.MulExpression: _matmul,
    Sum: lambda builder, atom: summed(builder, argument(builder, atom), atom.args[0].shape, atom.axis),
    Trace: _trace,
    cumsum: _running_sum,
}
