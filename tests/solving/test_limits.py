import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.subproblems.solvers.chain import SolverBlock
from tests.checking import optimum, slow, solved_right, stopped


def power(seed=0):
    return problems.power_dispatch(problems.random_power_case(5, hours=8, seed=seed))


@pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")
@pytest.mark.parametrize(
    "method", ["auto", "proximal-newton", "admm", "admm-scaled", "iaal", sd.ADMM(step=1e4)]
)
@pytest.mark.parametrize("build", [power, lambda: problems.cluster(5, types=3)])
def test_the_bound_holds_at_every_pass_and_a_short_run_is_not_optimal(build, method):
    model = build()
    best, sign = optimum(model), 1 if model.sense == "minimize" else -1
    for passes in 1, 3, 40:
        result = model.solve(method, max_passes=passes)
        bounds = np.array([record.bound for record in result.history] + [result.bound])
        assert np.isfinite(bounds).any()
        assert (sign * (bounds - best) <= 1e-8 * abs(best)).all()
        if passes < 40 or result.status != "optimal":
            assert (result.status, result.passes, len(result.history)) == ("pass_limit", passes, passes)
        else:
            assert result.objective == pytest.approx(best, rel=2e-6)


def test_a_feasible_point_with_wrong_prices_is_not_optimal():
    result = stopped(problems.textbook(), "pass_limit", sd.ADMM(step=1e7), max_passes=50)
    assert result.violation < 1e-6 < result.gap


def test_a_callback_sees_each_pass_and_can_end_the_run():
    seen = []
    result = stopped(
        power(), "interrupted", callback=lambda record: seen.append(record) or record.passes == 4
    )
    assert [record.passes for record in seen] == [1, 2, 3, 4]
    assert list(result.history) == seen


def test_ctrl_c_returns_the_result_so_far():
    model = power()
    result = stopped(
        model, "interrupted", callback=lambda r: r.passes == 3 and signal.raise_signal(signal.SIGINT)
    )
    assert result.passes == 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    solved_right(model, start=result)


@pytest.mark.parametrize("method", ["proximal-newton", "iaal"])
def test_the_time_limit_holds_to_one_block_solve(monkeypatch, method):
    clock, solve = [0.0], SolverBlock._solve

    def slow(*arguments, **options):
        clock[0] += 1
        return solve(*arguments, **options)

    monkeypatch.setattr(SolverBlock, "_solve", slow)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    result = stopped(power(), "time_limit", method, time_limit=17.5)
    assert clock[0] == 18
    assert np.isfinite(result.objective)


def test_the_time_limit_ends_the_interior_point_method_after_the_pass_in_hand(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    result = stopped(
        power(), "time_limit", time_limit=2.5, callback=lambda record: clock.insert(0, clock[0] + 1)
    )
    assert result.passes == 3
    assert result.bound < optimum(power())


@pytest.mark.parametrize("method", ["auto", "admm"])
def test_a_run_stopped_before_its_first_pass_has_no_values_and_still_reports(method, tmp_path):
    model = problems.textbook()
    result = stopped(model, "time_limit", method, time_limit=1e-9)
    assert result.passes == 0
    assert np.isnan(
        [result.objective, *(value for own in result.values.values() for value in own.values())]
    ).all()
    for suffix in "html", "csv", "json":
        result.report(tmp_path / f"report.{suffix}")
    result.save(tmp_path / "result")
    solved_right(model, start=sd.load(tmp_path / "result"))


def test_the_progress_line_shows_only_when_asked(capsys):
    problems.textbook().solve()
    assert capsys.readouterr() == ("", "")
    problems.textbook().solve(progress=True)
    assert "pass" in capsys.readouterr().err


def test_a_start_at_the_answer_is_used():
    model = power()
    cold = model.solve()
    for start in cold, sd.Start(cold.multipliers, cold.values):
        assert solved_right(model, start=start).passes <= cold.passes / 3


@pytest.mark.parametrize(
    ("start", "pattern"),
    [
        ({"multipliers": {"demnad": 1}}, "'demnad'.*'demand'"),
        ({"multipliers": {"demand": [1, 2]}}, "'demand'"),
        ({"multipliers": {"demand": np.nan}}, "'demand'"),
        ({"values": {"unit 9": {"output": 1}}}, "'unit 9'"),
        ({"values": {"unit 1": {"input": 1}}}, "'input'"),
    ],
)
def test_a_start_that_does_not_fit_is_named(start, pattern):
    with pytest.raises(sd.ModelError, match=pattern):
        problems.textbook().solve(start=sd.Start(**start))


@pytest.mark.parametrize("backend", ["auto", *slow("cvxpy")])
def test_threads_that_solve_different_models_get_their_own_answers(backend):
    expected = [optimum(power(seed)) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda seed: power(seed).solve(backend=backend), range(3)))
    assert [result.objective for result in results] == pytest.approx(expected, rel=2e-6)


def test_running_out_of_memory_names_the_step_and_a_way_out(monkeypatch):
    def exhaust(self, state, blocks):
        raise MemoryError("Unable to allocate 9 TiB")

    monkeypatch.setattr(sd.ADMM, "iterate", exhaust)
    with pytest.raises(sd.SepdecompError, match=r"while solving .* 3 blocks.*9 TiB.*workers=") as caught:
        problems.textbook().solve("admm")
    assert isinstance(caught.value, MemoryError)
