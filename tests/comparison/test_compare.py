"""A comparison runs real methods under the same conditions, and survives what goes wrong in one of them."""

import gc
import signal
import time
import tracemalloc
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.comparison import models, reference
from sepdecomp.errors import NotApplicableError
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.trials import comparison_rows
from sepdecomp.solving.termination.criteria import Termination

pytestmark = pytest.mark.filterwarnings("error")

OPTIMUM = 8194.356


@dataclass(frozen=True, kw_only=True)
class Troubled(sd.ADMM):
    """ADMM that calls `trouble` before each pass from the fourth on."""

    name: ClassVar[str] = "troubled"
    trouble: object = None

    def iterate(self, state, blocks):
        if state.passes >= 3:
            self.trouble()
        super().iterate(state, blocks)


@dataclass(frozen=True, kw_only=True)
class Unfit(sd.ADMM):
    def check(self, layout):
        raise NotApplicableError("It needs inequalities.")


def statuses(comparison):
    return [trial.status for trial in comparison.trials]


def trace(result):
    return [(each.passes, each.objective, each.violation) for each in result.history]


def test_by_default_every_method_has_a_row_and_the_reference_is_the_published_optimum():
    comparison = sd.compare(problems.textbook(), max_passes=60)
    assert [trial.label for trial in comparison.trials] == list(METHODS)
    assert comparison.reference.objective == pytest.approx(OPTIMUM, abs=1e-3)
    assert "failed" not in statuses(comparison)
    solved = [row for row in comparison_rows(comparison) if row["status"] == "optimal"]
    assert len(solved) >= 4
    assert max(row["error"] for row in solved) <= 1e-6


def test_each_run_is_the_one_that_solve_would_make_whichever_ran_last():
    model, start = problems.textbook(), sd.Start(multipliers={"demand": -8.0})
    methods = {"slow": sd.ADMM(step=1e-4), "default": "admm"}
    results = sd.compare(model, methods, max_passes=30, start=start).results
    with pytest.warns(sd.SolveWarning):
        alone = model.solve(methods["slow"], max_passes=30, start=start)
    assert trace(results["slow"]) == trace(alone)
    assert results["slow"].values == alone.values != results["default"].values
    assert results["default"].values["unit 1"]["output"] == pytest.approx(393.2, abs=0.05)


def test_the_variables_keep_their_values():
    model = problems.textbook()
    first, second, _ = model.to_cvxpy().variables()
    first.value = 200.0
    sd.compare(model, "admm")
    assert (first.value, second.value) == (200.0, None)


@pytest.mark.parametrize(
    ("given", "in_effect"),
    [({}, (2000, 10.0)), ({"max_passes": 50}, (50, None)), ({"time_limit": 99}, (2000, 99.0))],
)
def test_the_default_time_limit_holds_only_where_no_limit_is_given(given, in_effect):
    comparison = sd.compare(problems.textbook(), "admm", **given)
    for settings in (comparison.settings, comparison.results["admm"].settings):
        assert (settings["max_passes"], settings["time_limit"]) == in_effect


def test_the_rest_go_on_after_a_method_that_fails_or_does_not_apply():
    methods = {"broken": Troubled(trouble=lambda: 1 / 0), "unfit": Unfit(), "admm": "admm"}
    comparison = sd.compare(problems.textbook(), methods)
    assert statuses(comparison) == ["failed", "not_applicable", "optimal"]
    assert "ZeroDivisionError" in comparison.trials[0].message
    assert list(comparison.results) == ["admm"]


def test_ctrl_c_returns_the_runs_so_far():
    stopped = Troubled(trouble=lambda: signal.raise_signal(signal.SIGINT))
    comparison = sd.compare(problems.textbook(), ["admm", stopped, "auto"])
    assert statuses(comparison) == ["optimal", "interrupted", "not_run"]
    assert comparison.results["troubled"].passes == 3


def test_only_a_random_order_runs_once_for_each_seed():
    methods = {"cyclic": sd.IAAL(order="cyclic"), "random": sd.IAAL(order="random"), "admm": "admm"}
    trials = sd.compare(problems.dispatch(10), methods, max_passes=5, seeds=[4, 7]).trials
    assert [(each.label, each.seed) for each in trials] == [
        ("cyclic", 4),
        ("random", 4),
        ("random", 7),
        ("admm", 4),
    ]
    assert trace(trials[1].result) != trace(trials[2].result)


def test_the_termination_check_is_kept_off_the_clock(monkeypatch):
    now, after_pass = [0.0], Termination.after_pass

    def slow_check(*arguments):
        now[0] += 100
        return after_pass(*arguments)

    def slow_pass():
        now[0] += 1

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Termination, "after_pass", slow_check)
    comparison = sd.compare(problems.textbook(), Troubled(trouble=slow_pass), max_passes=5, progress=False)
    assert comparison_rows(comparison)[0]["seconds"] == 2


