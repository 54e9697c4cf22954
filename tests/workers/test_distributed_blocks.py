"""The coordinator's side of many workers: the same answers, few messages, balance and recovery."""

import itertools
import time

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.methods.registry import METHODS
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers.chain import SolverBlock
from sepdecomp.workers.balance import balanced_assignment
from sepdecomp.workers.placement import placed
from tests.workers.models import assert_same, linear, mixed

pytestmark = pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_the_same_steps_on_three_workers(threads, method):
    model = mixed()
    result = model.solve(method, max_passes=10, workers=3)
    assert result.settings["workers"] == 3
    assert_same(result, model.solve(method, max_passes=10))
    assert all(link.closed for link in threads.links)


def test_a_start_and_a_running_average_reach_the_workers(threads):
    model, start = linear(), sd.Start(multipliers={"demand": -2.0}, values={"1": {"x": 0.5}})
    assert_same(*(model.solve("iadg", max_passes=25, start=start, workers=count) for count in (2, 1)))


def test_blocks_travel_once_and_a_pass_is_one_message_a_worker(threads, monkeypatch):
    monkeypatch.setattr("sepdecomp.workers.balance.WORTH_MOVING", 1.0)
    result = mixed().solve("admm", workers=2)
    assert result.status == "optimal"
    assert (threads.count("load"), threads.count("solve"), threads.count("values")) == (
        2,
        2 * result.passes,
        2,
    )
    assert result.settings["traffic"]["messages"] == len(threads.requests)


def test_there_are_never_more_workers_than_blocks(threads):
    assert problems.textbook().solve(workers=50).settings["workers"] == len(threads.links) == 3


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "4", None])
def test_a_bad_count_of_workers_is_refused(workers):
    with pytest.raises(sd.ModelError, match="workers must be a positive number of processes or a dask"):
        problems.textbook().solve(workers=workers)


@pytest.mark.slow
def test_costly_blocks_are_shared_out_and_the_steps_stay_the_same(threads, monkeypatch):
    model, solve = mixed(12), SolverBlock.solve
    expected = model.solve("admm", max_passes=8, solver="CLARABEL")

    def slow_if_first(self, subproblem):
        if not hasattr(self, "slow"):
            self.slow = self in threads.links[0].worker._blocks.solvers.values() and not threads.count(
                "seconds"
            )
        time.sleep(0.02 * self.slow)
        return solve(self, subproblem)

    monkeypatch.setattr(SolverBlock, "solve", slow_if_first)
    result = model.solve("admm", max_passes=8, solver="CLARABEL", workers=2)
    first, second = (link.worker._numbers for link in threads.links)
    assert result.settings["traffic"]["blocks_moved"] > 0
    assert sorted([*first, *second]) == list(range(12))
    assert_same(result, expected, 1e-6)


def test_levelling_evens_the_loads_only_where_that_pays():
    home, seconds = np.arange(40) % 4, np.where(np.arange(40) % 4 == 0, 10.0, 1.0)
    assert np.bincount(balanced_assignment(home, seconds, 4, 5, 0.0), seconds).max() <= 130 / 4 + 10
    assert balanced_assignment(home, seconds, 4, 5, moving_seconds=1e4) is None
    assert balanced_assignment(home, np.ones(40), 4, 5, 0.0) is None
    assert balanced_assignment(np.array([0, 1]), np.array([9.0, 1.0]), 2, 5, 0.0) is None


def die_once(threads, name, after):
    seen = itertools.count()
    threads.dies = lambda link, request: request[0] == name and next(seen) == after


