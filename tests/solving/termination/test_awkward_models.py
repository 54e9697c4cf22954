"""Ordinary modelling habits that put sizes far apart. Each optimum is worked out by hand."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from tests.checking import slow

METHODS = [
    "auto",
    "monolithic",
    "interior-point",
    "proximal-newton",
    *slow("admm-scaled", "iaal", "multipliers"),
]


def supplied(demand=8.0):
    """Return a model with one row, whose supplier asks 2 a unit."""
    model, supply = sd.Model(), cp.Variable(bounds=[0, 20])
    model.add_coupling("demand", "==", demand)
    model.add_block("supplier", 2 * supply, uses={"demand": supply})
    return model


def small_cost_beside_a_penalty():
    model, x = supplied(), cp.Variable(3, nonneg=True)
    model.add_block("b", [1e8, -2e-3, 1e-3] @ x, [x[1] - x[2] <= 2, x[1] <= 1e6], {"demand": x[0]})
    return model, 16 - 2e3 + 1e-3 * (1e6 - 2)


def penalty_whose_constant_cancels():
    model, served, y = supplied(), cp.Variable(bounds=[0, 3]), cp.Variable()
    model.add_block("b", 1e7 * (3 - served) + cp.square(y), uses={"demand": y - served})
    return model, 2 * 10 + 1


def big_m_that_binds():
    model, x = supplied(), cp.Variable(3, nonneg=True)
    model.add_block(
        "b", x[0] - x[1], [x[0] <= 1, x[2] <= 1, x[1] <= 1e10 * x[2], x[1] >= x[0] + 2], {"demand": x[0]}
    )
    return model, 15 - 1e10


def fixed_charge():
    model, x = supplied(), cp.Variable(3, nonneg=True)
    model.add_block(
        "b", [1, 1.5, 50] @ x, [x[2] <= 1, x[:2] <= 1e11 * x[2], cp.sum(x[:2]) <= 5], {"demand": x[0] + x[1]}
    )
    return model, 11.0


def growth_by_factors():
    model, x = supplied(), cp.Variable(21, nonneg=True)
    model.add_block("b", x[0], [x[0] >= 1, x[1:] == 3 * x[:-1]], {"demand": x[0]})
    return model, 8.0


def transit(upper, own_demand=False):
    model, x = supplied(0.0 if own_demand else 8.0), cp.Variable(2, bounds=[1e8, upper])
    model.add_blocks(2, 0 * cp.sum(x), uses={"demand": x[0] - x[1]})
    if own_demand:
        taken = cp.Variable(bounds=[8, 9])
        model.add_block("town", 0 * taken, uses={"demand": -taken})
    return model, 16.0 - 2 * (upper - 1e8)


def thin_margin():
    model, bought, sold = sd.Model(), cp.Variable(nonneg=True), cp.Variable(bounds=[0, 1e7])
    model.add_coupling("balance", "==", 4)
    model.add_block("buy", 5 * bought, uses={"balance": bought})
    model.add_block("sell", -5.000001 * sold, uses={"balance": -sold})
    return model, 10.0


def ray_that_a_square_stops():
    model, x = supplied(), cp.Variable(2)
    model.add_block("b", 1e-5 * x[1] - x[0], [cp.square(x[0]) <= x[1]])
    return model, 16 - 2.5e4


CASES = {
    "penalty": small_cost_beside_a_penalty,
    "constant": penalty_whose_constant_cancels,
    "big-M": big_m_that_binds,
    "fixed charge": fixed_charge,
    "growth": growth_by_factors,
    "fixed transit": lambda: transit(1e8),
    "transit": lambda: transit(1e8 + 1),
    "transit past a town": lambda: transit(1e8 + 1, own_demand=True),
    "thin margin": thin_margin,
    "square": ray_that_a_square_stops,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_no_claim_is_false_and_auto_finishes(case, method):
    model, optimum = CASES[case]()
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        try:
            result = model.solve(method, max_passes=300 if method == "auto" else 15)
        except sd.BlockError as error:
            # Its cone holds 2.5e9 beside 1, which can defeat every conic solver. The error claims nothing.
            assert case == "square"
            result = error.result
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound <= optimum + 1e-7 * abs(optimum)
    if method == "auto" or result.status == "optimal":
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=3e-6))
        for constraint in model.to_cvxpy().constraints:
            size = max(np.abs(side.value).max() for side in constraint.args)
            assert np.max(constraint.violation()) <= 1e-5 * max(size, 1)


@pytest.mark.parametrize("method", [*METHODS, "admm", "ial"])
@pytest.mark.parametrize("sense", [">=", "=="])
def test_a_shortfall_within_tolerance_does_not_dodge_its_penalty(method, sense):
    model, served, short = sd.Model(), cp.Variable(bounds=[0, 3]), cp.Variable(nonneg=True)
    model.add_coupling("demand", sense, 3 + 1e-7)
    model.add_block("plant", -served, uses={"demand": served})
    model.add_block("shortage", 1e9 * short, uses={"demand": short})
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        result = model.solve(method, max_passes=300 if method == "auto" else 30)
    assert result.bound <= 97 + 1e-5
    if method == "auto" or result.status == "optimal":
        assert (result.status, result.objective) == ("optimal", pytest.approx(97, rel=3e-6))


def test_a_demand_far_below_the_transit_is_not_left_unmet():
    model, x = supplied(1e-4), cp.Variable(2, bounds=[1e8, 1e8])
    model.add_blocks(2, 0 * cp.sum(x), uses={"demand": x[0] - x[1]})
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        result = model.solve("admm-scaled", max_passes=30)
    assert result.status != "optimal" or result.objective == pytest.approx(2e-4, rel=1e-3)


def test_a_square_far_from_its_estimated_scale_gives_no_false_bound():
    model, x = supplied(), cp.Variable(2)
    model.add_block("b", 1e-8 * x[1] - x[0], [cp.square(x[0]) <= x[1]])
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        result = model.solve("proximal-newton", max_passes=2)
    assert result.status != "unbounded"
    assert result.bound <= 16 - 2.5e7 + 1


@pytest.mark.parametrize("method", METHODS)
def test_a_thin_margin_without_a_cap_is_not_optimal(method):
    model, bought, sold = sd.Model(), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    model.add_coupling("balance", "==", 4)
    model.add_block("buy", 5 * bought, uses={"balance": bought})
    model.add_block("sell", -5.0000001 * sold, uses={"balance": -sold})
    with pytest.warns(sd.SolveWarning):
        assert model.solve(method, max_passes=100).status == "unbounded"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cost", [cp.sum_squares, cp.norm1])
def test_an_optimum_of_zero_at_which_all_terms_vanish_is_proven(cost, method):
    model, x, y = sd.Model(), cp.Variable(2), cp.Variable(2)
    model.add_coupling("same", "==", [0, 1e-17])
    model.add_block("a", cost(x), [x[0] <= x[1]], {"same": x})
    model.add_block("b", cost(y), uses={"same": -y})
    assert model.solve(method).objective == pytest.approx(0, abs=1e-6)
