"""The interior-point method on workers: the same iterates as in one process, whoever dies."""

import pickle

import cvxpy as cp
import numpy as np
import psutil
import pytest

import sepdecomp as sd
from tests.subproblems.lanes.models import planning_model
from tests.workers.test_processes import workers_of

pytestmark = pytest.mark.slow


def solved(workers, scenarios=20, objective="linear", **options):
    model, problem = planning_model(scenarios, objective=objective)
    result = model.solve("interior-point", workers=workers, **options)
    return result, np.concatenate([variable.value.ravel() for variable in problem.variables()])


@pytest.mark.parametrize("workers", [2, 3, 40])
def test_workers_give_the_answer_of_one_process(threads, workers):
    (alone, expected), (result, values) = solved(1), solved(workers)
    assert (result.status, result.passes) == ("optimal", alone.passes)
    assert "on workers" in result.settings["route"]
    assert result.objective == pytest.approx(planning_model(20)[1].solve(solver=cp.HIGHS), rel=1e-6)
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_smooth_terms_of_the_objective_are_evaluated_on_the_workers(threads):
    result, _ = solved(2, objective="smooth")
    assert result.status == "optimal" and "on workers" in result.settings["route"]
    assert result.objective == pytest.approx(
        planning_model(20, objective="smooth")[1].solve(cp.CLARABEL), rel=1e-6
    )


def test_the_bytes_of_a_pass_do_not_grow_with_the_blocks(threads):
    def largest_request(scenarios):
        marks = []
        solved(2, scenarios, callback=lambda _: marks.append(len(threads.requests)))
        return max(len(pickle.dumps(request)) for request in threads.requests[marks[0] : marks[2]])

    assert largest_request(40) == largest_request(8) < 1000


@pytest.mark.parametrize(
    ("step", "turn"),
    [("hold_groups", 0), ("backward", 1), ("set_iterate", 0), ("finish", 9), ("move", 6), ("get_iterate", 0)],
)
def test_a_replacement_repeats_a_lost_worker_to_the_last_bit(threads, step, turn):
    expected = solved(2)[1]
    victim, seen = len(threads.links) + 1, []

    def dies(link, request):
        if link.number == victim and step in [each for each in request[:2] if isinstance(each, str)]:
            seen.append(step)
        return link.number == victim and len(seen) > turn

    threads.dies = dies
    result, values = solved(2)
    assert (result.status, result.settings["traffic"]["deaths"]) == ("optimal", 1)
    np.testing.assert_array_equal(values, expected)


def test_blocks_that_kill_every_worker_end_in_an_error_with_the_run_so_far(threads):
    def doom(record):
        if record.passes == 3:
            threads.dies = lambda link, request: link.number > 0

    with pytest.raises(sd.BlockError, match="died 3 times") as caught:
        solved(2, callback=doom)
    assert caught.value.result.passes == 3


def test_nonlinear_rows_are_solved_in_the_coordinator_and_the_result_says_so(threads):
    model = sd.Model()
    model.add_coupling("budget", "<=", 4.0)
    for name in "abc":
        x = cp.Variable()
        model.add_block(name, -x, uses={"budget": cp.exp(x)})
    result = model.solve("interior-point", workers=2)
    assert result.status == "optimal"
    assert "in the coordinator" in result.settings["route"]


def test_the_solve_ends_optimal_although_a_process_is_killed():
    def kill_one(record):
        if record.passes == 4:
            workers_of(psutil.Process())[0].kill()

    result, values = solved(2, callback=kill_one)
    assert (result.status, result.settings["traffic"]["deaths"]) == ("optimal", 1)
    np.testing.assert_allclose(values, solved(1)[1], atol=1e-5)
    assert not workers_of(psutil.Process())
