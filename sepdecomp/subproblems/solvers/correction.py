"""The least relative change of a vector that makes some linear equations hold to rounding."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Floats

MAX_DENSE_ELEMENTS = 40_000
REGULARISATION = 1e-11
"""Makes the augmented system quasi-definite where equations are dependent. Refinement removes its bias."""
REFINEMENTS = 4
CANCELLED = 1e-5
"""An entry that a correction shrinks to this share of itself was a solver's noise, and becomes zero."""


def least_norm_solution(matrix: Any, rhs: Floats) -> Floats:
    """Return the shortest w that minimises ``norm(matrix @ w - rhs)``, for entries of about one or less."""
    rows, columns = matrix.shape
    if not (np.isfinite(rhs).all() and np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all()):
        return np.zeros(columns)
    if rows * columns <= MAX_DENSE_ELEMENTS or not sp.issparse(matrix):
        return np.linalg.lstsq(matrix.toarray() if sp.issparse(matrix) else matrix, rhs, rcond=1e-13)[0]
    upper = [[sp.eye_array(columns), matrix.T], [None, -REGULARISATION * sp.eye_array(rows)]]
    w = np.zeros(columns)
    try:
        factor = qdldl.Solver(sp.csc_matrix(sp.block_array(upper)), upper=True)
    except (RuntimeError, ValueError):
        return w
    for _ in range(REFINEMENTS):
        w += factor.solve(np.concatenate([np.zeros(columns), rhs - matrix @ w]))[:columns]
    return w


def scaled(rows: Floats, matrix: Any, columns: Floats) -> Any:
    """Return a dense or sparse matrix with its rows and columns multiplied by some factors."""
    if sp.issparse(matrix):
        return sp.csr_array(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))
    return rows[:, None] * matrix * columns


def without_noise(new: Floats, old: Floats) -> Floats:
    """Return a corrected vector, with zeros where the correction all but cancelled an entry."""
    return np.where(np.abs(new) <= CANCELLED * np.abs(old), 0.0, new)
