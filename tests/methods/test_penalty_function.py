"""A user's penalty function is accepted if it has the paper's four properties, and otherwise told which."""

import math

import numpy as np
import pytest

import sepdecomp as sd
from tests.methods.paper import HYPERBOLIC


@pytest.mark.parametrize(
    "functions",
    [
        (np.expm1, np.exp),
        (np.expm1, np.exp, np.exp),
        (math.expm1, math.exp),
        (lambda s: np.expm1(5 * s) / 5, lambda s: np.exp(5 * s)),
        (lambda s: math.expm1(s) if s < 0 else s + s * s / 2, lambda s: math.exp(s) if s < 0 else 1 + s),
        HYPERBOLIC,
    ],
)
def test_a_function_with_the_properties_is_accepted_and_differentiated(functions):
    psi, s = sd.PenaltyFunction(*functions), np.array([-2.0, -0.3, 0.4, 1.5])
    second_difference = (psi(s + 1e-3) - 2 * psi(s) + psi(s - 1e-3)) / 1e-6
    np.testing.assert_allclose(psi.curvature(s), second_difference, rtol=1e-4)
    assert np.isfinite(psi.log_slope(np.array([-1e9, 1e9]))).all()


@pytest.mark.parametrize(
    ("value", "derivative", "message"),
    [
        (lambda s: s, lambda s: 1, r"property \(i\).*psi''\(0\) is 0"),
        (lambda s: -np.log(1 - s), lambda s: 1 / (1 - s), r"property \(i\).*not finite at s = 1"),
        (lambda s: -math.log(1 - s), lambda s: 1 / (1 - s), r"property \(i\).*every real s"),
        (
            lambda s: np.where(s < 0, np.expm1(s), s + s**2),
            lambda s: np.where(s < 0, np.exp(s), 1 + 2 * s),
            r"property \(i\).*psi'' jumps at s = 0",
        ),
        (np.expm1, lambda s: np.exp(2 * s), "its derivative is wrong"),
        (np.exp, np.exp, r"function lacks property \(ii\).*they are 1 and 1\.$"),
        (lambda s: 2 * np.expm1(s), lambda s: 2 * np.exp(s), r"function lacks property \(ii\)"),
        (
            lambda s: np.where(s < 0, -np.log(1 - s), s + s**2 / 2),
            lambda s: np.where(s < 0, 1 / (1 - s), 1 + s),
            r"function lacks property \(iii\)[^;]*$",
        ),
        (lambda s: s + s**2 / 2, lambda s: 1 + s, r"function lacks property \(iv\), that psi' tends to 0"),
        (
            lambda s: 2 * (np.logaddexp(0, s) - np.log(2)),
            lambda s: 2 / (1 + np.exp(-s)),
            r"function lacks property \(iv\), that psi' tends to infinity",
        ),
        (np.expm1, 1.0, "derivative must be a function"),
    ],
)
def test_the_error_names_the_property_that_is_lacking(value, derivative, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.PenaltyFunction(value, derivative)


def test_a_wrong_second_derivative_is_named():
    with pytest.raises(sd.ModelError, match="its second_derivative is wrong"):
        sd.PenaltyFunction(np.expm1, np.exp, lambda s: 2 * np.exp(s))
