import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from tests.decomposition.cases import CASES, near, solved_whole


@pytest.mark.parametrize("name", CASES)
def test_values_and_duals_are_those_of_cvxpy(name):
    problem, couplings, blocks = CASES[name]()
    optimum, values, duals = solved_whole(problem)
    model = sd.decompose(problem, couplings)
    result = model.solve(tol=1e-7)
    assert len(model.blocks) == blocks
    assert result.status == "optimal"
    assert result.objective == near(optimum)
    assert problem.objective.value == near(optimum)
    for variable in problem.variables():
        assert variable.value == near(values[variable.id], 3e-3)
    for coupling in couplings:
        if isinstance(coupling, cp.Constraint):
            assert np.shape(coupling.dual_value) == coupling.shape
            assert np.ravel(coupling.dual_value) == near(np.ravel(duals[coupling.id]), 5e-3)
    assert model.to_cvxpy().solve(cp.CLARABEL) == near(optimum)


@pytest.mark.parametrize("name", CASES)
def test_detection_leaves_the_optimum(name):
    problem, _, blocks = CASES[name]()
    optimum, _, _ = solved_whole(problem)
    model = sd.decompose(problem)
    assert model.structure.detected
    assert len(model.blocks) == blocks
    assert model.solve().objective == near(optimum)
