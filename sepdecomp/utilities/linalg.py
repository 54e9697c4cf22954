"""Factors a sparse symmetric matrix that may have a few dense rows, as a sum over all variables gives."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sepdecomp.utilities.arrays import Floats


def sparse_solver(matrix: sp.csc_array) -> Callable[[Floats], Floats]:
    """Return what solves the system. A singular one raises `RuntimeError` or `LinAlgError`.

    SuperLU takes quadratic time over a dense row, and may fill in, so those go into a Schur complement.
    """
    is_dense = np.diff(matrix.indptr) > 100 + 10 * np.sqrt(matrix.shape[0])
    dense, rest = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
    if not 0 < len(dense) < len(rest) / 10:
        return splu(matrix, permc_spec="MMD_AT_PLUS_A").solve
    inner = splu(matrix[:, rest][rest].tocsc(), permc_spec="MMD_AT_PLUS_A").solve
    columns = matrix[:, dense].toarray()
    border, through = columns[rest], inner(columns[rest])
    complement = np.linalg.inv(columns[dense] - border.T @ through)

    def solve(right: Floats) -> Floats:
        solution, first = np.empty_like(right), inner(right[rest])
        solution[dense] = complement @ (right[dense] - border.T @ first)
        solution[rest] = first - through @ solution[dense]
        return solution

    return solve
