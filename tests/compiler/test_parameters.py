"""A model whose parameters have changed gives the solution that CVXPY gives for their new values."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sepdecomp as sd
from sepdecomp.compiler import compilation
from sepdecomp.decomposition import incidence as survey
from tests.checking import slow
from tests.decomposition.cases import near, solved_whole

TARGET = np.random.default_rng(0).uniform(1, 2, (8, 2))

# Each gives a cost, constraints, a use and a right-hand side, from rows x of the variable and targets t.
PLACES = {
    "cost": (lambda x, t, p: (p * cp.sum(x[:, 0]), [], cp.sum(x), 9), (0, 1, 0)),
    "curvature": (lambda x, t, p: (p * cp.sum(cp.exp(x)), [], cp.sum(x), 9), (0, 1, 0)),
    "constant": (lambda x, t, p: (p**2 + 0 * cp.sum(x), [], cp.sum(x), 9), (0, 3)),
    "denominator": (lambda x, t, p: (cp.sum(x**2) / p, [x[:, 0] / p <= 1], cp.sum(x) / p, 4), (2, 0.3, 1)),
    "row": (lambda x, t, p: (0, [x[:, 0] + p * x[:, 1] <= 0.4], cp.sum(x), 9), (0, 1, 0)),
    "bound": (lambda x, t, p: (0, [x <= p * t], cp.sum(x), 9), (1, 0, 0.4)),
    "cone": (lambda x, t, p: (cp.sum(cp.log_sum_exp(p * x, axis=1)), [], cp.sum(x), 9), (1, 0, 2)),
    "use": (lambda x, t, p: (0, [], cp.sum(x[:, 0]) + p * cp.sum(x[:, 1]), 5), (0, 1, 0)),
    "whole use": (lambda x, t, p: (0, [], p * cp.sum(x), 5), (0, 1, 0)),
    "convex use": (lambda x, t, p: (0, [], cp.sum(x) + p * cp.sum_squares(x), 9), (0, 1, 0)),
    "offset": (lambda x, t, p: (0, [], cp.sum(x - p * t), 5), (0, 0.3, 2)),
    "rhs": (lambda x, t, p: (0, [], cp.sum(x), 9 / (1 + p)), (0, 1, 0)),
    "both": (lambda x, t, p: (p * cp.sum(x), [], cp.sum(x), p), (1, 2)),
}


def stated(place, parameter, x, target):
    cost, constraints, use, rhs = PLACES[place][0](x, target, parameter)
    return cost + cp.sum_squares(x - target), constraints, use, rhs


def in_a_loop(place, parameter):
    model = sd.Model()
    for block in range(8):
        cost, constraints, use, rhs = stated(place, parameter, cp.Variable((1, 2)), TARGET[[block]])
        if not block:
            model.add_coupling("limit", "<=", rhs)
        model.add_block(f"block {block}", cost, constraints, {"limit": use})
    return model


def vectorised(place, parameter):
    cost, constraints, use, rhs = stated(place, parameter, cp.Variable((8, 2)), TARGET)
    model = sd.Model()
    model.add_coupling("limit", "<=", rhs)
    model.add_blocks(8, cost, constraints, {"limit": use})
    return model


def whole(place, parameter):
    cost, constraints, use, rhs = stated(place, parameter, cp.Variable((8, 2)), TARGET)
    return cp.Problem(cp.Minimize(cost), [*constraints, use <= rhs])


def decomposed(place, parameter):
    problem = whole(place, parameter)
    return sd.decompose(problem, {"limit": problem.constraints[-1]})


def detected(place, parameter):
    return sd.decompose(whole(place, parameter))


ROUTES = [in_a_loop, vectorised, decomposed, detected]


@pytest.mark.parametrize("route", [vectorised, decomposed, *slow(in_a_loop, detected)])
@pytest.mark.parametrize("place", PLACES)
def test_a_solve_from_the_last_result_follows_the_parameter(place, route):
    values = PLACES[place][1]
    parameter, result = cp.Parameter(nonneg=True, value=values[0]), None
    model = route(place, parameter)
    for parameter.value in values:
        fresh = whole(place, cp.Constant(parameter.value))
        # In a loop, each block adds the constant.
        extra = 7 * parameter.value**2 if (place, route) == ("constant", in_a_loop) else 0
        result = model.solve(start=result)
        assert result.status == "optimal"
        assert result.objective == near(solved_whole(fresh)[0] + extra)
        if route is not detected:
            assert result.multipliers["limit"] == near(fresh.constraints[-1].dual_value, 5e-3)


@pytest.mark.parametrize("route", ROUTES)
def test_a_parameter_may_get_its_value_after_the_model_is_built(route):
    parameter = cp.Parameter(nonneg=True, name="share")
    model = route("row", parameter)
    with pytest.raises(sd.ModelError, match="'share' has no value"):
        model.solve()
    parameter.value = 1.0
    assert model.solve().objective == near(solved_whole(whole("row", 1.0))[0])


@pytest.fixture
def lowered(monkeypatch):
    """The declarations that have been canonicalised."""
    calls, lower = [], compilation.lower
    for module in compilation, survey:
        monkeypatch.setattr(module, "lower", lambda first, sense: calls.append(first) or lower(first, sense))
    return calls


@pytest.mark.parametrize("route", ROUTES)
def test_a_changed_rhs_is_never_canonicalised_again(lowered, route):
    parameter = cp.Parameter(nonneg=True, value=0.0)
    model = route("rhs", parameter)
    first = model.solve()
    lowered.clear()
    parameter.value = 1.0
    assert model.solve(start=first).objective > first.objective + 1
    assert not lowered


def test_only_the_blocks_of_a_changed_parameter_are_canonicalised_again_and_only_once(lowered):
    model, prices = sd.Model(), [cp.Parameter(value=1.0) for _ in range(3)]
    model.add_coupling("total", "==", 1)
    for block, price in enumerate(prices):
        x = cp.Variable()
        model.add_block(f"block {block}", x**2 + price * x, uses={"total": x})
    lowered.clear()
    prices[1].value = 2.0
    model.solve(start=model.solve())
    assert [declaration.title for declaration in lowered] == ["Block 'block 1'"]


def test_values_changed_in_place_and_sparse_values_are_seen():
    x, weights = cp.Variable(8), cp.Parameter(8, value=np.ones(8))
    mixing = cp.Parameter((8, 8), sparsity=(np.arange(8), np.arange(8)))
    mixing.value_sparse = sp.coo_array(np.eye(8))
    model = sd.Model()
    model.add_coupling("total", "==", 8)
    model.add_blocks(8, cp.sum_squares(mixing @ x), uses={"total": weights @ x})
    assert model.solve().objective == near(8)
    weights.value[:] = 2.0
    assert model.solve().objective == near(2)
    mixing.value_sparse = sp.coo_array(3 * np.eye(8))
    assert model.solve().objective == near(18)


def test_a_value_that_ties_declared_blocks_is_refused_and_can_be_taken_back():
    x, link = cp.Variable(4), cp.Parameter(value=0.0)
    model = sd.Model()
    model.add_coupling("total", "==", 4)
    model.add_blocks(4, cp.sum_squares(x), [x[0] + link * x[1] <= 1], {"total": cp.sum(x)})
    link.value = 1.0
    with pytest.raises(sd.ModelError, match="ties blocks '0' and '1'"):
        model.solve()
    link.value = 0.0
    assert model.solve().objective == near(4)


def test_a_value_that_ties_decomposed_blocks_joins_them():
    x, link = cp.Variable(8), cp.Parameter(value=0.0)
    total = cp.sum(x) == 8
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x[0] + link * x[1] <= 1, total])
    model, result = sd.decompose(problem, [total]), None
    for link.value, blocks in (0.0, 8), (1.0, 7), (0.0, 7):
        result = model.solve(start=result)
        assert (len(model.blocks), result.objective) == (blocks, near(solved_whole(problem)[0]))


def test_scenarios_that_share_a_variable_follow_a_parameter():
    level, extra, share = cp.Variable(), cp.Variable(8), cp.Parameter(8, value=np.arange(8) % 2)
    cost = level**2 + cp.sum_squares(extra)
    problem = cp.Problem(cp.Minimize(cost), [extra + cp.multiply(share, level) >= TARGET[:, 0]])
    model, result = sd.decompose(problem, [level]), None
    for value in np.arange(8) % 2, np.ones(8), np.zeros(8), np.ones(8):
        share.value = value
        result = model.solve(start=result)
        assert result.objective == near(solved_whole(problem)[0])


def test_a_zero_denominator_is_named():
    parameter = cp.Parameter(nonneg=True, value=1.0)
    model = vectorised("denominator", parameter)
    parameter.value = 0.0
    with pytest.raises(sd.ModelError, match="division by zero"):
        model.solve()
