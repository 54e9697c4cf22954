"""The monolithic solve, whose answer is checked like any method's."""

import cvxpy as cp
import pytest

from sepdecomp import problems
from sepdecomp.subproblems.solvers.highs import Highs
from tests.checking import optimum, solved_right


def linear():
    return problems.power_dispatch(problems.random_power_case(8, hours=4))


@pytest.mark.parametrize(
    ("build", "solver"),
    [(linear, "HiGHS"), (problems.textbook, "Clarabel"), (lambda: problems.bandwidth(40), "Clarabel")],
)
def test_it_gives_the_optimum_and_the_prices_in_one_pass(build, solver):
    model = build()
    result = solved_right(model, "monolithic")
    assert (result.passes, result.settings["monolithic_solver"]) == (1, solver)
    whole = model.to_cvxpy()
    optimum(whole)
    (multipliers,) = result.multipliers.values()
    assert multipliers == pytest.approx(whole.constraints[-1].dual_value, rel=1e-3, abs=1e-5)
    assert "does not decompose" in " ".join(str(result).split())


def test_a_solver_s_wrong_answer_is_not_called_optimal(monkeypatch):
    original = Highs.solve

    def wrong(self, hessian, linear_cost):
        return original(self, hessian, -linear_cost)

    model = linear()
    expected = model.to_cvxpy().solve(cp.HIGHS)
    monkeypatch.setattr(Highs, "solve", wrong)
    result = model.solve("monolithic")
    assert result.passes > 1
    assert result.settings["monolithic_solver"] == "Clarabel"
    assert result.objective == pytest.approx(expected, rel=1e-6)