@pytest.mark.parametrize(
    ("method", "name", "after"),
    [
        ("proximal-newton", "load", 1),
        ("proximal-newton", "evaluate_dual", 2),
        ("proximal-newton", "solve", 5),
        ("proximal-newton", "sensitivity", 2),
        ("proximal-newton", "seconds", 0),
        ("proximal-newton", "values", 0),
        ("iaal", "solve", 15),
        ("iaali", "values", 1),
        ("multipliers", "place", 3),
    ],
)
def test_a_death_at_any_message_changes_nothing(threads, method, name, after):
    model = mixed()
    die_once(threads, name, after)
    result = model.solve(method, max_passes=12, workers=2)
    assert result.settings["traffic"]["deaths"] == 1
    assert_same(result, model.solve(method, max_passes=12))


def test_a_death_costs_a_running_average_only_its_latest_part(threads):
    program, totals = linear()._compile().program, []
    die_once(threads, "average", 2 * 99)
    with placed(program, Backend(), 2, bool) as blocks:
        for count in range(1, 101):
            # Every block is on in the first 50 passes and off after them.
            blocks.solve(Subproblem.at_prices(np.full(6, -10.0 if count <= 50 else 0.0)))
            totals.append(blocks.average(1 / count).usage)
        mean = blocks.values(averaged=True)
    np.testing.assert_allclose(totals[-2], 50 / 99)
    np.testing.assert_allclose(program.form.evaluate(mean)[0], totals[-1])
    assert totals[-1].min() == pytest.approx(0.5)
    assert 0.5 + 1e-6 < totals[-1].max() < 0.5 * 1.12
    assert threads.count("values") < threads.count("average") / 2


def test_a_worker_that_keeps_dying_ends_the_solve_with_the_result_so_far(threads):
    threads.dies = lambda link, request: link.number > 0 and threads.count("solve") > 6
    with pytest.raises(
        sd.BlockError, match=r"died 3 times in a row.* memory and logs, or try workers=1"
    ) as caught:
        mixed().solve("admm", workers=2)
    assert caught.value.result.passes == 3
    assert caught.value.block in caught.value.result.values
    assert all(link.closed for link in threads.links)


def test_blocks_without_a_worker_wait_in_this_process_until_there_is_one(threads):
    def follow(record):
        threads.is_full = record.passes < 5

    model = mixed()
    die_once(threads, "solve", 3)
    with pytest.warns(sd.SolveWarning, match="No worker can be had"):
        result = model.solve("admm", workers=2, callback=follow)
    assert len(threads.links) == 3
    assert_same(result, model.solve("admm"))


def test_workers_that_cannot_start_are_reported(threads):
    threads.dies = lambda link, request: True
    with pytest.raises(sd.SepdecompError, match="A worker could not start"):
        mixed().solve(workers=2)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_a_solver_names_its_block(threads, monkeypatch, workers):
    model, solve, calls, x = mixed(), SolverBlock.solve, itertools.count(), cp.Variable(30)
    model.add_block("large", cp.sum_squares(x), [cp.norm(x - 1) <= 4], uses={"cap": x[0]})

    def break_down(self, subproblem):
        if len(self._block.shift) >= 30 and next(calls) == 1:
            raise RuntimeError("no room")
        return solve(self, subproblem)

    monkeypatch.setattr(SolverBlock, "solve", break_down)
    with pytest.raises(sd.BlockError, match="no room") as caught:
        model.solve("admm", workers=workers)
    assert (caught.value.block, caught.value.result.passes) == ("large", 1)


def test_a_worker_that_runs_out_of_memory_says_so(threads, monkeypatch):
    def run_out(self, subproblem):
        raise MemoryError("no room")

    monkeypatch.setattr(SolverBlock, "solve", run_out)
    with pytest.raises(MemoryError, match=r"Memory ran out.*on a worker: no room"):
        mixed().solve("admm", workers=2, solver="CLARABEL")


def test_an_empty_block_on_a_worker_is_named(threads):
    model, x = mixed(), cp.Variable(2)
    model.add_block("empty", cp.sum_squares(x), [cp.norm(x) <= 1, x[0] >= 2], uses={"demand": x})
    assert model.solve(workers=3).certificate == {"kind": "block", "block": "empty"}
