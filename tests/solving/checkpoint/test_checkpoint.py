"""A run that is saved and resumed equals one without a break."""

import os
import subprocess
import sys
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods import auto
from sepdecomp.methods.registry import METHODS
from sepdecomp.solving.limits import Limits
from sepdecomp.subproblems.solvers.chain import SolverBlock
from tests.workers.models import assert_same, linear, mixed, optimum
from tests.workers.threads import Threads

pytestmark = pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")

CONFIGURED = {
    "delayed": sd.IAAL(delay=3, batch=4, momentum=0.2, order="random"),
    "diminishing": sd.IAL(step=sd.Diminishing(0.5)),
    "function": sd.IADG(step=lambda k: 0.05 / (1 + k / 50), delay=2),
}

KILLER = """
import os, random, signal, sys, time, warnings
from sepdecomp.solving.checkpoint import file as checkpoint
from tests.workers.models import linear

warnings.simplefilter("ignore")
checkpoint.TIME_SHARE, checkpoint.LONGEST_INTERVAL = 1e9, 0.0
model, path = linear(), sys.argv[1]
model.solve("dual-subgradient", max_passes=1, checkpoint=path)
random.seed(0)
for _ in range(12):
    ready, running = os.pipe()
    if (child := os.fork()) == 0:
        try:
            tell = lambda record: os.write(running, b".")
            model.solve("dual-subgradient", tol=1e-15, max_passes=10_000, checkpoint=path, callback=tell)
        finally:
            os._exit(1)
    os.close(running)
    os.read(ready, 1)
    time.sleep(random.uniform(0, 0.03))
    os.kill(child, signal.SIGKILL)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("name", [*METHODS, *CONFIGURED])
def test_ten_passes_and_ten_more_equal_twenty(path, name):
    model, method = mixed(), CONFIGURED.get(name, name)
    first = model.solve(method, tol=1e-14, max_passes=10, checkpoint=path)
    result = model.solve(method, tol=1e-14, max_passes=20, checkpoint=path)
    unbroken = model.solve(method, tol=1e-14, max_passes=20)
    # The monolithic method has only a few solvers to try.
    assert first.passes == 10 or name == "monolithic"
    assert (result.settings["resumed_at_pass"], result.settings["resumed_exactly"]) == (first.passes, True)
    assert result.check_passes == unbroken.check_passes
    assert_same(result, unbroken, 1e-9)


def test_auto_resumes_at_any_pass_around_its_changes_of_method(path, monkeypatch):
    monkeypatch.setattr(auto, "PATIENCE", dict.fromkeys(auto.PATIENCE, 0))
    model = mixed(4)
    for passes in range(1, 7):
        result = model.solve(tol=1e-14, max_passes=passes, solver="CLARABEL", checkpoint=path)
        assert result.settings.get("resumed_exactly", passes == 1)
    unbroken = model.solve(tol=1e-14, max_passes=6, solver="CLARABEL")
    assert len(result.settings["changes"]) >= 2
    assert result.settings["changes"] == unbroken.settings["changes"]
    assert_same(result, unbroken, 1e-9)


@pytest.mark.parametrize("method", ["auto", "admm", "iaal", "iadg", "ial", "dual-subgradient"])
def test_blocks_in_kernels_resume_to_the_last_digit(path, method):
    model = linear()
    for passes in 3, 8, 20:
        result = model.solve(method, max_passes=passes, checkpoint=path)
    assert_same(result, model.solve(method, max_passes=20), 0)


def test_a_run_moves_between_one_process_and_several(path, monkeypatch):
    monkeypatch.setattr("sepdecomp.workers.placement.Processes", Threads())
    model = linear()
    for passes, workers in (5, 2), (10, 1), (15, 3), (20, 2):
        result = model.solve("iadg", max_passes=passes, workers=workers, checkpoint=path)
    assert_same(result, model.solve("iadg", max_passes=20), 1e-9)


@pytest.mark.parametrize("method", ["auto", "iaal"])
def test_ctrl_c_in_the_middle_of_a_pass_loses_nothing(path, monkeypatch, method):
    model, solve, calls = mixed(), SolverBlock.solve, []
    unbroken = model.solve(method, max_passes=6, solver="CLARABEL")
    with monkeypatch.context() as patch:
        patch.setattr(SolverBlock, "solve", lambda *arguments: calls.append(0) or solve(*arguments))
        patch.setattr(Limits, "halted", lambda self: len(calls) == 15)
        patch.setattr(Limits, "reached", lambda self, passes: None)
        first = model.solve(method, solver="CLARABEL", checkpoint=path)
    result = model.solve(method, max_passes=6, solver="CLARABEL", checkpoint=path)
    assert (first.status, first.passes, first.block_solves) == ("interrupted", 2, 15)
    np.testing.assert_allclose(result.history.column("objective"), unbroken.history.column("objective"), 1e-7)


def test_an_error_in_the_callback_keeps_its_pass(path):
    with pytest.raises(ZeroDivisionError):
        linear().solve("admm", checkpoint=path, callback=lambda record: 1 / (4 - record.passes))
    assert linear().solve("admm", checkpoint=path).settings["resumed_at_pass"] == 4


def test_a_state_that_a_second_ctrl_c_has_torn_is_not_saved(path, monkeypatch):
    model = linear()
    model.solve("admm", max_passes=2, checkpoint=path)
    before = path.read_bytes()

    def tear(self, state, blocks):
        state.multipliers = state.multipliers * np.nan
        raise KeyboardInterrupt

    monkeypatch.setattr(sd.ADMM, "iterate", tear)
    assert model.solve("admm", checkpoint=path).status == "interrupted"
    assert path.read_bytes() == before


def test_a_finished_run_is_returned_again_or_taken_further(path):
    model = mixed()
    first = model.solve("admm", tol=1e-3, checkpoint=path)
    assert_same(model.solve("admm", tol=1e-3, checkpoint=path), first, 1e-9)
    finer = model.solve("admm", tol=1e-8, checkpoint=path)
    assert (finer.status, finer.passes > first.passes) == ("optimal", True)
    assert finer.objective == pytest.approx(optimum(model), rel=1e-7)


def test_a_new_tolerance_reaches_the_method(path):
    model = problems.power_dispatch(problems.random_power_case(4, hours=3))
    model.solve("proximal-newton", tol=0.5, max_passes=1, checkpoint=path)
    assert model.solve("proximal-newton", max_passes=200, checkpoint=path).status == "optimal"


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_certificate_against_the_model_is_given_again(path, status):
    model, x = sd.Model(), cp.Variable(2)
    model.add_coupling("rows", "==", [1, 2] if status == "infeasible" else [1, 1])
    cost = cp.sum_squares(x) if status == "infeasible" else x[0]
    model.add_blocks(2, cost, uses={"rows": cp.hstack([cp.sum(x)] * 2)})
    assert [model.solve(checkpoint=path).status for _ in range(2)] == [status, status]


def test_the_limits_count_the_whole_run(path):
    model = linear()
    first = model.solve("ial", max_passes=2, checkpoint=path, callback=lambda record: time.sleep(0.05))
    late = model.solve("ial", time_limit=0.09, checkpoint=path)
    assert (late.status, late.passes, late.timings["total"] > 0.1) == ("time_limit", 2, True)
    assert late.timings["solve"] == first.timings["solve"]
    assert model.solve("ial", max_passes=1, checkpoint=path).passes == 2


def test_the_file_wins_over_a_start(path):
    model, start = linear(), sd.Start(multipliers={"demand": -9.0})
    for passes in 4, 8:
        result = model.solve("admm", max_passes=passes, start=start, checkpoint=path)
    assert_same(result, model.solve("admm", max_passes=8, start=start), 0)


def test_a_folder_that_vanishes_does_not_end_the_solve(tmp_path):
    (folder := tmp_path / "runs").mkdir()

    def move(record):
        if record.passes == 1:
            folder.rename(tmp_path / "elsewhere")

    with pytest.warns(sd.SolveWarning, match="Cannot write .* The solve goes on") as caught:
        assert linear().solve(checkpoint=folder / "run", callback=move).status == "optimal"
    assert len(caught) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It forks, to spare a dozen imports.")
def test_a_run_that_is_killed_at_random_moments_goes_on_as_if_it_were_not(path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3]), "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", KILLER, str(path)], check=True, env=environment, timeout=120)
    result = linear().solve("dual-subgradient", tol=1e-15, max_passes=1, checkpoint=path)
    assert result.passes > 12
    assert_same(result, linear().solve("dual-subgradient", tol=1e-15, max_passes=result.passes), 0)
