import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.compiler.recovery import columns_from
from sepdecomp.model import compile_model
from sepdecomp.solving.termination.feasibility import local_violation, rounded


def at(point, limits):
    model, x = sd.Model(), cp.Variable(len(point), name="x")
    model.add_coupling("c", "<=", 10)
    model.add_block("b", -cp.sum(x), limits(x), {"c": x[0]})
    ready = compile_model(model)
    columns = ready.program.origin()
    columns_from(ready, {"b": {"x": point}}, columns)
    return ready.program, columns


@pytest.mark.parametrize(
    ("limits", "inside", "outside"),
    [
        (lambda x: [x >= 1], [1, 1, 1e9], [1, 0.999, 1e9]),
        (lambda x: [x[0] <= 1e12 * x[1]], [5, 5e-12, 0], [5, 0, 0]),
        (lambda x: [x[0] + x[1] == 1, x[2] + x[0] >= 1e9], [0.5, 0.5, 1e9], [0.5, 0.499, 1e9]),
        (lambda x: [cp.norm(x[:2]) <= x[2]], [3, 4, 5], [3, 4, 4.99]),
        (lambda x: [cp.norm(x - 1) <= 0], [1, 1, 1 + 1e-12], [1, 1, 1.01]),
        (lambda x: [cp.SOC(x[2], x[:2])], [3, 4, 5], [3, 4, 4.99]),
        (lambda x: [cp.SOC(x[0] + x[1], cp.hstack([x[0] - x[1], 2 * x[2]]))], [1e8, 1, 1e4], [1e8, 1, 2e4]),
        (lambda x: [cp.ExpCone(x[0], x[1], x[2])], [1, 1, np.e], [1, 1, 2.7]),
        (lambda x: [cp.PowCone3D(x[0], x[1], x[2], 0.5)], [1, 4, -2], [1, 4, -2.01]),
        (lambda x: [cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0], [1, 2, 4], [1, 2, 3.99]),
        (lambda x: [cp.sqrt(x[0] - x[1]) >= x[2]], [2, 2, -1], [2, 2.01, -1]),
    ],
)
def test_each_kind_of_constraint_is_checked_beside_its_own_terms(limits, inside, outside):
    assert local_violation(*at(inside, limits)) < 1e-11
    assert local_violation(*at(outside, limits)) > 1e-4


def test_noise_in_a_row_whose_terms_all_vanish_is_set_to_zero():
    program, x = at([1, 3e-7, 1e-7], lambda x: [x >= 0, x <= 1, x[1] == x[2]])
    assert local_violation(program, x) > 1e-4
    x, violation = rounded(program, x, 1e-6)
    assert (x.tolist(), violation) == ([1, 0, 0], 0)


def test_a_true_violation_is_not_rounded_away():
    program, x = at([1, 0.3, 0.1], lambda x: [x >= 0, x <= 1, x[1] == x[2]])
    x, violation = rounded(program, x, 1e-6)
    assert (x.tolist(), violation) == ([1, 0.3, 0.1], pytest.approx(0.5))
