"""Declares a file's matrices as a model, given the block of each row."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sepdecomp.compiler.model_data import ModelData, Partitioning
from sepdecomp.decomposition.copies import copied, first_user
from sepdecomp.errors import ModelError
from sepdecomp.formats.matrices import MASTER, Assignment, Matrices
from sepdecomp.modeling.couplings import held_against
from sepdecomp.utilities.arrays import Bools, Floats, Ints

COUPLINGS = {"==": "equalities", "<=": "upper limits", ">=": "lower limits"}
SEMIDEFINITE_SHIFT = 1e-9
"""Added to a Hessian of unit diagonal, so that rounding does not make a singular one indefinite."""


def declare_blocks(model: ModelData, source: Matrices, assignment: Assignment, *, detected: bool) -> None:
    """Give an empty model its blocks and couplings."""
    row_block = assignment.row_block
    entries = source.matrix.tocoo()
    local = row_block[entries.row] != MASTER
    users = row_block[entries.row[local]]
    owner, names = _owners(source, assignment, users, entries.col[local])
    column = entries.col.astype(np.int64)
    column[local], copies = copied(users, column[local], owner)
    original = np.append(np.arange(len(owner)), copies.original)
    matrix = sp.csr_array((entries.data, (entries.row, column)), shape=(len(row_block), len(original)))
    owner = np.append(owner, copies.block)
    # Blocks whose rows are all empty have no column, and are left out.
    present, owner = np.unique(owner, return_inverse=True)

    integer = np.flatnonzero(source.integer[original] & (not model.relaxed))
    x = cp.Variable(len(original), name="x", integer=[integer] if len(integer) else False)
    constraints = [x >= source.lower[original], x <= source.upper[original]]
    uses = {}
    for sense, rows, limit in _sides(source):
        # An empty row that holds says nothing. One that fails stays as a coupling, to be named as the cause.
        filled = np.diff(matrix.indptr) > 0
        holds = {"==": limit == 0, "<=": limit >= 0, ">=": limit <= 0}[sense]
        own = np.flatnonzero(rows & filled & (row_block != MASTER))
        shared = np.flatnonzero(rows & np.where(filled, row_block == MASTER, ~holds))
        if len(own):
            constraints.append(held_against(matrix[own] @ x, sense, limit[own]))
        if len(shared):
            model.add_coupling(COUPLINGS[sense], sense, limit[shared], _labels(source, shared, sense))
            uses[COUPLINGS[sense]] = matrix[shared] @ x
    if len(copies.original):
        labels = [f"{source.columns[j]} in {names[block]}" for j, block in np.transpose(copies).tolist()]
        model.add_coupling("copies", "==", np.zeros(len(labels)), labels)
        uses["copies"] = x[len(source.columns) :] - x[copies.original]
    model.add(
        [names[block] for block in present],
        _objective(source, x[: len(source.columns)], model.name),
        constraints,
        uses,
        vectorised=False,
        owners={x.id: owner},
        labels={x.id: source.columns + [source.columns[j] for j in copies.original.tolist()]},
    )
    model.partitioning = Partitioning(
        origin="detected" if detected else "given",
        shared=len(np.unique(copies.original)),
        copies=len(copies.original),
    )


def _owners(source: Matrices, assignment: Assignment, users: Ints, columns: Ints) -> tuple[Ints, list[str]]:
    """Return each column's block, and the blocks' names. Columns in no block's rows form one more block."""
    owner = first_user(users, columns, len(source.columns))
    owner = np.where(assignment.column_block == MASTER, owner, assignment.column_block)
    count, part = connected_components(source.hessian, directed=False)
    owner = np.where(owner < 0, first_user(owner[owner >= 0], part[owner >= 0], count)[part], owner)
    names = [*assignment.names, "master"]
    owner[owner < 0] = len(names) - 1
    products = source.hessian.tocoo()
    for at in np.flatnonzero(owner[products.row] != owner[products.col])[:1]:
        first, second = products.row[at], products.col[at]
        raise ModelError(
            f"The objective multiplies column {source.columns[first]!r} of {names[owner[first]]} by column "
            f"{source.columns[second]!r} of {names[owner[second]]}. Put the two in one block."
        )
    return owner, names


def _sides(source: Matrices) -> Iterator[tuple[str, Bools, Floats]]:
    """Yield each sense, the rows that have a limit of that sense, and the limits."""
    equal = source.row_lower == source.row_upper
    yield "==", equal, source.row_upper
    yield "<=", ~equal & np.isfinite(source.row_upper), source.row_upper
    yield ">=", ~equal & np.isfinite(source.row_lower), source.row_lower


def _labels(source: Matrices, rows: Ints, sense: str) -> list[str]:
    ranged = np.isfinite(source.row_lower) & np.isfinite(source.row_upper)
    side = {"==": "", "<=": " (upper)", ">=": " (lower)"}[sense]
    return [source.rows[row] + (side if ranged[row] else "") for row in rows]


def _objective(source: Matrices, x: cp.Expression, name: str) -> cp.Expression:
    linear = source.cost @ x + source.constant
    if not source.hessian.nnz:
        return linear
    sign = 1.0 if source.sense == "minimize" else -1.0
    if not _is_semidefinite(sign * source.hessian):
        needed = "convex" if sign > 0 else "concave"
        raise ModelError(f"The quadratic objective of {name!r} is not {needed}, so it cannot be solved.")
    return linear + sign / 2 * cp.quad_form(x, sign * source.hessian, assume_PSD=True)


def _is_semidefinite(matrix: sp.csr_array) -> bool:
    """Test the pivots of a factorisation without row exchanges, after scaling and a shift for rounding."""
    diagonal = matrix.diagonal()
    filled = np.diff(matrix.indptr) > 0
    if (diagonal[filled] <= 0).any():
        return False
    unit = sp.diags_array(1 / np.sqrt(np.where(filled, diagonal, 1.0)))
    shifted = sp.csc_array(unit @ matrix @ unit + SEMIDEFINITE_SHIFT * sp.eye_array(len(diagonal)))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())
