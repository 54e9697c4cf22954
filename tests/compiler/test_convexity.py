"""How far a row gives way to its price, against second derivatives worked out by hand."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd


@pytest.mark.parametrize(
    ("cost", "low", "high", "least_curvature"),
    [
        (lambda x: 3 * cp.square(2 * x - 1), -1, 1, 24),
        (lambda x: -5 * cp.log(x), 0, 2, 5 / 4),
        (lambda x: cp.exp(-x), 0, 3, np.exp(-3)),
        (lambda x: -cp.entr(x), 0, 4, 1 / 4),
        (lambda x: cp.power(x, 3), 2, 5, 12),
        (lambda x: cp.power(x, 4), -1, 1, 0),
        (lambda x: cp.square(x) + cp.exp(x), 0, 1, 3),
        (lambda x: -cp.log(x), 0, np.inf, 0),
        (lambda x: x, 0, 1, 0),
    ],
)
def test_own_softness_is_the_squared_use_over_the_least_curvature(cost, low, high, least_curvature):
    model = sd.Model()
    model.add_coupling("row", "<=", 10)
    for name, use in ("a", 2), ("b", 1):
        x = cp.Variable(bounds=[low, high])
        model.add_block(name, cost(x), uses={"row": use * x})
    dual_lipschitz = model._compile().program.layout.own_dual_lipschitz
    assert dual_lipschitz == pytest.approx(5 / least_curvature if least_curvature else np.inf)
