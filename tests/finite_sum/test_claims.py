"""No success is claimed at a wrong point, however unequal the sizes within one sum."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from sepdecomp import finite_sum as fs
from sepdecomp.errors import SolveWarning
from tests.checking import slow
from tests.finite_sum.problems import regression

MATRIX, TARGETS = regression(40, 4)
START = np.array([0.5, 0.0, 0.5, 0.0])
HEAVY = np.array([1.0, -1.0, 2.0, 0.5])


def with_heavy_row(weight, row=HEAVY):
    """Return the regression, and one more row that the start meets exactly."""
    return fs.LeastSquares(np.vstack([MATRIX, weight * row]), np.append(TARGETS, weight * row @ START))


def as_one_component(family):
    matrix, targets = family.matrix, family.targets
    return fs.Component(
        lambda x: np.sum((matrix @ x - targets) ** 2) / 2, lambda x: (matrix @ x - targets) @ matrix
    )


def refuted(parts, method, **options):
    with pytest.warns(SolveWarning, match="a point with objective .* exists") as caught:
        result = fs.minimize(parts, START, method, **{"max_passes": 2} | options)
    assert result.status == "pass_limit"
    return float(str(caught[0].message).split("objective ")[1].split()[0])


@pytest.mark.parametrize("form", [lambda family: family, fs.LeastSquares.components, as_one_component])
@pytest.mark.parametrize("weight", [1e6, 1e8])
def test_a_heavy_row_hides_no_descent_from_the_boundary(form, weight):
    penalised = with_heavy_row(1e4)
    optimum = lsq_linear(penalised.matrix, penalised.targets, (0, np.inf), method="bvls").cost
    found = refuted(form(with_heavy_row(weight)), "iag", domain=fs.Orthant(), tol=1e-5)
    assert found == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("method", ["iap", "is", "local-iap"])
def test_no_method_is_misled_by_a_heavy_row(method):
    assert refuted(with_heavy_row(1e7), method, domain=fs.Box(0, 3)) < 0.9 * as_one_component(
        with_heavy_row(1)
    ).value(START)


def test_a_heavy_row_hides_no_descent_in_other_domains():
    x = cp.Variable(4)
    sphere = fs.Equality(lambda x: x @ x - START @ START, lambda x: 2 * x)
    at_start = as_one_component(with_heavy_row(1)).value(START)
    options = {"tol": 1e-3, "max_passes": 1}
    part = as_one_component(with_heavy_row(1e6))
    assert refuted(part, "iag", domain=[x >= 0, cp.sum(x) == 1], **options) < 0.99 * at_start
    assert refuted(part, "local-iap", domain=sphere, **options) < 0.99 * at_start


def test_a_heavy_expression_or_exact_penalty_hides_no_descent():
    x = cp.Variable(4)
    fit = cp.sum_squares(MATRIX @ x - TARGETS) / 2
    assert refuted([fit, 1e12 * cp.square(HEAVY @ (x - START))], "iag", tol=1e-4) < 100
    penalty = fs.Component(
        lambda x: 1e8 * abs(HEAVY @ (x - START)), lambda x: 1e8 * np.sign(HEAVY @ (x - START)) * HEAVY
    )
    with pytest.warns(SolveWarning):
        result = fs.minimize(
            [as_one_component(with_heavy_row(0)), penalty], START, "is", tol=1e-4, max_passes=200
        )
    assert result.status == "pass_limit"


@pytest.mark.parametrize("large", [1e6, 1e9, 1e12])
def test_a_large_coordinate_excuses_no_error_in_a_small_one(large):
    result = fs.minimize(fs.LeastSquares(np.eye(2), [large, 1]), [large, 5])
    assert result.status == "optimal"
    assert result.x[1] == pytest.approx(1, abs=max(1e-5, 1e-14 * large))


@pytest.mark.parametrize("form", [lambda family: family, fs.LeastSquares.components])
@pytest.mark.parametrize("solution", [START, 0 * START])
def test_an_optimum_of_zero_is_still_recognised(form, solution):
    result = fs.minimize(form(fs.LeastSquares(MATRIX, MATRIX @ solution)), np.ones(4), "iag", max_passes=300)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, solution, atol=1e-9)


@pytest.mark.parametrize("seeds", [range(25), *slow(range(25, 300))])
def test_random_heavy_rows_give_no_false_claim(seeds):
    claims = 0
    for seed in seeds:
        generator = np.random.default_rng(seed)
        size = generator.integers(2, 8)
        matrix, targets = regression(30, size, seed)
        start = np.maximum(generator.standard_normal(size), 0) + np.eye(size)[0]
        heavy = generator.standard_normal((generator.integers(1, 3), size)).round(generator.integers(2))
        weight = 10.0 ** generator.choice([0, 3, 6, 8])
        bounds = [(-np.inf, np.inf), (0, np.inf), (0, start.max())][seed % 3]
        # SciPy is given a weight that it solves accurately, and at which the row holds all but exactly.
        family, milder = (
            fs.LeastSquares(np.vstack([matrix, each * heavy]), np.append(targets, each * heavy @ start))
            for each in (weight, min(weight, 1e6))
        )
        optimum = lsq_linear(milder.matrix, milder.targets, bounds, method="bvls", tol=1e-15).cost
        for parts, passes in (family, 200), (as_one_component(family), 3):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SolveWarning)
                result = fs.minimize(parts, start, "iag", domain=fs.Box(*bounds), max_passes=passes)
            if result.status == "optimal":
                claims += 1
                assert result.objective == pytest.approx(optimum, rel=1e-5), seed
    assert claims >= len(seeds) / 8


def test_a_large_block_excuses_no_error_in_a_small_one():
    large = fs.Block(lambda x: (x - 1e9) ** 2 / 2 + 1e9 * x, lambda x: x, use=[1.0, 0.0])
    small = [fs.Block(lambda x, t=t: (x - t) ** 2 / 2, lambda x, t=t: x - t, use=[0.0, 1.0]) for t in (1, 3)]
    result = fs.minimize_separable([large, *small], [1e9, 1, 1], rhs=[1e9, 2])
    np.testing.assert_allclose(result.x[1:], [0, 2], atol=1e-4)


def test_a_heavy_term_within_a_block_hides_no_descent():
    part = as_one_component(with_heavy_row(1e6))
    block = fs.Block(part.value, part.gradient, use=np.ones(4))
    with pytest.warns(SolveWarning):
        assert fs.minimize_separable([block], [START], rhs=1, max_passes=2).status == "pass_limit"


@pytest.mark.parametrize("newton", [False, True])
def test_a_constraint_whose_multiplier_is_zero_is_still_recognised(newton):
    blocks = [fs.Block(lambda x, t=t: np.cosh(x - t), lambda x, t=t: np.sinh(x - t)) for t in (0, 1, 3)]
    result = fs.minimize_separable(blocks, [1, 1, 1], rhs=4, newton=newton, max_passes=300)
    assert result.status == "stationary"
    np.testing.assert_allclose(result.x, [0, 1, 3], atol=1e-6)


def test_large_uses_that_cancel_leave_no_demand_unmet():
    fixed = [fs.Block(np.sum, np.ones_like, domain=fs.Box(each, each)) for each in (1e8, -1e8)]
    result = fs.minimize_separable([*fixed, fs.Block(np.square, lambda x: 2 * x)], [1e8, -1e8, 0], rhs=5)
    assert result.x[2] == pytest.approx(5, abs=1e-3)
