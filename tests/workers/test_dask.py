"""A real Dask cluster of two processes, which the tests share."""

import os
import time

import psutil
import pytest

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from sepdecomp.subproblems.solvers.chain import SolverBlock
from tests.subproblems.lanes.models import planning_model
from tests.workers.models import assert_nearest_matrices, assert_same, mixed, optimum, semidefinite

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")]


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


def actors(client):
    return client.run(lambda dask_worker: len(dask_worker.state.actors))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_every_method_takes_the_same_steps_as_in_one_process(client):
    model = mixed(4)
    for method in METHODS:
        result = model.solve(method, max_passes=3, workers=client)
        assert result.settings["workers"] == 2
        assert_same(result, model.solve(method, max_passes=3))
    wait_until(lambda: not any(actors(client).values()))


def test_an_asynchronous_solve_reaches_the_optimum(client):
    model = mixed()
    result = model.solve(sd.IAAL(asynchronous=True), tol=1e-3, workers=client)
    assert (result.status, result.settings["delays"]["largest"] > 0) == ("optimal", True)
    assert result.objective == pytest.approx(optimum(model), rel=3e-3)


def test_a_failing_block_is_named(client):
    with pytest.raises(sd.BlockError) as caught:
        mixed().solve(workers=client, solver="CLARABEL", solver_options={"max_iter": 1})
    assert (caught.value.block, caught.value.result.passes) == ("b0", 0)


def test_a_time_limit_stops_the_workers_within_a_pass(client):
    def slow_down(seconds):
        solve = SolverBlock.plain = getattr(SolverBlock, "plain", SolverBlock.solve)
        SolverBlock.solve = lambda *arguments: (time.sleep(seconds), solve(*arguments))[-1]

    client.run(slow_down, 0.2)
    try:
        result = mixed(40).solve(workers=client, solver="CLARABEL", time_limit=1.0)
    finally:
        client.run(slow_down, 0)
    assert result.status == "time_limit"
    assert result.block_solves < 20


def test_a_solve_outlives_its_client_but_does_not_begin_on_a_closed_one(client):
    model = mixed()
    with pytest.warns(sd.SolveWarning, match="client is closed.* solved in this process"):
        result = model.solve(
            "admm", workers=client, callback=lambda record: record.passes == 3 and client.close()
        )
    assert_same(result, model.solve("admm"))
    with pytest.raises(sd.ModelError, match="client that is closed"):
        mixed().solve(workers=client)


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr("sepdecomp.workers.dask_cluster.__version__", "0.0")
    with pytest.raises(sd.ModelError, match=r"Install sepdecomp 0\.0 on every worker"):
        mixed().solve(workers=client)


def test_a_paused_worker_is_left_out(client):
    def set_status(name, dask_worker):
        # The memory monitor would wake the worker again.
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = distributed.Status[name]

    def running():
        return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.running))

    first = [min(client.nthreads())]
    client.run(set_status, "paused", workers=first)
    try:
        wait_until(lambda: running() == 1)
        result = mixed(4).solve(workers=client, time_limit=60)
    finally:
        client.run(set_status, "running", workers=first)
        wait_until(lambda: running() == 2)
    assert (result.status, result.settings["workers"]) == ("optimal", 1)


def test_the_scheduler_does_not_take_a_solve_for_idleness(client, cluster, monkeypatch):
    monkeypatch.setattr("sepdecomp.workers.dask_cluster.SIGN_OF_LIFE", 0.0)
    counts = []

    def count_transitions(record):
        wait_until(lambda: cluster.scheduler.transition_counter > max(counts, default=0))
        wait_until(lambda: cluster.scheduler.idle_since is not None)
        counts.append(cluster.scheduler.transition_counter)

    mixed(4).solve("admm", max_passes=3, workers=client, callback=count_transitions)
    assert counts[0] < counts[1] < counts[2]


def test_semidefinite_blocks_give_the_same_answer_although_a_worker_is_killed(client):
    model, held = semidefinite(), []

    def kill_one(record):
        if record.passes == 2:
            psutil.Process(min(client.run(os.getpid).values())).kill()
        if record.passes == 3:
            client.wait_for_workers(2)
        if record.passes == 7:
            wait_until(lambda: sum(actors(client).values()) == 2)
            held.extend(actors(client).values())

    result = model.solve(sd.ADMM(step=2.0), workers=client, callback=kill_one)
    assert (result.status, result.settings["traffic"]["deaths"] > 0) == ("optimal", True)
    assert held == [1, 1]
    assert_nearest_matrices(result, model.solve(sd.ADMM(step=2.0)), same_passes=2)


def test_the_interior_point_method_gives_the_answer_of_one_process_although_a_worker_is_killed(client):
    def kill_one(record):
        if record.passes == 4:
            psutil.Process(min(client.run(os.getpid).values())).kill()

    alone = planning_model()[0].solve("interior-point")
    result = planning_model()[0].solve("interior-point", workers=client, callback=kill_one)
    assert (result.status, result.passes) == ("optimal", alone.passes)
    assert result.settings["traffic"]["deaths"] >= 1
    assert result.objective == pytest.approx(alone.objective, rel=1e-9)
