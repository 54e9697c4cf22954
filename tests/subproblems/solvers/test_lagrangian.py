"""Safe bounds, against SciPy's optimum."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from sepdecomp.subproblems.solvers.box import implied_bounds
from sepdecomp.subproblems.solvers.lagrangian import Lagrangian


def program(rows, rng):
    """Return the Lagrangian, costs and solution of a program with both kinds of row and free columns."""
    matrix = sp.random_array(
        (rows, 2 * rows), density=min(1, 6 / rows), rng=rng, data_sampler=rng.standard_normal
    ).tocsr()
    half, is_free = rows // 2, np.arange(2 * rows) < rows // 4
    rhs = matrix @ rng.random(2 * rows) + (np.arange(rows) >= half)
    cost = np.where(is_free, 0, rng.random(2 * rows)) - matrix.T @ rng.random(rows)
    lower, upper = np.where(is_free, -np.inf, 0), np.full(2 * rows, np.inf)
    found = linprog(
        cost, matrix[half:], rhs[half:], matrix[:half], rhs[:half], np.column_stack([lower, upper])
    )
    return Lagrangian(matrix, rhs, half, rows - half, lower, upper), cost, found


@pytest.mark.parametrize("rows", [8, 400])
@pytest.mark.parametrize("noise", [1e-8, 1e-2, 1.0])
def test_any_multipliers_give_a_true_bound_and_good_ones_a_tight_one(rows, noise):
    rng = np.random.default_rng(0)
    lagrangian, cost, found = program(rows, rng)
    duals = -np.concatenate([found.eqlin.marginals, found.ineqlin.marginals])
    bound = lagrangian.bound(0 * cost, cost, duals * (1 + noise * rng.normal(size=rows)), found.x).value
    assert bound <= found.fun + 1e-10 * abs(found.fun)
    assert noise > 1e-8 or bound == pytest.approx(found.fun, rel=1e-7)


def test_a_distant_point_is_not_ruled_out():
    # v0 >= 1 and v1 >= 1e9 v0, where the multipliers leave v1 a reduced cost of -1e-9.
    matrix, rhs = np.array([[-1.0, 0], [1, -1e-9]]), np.array([-1.0, 0])
    assert Lagrangian(matrix, rhs, 0, 2, np.zeros(2), np.full(2, np.inf)).shortfall(np.ones(2)) is None
    capped = Lagrangian(matrix, rhs, 0, 2, np.zeros(2), np.array([np.inf, 1e8]))
    assert capped.shortfall(np.ones(2)).value == pytest.approx(0.9)


def test_implied_bounds_cut_off_no_feasible_point():
    rng = np.random.default_rng(1)
    matrix, rhs = sp.csr_array(rng.uniform(-0.2, 1, (4, 5)) * (rng.random((4, 5)) < 0.7)), np.ones(4)
    box = np.zeros(5), np.array([np.inf, np.inf, np.inf, 2, 2])
    upper = implied_bounds(matrix, -np.inf * rhs, rhs, *box)[1]
    assert np.isfinite(upper).sum() > 2
    for j in np.flatnonzero(np.isfinite(upper)):
        assert -linprog(-np.eye(5)[j], matrix, rhs, bounds=np.column_stack(box)).fun <= upper[j]


def test_a_distant_point_earns_no_credit_from_a_reduced_cost_of_rounding():
    # Minimise 2e9 * u over u >= 0, u + w >= 0 and w <= -1, at a point far along the ray u = -w.
    matrix, rhs = np.array([[0.0, 1], [-1, -1]]), np.array([-1.0, 0])
    lagrangian = Lagrangian(matrix, rhs, 0, 2, np.array([0, -np.inf]), np.full(2, np.inf))
    multipliers = 2e9 - np.array([3.0e-4, 2.7e-4])
    proof = lagrangian.bound(
        np.zeros(2), np.array([2e9, 0]), multipliers, np.array([3e7, -3e7]), allowance=1e5
    )
    assert 2e9 - 1e3 < proof.value <= 2e9
