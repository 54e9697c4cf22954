"""What a user of CVXPY does without thinking."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.modeling.printing import quoted
from tests.decomposition.cases import CASES, near, solved_whole


def allocation(**attributes):
    random = np.random.default_rng(0)
    x, budget = cp.Variable((8, 3), **attributes), cp.Parameter(value=1.5)
    own = [x >= 0, budget == cp.sum(x, axis=1), x[:, 0] - x[:, 1] <= 0.2]
    limit = cp.sum(x, axis=0) >= [3.5, 1, 6]
    return cp.Problem(cp.Maximize(-cp.sum_squares(x - random.normal(size=(8, 3)))), [*own, limit]), x, budget


@pytest.mark.parametrize("method", ["interior-point", "monolithic", "proximal-newton", "admm"])
def test_every_constraint_gets_cvxpys_dual_value_under_every_method(method):
    problem, _, _ = allocation()
    duals = solved_whole(problem)[2]
    problem.solve(method="sepdecomp", algorithm=method, tol=1e-8)
    for constraint in problem.constraints:
        assert np.abs(duals[constraint.id]).max() > 0.1
        assert constraint.dual_value == near(duals[constraint.id], 1e-3)


def test_a_dual_value_costs_nothing_until_it_is_read_and_then_is_that_of_its_own_solve(monkeypatch):
    problem, x, budget = allocation()
    duals = solved_whole(problem)[2]
    with monkeypatch.context() as patch:
        patch.setattr(cp.Problem, "_solve", pytest.fail)
        problem.solve(method="sepdecomp")
    budget.value, x.value = 3.0, np.ones((8, 3))
    assert problem.constraints[1].dual_value == near(duals[problem.constraints[1].id], 1e-3)
    assert (budget.value, x.value.tolist()) == (3.0, np.ones((8, 3)).tolist())


def test_a_later_solve_by_cvxpy_keeps_its_own_dual_values():
    problem, x, _ = allocation()
    problem.solve(method="sepdecomp")
    sign, total = problem.constraints[:2]
    cp.Problem(cp.Minimize(cp.sum_squares(x)), [total]).solve(cp.CLARABEL)
    assert sign.dual_value is not None
    assert total.dual_value == near(np.ones(8))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_solved_constraint_can_be_copied(duplicate):
    problem, _, _ = allocation()
    problem.solve(method="sepdecomp")
    assert duplicate(problem.constraints[1]).dual_value == near(problem.constraints[1].dual_value)


def test_blocks_declared_one_by_one_get_their_dual_values():
    model, outputs = sd.Model(), [cp.Variable() for _ in range(2)]
    model.add_coupling("demand", ">=", 10)
    limits = [outputs[0] <= 4, outputs[1] <= 20]
    for k, cost in enumerate([1, 3]):
        model.add_block(
            f"plant {k}", cost * outputs[k], [[limits[k]], outputs[k] >= 0], {"demand": outputs[k]}
        )
    model.solve()
    assert [limit.dual_value for limit in limits] == near([2, 0], 1e-4)


@pytest.mark.parametrize("attributes", [{"boolean": True}, {"boolean": [np.arange(8), np.zeros(8, int)]}])
def test_a_relaxation_has_the_optimum_and_duals_of_the_continuous_problem(attributes):
    problem, x, _ = allocation(**attributes)
    twin, y, _ = allocation()
    twin = cp.Problem(
        twin.objective, [*twin.constraints, y <= 1 if attributes["boolean"] is True else y[:, 0] <= 1]
    )
    optimum, values, duals = solved_whole(twin)
    model = sd.decompose(problem, problem.constraints[-1:], relax=True)
    result = model.solve()
    assert (result.relaxed, result.objective, x.value) == (True, near(optimum), near(values[y.id], 1e-3))
    assert problem.constraints[2].dual_value == near(duals[twin.constraints[2].id], 1e-3)
    assert model.to_cvxpy().solve(cp.CLARABEL) == near(optimum)


def test_couplings_may_come_in_nested_lists():
    x = cp.Variable((6, 4), nonneg=True)
    limits = [[cp.sum(x[:, 2 * a + b]) <= 1 for b in range(2)] for a in range(2)]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(cp.sum(x, axis=1)))), [*limits[0], *limits[1]])
    assert list(sd.decompose(problem, {"room": limits}).couplings)[1:3] == ["room[0][1]", "room[1][0]"]
    assert len(sd.decompose(problem, limits).blocks) == 6


@pytest.mark.parametrize("axis", [1, -2])
def test_blocks_may_run_along_another_axis(axis):
    wanted = np.random.default_rng(0).uniform(size=(2, 5, 3))
    x, y = cp.Variable((2, 5, 3), name="x"), cp.Variable(5, name="y")
    model = sd.Model()
    model.add_coupling("total", "==", 0)
    cost = cp.sum_squares(x - wanted) + cp.sum_squares(y)
    model.add_blocks(5, cost, [cp.sum(x, axis=(0, 2)) == y], {"total": cp.sum(y)}, axis=axis)
    result = model.solve()
    assert result.values["3"]["x"] == near(x.value[:, 3])
    assert y.value == near((wanted.sum(axis=(0, 2)) - wanted.sum() / 5) / 7)
    with pytest.raises(sd.ModelError, match="axis 2 of every variable must run over the 5 blocks"):
        sd.Model().add_blocks(5, cost, axis=2)


def test_a_problem_without_structure_is_solved_whole_with_a_warning():
    random = np.random.default_rng(0)
    matrix, x = random.normal(size=(30, 20)), cp.Variable(20)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - 1)), [x >= 0])
    optimum, _, duals = solved_whole(problem)
    with pytest.warns(UserWarning, match="No block structure was found.*solved whole") as caught:
        assert problem.solve(method="sepdecomp") == near(optimum)
    assert (problem.solver_stats.extra_stats.method, caught[0].filename) == ("monolithic", __file__)
    assert problem.constraints[0].dual_value == near(duals[problem.constraints[0].id], 1e-3)
    with pytest.raises(sd.ModelError, match="No block structure was found"):
        sd.decompose(problem)


def test_a_solver_named_out_of_habit_warns_once():
    problem, _, _ = CASES["scalars_in_a_loop"]()
    with pytest.warns(UserWarning, match="CVXPY call for every block") as caught:
        problem.solve(cp.CLARABEL, method="sepdecomp", ignore_dpp=True)
        problem.solve(method="sepdecomp", solver=cp.CLARABEL)
    assert (len(caught), caught[0].filename) == (1, __file__)


def test_a_stop_before_the_first_pass_leaves_no_values():
    problem, x, _ = allocation()
    problem.solve(method="sepdecomp")
    with pytest.warns(sd.SolveWarning):
        assert problem.solve(method="sepdecomp", time_limit=1e-9) is None
    assert (problem.status, x.value) == (cp.USER_LIMIT, None)
    assert [constraint.dual_value for constraint in problem.constraints] == [None] * 4


def test_verbose_prints_the_structure_and_every_pass(capsys):
    seen = []
    result = sd.decompose(allocation()[0]).solve(verbose=True, callback=seen.append)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Detected 8 blocks")
    first = next(number for number, line in enumerate(lines) if line.split()[0] == "pass") + 1
    assert [int(line.split()[0]) for line in lines[first : first + result.passes]] == [r.passes for r in seen]


def test_an_unknown_option_gets_the_nearest_name_or_all_of_them():
    problem = allocation()[0]
    with pytest.raises(sd.ModelError, match=r"no option 'eps_abs'.*'coupling'.*'tol'.*'progress'"):
        problem.solve(method="sepdecomp", eps_abs=1e-3)
    with pytest.raises(sd.ModelError, match="Did you mean 'time_limit'"):
        sd.decompose(problem).solve(timelimit=3)


def test_an_error_speaks_of_what_the_user_wrote():
    problem, x, _ = allocation()
    wrong = cp.norm(np.ones((40, 8)) @ x[:, 0] - 2) >= x[1, 2]
    with pytest.raises(sd.ModelError) as raised:
        sd.decompose(cp.Problem(problem.objective, [*problem.constraints, wrong]), problem.constraints[-1:])
    said = "constraint 4 is not convex by CVXPY's DCP rules: <variable of 8x3>[1, 2] <= norm(<40x8 array> @"
    assert said in str(raised.value)
    assert quoted(-(cp.Variable(name="a") + 1) * cp.Parameter()) == "-(a + 1) * <parameter>"


def test_a_parameter_inside_a_perspective_is_followed():
    x, s, centre = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(value=1.0)
    model = sd.Model()
    model.add_coupling("total", "==", 4)
    model.add_block("one", cp.perspective(cp.square(x - centre), s), [s == 1], {"total": x})
    for centre.value in 1.0, 2.0:
        assert model.solve().objective == near((4 - centre.value) ** 2)
