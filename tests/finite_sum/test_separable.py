"""The local proximal method on smooth separable problems."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import root

from examples import nonconvex_dispatch as dispatch
from sepdecomp import finite_sum as fs
from sepdecomp.errors import ModelError, SolveWarning
from sepdecomp.finite_sum.nonconvex.local_proximal import LocalProximal
from sepdecomp.methods.admm import ADMM
from sepdecomp.methods.incremental.iaal import IAAL

METHODS = ["admm-scaled", "admm", "iaal"]


def parabola(curvature, slope=0.0, **options):
    return fs.Block(lambda x: curvature * x**2 / 2 + slope * x, lambda x: curvature * x + slope, **options)


@pytest.mark.parametrize("method", METHODS)
def test_the_dispatch_example_meets_the_kkt_conditions_and_agrees_with_slsqp(method):
    result, slsqp = dispatch.by_decomposition(method), dispatch.monolithic()
    assert (result.status, result.bound) == ("stationary", -np.inf)
    fleet, p = dispatch.Unit(*np.transpose(list(dispatch.UNITS.values()))), result.x
    slope = fleet.marginal_cost(p) + result.multipliers * fleet.marginal_delivery(p)
    assert np.abs(np.clip(p - slope, fleet.low, fleet.high) - p).max() <= 1e-6
    assert abs(fleet.delivery(p).sum() - dispatch.DEMAND) <= 1e-6
    assert slsqp.success
    np.testing.assert_allclose(p, slsqp.x, rtol=1e-5)
    assert result.objective == pytest.approx(slsqp.fun, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_block_can_rest_where_its_own_cost_is_concave(method):
    result = fs.minimize_separable([parabola(-1), parabola(4)], [0, 0], method, rhs=3, tol=1e-8)
    assert result.status == "stationary"
    np.testing.assert_allclose([*result.x, *result.multipliers], [4, -1, 4], atol=1e-6)


def first_centers(monkeypatch, count, *arguments, **options):
    """Return z_0, z_1, ..., as the method sets them."""
    centers, recenter = [], LocalProximal._recenter

    def watched(algorithm, by_block, multipliers):
        centers.append(np.concatenate(by_block))
        recenter(algorithm, by_block, multipliers)

    monkeypatch.setattr(LocalProximal, "_recenter", watched)
    with pytest.warns(SolveWarning, match="Interrupted"):
        fs.minimize_separable(*arguments, tol=1e-10, callback=lambda _: len(centers) >= count, **options)
    return centers


@pytest.mark.parametrize("method", METHODS)
def test_with_a_step_the_newton_form_takes_the_papers_newton_steps(method, monkeypatch):
    slopes, gamma = np.array([0.3, -0.5, 0.1]), 0.2

    def envelope_gradient(z):
        def kkt(unknowns):
            x, multiplier = unknowns[:3], unknowns[3]
            lagrangian = x**3 - x + slopes + (x - z) / gamma + multiplier * (1 + x / 5)
            return [*lagrangian, np.sum(x + x**2 / 10) - 4]

        return (z - root(kkt, [*z, 0], tol=1e-14).x[:3]) / gamma

    expected = [np.array([0.9, 2.0, 1.2])]
    for _ in range(3):
        z = expected[-1]
        hessian = [(envelope_gradient(z + h) - envelope_gradient(z - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
        expected.append(z - np.linalg.solve(hessian, envelope_gradient(z)))
    use = {"use": lambda x: x + x**2 / 10, "jacobian": lambda x: 1 + x / 5}
    blocks = [
        fs.Block(lambda x, c=c: x**4 / 4 - x**2 / 2 + c * x, lambda x, c=c: x**3 - x + c, **use)
        for c in slopes
    ]
    centers = first_centers(monkeypatch, 4, blocks, expected[0], method, rhs=4, step=gamma, newton=True)
    np.testing.assert_allclose(centers, expected, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_newton_form_tunes_itself_and_takes_fewer_passes(method):
    gradient, newton = (dispatch.by_decomposition(method, newton) for newton in (False, True))
    assert (newton.status, newton.settings["newton"]) == ("stationary", True)
    np.testing.assert_allclose(newton.x, gradient.x, rtol=1e-6)
    assert newton.passes < 0.6 * gradient.passes


def test_only_the_literal_newton_form_is_drawn_to_a_maximum():
    wells = [fs.Block(lambda x: x**4 / 4 - x**2 / 2, lambda x: x**3 - x)] * 2
    literal, tuned = (
        fs.minimize_separable(wells, [0.1, -0.1], step=step, newton=True) for step in (0.2, None)
    )
    np.testing.assert_allclose(literal.x, [0, 0], atol=1e-6)
    np.testing.assert_allclose(tuned.x, [1, -1], atol=1e-5)


def test_the_newton_form_takes_linear_blocks_on_their_bounds():
    blocks = [parabola(0, slope, domain=fs.Box(0, 10)) for slope in (1, 1.1, 2)]
    np.testing.assert_allclose(
        fs.minimize_separable(blocks, [0, 0, 0], rhs=15, newton=True).x, [10, 5, 0], atol=1e-4
    )


@pytest.mark.parametrize("method", ["iaal", ADMM(step=2.0)])
def test_with_a_step_the_centers_are_the_papers_proximal_iterates(method, monkeypatch):
    curvatures, gamma = np.array([-1.0, 4.0, 3.0]), 0.4
    blocks = [parabola(curvature) for curvature in curvatures]
    centers = first_centers(monkeypatch, 4, blocks, [0.0, 2.0, -1.0], method, rhs=3, step=gamma)
    system = np.block([[np.diag(curvatures + 1 / gamma), np.ones((3, 1))], [np.ones(3), 0]])
    expected = [np.array([0.0, 2.0, -1.0])]
    for _ in range(3):
        expected.append(np.linalg.solve(system, [*expected[-1] / gamma, 3])[:3])
    np.testing.assert_allclose(centers, expected, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_vector_blocks_share_several_rows_of_unlike_units(method):
    uses = [np.array([[1.0, 2], [0, 0]]), np.array([[1.0, -1], [1e4, 3e4]]), np.array([[0, 0], [2e4, -1e4]])]
    blocks = [
        fs.Block(lambda x: np.sum(x**4 / 4 - x**2), lambda x: x**3 - 2 * x, use=use, name=name)
        for name, use in zip("abc", uses, strict=True)
    ]
    result = fs.minimize_separable(blocks, np.full((3, 2), 1.5), method, rhs=[4, 8e4], tol=1e-9)
    matrix, x = np.hstack(uses), result.x
    np.testing.assert_allclose(matrix @ x, [4, 8e4], rtol=1e-8)
    np.testing.assert_allclose(x**3 - 2 * x + result.multipliers @ matrix, 0, atol=1e-7)
    np.testing.assert_array_equal(result.values["b"], x[2:4])
    assert fs.minimize_separable(blocks, result.values, method, rhs=[4, 8e4]).passes == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_curved_use_that_is_flat_at_the_start_does_not_hold_it_there(method):
    slopes = np.array([3.0, -4.0])
    blocks = [parabola(0, slope, use=np.square, jacobian=lambda x: 2 * x) for slope in slopes]
    result = fs.minimize_separable(blocks, [0, 0], method, rhs=1, tol=1e-8)
    np.testing.assert_allclose(result.x, -slopes / 5, atol=1e-6)


def test_a_convex_problem_still_ends_as_stationary():
    blocks = [parabola(0, slope, domain=fs.Box(0, 10)) for slope in (1, 1.1, 2)]
    result = fs.minimize_separable(blocks, [0, 0, 0], rhs=15)
    assert result.status == "stationary"
    np.testing.assert_allclose(result.x, [10, 5, 0], atol=1e-4)


def test_a_curved_constraint_that_cannot_hold_is_no_success():
    blocks = [parabola(1, 1, use=np.square, jacobian=lambda x: 2 * x)] * 2
    with pytest.warns(SolveWarning, match="constraints can hold"):
        result = fs.minimize_separable(blocks, [1, 2], rhs=-1, max_passes=60)
    assert not result.status.succeeded
    assert result.violation > 0.1


def test_the_time_limit_leaves_the_start():
    with pytest.warns(SolveWarning):
        result = fs.minimize_separable([parabola(1)] * 2, [1, 2], time_limit=1e-9)
    assert (result.status, result.x.tolist()) == ("time_limit", [1, 2])


GOOD = parabola(1, domain=fs.Box(0, 2))


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"value": lambda x: np.nan}, {}, "value of block 1 returned NaN"),
        ({"gradient": lambda x: [1, 2], "name": "gas"}, {}, "gradient of block 'gas' returned shape"),
        ({"use": lambda x: x * np.nan, "jacobian": np.ones_like}, {}, "use of block 1 must be finite"),
        ({"use": np.square, "jacobian": lambda x: np.eye(2)}, {}, "jacobian of block 1 returned shape"),
        ({"use": np.square}, {}, "jacobian must be a function"),
        ({"use": np.eye(2)}, {}, r"use of block 1 has shape \(2, 2\)"),
        ({"use": [1, 2]}, {}, "use of block 1 has 2 rows, but rhs has 1"),
        ({"domain": fs.Box([0, 0], 1)}, {}, "box of block 1 has 2 coordinates"),
        ({"domain": (0, 1)}, {}, "domain must be Box"),
        ({"name": 0}, {}, "2 blocks are named 0"),
        ({}, {"rhs": 5}, "Row 0 cannot hold.*between 0 and 4"),
        ({}, {"x0": [1]}, "one start for each of the 2 blocks"),
        ({}, {"x0": {0: 1}}, "no start for block 1"),
        ({}, {"x0": [1, np.inf]}, "start of block 1 must be finite"),
        ({}, {"method": "iadg"}, "method must be one of"),
        ({}, {"method": IAAL(step=1, row_scale=[1, 2])}, "row_scale has 2 factors"),
        ({}, {"step": -1}, "step must be a positive"),
    ],
)
def test_a_mistake_names_its_block(fields, options, message):
    with pytest.raises(ModelError, match=message):
        fs.minimize_separable([GOOD, replace(GOOD, **fields)], **{"x0": [1, 1], "rhs": 1} | options)
