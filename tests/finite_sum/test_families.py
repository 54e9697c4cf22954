"""The compiled sums over the rows of a matrix."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

from sepdecomp import finite_sum as fs
from sepdecomp.methods.steps.schedules import Diminishing
from tests.finite_sum.problems import after, regression

MATRIX, TARGETS = regression(12, 5)
MATRIX[np.abs(MATRIX) < 0.6] = 0
MATRIX[3] = 0
START = np.linspace(0.1, 0.5, 5)
BOX = fs.Box(0.05, [0.2, 1, 1, 1, 0.52])
EUCLIDEAN = ["is", "ip", "ias", "iag", "iap"]


def family(kind, matrix=MATRIX, ridge=0.0):
    return kind(matrix, TARGETS if kind is fs.LeastSquares else TARGETS > 0, ridge=ridge)


@pytest.mark.parametrize("kind", [fs.LeastSquares, fs.Logistic])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in [*EUCLIDEAN, "entropy-iag", "entropy-iap"]),
        *((name, {"domain": BOX, "step": [0.01, 0.03, 0.02, 0.04, 0.01]}) for name in EUCLIDEAN),
        *((name, {"step": Diminishing(0.05, period=9)}) for name in ("ip", "iag")),
        *((name, {"delay": 5, "order": "random"}) for name in ("iag", "iap", "entropy-iap")),
    ],
)
def test_dense_and_sparse_kernels_follow_the_plain_components(kind, name, options):
    options = {"step": 0.02} | options
    ridge = 2.0 if name in ("is", "ip") else 0.0
    expected = after(2, family(kind, ridge=ridge).components(), START, name, **options)
    for matrix in (MATRIX, sp.csc_matrix(MATRIX)):
        result = after(2, family(kind, matrix, ridge), START, name, **options)
        np.testing.assert_allclose(result.x, expected.x, rtol=0, atol=1e-11)
        assert result.objective == pytest.approx(expected.objective, abs=1e-10)


@pytest.mark.parametrize("sparse", [False, True])
def test_iag_takes_the_ridge_term_at_the_current_point(sparse):
    x, stored = START, MATRIX @ START - TARGETS
    for i in np.tile(np.arange(12), 2):
        stored[i] = MATRIX[i] @ x - TARGETS[i]
        x = np.clip(x - 0.02 * (stored @ MATRIX + 3 * x), BOX.low, BOX.high)
    parts = fs.LeastSquares(sp.csr_array(MATRIX) if sparse else MATRIX, TARGETS, ridge=3)
    np.testing.assert_allclose(after(2, parts, START, "iag", step=0.02, domain=BOX).x, x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("name", ["iag", "iap"])
def test_ridge_and_logistic_regression_reach_their_minima(name, sparse):
    matrix, targets = regression(300, 8)
    matrix[np.abs(matrix) < 0.5] = 0
    matrix *= np.geomspace(0.1, 100, 8)
    data, signs = sp.coo_array(matrix) if sparse else matrix, np.sign(targets)

    x = fs.minimize(fs.LeastSquares(data, targets, ridge=2), np.zeros(8), name, tol=1e-10).x
    expected = np.linalg.solve(matrix.T @ matrix + 2 * np.eye(8), targets @ matrix)
    np.testing.assert_allclose(x, expected, rtol=0, atol=1e-8)

    result = fs.minimize(fs.Logistic(data, signs, ridge=2), np.zeros(8), name, tol=1e-11)
    margins = signs * (matrix @ result.x)
    assert np.abs(2 * result.x - (signs * expit(-margins)) @ matrix).max() <= 1e-6
    assert result.objective == pytest.approx(np.logaddexp(0, -margins).sum() + result.x @ result.x, rel=1e-12)


def test_huge_margins_do_not_overflow():
    result = fs.minimize(family(fs.Logistic, ridge=1), np.full(5, 1e4))
    expected = fs.minimize(family(fs.Logistic, ridge=1), np.zeros(5), tol=1e-9)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)


def test_a_family_stores_no_vector_a_row():
    matrix, targets = regression(4000, 200)
    after(1, family(fs.LeastSquares), START)
    tracemalloc.start()
    after(1, fs.LeastSquares(matrix, targets), np.zeros(200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 8


def test_read_only_and_integer_data_serve_and_stay_unchanged():
    whole = np.round(3 * MATRIX).astype(int)
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    for matrix in (whole, frozen, np.asfortranarray(frozen), whole.tolist(), sp.csr_array(whole)):
        start = np.zeros(5)
        result = fs.minimize(fs.LeastSquares(matrix, TARGETS), start, tol=1e-9)
        np.testing.assert_allclose(result.x, np.linalg.lstsq(frozen, TARGETS)[0], atol=1e-7)
        assert not start.any()
