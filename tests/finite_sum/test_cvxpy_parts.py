"""Components and domains that are written in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from sepdecomp import finite_sum as fs
from tests.finite_sum.problems import after, quadratics, regression

MATRIX, TARGETS = regression(12, 3)


def monolithic_problem(x, cost, constraints=()):
    cp.Problem(cp.Minimize(cost), list(constraints)).solve(
        solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    return x.value.ravel().copy()


@pytest.mark.parametrize("domain", [None, fs.Box(-0.1, [1, 0.2, 1])])
@pytest.mark.parametrize("name", ["iag", "iap"])
def test_expressions_give_the_iterates_of_the_same_callables(name, domain):
    x, sums = cp.Variable(3), quadratics(3)
    parts = [cp.quad_form(x, H, assume_PSD=True) / 2 - c @ x for H, c in zip(*sums, strict=True)]
    options = {"step": [0.1, 0.05, 0.2], "domain": domain}
    expected = after(2, sums.parts(), np.zeros(3), name, **options).x
    np.testing.assert_allclose(after(2, parts, np.zeros(3), name, **options).x, expected, atol=1e-8)


def test_the_proximal_step_is_compiled_once(monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *given: compilations.append(1) or apply(*given))
    x = cp.Variable(3)
    after(4, [cp.norm1(x - 1), cp.norm(x + 1)], np.full(3, 5.0), "ip", step=lambda k: 1 / (k + 1))
    assert len(compilations) == 2


def test_the_proximal_step_of_a_norm_shrinks_towards_zero():
    result = after(1, cp.norm1(cp.Variable(3)), [2.0, -0.3, -1.0], "ip", step=0.5)
    np.testing.assert_allclose(result.x, [1.5, 0, -0.5], atol=1e-8)


@pytest.mark.parametrize("name", ["iag", "iap"])
def test_expressions_over_a_simplex_match_a_solve_of_the_whole(name):
    x = cp.Variable(3)
    parts = [cp.sum_squares(MATRIX[i::2] @ x - TARGETS[i::2] / 3) for i in range(2)]
    simplex = [x >= 0, cp.sum(x) == 1]
    result = fs.minimize(parts, np.zeros(3), name, domain=simplex, order="cyclic")
    assert result.status == "optimal"
    np.testing.assert_array_equal(x.value, result.x)
    np.testing.assert_allclose(result.x, monolithic_problem(x, sum(parts), simplex), atol=1e-5)


def test_callables_over_a_ball_match_a_solve_of_the_whole():
    x, sums = cp.Variable(3), quadratics(3)
    ball = cp.norm(x) <= 0.1
    result = fs.minimize(sums.parts(), np.ones(3), "iap", domain=ball, order="cyclic")
    cost = cp.quad_form(x, sums.hessians.sum(axis=0)) / 2 - sums.linears.sum(axis=0) @ x
    np.testing.assert_allclose(result.x, monolithic_problem(x, cost, [ball]), atol=1e-5)


def test_a_family_joins_an_expression_in_a_lasso():
    x = cp.Variable(3)
    cost = cp.sum_squares(MATRIX @ x - TARGETS) / 2 + 6 * cp.norm1(x)
    result = after(
        100, [fs.LeastSquares(MATRIX, TARGETS), 6 * cp.norm1(x)], np.zeros(3), "is-ip", order="cyclic"
    )
    np.testing.assert_allclose(result.x, monolithic_problem(x, cost), atol=3e-2)


def test_a_matrix_variable_is_read_row_by_row():
    target = np.arange(6.0).reshape(2, 3)
    for name in ("iag", "iap"):
        result = fs.minimize(cp.sum_squares(cp.Variable((2, 3)) - target), np.zeros(6), name, tol=1e-3)
        np.testing.assert_allclose(result.x, target.ravel(), atol=1e-3)
