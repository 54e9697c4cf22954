"""Repair turns an early stop into a point that meets every constraint."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.errors import NotApplicableError
from sepdecomp.methods.registry import METHODS
from sepdecomp.solving import repair
from tests.checking import optimum
from tests.integer.models import assignment, two_plants
from tests.integer.random_integer import assert_is_plan


def early(model, *method, **options):
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        return model.solve(*method, **options)


def assert_repairs(model, result, best):
    problem, sign = model.to_cvxpy(), 1 if model.sense == "minimize" else -1
    repaired = model.repair(result)
    assert repaired.status.succeeded
    assert_is_plan(problem)
    assert problem.objective.value == pytest.approx(repaired.objective, rel=1e-9)
    slack = 1e-7 * abs(best)
    assert sign * repaired.bound - slack <= sign * best <= sign * repaired.objective + slack
    assert repaired.gap >= abs(repaired.objective - best) / repaired.gap_scale - 1e-7
    return repaired


@pytest.mark.parametrize("method", METHODS)
def test_an_early_stop_of_each_method_is_repaired(method):
    model = problems.power_dispatch(problems.random_power_case(6, hours=6))
    best = optimum(model)
    try:
        result = early(model, method, max_passes=3)
    except NotApplicableError:
        pytest.skip("The method does not apply to equalities.")
    repaired = assert_repairs(model, result, best)
    assert repaired.settings["repaired"]["status"] == result.status
    assert repaired.bound >= result.bound


@pytest.mark.parametrize("build", [lambda: problems.bandwidth(12), lambda: problems.cluster(6)])
def test_nonlinear_models_are_repaired(build):
    model = build()
    best = optimum(model)
    assert_repairs(model, early(model, "admm", max_passes=4), best)


def test_the_point_moves_about_as_little_as_it_must():
    model = problems.dispatch(40)
    result = early(model, "admm", max_passes=10)
    before = np.array([use["demand"] for use in result.usage.values()])
    after = np.array([use["demand"] for use in model.repair(result).usage.values()])
    assert 1e-6 < result.violation < 1e-1
    assert np.abs(after - before).sum() <= 3 * abs(after.sum() - before.sum())


def test_a_large_model_moves_only_a_sample_of_its_blocks(monkeypatch):
    monkeypatch.setattr(repair, "FIRST_COLUMNS", 20)
    model = problems.dispatch(200)
    best = optimum(model)
    result = early(model, "admm", max_passes=10)
    repaired = assert_repairs(model, result, best)
    assert 0 < np.count_nonzero(repaired.value_table.data != result.value_table.data) < 100


def test_an_optimal_result_stays_optimal(tmp_path):
    model = problems.textbook()
    model.solve().save(tmp_path / "result.zip")
    repaired = model.repair(sd.load(tmp_path / "result.zip"))
    repaired.save(tmp_path / "repaired.zip")
    assert sd.load(tmp_path / "repaired.zip").status == "optimal"


def with_capacity():
    capacity, x, model = cp.Parameter(value=1.0), cp.Variable(2, nonneg=True), sd.Model()
    model.add_coupling("demand", "==", 3)
    model.add_blocks(2, [1, 5] @ x, [x <= cp.hstack([capacity, 2.5])], {"demand": cp.sum(x)})
    return capacity, model


def test_the_old_bound_is_not_kept_once_the_model_has_changed():
    capacity, model = with_capacity()
    result = model.solve()
    capacity.value = 2.0
    repaired = assert_repairs(model, result, 7.0)
    assert (repaired.status, repaired.objective) == ("feasible", pytest.approx(11, rel=1e-2))


def test_an_infeasible_model_is_an_error():
    capacity, model = with_capacity()
    result = model.solve()
    capacity.value = 0.1
    with pytest.raises(sd.ModelError, match="found no point"):
        model.repair(result)


def test_anything_but_a_result_of_the_model_is_refused():
    with pytest.raises(sd.ModelError, match="other blocks or couplings"):
        two_plants().repair(problems.textbook().solve())
    with pytest.raises(sd.ModelError, match="not NoneType"):
        two_plants().repair(None)


def test_an_integer_model_is_searched_until_it_has_a_plan():
    model = assignment()
    result = early(model, time_limit=1e-9)
    assert result.status == "time_limit"
    assert_repairs(model, result, model.to_cvxpy().solve(solver="HIGHS"))


def test_a_plan_is_its_own_repair():
    model = two_plants()
    repaired = assert_repairs(model, model.solve("dantzig-wolfe"), 26)
    assert (repaired.objective, repaired.bound) == pytest.approx((26, 18))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_twenty_passes_on_a_public_case_are_repaired(data, method):
    model = problems.power_dispatch(problems.read_power_case(data / "power" / "rts_gmlc_2020-01-27.json"))
    try:
        result = early(model, method, max_passes=20)
    except NotApplicableError:
        pytest.skip("The method does not apply to equalities.")
    assert_repairs(model, result, 714433.056)
