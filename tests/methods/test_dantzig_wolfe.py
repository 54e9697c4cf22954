"""Column generation on convex models. Those with integer variables are in tests/integer."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.dantzig_wolfe import columns
from sepdecomp.subproblems.integer_block import Relaxation
from tests.checking import solved_right, stopped


def test_the_textbook_case_gets_its_published_price():
    result = problems.textbook().solve("dantzig-wolfe")
    assert result.objective == pytest.approx(8194.356, abs=1e-2)
    assert result.prices["demand"] == pytest.approx(9.1483, abs=1e-3)


def open_ended(bonus=0.0, curved=False):
    """Two blocks that are unbounded at most prices, and one with a free variable that fixes a price."""
    model = sd.Model()
    model.add_coupling("rows", "==", [4, 1])
    x, y, z = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True), cp.Variable()
    model.add_block("x", 3 * x[0] - x[1], [x[1] <= 1 + x[0]], {"rows": cp.hstack([x[0] + x[1], x[1]])})
    cost = (2 - bonus) * y[0] + (cp.square(y[1] - 1) if curved else y[1])
    model.add_block("y", cost, uses={"rows": cp.hstack([y[0] - y[1], y[1] + 1])})
    model.add_block("z", z / 2, uses={"rows": {1: z}})
    return model


@pytest.mark.parametrize("curved", [False, True])
def test_unbounded_blocks_are_solved(curved):
    assert solved_right(open_ended(curved=curved), "dantzig-wolfe").prices["rows"][1] == pytest.approx(0.5)


def test_a_linear_block_that_highs_fails_on_goes_to_the_usual_solvers(monkeypatch):
    monkeypatch.setattr(Relaxation, "solve", lambda self, cost: ("unknown", None))
    solved_right(open_ended(), "dantzig-wolfe")


def test_an_unbounded_model_is_found_out():
    stopped(open_ended(bonus=9), "unbounded", "dantzig-wolfe")


def test_an_infeasible_model_is_found_out():
    model, x = sd.Model(), cp.Variable((3, 2), nonneg=True)
    model.add_coupling("rows", ">=", [2, 2])
    model.add_blocks(3, cp.sum(x), [cp.sum(x, axis=1) <= 1], {"rows": cp.sum(x, axis=0)})
    assert stopped(model, "infeasible", "dantzig-wolfe").certificate["kind"] == "rows"


def test_identical_blocks_are_solved_once_and_get_equal_values():
    model, x = sd.Model(), cp.Variable(40)
    model.add_coupling("total", "==", 30)
    model.add_blocks(40, np.repeat([1, 2], 20) @ cp.square(x), uses={"total": cp.sum(x)})
    result = solved_right(model, "dantzig-wolfe")
    assert result.block_solves == 2 * result.passes
    assert x.value == pytest.approx(np.repeat([1, 0.5], 20), abs=2e-3)


def test_many_blocks_share_convexity_rows(monkeypatch):
    monkeypatch.setattr(columns, "MAX_GROUPS", 4)
    solved_right(problems.dispatch(30), "dantzig-wolfe")
    monkeypatch.setattr(columns, "MAX_GROUPS", 1)
    solved_right(open_ended(), "dantzig-wolfe")


def test_a_model_with_no_coupling_is_solved():
    model, x = sd.Model(), cp.Variable(2)
    model.add_blocks(2, cp.sum(cp.abs(x - [1, 2])) + cp.sum(x) / 2)
    solved_right(model, "dantzig-wolfe")


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("ship04s", 1798714.7004), pytest.param("czprob", 2185196.6989, marks=pytest.mark.slow)],
)
def test_a_netlib_problem_gets_its_published_optimum(data, name, optimum):
    result = sd.read(data / "lp" / f"{name}.mps", data / "lp" / f"{name}.dec").solve("dantzig-wolfe")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)
