"""Real local processes. Each start costs a second, so a test shows several things."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import sepdecomp as sd
from sepdecomp.workers import processes
from tests.workers.models import assert_nearest_matrices, mixed, semidefinite

SCRIPT = """
import json, os, psutil, time
from tests.workers.models import mixed
from sepdecomp.workers import processes

# Each solve of a block announces itself, and then takes its time.
processes._BOOTSTRAP = processes._BOOTSTRAP.replace("serve(requests, replies)", '''
import time
from sepdecomp.subproblems.solvers.chain import SolverBlock
solve = SolverBlock.solve
SolverBlock.solve = lambda *arguments: (os.write(2, b"solving\\\\n"), time.sleep(0.2), solve(*arguments))[-1]
serve(requests, replies)
''')
model = mixed(40)
result = model.solve(workers=2, solver="CLARABEL")
print(json.dumps([result.status, result.block_solves, len(psutil.Process().children())]), flush=True)
model.solve(workers=2, solver="CLARABEL")
"""


def workers_of(process):
    return [child for child in process.children() if "sepdecomp.workers" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_semidefinite_blocks_give_the_same_answer_although_a_worker_is_killed(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    model, seen = semidefinite(), []

    def kill_one(record):
        seen.extend(workers_of(psutil.Process()))
        if record.passes == 2:
            assert [worker.environ()["OPENBLAS_NUM_THREADS"] for worker in seen[-2:]] == ["1", "1"]
            seen[0].kill()

    result = model.solve("proximal-newton", workers=2, callback=kill_one)
    assert (result.status, result.settings["traffic"]["deaths"], len(set(seen))) == ("optimal", 1, 3)
    # Newton's first step adds up the workers' sensitivities, which rounds differently from one sum.
    assert_nearest_matrices(result, model.solve("proximal-newton"), same_passes=1)
    assert not any(worker.is_running() for worker in seen)


def test_a_failing_block_is_named_despite_chatter_and_no_process_is_left(monkeypatch):
    monkeypatch.setattr(
        processes, "_BOOTSTRAP", "print('a site speaks', end='', flush=True)" + processes._BOOTSTRAP
    )
    with pytest.raises(sd.BlockError) as caught:
        mixed().solve(workers=2, solver="CLARABEL", solver_options={"max_iter": 1, "verbose": True})
    assert (caught.value.block, caught.value.result.passes) == ("b0", 0)
    assert not workers_of(psutil.Process())


@pytest.mark.skipif(os.name != "posix", reason="It signals a process group.")
@pytest.mark.slow
def test_a_script_without_a_guard_heeds_ctrl_c_and_its_workers_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            assert "solving\n" in script.stderr
            os.killpg(script.pid, signal.SIGINT)
            status, solves, children = json.loads(script.stdout.readline())
            assert (status, children) == ("interrupted", 0)
            assert 1 <= solves < 20
            assert any("SolveWarning" in line for line in script.stderr)
            assert "solving\n" in script.stderr
            workers = workers_of(psutil.Process(script.pid))
        finally:
            script.kill()
        deadline = time.monotonic() + 30
        while not all(map(has_ended, workers)) and time.monotonic() < deadline:
            time.sleep(0.02)
    assert len(workers) == 2
    assert all(map(has_ended, workers))


def test_a_time_limit_does_not_wait_for_the_workers_to_start():
    with pytest.warns(sd.SolveWarning):
        result = mixed().solve(workers=2, time_limit=1e-3)
    assert (result.status, result.settings["traffic"]["bytes_received"]) == ("time_limit", 0)
    assert not workers_of(psutil.Process())
