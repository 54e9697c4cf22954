"""Multipliers under an exponential penalty neither overflow nor stick at zero."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_penalty = pytest.mark.parametrize(
    "penalty",
    ["exponential", "spliced", sd.PenaltyFunction(np.expm1, np.exp)],
    ids=["exponential", "spliced", "own"],
)

WISHES = np.array([1.0, 2.0, 3.0, 4.0])


def limited(limit, *, convex=False):
    """min |y - wishes|^2 under a limit on the sum of y, or of its squares."""
    model, y = sd.Model(), cp.Variable(4, name="y")
    model.add_coupling("limit", "<=", limit)
    model.add_blocks(list("abcd"), cp.sum_squares(y - WISHES), uses={"limit": cp.sum(y**2 if convex else y)})
    return model


def multiplier(limit, *, convex=False):
    return np.sqrt(WISHES @ WISHES / limit) - 1 if convex else (WISHES.sum() - limit) / 2


@every_penalty
@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize("convex", [False, True])
def test_a_start_that_violates_a_row_a_millionfold_does_not_overflow(convex, backend, penalty):
    far = np.sqrt(1e6) if convex else 1e6
    start = sd.Start(values={name: {"y": far} for name in "abcd"})
    result = limited(4, convex=convex).solve(sd.IAALI(penalty=penalty), start=start, backend=backend)
    assert result.status == "optimal"
    assert result.multipliers["limit"] == pytest.approx(multiplier(4, convex=convex), rel=1e-4)
    assert np.isfinite(result.history.column("objective")).all()
    assert result.passes <= 150


@every_penalty
def test_a_literal_step_survives_that_start_too(penalty):
    start = sd.Start(values={name: {"y": 1e6} for name in "abcd"})
    result = limited(4).solve(sd.IAALI(step=0.05, penalty=penalty), start=start)
    assert result.status == "optimal"
    assert result.multipliers["limit"] == pytest.approx(multiplier(4), rel=1e-4)


@every_penalty
def test_a_multiplier_that_fell_near_zero_rises_when_it_is_needed_again(penalty):
    limit, method = cp.Parameter(value=50.0), sd.IAALI(penalty=penalty)
    model = limited(limit)
    slack = model.solve(method, tol=1e-9)
    assert slack.multipliers["limit"] < 1e-9
    limit.value = 4.0
    again, cold = model.solve(method, start=slack), model.solve(method)
    assert again.status == "optimal"
    assert again.multipliers["limit"] == pytest.approx(multiplier(4), rel=1e-4)
    assert again.passes <= cold.passes + 15


@every_penalty
@pytest.mark.parametrize("step", [None, 0.05])
@pytest.mark.parametrize("tiny", [0.0, 1e-300])
def test_the_smallest_multiplier_does_not_stick(tiny, step, penalty):
    result = limited(4).solve(sd.IAALI(step=step, penalty=penalty), start=sd.Start({"limit": tiny}))
    assert result.status == "optimal"
    assert result.multipliers["limit"] == pytest.approx(multiplier(4), rel=1e-4)
    assert step is not None or result.passes <= 60
