"""Blocks that general solvers solve: compiled once, small in memory, retried, and named when they fail."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.interface.oracle import Halt, Subproblem
from sepdecomp.model import compile_model
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers import direct
from sepdecomp.subproblems.solvers.chain import SolverBlock
from sepdecomp.subproblems.solvers.solution import Solution
from tests.checking import solved_right, stopped


def installed(*names):
    absent = pytest.mark.skip(reason="This solver is not installed.")
    return [pytest.param(name, marks=() if name in cp.installed_solvers() else absent) for name in names]


def ramping():
    return problems.power_dispatch(problems.random_power_case(3, hours=4))


def balls():
    model, rng = sd.Model(), np.random.default_rng(0)
    model.add_coupling("total", "==", [1, 0.5])
    for name in "abc":
        x = cp.Variable(2)
        model.add_block(name, rng.normal(size=2) @ x + cp.sum(cp.exp(x)), [cp.norm(x) <= 1], {"total": x})
    return model


@pytest.mark.parametrize("solver", installed("OSQP", "ECOS", "CLARABEL", "SCS", "HIGHS"))
def test_any_solver_serves_quadratic_blocks(solver):
    assert solved_right(ramping(), backend="cvxpy", solver=solver).settings["solver"] == solver


@pytest.mark.parametrize("solver", installed("ECOS", "CLARABEL", "SCS"))
def test_any_cone_solver_serves_cone_blocks(solver):
    solved_right(balls(), solver=solver)


def test_a_solver_without_the_cones_is_named_with_the_block():
    with pytest.raises(sd.ModelError, match="OSQP cannot solve block 'a'"):
        balls().solve(solver="OSQP")


@pytest.mark.parametrize(
    ("solver", "expected"), [(None, 0), ("OSQP", 3), pytest.param("CLARABEL", 3, marks=pytest.mark.slow)]
)
def test_200_penalties_cost_one_compilation_a_block(monkeypatch, solver, expected):
    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *args: compilations.append(1) or apply(*args))
    method = sd.ADMM(step=lambda k: 1e-6 * (1 + k / 100))
    result = stopped(problems.textbook(), "pass_limit", method, max_passes=200, solver=solver)
    assert (result.passes, len(compilations)) == (200, expected)


LARGE_BLOCK = """
import cvxpy as cp, numpy as np, sepdecomp as sd

wanted = np.random.default_rng(0).uniform(size=100_000)
model, x, y = sd.Model(), cp.Variable(len(wanted)), cp.Variable()
model.add_coupling("total", "==", wanted.sum() + 1000)
model.add_block("large", cp.sum_squares(x - wanted), [x >= 0], {"total": cp.sum(x)})
model.add_block("small", cp.square(y), uses={"total": y})
first = model.solve()
result = model.solve(backend="cvxpy", tol=1e-4, start=first)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(first.status, result.status, result.objective, peak)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak memory from /proc.")
@pytest.mark.slow
def test_a_block_of_100000_variables_fits_in_a_gigabyte_on_both_back_ends():
    *statuses, objective, kilobytes = subprocess.check_output([sys.executable, "-c", LARGE_BLOCK]).split()
    assert statuses == [b"optimal"] * 2
    assert float(objective) == pytest.approx(1000**2 / 100_001, rel=1e-4)
    assert int(kilobytes) < 1e9 / 1024


@pytest.mark.parametrize("fault", ["failure", "infeasible point"])
def test_a_solver_that_goes_wrong_is_replaced(monkeypatch, fault):
    calls = []

    def wrong(self, hessian, linear_cost):
        calls.append(1)
        return Solution("exit flag -4") if fault == "failure" else Solution("solved", 1e3 + 0 * linear_cost)

    monkeypatch.setattr(direct.Daqp, "solve", wrong)
    solved_right(ramping(), "proximal-newton")
    assert calls


def test_a_block_that_no_solver_can_solve_is_named_and_the_history_is_kept(monkeypatch):
    def fail(*args, **options):
        raise cp.SolverError("it failed")

    def break_solvers(record):
        if record.passes == 3:
            monkeypatch.setattr(direct.Clarabel, "solve", lambda *args: Solution("NumericalError"))
            monkeypatch.setattr(cp.Problem, "solve", fail)

    with pytest.raises(sd.BlockError, match=r"'a' could not be solved \(Clarabel: NumericalError") as caught:
        balls().solve("proximal-newton", callback=break_solvers)
    assert caught.value.block == "a"
    assert [record.passes for record in caught.value.result.history] == [1, 2, 3]
    assert caught.value.result.status != "optimal"


def test_changed_solver_options_take_effect_on_the_next_solve():
    model = ramping()
    solved_right(model, solver="OSQP")
    with pytest.raises(sd.BlockError, match="OSQP"):
        model.solve(solver="OSQP", solver_options={"max_iter": 1})
    solved_right(model, solver="OSQP", solver_options={"max_iter": 100_000})


def test_a_loose_solver_cannot_make_a_wrong_answer_optimal():
    model, expected = ramping(), solved_right(ramping()).objective
    loose = {"tol_gap_rel": 1e-2, "tol_gap_abs": 1e-2}
    result = model.solve(solver="CLARABEL", solver_options=loose, tol=1e-3)
    assert result.bound <= expected * (1 + 1e-6)
    assert result.objective == pytest.approx(expected, rel=1e-3)


def test_an_unknown_solver_option_is_named():
    with pytest.raises(sd.ModelError, match="solver_options"):
        ramping().solve(solver="CLARABEL", solver_options={"no_such_option": 1})


def test_a_panic_in_clarabel_on_the_cvxpy_back_end_is_a_failure_of_that_solver(monkeypatch):
    panic, solve, panics = type("PanicException", (BaseException,), {}), cp.Problem.solve, []

    def panicking(problem, solver=None, **options):
        if solver == "CLARABEL" and options.get("enforce_dpp"):
            panics.append(1)
            raise panic("index out of bounds")
        return solve(problem, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", panicking)
    solved_right(ramping(), backend="cvxpy", solver="CLARABEL")
    assert panics


def network_block(nodes=1500):
    model, x = sd.Model(), cp.Variable(nodes, bounds=[0, 1])
    model.add_coupling("total", "==", nodes / 3)
    cost = np.random.default_rng(0).normal(size=nodes) @ x
    model.add_block("network", cost, [cp.abs(cp.diff(x)) <= 0.1], {"total": cp.sum(x)})
    return compile_model(model).program


def test_a_long_solve_stops_between_two_iterations():
    polls = []
    block = SolverBlock(network_block(), Backend(), lambda: polls.append(1) or len(polls) > 2)
    with pytest.raises(Halt):
        block.solve(Subproblem.at_prices(np.zeros(1)))
    assert len(polls) == 3


@pytest.mark.parametrize("solver", installed("OSQP", "CLARABEL", "SCS", "HIGHS"))
def test_a_solver_behind_cvxpy_gets_the_time_that_is_left(solver):
    solved_right(ramping(), solver=solver, time_limit=1e4)
    block = SolverBlock(network_block(20_000), Backend(solver, deadline=0.0))
    with pytest.raises(Halt):
        block.solve(Subproblem(np.zeros(1), np.ones(1), np.zeros(1)))
