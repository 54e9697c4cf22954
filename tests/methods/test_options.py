"""A method refuses an option or a model that it cannot take, and says what to do."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.steps.schedules import steps_from

CLASSES = [
    sd.IAAL,
    sd.IAALI,
    sd.IADG,
    sd.IAL,
    sd.DualSubgradient,
    sd.StephanopoulosWesterberg,
    sd.Multipliers,
    sd.ProximalJacobiADMM,
]


@pytest.mark.parametrize("method", CLASSES)
def test_a_step_must_be_positive(method):
    for step in 0, -1.0, np.nan, np.inf, True, "0.1":
        with pytest.raises(sd.ModelError, match="step must be a positive"):
            method(step=step)
    with pytest.raises(sd.ModelError, match=r"step\(1\) must be a positive"):
        problems.textbook().solve(method(step=lambda k: 1e-3 * (1 - k)))


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (sd.IAL, {"order": "reverse"}, "order must be one of 'cyclic'"),
        (sd.IADG, {"delay": -1}, "delay must be a whole number"),
        (sd.IAAL, {"batch": 0}, "batch must be a whole number"),
        (sd.IAAL, {"momentum": 1}, "momentum must lie in"),
        (sd.IAAL, {"row_scale": "auto"}, "Give a step too"),
        (sd.IAAL, {"step": 1, "row_scale": "rows"}, "row_scale must be"),
        (sd.IAAL, {"step": 1, "row_scale": [1, 0]}, "Each factor of row_scale"),
        (sd.IAALI, {"penalty": "quadratic"}, "penalty must be one of 'exponential'"),
        (sd.IAALI, {"penalty": np.expm1}, r"sd.PenaltyFunction\(value, derivative\)"),
        (
            sd.IAALI,
            {"penalty": sd.PenaltyFunction(np.expm1, np.exp), "asynchronous": True},
            "Leave out async",
        ),
        (sd.ProximalJacobiADMM, {"damping": 2}, "damping must lie in"),
        (sd.ProximalJacobiADMM, {"step": 1, "proximal": -1}, "proximal must be"),
        (sd.ProximalJacobiADMM, {"proximal": 1}, "Give a step too"),
        (sd.Multipliers, {"penalty": "cubic"}, "penalty must be one of"),
        (sd.StephanopoulosWesterberg, {"inner": 1.5}, "inner must be a whole number"),
        (sd.StephanopoulosWesterberg, {"relaxation": 0}, "relaxation must lie in"),
        (sd.Diminishing, {"initial": 1, "power": 2}, "power must lie in"),
        (sd.Diminishing, {"initial": 1, "period": 0}, "period must be a positive"),
        (sd.Constant, {"value": -1}, "step must be a positive"),
    ],
)
def test_bad_options_are_named(make, options, message):
    with pytest.raises(sd.ModelError, match=message):
        make(**options)


def test_row_scale_needs_a_factor_for_each_row():
    with pytest.raises(sd.ModelError, match="2 factors, but the model has 1 coupling row"):
        problems.textbook().solve(sd.IAAL(step=1e-3, row_scale=[1, 2]))


def test_schedules_follow_their_formulas():
    assert steps_from(sd.Diminishing(6, power=0.5, period=2), 6, 2) == pytest.approx([3, 6 / 4.5**0.5])
    assert steps_from(sd.Constant(2), 5, 3) == pytest.approx([2, 2, 2])
    assert steps_from(lambda k: 1 / k, 4, 2) == pytest.approx([0.25, 0.2])


@pytest.mark.parametrize("method", ["iadg", "dual-subgradient"])
def test_a_method_without_a_penalty_refuses_an_unbounded_block_and_names_one_that_works(method):
    model, made, bought = sd.Model(), cp.Variable(), cp.Variable(nonneg=True)
    model.add_coupling("demand", "==", 10)
    model.add_block("plant", made**2, uses={"demand": made})
    model.add_block("market", 4 * bought, uses={"demand": bought})
    with pytest.raises(
        sd.ModelError, match=rf"'{method}' cannot .* block 'market' is unbounded .*admm-scaled"
    ):
        model.solve(method)
    for other in "admm-scaled", "iaal":
        assert model.solve(other).objective == pytest.approx(2**2 + 4 * 8, rel=2e-6)
    for other in "iaali", "ial", "stephanopoulos-westerberg", "multipliers":
        assert model.solve(other, tol=1e-4).objective == pytest.approx(2**2 + 4 * 8, rel=2e-4)
