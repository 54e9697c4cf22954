"""With no step given, the methods find the minimum, and claim it only when they have."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from sepdecomp import finite_sum as fs
from sepdecomp.errors import ModelError, SolveWarning
from sepdecomp.methods.penalty_function import PenaltyFunction
from tests.finite_sum.problems import Quadratics, after, quadratics, regression
from tests.methods.paper import HYPERBOLIC

SUM = quadratics(10, 4)
ZERO = np.zeros(4)


@pytest.mark.parametrize("order", ["cyclic", "shuffle", "random"])
@pytest.mark.parametrize("name", ["iag", "iap"])
def test_aggregated_methods_reach_1e_8_at_a_linear_rate(name, order):
    result = fs.minimize(SUM.parts(), ZERO, name, order=order, tol=1e-10)
    assert result.status == "optimal"
    assert np.linalg.norm(result.x - SUM.minimiser()) <= 1e-8

    # At a linear rate, each third of the run gains about as many digits. At k ** -p, the last gains few.
    ends = [result.passes * third // 3 for third in (1, 2, 3)]
    points = [ZERO, *(after(end, SUM.parts(), ZERO, name, order=order).x for end in ends)]
    digits = -np.diff(np.log10(np.linalg.norm(np.array(points) - SUM.minimiser(), axis=1)))
    assert digits.min() >= 2
    assert digits[-1] >= 0.6 * digits[0]


@pytest.mark.parametrize("name", ["iag", "iap"])
def test_the_units_of_x_and_of_the_objective_do_not_matter(name):
    units = np.array([1e-4, 1.0, 1e5, 30.0])
    scaled = Quadratics(1e9 * SUM.hessians * np.outer(units, units), 1e9 * SUM.linears * units)
    result = fs.minimize(scaled.parts(), ZERO, name, tol=1e-10, max_passes=200)
    np.testing.assert_allclose(result.x * units, SUM.minimiser(), rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["iag", "iap"])
def test_the_step_follows_a_curvature_that_changes_along_the_way(name):
    rows = regression(12, 3)[0]
    parts = [
        fs.Component(lambda x, a=a: np.cosh(a @ x - 1), lambda x, a=a: np.sinh(a @ x - 1) * a) for a in rows
    ]
    result = fs.minimize(parts, np.full(3, 6.0), name, tol=1e-10, max_passes=400)
    assert np.abs(np.sinh(rows @ result.x - 1) @ rows).max() <= 1e-8


@pytest.mark.parametrize("name", ["iag", "iap", "entropy-iag"])
def test_slopes_that_level_off_far_from_the_minimum_do_not_ruin_the_step(name):
    rows = np.random.default_rng(0).random((8, 3))
    counts = rows @ [4.0, 5.0, 1.0]
    parts = [
        fs.Component(lambda x, a=a, n=n: a @ x - n * np.log(a @ x), lambda x, a=a, n=n: a - n * a / (a @ x))
        for a, n in zip(rows, counts, strict=True)
    ]
    result = fs.minimize(parts, np.full(3, 100.0), name, domain=fs.Orthant(), max_passes=600)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [4, 5, 1], atol=1e-3)


@pytest.mark.parametrize("name", ["iag", "iap"])
def test_a_delay_longer_than_a_pass_still_converges(name):
    result = fs.minimize(SUM.parts(), ZERO, name, delay=25, order="cyclic", tol=1e-8)
    np.testing.assert_allclose(result.x, SUM.minimiser(), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["is", "ip", "ias"])
def test_diminishing_steps_close_in_on_the_minimum(name):
    result = fs.minimize(SUM.parts(), ZERO, name, tol=3e-3)
    assert result.status == "optimal"
    assert np.linalg.norm(result.x - SUM.minimiser()) <= 2e-2 * np.linalg.norm(SUM.minimiser())


@pytest.mark.parametrize("name", ["ip", "iap"])
def test_a_minimum_at_a_kink_is_recognised(name):
    points = [0.3, -2.0, 7.0, 1.5, 4.0]
    parts = [
        fs.Component(
            lambda x, t=t: abs(x[0] - t),
            lambda x, t=t: np.sign(x - t),
            lambda z, s, t=t: z - np.clip(z - t, -s, s),
        )
        for t in points
    ]
    result = fs.minimize(parts, 10.0, name, tol=1e-3)
    assert result.status == "optimal"
    assert result.x == pytest.approx(1.5, abs=1e-2)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", ["entropy-iag", "entropy-iap"])
def test_entropy_methods_stay_positive_and_match_nnls(name, compiled):
    matrix, targets = regression(25, 7)
    expected = nnls(matrix, targets)[0]
    assert 2 <= np.sum(expected == 0) <= 5
    family, lowest = fs.LeastSquares(matrix, targets), []

    def watched(part):
        return fs.Component(part.value, lambda x: lowest.append(x.min()) or part.gradient(x))

    parts = family if compiled else [watched(part) for part in family.components()]
    result = fs.minimize(parts, np.ones(7), name)
    assert result.status == "optimal"
    assert min([result.x.min(), *lowest]) > 0
    np.testing.assert_allclose(result.x, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["entropy-iag", "entropy-iap"])
def test_a_tiny_start_is_not_taken_for_a_minimum_on_the_boundary(name):
    matrix, targets = regression(25, 7)
    result = fs.minimize(fs.LeastSquares(matrix, targets), np.full(7, 1e-12), name)
    np.testing.assert_allclose(result.x, nnls(matrix, targets)[0], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["iag", "iap"])
def test_projected_methods_match_nnls(name):
    matrix, targets = regression(25, 7)
    result = fs.minimize(fs.LeastSquares(matrix, targets), -np.ones(7), name, domain=fs.Orthant(), tol=1e-9)
    np.testing.assert_allclose(result.x, nnls(matrix, targets)[0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("sharpness", [0.1, 1, 4])
def test_nonquadratic_iap_tunes_its_step_to_the_penalty(sharpness):
    matrix, targets = regression(25, 7)
    value, slope = HYPERBOLIC
    penalty = PenaltyFunction(lambda s: value(sharpness * s) / sharpness, lambda s: slope(sharpness * s))
    result = fs.minimize(fs.LeastSquares(matrix, targets), np.ones(7), "nonquadratic-iap", penalty=penalty)
    assert (result.status, result.settings["penalty"]) == ("optimal", repr(penalty))
    assert result.x.min() > 0
    np.testing.assert_allclose(result.x, nnls(matrix, targets)[0], rtol=0, atol=1e-5)


def test_a_penalty_goes_with_nonquadratic_iap_alone():
    with pytest.raises(ModelError, match=r"needs penalty=.*'entropy-iap'"):
        fs.minimize(SUM.parts(), ZERO + 1, "nonquadratic-iap")
    with pytest.raises(ModelError, match="takes no penalty"):
        fs.minimize(SUM.parts(), ZERO, "iap", penalty=PenaltyFunction(*HYPERBOLIC))


def test_a_flat_valley_is_not_taken_for_its_bottom():
    turn = np.array([[1.0, 1.0], [1.0, -1.0]])
    hessian = turn @ np.diag([1.0, 1e-7]) @ turn
    valley = Quadratics(np.array([hessian] * 2), np.array([hessian @ [4.0, -2.0] + push for push in (1, -1)]))
    with pytest.warns(SolveWarning):
        result = fs.minimize(valley.parts(), [1.1, 1.1], "iag", tol=1e-6, max_passes=150)
    assert result.status == "pass_limit"


def test_a_sum_with_no_minimum_is_never_optimal():
    with pytest.warns(SolveWarning, match="has a minimum"):
        result = fs.minimize([fs.Component(np.sum, np.ones_like)], [0.0, 1.0], max_passes=200)
    assert not result.status.succeeded


def test_the_local_method_ends_stationary_where_slsqp_does():
    rows = regression(5, 3)[0]
    parts = [fs.Component(lambda x, a=a: -((a @ x) ** 2), lambda x, a=a: -2 * (a @ x) * a) for a in rows]
    sphere = fs.Equality(lambda x: x @ x - 1, lambda x: 2 * x)
    values, vectors = np.linalg.eigh(rows.T @ rows)
    start = vectors[:, -1] + 0.3
    result = fs.minimize(parts, start, "local-iap", domain=sphere, tol=1e-8)
    constraint = {"type": "eq", "fun": sphere.value}
    slsqp = minimize(
        lambda x: -np.sum((rows @ x) ** 2), start, constraints=constraint, method="SLSQP", tol=1e-14
    )
    assert (result.status, result.bound) == ("stationary", -np.inf)
    np.testing.assert_allclose(result.x, slsqp.x, atol=1e-6)
    np.testing.assert_allclose(result.multipliers, values[-1:], rtol=1e-7)
