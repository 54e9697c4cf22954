"""Every mistake gets an error that names its place."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from sepdecomp import finite_sum as fs
from sepdecomp.errors import ModelError, SolveWarning
from tests.finite_sum.problems import quadratics

PARTS = quadratics().parts()
START = np.ones(3)
X = cp.Variable(3)


def spoiled(**fields):
    return [*PARTS[:2], replace(PARTS[2], **fields), *PARTS[3:]]


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"value": lambda x: np.nan}, "value of component 2 returned NaN"),
        ({"value": lambda x: np.inf}, "value of component 2 returned infinity"),
        ({"value": lambda x: x}, r"value of component 2 returned shape \(3,\)"),
        ({"value": lambda x: None}, "value of component 2 must hold real numbers"),
        ({"gradient": lambda x: x * np.nan}, "gradient of component 2 returned NaN"),
        ({"gradient": lambda x: 1.0}, r"gradient of component 2 returned shape \(\)"),
        ({"gradient": lambda x: x[:, None]}, r"gradient of component 2 returned shape \(3, 1\)"),
        ({"gradient": lambda x: x * 1j}, "gradient of component 2 must hold real numbers"),
        ({"prox": lambda z, step: z * np.nan}, "prox of component 2 returned NaN"),
        ({"prox": lambda z, step: z[:2], "name": "fit"}, "prox of component 'fit' returned shape"),
    ],
)
def test_a_bad_answer_names_its_component(fields, message, step):
    with pytest.raises(ModelError, match=message):
        fs.minimize(spoiled(**fields), START, step=step)


@pytest.mark.parametrize("step", [None, 0.01])
def test_nan_that_appears_in_mid_run_names_its_component(step):
    parts = spoiled(gradient=lambda x: PARTS[2].gradient(x) if x.sum() > 2 else x * np.nan)
    with pytest.raises(ModelError, match="gradient of component 2 returned NaN"):
        fs.minimize(parts, START, "iag", step=step)


@pytest.mark.parametrize("step", [None, 0.01])
def test_infinity_in_mid_run_is_a_divergence_that_names_its_component(step):
    with pytest.warns(SolveWarning, match="prox of component 2 returned infinity"):
        result = fs.minimize(spoiled(prox=lambda z, step: z * np.inf), START, step=step)
    assert result.status == "diverged"


def test_a_callables_own_exception_keeps_its_type_and_gains_a_note():
    with pytest.raises(KeyError) as caught:
        fs.minimize(spoiled(gradient=lambda x: {}["x"]), START)
    assert "component 2" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "entropy-iag", "x0": [1, 0, 1]}, "coordinate 1 of x0 is 0"),
        ({"method": "entropy-iap", "x0": [1, 1, -2]}, "coordinate 2 of x0 is -2"),
        ({"method": "entropy-iap", "domain": fs.Box(0, 1)}, "no other domain"),
        ({"method": "sag"}, "method must be one of"),
        ({"method": "is", "delay": 2}, "none to delay"),
        ({"delay": -1}, "delay must be a whole number"),
        ({"order": "sorted"}, "order must be one of"),
        ({"x0": [1, np.nan, 1]}, "coordinate 1 is nan"),
        ({"x0": np.ones((3, 3))}, "x0 must be a vector"),
        ({"step": 0}, "step must be a positive"),
        ({"step": "long"}, "step must be a positive"),
        ({"step": [1, -1, 1]}, "at coordinate 1"),
        ({"step": [1, 1]}, "step has 2 entries"),
        ({"step": lambda k: 0.01 if k < 4 else -1}, r"step\(4\)"),
        ({"tol": -1}, "tol must be"),
        ({"tol": 1}, "must be below 1"),
        ({"max_passes": 1.5}, "max_passes must be"),
        ({"callback": 3}, "callback must be a function"),
        ({"parts": []}, "no components"),
        ({"parts": [PARTS[0], np.sin]}, "Component 1 must be"),
        ({"parts": fs.LeastSquares(np.eye(2), [1, 2])}, "2 columns"),
        ({"parts": [cp.norm(X), -cp.norm(X)]}, "Component 1.*convex"),
        ({"parts": [cp.norm(X - cp.Variable(3))]}, "one CVXPY variable"),
        ({"parts": [cp.norm(cp.Variable(3, nonneg=True))]}, "give those as the domain"),
        ({"domain": (0, 1)}, "not a convex CVXPY constraint"),
        ({"domain": "orthant"}, "domain must be"),
        ({"domain": fs.Box([0, 0], 1)}, "box has 2 coordinates"),
        ({"domain": [X >= 2, cp.sum(X) <= 1]}, "infeasible"),
        ({"domain": fs.Equality(np.sum, np.ones_like)}, "local-iap"),
        (
            {"domain": fs.Equality(lambda x: x @ x + 1, lambda x: 2 * x), "method": "local-ip"},
            "no point nearby",
        ),
        (
            {
                "domain": fs.Equality(lambda x: x @ x + 1 if x @ x < 100 else np.nan, lambda x: 2 * x),
                "method": "local-ip",
            },
            "no point nearby",
        ),
        ({"domain": fs.Equality(np.sum, lambda x: x[:2]), "method": "local-ip"}, "jacobian of the equality"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        fs.minimize(**{"parts": PARTS, "x0": START} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Box([0, 2], 1), "coordinate 1 must lie between"),
        (lambda: fs.Component(np.sum, None), "gradient must be a function"),
        (lambda: fs.LeastSquares(np.eye(2), [1]), "2 rows, but there are 1 targets"),
        (lambda: fs.LeastSquares([[1, 2], [np.nan, 0]], [1, 2]), "row 1"),
        (lambda: fs.LeastSquares(sp.csr_array([[1, 2], [np.inf, 0]]), [1, 2]), "row 1"),
        (lambda: fs.LeastSquares(np.eye(2), [1, 2], ridge=-1), "ridge must be"),
        (lambda: fs.Logistic(np.eye(3), [0, 1, 2]), "row 2 has 2"),
    ],
)
def test_bad_data_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_a_kink_without_a_prox_gets_advice():
    parts = [fs.Component(lambda x: np.abs(x).sum(), lambda x: np.where(x > 0, 1.0, -1.0), name="l1")]
    with pytest.raises(ModelError, match=r"component 'l1'.*give one with a kink a prox"):
        fs.minimize(parts, [0.3, 2.0], "ip", step=1)
