"""The proximal Newton method, on the kinds of model that it is for."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.newton import settings
from sepdecomp.methods.newton.directions import newton_step
from sepdecomp.subproblems.local import LocalBlocks
from tests.checking import slow, solved_right

METHOD = "proximal-newton"
BUILDERS = {
    "dispatch": lambda: problems.dispatch(200),
    "bandwidth": lambda: problems.bandwidth(200),
    "cluster": lambda: problems.cluster(30),
    "charging": lambda: problems.charging(30),
    "power": lambda: problems.power_dispatch(problems.random_power_case()),
}


@pytest.fixture
def blind(monkeypatch):
    """Blocks that cannot give their sensitivity."""
    monkeypatch.setattr(LocalBlocks, "sensitivity", lambda self: None)


def chain(rows):
    """Return a model in which row j is shared by blocks j and j + 1, with its optimum from a banded solve."""
    from scipy.linalg import solve_banded

    wanted, x = np.random.default_rng(0).normal(size=(rows + 1, 2)), cp.Variable((rows + 1, 2))
    model = sd.Model()
    model.add_coupling("links", "==", np.ones(rows))
    model.add_blocks(
        rows + 1, cp.sum_squares(x - wanted), uses={"links": x[:-1, 1] + x[1:, 0] + x[1:, 1] / 2}
    )
    excess = wanted[:-1, 1] + wanted[1:, 0] + wanted[1:, 1] / 2 - 1
    return model, excess @ solve_banded((1, 1), np.outer([0.5, 2.25, 0.5], np.ones(rows)), excess)


@pytest.mark.parametrize("name", BUILDERS)
def test_newton_steps_need_few_passes(name):
    result = solved_right(BUILDERS[name](), METHOD)
    assert result.settings["steps"] == "newton"
    assert result.passes <= 100


def test_screening_saves_block_solves_on_a_linear_program(monkeypatch):
    model = problems.power_dispatch(problems.random_power_case(150, hours=6))
    screened = solved_right(model, METHOD)
    monkeypatch.setattr(settings, "MAX_ACTIVE_SHARE", 0.0)
    plain = model.solve(METHOD)
    assert screened.block_solves <= screened.passes * len(model.blocks)
    assert screened.block_solves < 0.8 * plain.block_solves
    assert screened.prices["demand"] == pytest.approx(plain.prices["demand"], rel=1e-4)


def test_blocks_that_respond_only_to_differences_of_prices_are_not_lost_by_screening():
    rng, model, share = np.random.default_rng(0), sd.Model(), cp.Variable((300, 5), nonneg=True)
    model.add_coupling("places", "==", [30.5, 50, 60, 70, 89.5])
    cost = cp.sum(cp.multiply(rng.uniform(1, 2, share.shape), share))
    model.add_blocks(300, cost, [cp.sum(share, axis=1) == 1], {"places": cp.sum(share, axis=0)})
    assert solved_right(model, METHOD).passes <= 100


@pytest.mark.parametrize("name", ["bandwidth", "power"])
def test_quasi_newton_steps_need_only_the_usage(blind, name):
    assert solved_right(BUILDERS[name](), METHOD).settings["steps"] == "quasi-newton"


@pytest.mark.parametrize("method", [METHOD, *slow("auto", "admm-scaled")])
def test_100000_rows_form_no_dense_matrix(method):
    problems.dispatch(3000).solve(METHOD)  # Numba compiles slowly while memory is traced.
    model, optimum = chain(100_000)
    tracemalloc.start()
    try:
        result = model.solve(method)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert peak < 400e6


@pytest.mark.parametrize(("curvature", "most"), [(1.0, 8), (1e-8, 60)])
def test_only_costs_with_real_curvature_go_without_the_proximal_term(curvature, most):
    draw = np.random.default_rng(0).uniform
    x = cp.Variable((300, 3))
    cost = curvature * cp.sum_squares(x) + cp.sum(cp.multiply(draw(1, 3, x.shape), x))
    model = sd.Model()
    model.add_coupling("need", "==", [60, 90, 120])
    model.add_blocks(300, cost, [x >= 0, x <= 1, cp.sum(x, axis=1) <= 1.5], {"need": cp.sum(x, axis=0)})
    result = model.solve(METHOD)
    assert result.status == "optimal"
    assert result.passes <= most
    assert result.objective == pytest.approx(model.to_cvxpy().solve(cp.CLARABEL), rel=2e-6)


@pytest.mark.slow
def test_a_thousand_dense_rows_give_the_newton_step_of_a_direct_solve():
    generator = np.random.default_rng(0)
    gradient, free = generator.normal(size=1000), np.full(1000, -np.inf)
    for columns in 20_000, 500:  # Conjugate gradients finish on the first, and give up on the second.
        factor = generator.normal(size=(1000, columns))
        curvature, damping = factor @ factor.T, np.full(1000, 1e-2)
        expected = np.linalg.solve(curvature + np.diag(damping), gradient)
        step = newton_step(curvature, damping, gradient, free)
        assert np.linalg.norm(step - expected) <= 1e-5 * np.linalg.norm(expected)
