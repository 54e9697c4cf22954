"""Checks of a solve against CVXPY's monolithic solve of the same model."""

import warnings

import pytest

import sepdecomp as sd

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def optimum(problem):
    """Return the optimum of a model or a CVXPY problem, from one tight solve."""
    problem = problem.to_cvxpy() if isinstance(problem, sd.Model) else problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(**TIGHT)
    assert problem.status.startswith("optimal")
    return problem.value


def solved_right(model, *method, **options):
    """Solve a model, and check the result and the values that its variables get. Return the result."""
    problem = model.to_cvxpy()
    expected = optimum(problem)
    for variable in problem.variables():
        variable.value = None
    result = model.solve(*method, **options)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=3e-6, abs=3e-6)
    assert problem.objective.value == pytest.approx(result.objective, rel=1e-6, abs=1e-6)
    return result


def stopped(model, status, *method, **options):
    """Solve a model that is to end in a failure, which warns once. Return the result."""
    with pytest.warns(sd.SolveWarning) as caught:
        result = model.solve(*method, **options)
    assert result.status == status
    assert len(caught) == 1
    return result


def slow(*values):
    """Return parameters that only `pytest -m slow` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
