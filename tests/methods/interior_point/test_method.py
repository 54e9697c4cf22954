"""The interior-point method, against CVXPY's and HiGHS's solves of the whole."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.interior_point import settings
from sepdecomp.subproblems.barrier.kkt import SingleFactor
from tests.checking import optimum, solved_right, stopped

METHOD = "interior-point"
WEIGHTS = np.random.default_rng(0).lognormal(0, 1, (12, 3))
FORM = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
times = cp.multiply

COSTS = {
    "linear": lambda x: -cp.sum(times(WEIGHTS, x)),
    "piecewise linear": lambda x: cp.sum(cp.abs(x - WEIGHTS)) + cp.sum(cp.max(x, axis=1)),
    "dense quadratic": lambda x: sum(cp.quad_form(x[k] - WEIGHTS[k], FORM) for k in range(12)),
    "huber": lambda x: cp.sum(cp.huber(x - WEIGHTS, 0.5)),
    "log of a sum": lambda x: -cp.sum(cp.log(cp.sum(times(WEIGHTS, x), axis=1))),
    "exp": lambda x: cp.sum(cp.exp(3 - times(5 * WEIGHTS, x))),
    "entropy": lambda x: -cp.sum(cp.entr(times(WEIGHTS, x))),
    "root": lambda x: -cp.sum(times(WEIGHTS, cp.sqrt(x))),
    "reciprocal": lambda x: cp.sum(times(WEIGHTS, cp.inv_pos(x))),
    "power 1.5": lambda x: cp.sum(cp.abs(x - WEIGHTS) ** 1.5),
    "power 4": lambda x: cp.sum((x - WEIGHTS) ** 4),
    "logistic": lambda x: cp.sum(cp.logistic(times(WEIGHTS, 1 - x))),
    "norms, some at zero": lambda x: cp.sum_squares(x - WEIGHTS) + 3 * cp.sum(cp.norm(x, 2, axis=1)),
    "log_sum_exp": lambda x: cp.sum(cp.log_sum_exp(-times(WEIGHTS, x), axis=1)),
    "kl_div": lambda x: cp.sum(cp.kl_div(x[:, 0] + 0.1, x[:, 1] + 0.1)) - WEIGHTS[:, 0] @ x[:, 0],
    "geo_mean": lambda x: -sum(cp.geo_mean(times(WEIGHTS[k], x[k]) + 0.1) for k in range(12)),
    "nested": lambda x: cp.sum(cp.max(-cp.log(times(WEIGHTS, x)), axis=1)),
}


def allocation(cost, use=lambda x: x, sense="<="):
    x, model = cp.Variable((12, 3), name="x"), sd.Model()
    model.add_coupling("stock", sense, [2.0, 5, 30])
    model.add_blocks(12, cost(x), [x >= 0, cp.sum(x, axis=1) <= 4], {"stock": cp.sum(use(x), axis=0)})
    return model


def scenarios(count):
    """Return a two-stage problem whose scenarios share three variables."""
    demand = np.random.default_rng(1).uniform(1, 9, (count, 3))
    order, short = cp.Variable(3, nonneg=True, name="order"), cp.Variable((count, 3), nonneg=True)
    cost = np.array([1.0, 2, 3]) @ order + 7 * cp.sum(short) / count + cp.sum_squares(short) / count
    return cp.Problem(cp.Minimize(cost), [short + order[None] >= demand, cp.sum(short, axis=1) <= 12]), order


@pytest.mark.parametrize("name", COSTS)
def test_each_kind_of_cost_reaches_the_optimum_and_its_prices(name):
    model = allocation(COSTS[name])
    result = solved_right(model, METHOD)
    whole = model.to_cvxpy()
    best = optimum(whole)
    assert result.passes <= 45
    assert result.bound <= best + 1e-8 * abs(best)
    assert result.check_passes == 0
    assert result.multipliers["stock"] == pytest.approx(whole.constraints[-1].dual_value, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize(("use", "sense"), [(cp.square, "<="), (cp.abs, "<="), (cp.log1p, ">=")])
def test_nonlinear_uses(use, sense):
    sign = 1 if sense == ">=" else -1
    scaled = (lambda x: 3 * use(x)) if sense == ">=" else use
    solved_right(allocation(lambda x: sign * cp.sum(times(WEIGHTS, x)), scaled, sense), METHOD)


def test_zeros_are_exact_and_prices_are_those_of_highs():
    model = allocation(COSTS["linear"])
    whole = model.to_cvxpy()
    whole.solve(solver=cp.HIGHS)
    vertex, prices = whole.variables()[0].value.copy(), whole.constraints[-1].dual_value
    result = model.solve(METHOD)
    assert (vertex == 0).sum() > 12
    assert (whole.variables()[0].value[vertex == 0] == 0).all()
    assert result.multipliers["stock"] == pytest.approx(prices, rel=1e-7, abs=0)


def test_copies_of_shared_variables_become_one_border_column(monkeypatch):
    borders, original = [], SingleFactor.__init__

    def spy(self, pattern, sign, block):
        borders.append(int((block < 0).sum()))
        original(self, pattern, sign, block)

    monkeypatch.setattr(SingleFactor, "__init__", spy)
    problem, order = scenarios(40)
    model = sd.decompose(problem, [order])
    result = model.solve(METHOD)
    assert borders == [3]
    assert result.objective == pytest.approx(optimum(problem), rel=1e-7)
    # The copies' multipliers are right if block solves at them give the same bound.
    again = model.solve("proximal-newton", start=result, max_passes=30)
    assert again.history[0].bound == pytest.approx(result.objective, rel=1e-6)


def test_a_copy_with_a_tighter_bound_gets_that_bound_s_multiplier():
    model = sd.Model()
    model.add_coupling("agree", "==", np.zeros(2))
    hub, first, second = cp.Variable(), cp.Variable(), cp.Variable()
    model.add_block("hub", (hub - 5) ** 2, uses={"agree": -hub * np.ones(2)})
    model.add_block("first", (first - 4) ** 2, [first <= 1], uses={"agree": {0: first}})
    model.add_block("second", (second - 3) ** 2, uses={"agree": {1: second}})
    assert model.solve(METHOD).multipliers["agree"] == pytest.approx([-12, 4], rel=1e-6)


def test_at_a_limit_the_violation_covers_the_blocks_own_rows():
    x, model = cp.Variable((5, 3), nonneg=True), sd.Model()
    model.add_coupling("loose", "<=", 1e3)
    model.add_blocks(5, cp.sum(times(WEIGHTS[:5], x)), [x @ [1, 2, -300] == 7, x <= 5], {"loose": cp.sum(x)})
    result = stopped(model, "pass_limit", METHOD, max_passes=1)
    excess = np.abs(x.value @ [1, 2, -300] - 7) / (x.value @ [1, 2, 300] + 7)
    assert result.violation == pytest.approx(excess.max())
    assert result.violation > 1e-3
    assert result.bound <= optimum(model)


@pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")
def test_a_point_within_tolerance_at_the_pass_limit_is_optimal():
    model = problems.dispatch(30)
    unlimited = model.solve(METHOD)
    results = [model.solve(METHOD, max_passes=limit) for limit in range(1, unlimited.passes)]
    for result in results:
        assert (result.status == "optimal") == (max(result.gap, result.violation) <= 1e-6)
    assert results[-1].status == "optimal"
    assert results[-1].objective == pytest.approx(optimum(model), rel=1e-6)


def test_a_callback_stops_it_with_the_present_point():
    model = allocation(COSTS["linear"])
    result = stopped(model, "interrupted", METHOD, callback=lambda record: record.passes == 3)
    assert [record.passes for record in result.history] == [1, 2, 3]
    assert result.objective == pytest.approx(result.history[-1].objective)
    assert result.block_solves == 36


@pytest.mark.parametrize("method", [METHOD, "auto"])
@pytest.mark.parametrize("name", ["linear", "entropy"])
def test_a_checkpoint_goes_on_to_the_same_iterates(tmp_path, method, name):
    model = allocation(COSTS[name])
    unbroken = model.solve(method)
    stopped(model, "pass_limit", method, max_passes=3, checkpoint=tmp_path / "run")
    resumed = model.solve(method, checkpoint=tmp_path / "run")
    assert resumed.settings["resumed_exactly"]
    assert (resumed.passes, resumed.objective) == (unbroken.passes, unbroken.objective)


def test_a_start_saves_passes_on_a_quadratic_program():
    demand = cp.Parameter(24, value=np.full(24, 150.0))
    rng, x, model = np.random.default_rng(0), cp.Variable((40, 24)), sd.Model()
    model.add_coupling("demand", "==", demand)
    cost = cp.sum(times(rng.uniform(1, 9, x.shape), x)) + cp.sum_squares(x) / 4
    model.add_blocks(
        40, cost, [x >= 0, x <= 9, cp.abs(cp.diff(x, axis=1)) <= 3], {"demand": cp.sum(x, axis=0)}
    )
    first = model.solve(METHOD)
    demand.value = demand.value * 1.01
    assert solved_right(model, METHOD, start=first).passes < model.solve(METHOD).passes


@pytest.mark.parametrize("method", [METHOD, "monolithic"])
def test_infeasible_and_unbounded_models_get_certificates(method):
    def model(rows, stock):
        x, model = cp.Variable((2, 2), nonneg=True), sd.Model()
        model.add_coupling("stock", "==", stock)
        model.add_blocks(["a", "b"], -cp.sum(x), rows(x), {"stock": cp.sum(x[:, 0] - x[:, 1])})
        return model

    short = stopped(model(lambda x: [x[:, 0] - x[:, 1] <= 1, x <= 9], 3), "infeasible", method)
    assert (short.certificate["kind"], short.certificate["shortfall"]) == ("rows", pytest.approx(1))
    empty = stopped(
        model(lambda x: [x[1, 0] - x[1, 1] >= 2, x[1, 0] - x[1, 1] <= 1], 3), "infeasible", method
    )
    assert empty.certificate == {"kind": "block", "block": "b"}
    assert stopped(model(lambda x: [], 3), "unbounded", method).certificate["kind"] == "ray"


def test_a_semidefinite_block_is_named_with_a_method_that_takes_it():
    model, x = problems.textbook(), cp.Variable((2, 2), PSD=True)
    model.add_block("matrix", cp.trace(x), uses={"demand": x[0, 1]})
    with pytest.raises(sd.ModelError, match=r"block 'matrix' has a semidefinite cone.*proximal-newton"):
        model.solve(METHOD)


def test_a_stall_gets_a_second_attempt_and_then_an_honest_end(monkeypatch):
    monkeypatch.setattr(settings, "MAX_ATTEMPT_PASSES", 2)
    result = stopped(allocation(COSTS["linear"]), "diverged", METHOD)
    assert result.passes == 4
    assert "progress stalled" in result.message


@pytest.mark.slow
def test_a_small_model_never_loads_numba():
    code = (
        "import sys; from sepdecomp import problems;"
        "results = problems.dispatch(2000).solve(), problems.charging(200).solve();"
        "print(*(each.status for each in results), 'numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["optimal", "optimal", "False"]


def test_a_slack_row_over_nested_terms_gets_a_finite_bound():
    x, model = cp.Variable((12, 3)), sd.Model()
    model.add_coupling("stock", "<=", [2.0, 5, 30])
    slack = cp.norm(cp.exp(-x) + cp.square(x), 2, axis=1) <= 500
    model.add_blocks(12, cp.sum_squares(x - WEIGHTS), [slack], {"stock": cp.sum(x, axis=0)})
    assert solved_right(model, METHOD).passes <= 30
