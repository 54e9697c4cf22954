"""What the default chooses, and how it goes on when a method fails."""

import cvxpy as cp
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.interface.oracle import BlockFailure, Routes
from sepdecomp.methods import auto
from sepdecomp.methods.interior_point import settings
from sepdecomp.subproblems import program_blocks
from sepdecomp.subproblems.local import LocalBlocks
from tests.checking import solved_right, stopped
from tests.methods.newton.test_proximal_newton import chain


def power():
    return problems.power_dispatch(problems.random_power_case(10, hours=6))


def changes(result):
    return [(change["to"], change["reason"]) for change in result.settings["changes"]]


@pytest.fixture
def kernels_win(monkeypatch):
    monkeypatch.setattr(program_blocks, "kernels_win", lambda *arguments: True)


def test_a_small_linear_program_goes_to_the_interior_point_method_and_the_summary_says_why():
    result = solved_right(power())
    assert (result.settings["chosen"], changes(result)) == ("interior-point", [])
    assert result.settings["reason"] in " ".join(str(result).split())


def test_a_small_semidefinite_model_is_solved_whole_and_labelled_so():
    model, x = problems.textbook(), cp.Variable((2, 2), PSD=True)
    model.add_block("matrix", 5 * cp.trace(x), [x[0, 0] <= 9], uses={"demand": 2 * x[0, 1]})
    result = solved_right(model)
    assert result.settings["chosen"] == "monolithic"
    assert "does not decompose" in " ".join(str(result).split())


@pytest.mark.parametrize(("has_workers", "is_small"), [(True, True), (False, False)])
def test_semidefinite_blocks_are_decomposed_on_workers_or_at_size(has_workers, is_small):
    routes = Routes(0, False, has_workers, is_small, lambda warm: False)
    assert auto.choose(routes, warm=False)[0] == "proximal-newton"


def test_a_stalled_interior_point_method_is_rescued_by_a_monolithic_solve(monkeypatch):
    monkeypatch.setattr(settings, "MAX_ATTEMPT_PASSES", 2)
    result = solved_right(power())
    assert changes(result) == [("monolithic", "progress stalled")]
    assert "monolithic" in str(result)


def test_with_workers_the_rescue_decomposes(monkeypatch):
    monkeypatch.setattr(settings, "MAX_ATTEMPT_PASSES", 2)
    monkeypatch.setattr(LocalBlocks, "is_local", False)
    assert changes(solved_right(power())) == [("proximal-newton", "progress stalled")]


def test_a_stalled_proximal_newton_method_gives_way_to_the_interior_point_method(monkeypatch, kernels_win):
    monkeypatch.setattr(auto, "SHORT_PATIENCE", 1)
    assert changes(solved_right(power())) == [("interior-point", "progress stalled")]


def test_a_block_that_cannot_be_solved_does_not_end_the_run(monkeypatch, kernels_win):
    def fail(self, subproblem, blocks=None):
        raise BlockFailure(0, "failed", "on purpose")

    monkeypatch.setattr(LocalBlocks, "solve", fail)
    assert changes(solved_right(power())) == [("interior-point", "a block could not be solved")]
    with pytest.raises(sd.BlockError, match="on purpose"):
        power().solve("proximal-newton")


@pytest.mark.filterwarnings("ignore:.*CVXPY")
def test_under_the_cvxpy_back_end_many_rows_without_sensitivity_go_to_admm(monkeypatch):
    monkeypatch.setattr(LocalBlocks, "sensitivity", lambda self: None)
    monkeypatch.setattr(auto, "MAX_QUASI_NEWTON_ROWS", 3)
    model, optimum = chain(5)
    result = model.solve(backend="cvxpy")
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert changes(result) == [("admm-scaled", "many rows, and blocks that cannot give their sensitivity")]


def test_when_every_method_fails_the_best_point_is_returned(monkeypatch):
    expected = solved_right(power(), "monolithic").objective
    original = LocalBlocks.solve_monolithic

    def with_a_weak_bound(self, attempt, tol):
        solution = original(self, attempt, tol)
        return solution._replace(bound=solution.bound - 1e-4 * expected)

    monkeypatch.setattr(LocalBlocks, "solve_monolithic", with_a_weak_bound)
    monkeypatch.setattr(settings, "MAX_ATTEMPT_PASSES", 1)
    monkeypatch.setitem(auto.PATIENCE, "newton", 0)
    result = stopped(power(), "diverged")
    assert [method for method, _ in changes(result)] == ["monolithic", "proximal-newton"]
    assert result.objective == pytest.approx(expected, rel=1e-7)
    assert 1e-6 < result.gap < 2e-4
