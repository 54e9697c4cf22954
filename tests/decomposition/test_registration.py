import gc
import weakref

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from tests.decomposition.cases import CASES, near, solved_whole


@pytest.mark.parametrize("name", ["rows_of_a_matrix", "maximised_with_every_sense", "scenarios_in_a_loop"])
@pytest.mark.parametrize("named", [True, False])
def test_the_problem_is_left_as_cvxpy_leaves_it(name, named):
    problem, couplings, blocks = CASES[name]()
    optimum, values, duals = solved_whole(problem)
    returned = problem.solve(method="sepdecomp", coupling=couplings if named else None, tol=1e-7)
    assert (returned, problem.value, problem.status) == (near(optimum), near(optimum), cp.OPTIMAL)
    for variable in problem.variables():
        assert variable.value == near(values[variable.id], 3e-3)
    for constraint in problem.constraints:
        if any(constraint is coupling for coupling in couplings):
            assert constraint.dual_value == near(duals[constraint.id], 5e-3)
    assert len(problem.solver_stats.extra_stats.costs) == blocks


@pytest.mark.parametrize(("objective", "sign"), [(cp.Minimize, 1), (cp.Maximize, -1)])
def test_infeasible_and_unbounded_problems_get_cvxpys_statuses(objective, sign):
    x, limit = cp.Variable(8), cp.Parameter(value=4.0)
    problem = cp.Problem(objective(sign * cp.sum_squares(x)), [cp.sum(x) == limit, x <= 1])
    problem.solve(method="sepdecomp")
    limit.value = 9.0
    with pytest.warns(sd.SolveWarning):
        assert problem.solve(method="sepdecomp") == sign * np.inf
    assert (problem.status, x.value) == (cp.INFEASIBLE, None)
    limit.value = 2.0
    assert problem.solve(method="sepdecomp") == near(sign * 0.5)

    problem = cp.Problem(objective(sign * x[0]), [cp.sum(x) == 1, x[2:] >= 0])
    with pytest.warns(sd.SolveWarning):
        assert problem.solve(method="sepdecomp") == -sign * np.inf
    assert problem.status == cp.UNBOUNDED


def test_options_are_passed_on_and_a_limit_is_not_called_optimal(capsys):
    problem, _, _ = CASES["rows_of_a_matrix"]()
    with pytest.warns(sd.SolveWarning):
        problem.solve(method="sepdecomp", algorithm="admm", max_passes=2, verbose=True)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 2)
    assert problem.solver_stats.extra_stats.method == "admm"
    assert "Detected 8 blocks" in capsys.readouterr().out
    with pytest.raises(sd.ModelError, match="Did you mean 'max_passes'"):
        problem.solve(method="sepdecomp", max_pases=2)


def test_a_second_solve_starts_from_the_first_unless_told_not_to():
    problem, _, _ = CASES["rows_of_a_matrix"]()
    passes = []
    for warm_start in True, True, False:
        problem.solve(method="sepdecomp", warm_start=warm_start)
        passes.append(problem.solver_stats.num_iters)
    assert passes[1] < passes[0] == passes[2]


def test_other_couplings_give_other_blocks():
    x = cp.Variable((3, 5), nonneg=True)
    rows, columns = cp.sum(x, axis=1) == 5, cp.sum(x, axis=0) == 3
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [rows, columns])
    for coupling, other, blocks in (rows, columns, 5), (columns, rows, 3):
        assert problem.solve(method="sepdecomp", coupling=[coupling]) == near(15)
        assert len(problem.solver_stats.extra_stats.costs) == blocks
        # Stationarity, 2 x = -(the row's dual + the column's), at x = 1.
        assert np.add.outer(coupling.dual_value, other.dual_value) == near(-2, 1e-3)


def test_the_kept_model_goes_with_its_problem():
    problem = CASES["rows_of_a_matrix"]()[0]
    problem.solve(method="sepdecomp")
    alive = weakref.ref(problem.variables()[0])
    del problem
    gc.collect()
    gc.collect()
    assert alive() is None
