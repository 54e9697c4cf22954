import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from tests.checking import solved_right, stopped

METHODS = [
    "auto",
    "monolithic",
    "proximal-newton",
    "admm",
    "admm-scaled",
    "iaal",
    "stephanopoulos-westerberg",
    "multipliers",
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [lambda x: [x >= 0, x <= 1], lambda x: [cp.square(x - 0.5) <= 0.25]])
def test_a_row_out_of_reach_is_named_with_its_shortfall(limits, method):
    model = sd.Model()
    model.add_coupling("total", "==", 5)
    for name in "ab":
        x = cp.Variable()
        model.add_block(name, x**2, limits(x), {"total": x})
    result = stopped(model, "infeasible", method)
    assert "'total' has a shortfall of 3," in result.message
    assert result.certificate["shortfall"] == pytest.approx(3)


@pytest.mark.parametrize("method", METHODS)
def test_of_many_rows_those_that_conflict_are_named(method):
    model, x = sd.Model(), cp.Variable((4, 12), bounds=[0, 1])
    demand = np.where(np.arange(12) == 7, 3.9, 1.0)
    model.add_coupling("demand", "==", demand, [f"hour {hour}" for hour in range(12)])
    model.add_blocks(4, cp.sum_squares(x), [x[:, 7] - x[:, 6] <= 0.5], {"demand": cp.sum(x, axis=0)})
    result = stopped(model, "infeasible", method)
    assert {row["label"] for row in result.certificate["rows"]} == {"hour 6", "hour 7"}
    assert "hour 6" in result.message

    weights = np.zeros(12)
    for row in result.certificate["rows"]:
        weights[row["row"]] = row["weight"]
    least = cp.Problem(
        cp.Minimize(weights @ (cp.sum(x, axis=0) - demand)), [x[:, 7] - x[:, 6] <= 0.5]
    ).solve()
    assert least == pytest.approx(result.certificate["shortfall"], abs=1e-6)
    assert least > 0.1


def test_free_variables_can_conflict():
    model = sd.Model()
    model.add_coupling("low", "<=", 1)
    model.add_coupling("high", ">=", 2)
    for name in "ab":
        x = cp.Variable()
        model.add_block(name, x**2, uses={"low": x, "high": x})
    assert {row["coupling"] for row in stopped(model, "infeasible").certificate["rows"]} == {"low", "high"}


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize(
    "empty",
    [lambda x: [x >= 2, x <= 1], lambda x: [x >= 0, cp.sum(x) <= -1], lambda x: [cp.norm(x) <= 1, x[0] >= 2]],
)
def test_an_empty_block_is_named_before_any_pass(empty, backend):
    model, x, y = sd.Model(), cp.Variable(2), cp.Variable()
    model.add_coupling("c", "==", 1)
    model.add_block("fine", y**2, uses={"c": y})
    model.add_block("hollow", cp.sum(x), empty(x), {"c": x[0]})
    result = stopped(model, "infeasible", "proximal-newton", backend=backend)
    assert (result.passes, result.certificate) == (0, {"kind": "block", "block": "hollow"})
    assert "'hollow'" in result.message
    assert stopped(model, "infeasible", backend=backend).certificate == result.certificate


def trade(sense="minimize", profit=1.0):
    model, sign = sd.Model(sense=sense), 1 if sense == "minimize" else -1
    model.add_coupling("trade", "==", 3)
    sold, bought = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    model.add_block("seller", sign * 2 * sold, uses={"trade": sold})
    model.add_block("buyer", -sign * (2 + profit) * bought, uses={"trade": -bought})
    return model


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_blocks_that_can_trade_without_end_are_unbounded(sense, method):
    result = stopped(trade(sense), "unbounded", method)
    assert result.certificate == {"kind": "ray", "blocks": ["seller", "buyer"]}


def test_a_block_that_is_unbounded_alone_is_named():
    model = trade(profit=-1)
    model.add_block("pit", cp.Variable())
    assert stopped(model, "unbounded").certificate["blocks"] == ["pit"]


def test_a_ray_does_not_make_an_infeasible_model_unbounded():
    model, x = trade(), cp.Variable(2)
    model.add_coupling("far", "==", 5)
    model.add_block("near", 0, [cp.norm(x) <= 1], {"far": x[0]})
    stopped(model, "infeasible")


@pytest.mark.parametrize("method", METHODS)
def test_linear_blocks_that_only_the_coupling_bounds_are_solved(method):
    assert solved_right(trade(profit=-1), method).prices["trade"] == pytest.approx(2, rel=1e-4)


def test_a_free_linear_block_is_solved_although_no_other_price_bounds_it():
    model, x, y = sd.Model(), cp.Variable(2), cp.Variable(2)
    model.add_coupling("c", "==", [1, 2])
    model.add_block("market", np.array([np.pi, 1 / 3]) @ x, uses={"c": np.array([[1, 0.7], [-0.3, 1]]) @ x})
    model.add_block("plant", cp.sum_squares(y), uses={"c": y})
    result = solved_right(model)
    assert result.bound == pytest.approx(result.objective)


def test_a_model_that_is_only_just_feasible_is_solved():
    model, x = sd.Model(), cp.Variable(3, bounds=[0, 0.1])
    model.add_coupling("total", "==", 0.3)
    model.add_blocks(3, cp.sum_squares(x), uses={"total": cp.sum(x)})
    solved_right(model)