def test_objects_of_one_name_are_labelled_by_their_options():
    comparison = sd.compare(problems.textbook(), [sd.ADMM(step=0.5), "admm", "admm"], max_passes=2)
    assert list(comparison.results) == ["admm(step=0.5)", "admm", "admm #2"]


def test_the_reference_of_a_maximum_has_its_sign():
    model, x = sd.Model(sense="maximize"), cp.Variable(3)
    model.add_coupling("budget", "<=", 6)
    model.add_blocks(3, cp.sum(cp.log(x)) + 5, uses={"budget": cp.sum(x)})
    comparison = sd.compare(model, "auto")
    assert comparison.reference.objective == pytest.approx(3 * np.log(2) + 5, rel=1e-8)
    assert comparison_rows(comparison)[0]["error"] <= 1e-6


def test_a_model_too_large_for_a_reference_solve_is_measured_from_its_best_run(monkeypatch):
    monkeypatch.setattr(reference, "MAX_VARIABLES", 2)
    comparison = sd.compare(problems.textbook(), {"slow": sd.ADMM(step=1e-6), "good": "admm"}, max_passes=50)
    good = comparison.results["good"]
    assert comparison.reference.objective == max(good.objective, good.bound)
    assert "too large" in comparison.reference.source


def test_an_infeasible_model_has_no_reference_and_says_so():
    model, x = sd.Model(), cp.Variable(2)
    model.add_coupling("total", "==", 5)
    model.add_blocks(2, cp.sum(x), [x >= 0, x <= 1], uses={"total": cp.sum(x)})
    comparison = sd.compare(model, ["auto", "admm"])
    assert statuses(comparison) == ["infeasible"] * 2
    assert comparison.reference.objective is None
    assert str(comparison).startswith("model: The model is infeasible")
    assert "shortfall of 3" in str(comparison)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": ["admm", "adnm"]}, "Did you mean 'admm'"),
        ({"methods": []}, "methods is empty"),
        ({"methods": {1: "admm"}}, "labels of methods must be strings"),
        ({"seeds": 3}, r"such as range\(3\)"),
        ({"seeds": [-1]}, "seeds"),
        ({"tol": 0}, "tol"),
        ({"start": sd.Start(multipliers={"demnad": 1})}, "unknown coupling 'demnad'"),
        ({"model": cp.Problem(cp.Minimize(0))}, "sd.decompose"),
        ({"model": sd.Model()}, "has no blocks"),
    ],
)
def test_a_bad_argument_is_refused_and_not_made_a_row(options, words):
    with pytest.raises(sd.ModelError, match=words):
        sd.compare(**{"model": problems.textbook()} | options)


@pytest.mark.slow
def test_memory_levels_off_over_50_comparisons():
    model = problems.textbook()

    def objects_after(count):
        for _ in range(count):
            sd.compare(model, "admm", max_passes=2)
        gc.collect()
        return len(gc.get_objects())

    early = objects_after(10)
    assert objects_after(35) - early < 35
    # The collector does not count arrays, but NumPy reports their data to tracemalloc.
    tracemalloc.start()
    try:
        objects_after(5)
        arrays = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
        )
    finally:
        tracemalloc.stop()
    assert len(arrays.traces) < 5


def test_runs_that_are_more_accurate_than_the_reference_solve_are_not_blamed():
    comparison = sd.compare(problems.emissions_cap(12), ["proximal-newton", "admm"])
    assert statuses(comparison) == ["optimal"] * 2
    for row in comparison_rows(comparison):
        assert comparison.reference.resolution <= row["error"] <= 1e-6
        assert row["passes_to_1e-6"] is not None


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize(("shift", "words"), [(-1e-4, "outside"), (0, "confirm it"), (1e-4, "outside")])
def test_a_reference_outside_the_runs_bounds_is_replaced(monkeypatch, sense, shift, words):
    sign = 1 if sense == "minimize" else -1
    model, x = sd.Model(sense=sense), cp.Variable(3)
    model.add_coupling("total", "==", 6)
    model.add_blocks(3, sign * cp.sum_squares(x), uses={"total": cp.sum(x)})
    monkeypatch.setattr(models, "solve_monolithic", lambda model: (sign * 12 * (1 + shift), "Given."))
    found = sd.compare(model, "admm").reference
    assert words in found.source
    assert abs(found.objective - sign * 12) <= found.resolution * found.scale <= 12e-6


def test_an_integer_model_is_compared_at_its_own_tolerance_by_the_methods_that_apply():
    model, on = sd.Model(sense="maximize"), cp.Variable(4, boolean=True)
    model.add_coupling("weight", "<=", 10)
    model.add_blocks(4, on @ np.array([10, 13, 7, 8]), uses={"weight": on @ np.array([5, 7, 4, 5])})
    comparison = sd.compare(model)
    assert comparison.tol == 1e-4
    assert set(comparison.results) == {"auto", "dantzig-wolfe", "monolithic"}
    assert comparison.reference.objective == pytest.approx(18)
    assert "Decomposing" in str(comparison).splitlines()[0]
