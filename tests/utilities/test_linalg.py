"""Sparse systems with dense rows."""

import numpy as np
import pytest
import scipy.sparse as sp

from sepdecomp.utilities.linalg import sparse_solver


@pytest.mark.parametrize("dense_rows", [0, 3])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_a_saddle_point_system_is_solved(dense_rows, columns):
    rng = np.random.default_rng(0)
    held = sp.vstack([sp.eye_array(5, 900, k=7), sp.csr_array(rng.normal(size=(dense_rows, 900)))])
    corner = -1e-10 * sp.eye_array(held.shape[0])
    matrix = sp.block_array([[sp.diags_array(rng.uniform(1, 2, 900)), held.T], [held, corner]], format="csc")
    right = rng.normal(size=(matrix.shape[0], *columns))
    assert matrix @ sparse_solver(matrix)(right) == pytest.approx(right, abs=1e-8)
