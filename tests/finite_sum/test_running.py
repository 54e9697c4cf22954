"""Limits, statuses, the history, and comparisons."""

import io
import signal
import warnings

import numpy as np
import pytest

from sepdecomp import finite_sum as fs
from sepdecomp.errors import SolveWarning
from tests.finite_sum.problems import quadratics, regression

SUM = quadratics()
START = np.ones(3)


def test_success_leaves_one_record_a_pass_and_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fs.minimize(SUM.parts(), START)
    last = result.history[-1]
    assert (result.status, result.settings["method"]) == ("optimal", "iap")
    assert result.history.column("passes").tolist() == list(range(1, result.passes + 1))
    assert (last.objective, last.gap, last.block_solves) == (result.objective, result.gap, 6 * result.passes)
    assert result.objective == pytest.approx(sum(part.value(result.x) for part in SUM.parts()))


def test_a_start_at_the_minimum_takes_no_pass():
    result = fs.minimize(SUM.parts(), SUM.minimiser(), "is")
    assert (result.status, result.passes) == ("optimal", 0)


@pytest.mark.parametrize(
    ("options", "status"), [({"max_passes": 2}, "pass_limit"), ({"time_limit": 1e-9}, "time_limit")]
)
def test_a_limit_warns_once_at_the_callers_line(options, status):
    with pytest.warns(SolveWarning, match="Raise the limit") as caught:
        assert fs.minimize(SUM.parts(), START, **options).status == status
    assert [warning.filename for warning in caught] == [__file__]


def test_a_callback_that_writes_a_log_does_not_stop_the_run():
    log = io.StringIO()
    result = fs.minimize(SUM.parts(), START, callback=lambda record: log.write(f"{record.gap}\n"))
    assert result.status == "optimal"
    assert log.getvalue().count("\n") == result.passes > 1


def test_a_callback_can_stop_the_run():
    with pytest.warns(SolveWarning):
        result = fs.minimize(SUM.parts(), START, callback=lambda record: record.passes == 3)
    assert (result.status, result.passes) == ("interrupted", 3)


def test_ctrl_c_in_mid_pass_keeps_the_last_iterate():
    def step(k):
        if k == 8:
            signal.raise_signal(signal.SIGINT)
        return 0.01

    with pytest.warns(SolveWarning):
        result = fs.minimize(SUM.parts(), START, step=step)
    assert (result.status, result.passes, result.block_solves) == ("interrupted", 1, 9)
    assert result.objective < result.history[0].objective


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("name", ["is", "iag", "iap", "entropy-iag"])
def test_too_long_a_step_ends_as_diverged_with_a_finite_point(name, compiled):
    parts = fs.LeastSquares(*regression(30, 3)) if compiled else SUM.parts()
    with pytest.warns(SolveWarning, match="shorter step"):
        result = fs.minimize(parts, START, name, step=10)
    assert result.status == "diverged"
    assert np.isfinite([*result.x, result.objective]).all()


def test_callables_may_write_to_their_argument_and_reuse_their_answer():
    buffer = np.zeros(3)

    def careless(part):
        def gradient(x):
            buffer[:] = part.gradient(x)
            x[:] = np.nan
            return buffer

        return fs.Component(part.value, gradient)

    result = fs.minimize([careless(part) for part in SUM.parts()], START, "iag")
    np.testing.assert_allclose(result.x, SUM.minimiser(), atol=1e-5)


def test_options_of_the_call_replace_those_of_a_method_object():
    settings = fs.minimize(SUM.parts(), START, fs.Method("iag", step=0.01, delay=2), delay=0).settings
    assert (settings["step"], settings["delay"], settings["order"]) == (0.01, 0, "cyclic")


def test_the_plot_draws_the_history():
    from matplotlib import pyplot

    result = fs.minimize(SUM.parts(), START)
    figure = result.plot()
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), result.history.column("objective"))
    pyplot.close(figure)


def test_compare_runs_each_method_and_seed_and_explains_those_that_cannot_run(tmp_path):
    methods = ["iap", fs.Method("iag", step=0.01), fs.Method("iag", step=[10, 10, 10]), "entropy-iag"]
    comparison = fs.compare(SUM.parts(), -START, methods, seeds=(0, 1))
    statuses = ["optimal", "optimal", "optimal", "diverged", "not_applicable"]
    assert [trial.status for trial in comparison.trials] == statuses
    np.testing.assert_array_equal(comparison.results["iap"].x, fs.minimize(SUM.parts(), -START).x)
    assert "iag(step=0.01)" in str(comparison)
    comparison.report(tmp_path / "methods.md")
    assert "coordinate 0" in (tmp_path / "methods.md").read_text(encoding="utf-8")


def test_compare_adds_the_entropy_methods_on_the_orthant_only():
    plain = ["is", "ip", "ias", "iag", "iap"]
    assert list(fs.compare(SUM.parts(), START, max_passes=1).results) == plain
    on_orthant = fs.compare(SUM.parts(), START, domain=fs.Orthant(), max_passes=1)
    assert list(on_orthant.results) == [*plain, "entropy-iag", "entropy-iap"]
