"""The quick mode of the property test."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import sepdecomp as sd
from tests.checking import slow
from tests.properties.drawing import draw
from tests.properties.trying import KINDS, MAIN, OTHERS, false_claims, outcomes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize("seed", [*range(10), *slow(*range(10, 20)), 67])
def test_auto_finds_the_true_status_and_no_method_claims_a_false_one(seed):
    check("mixed", seed)


@pytest.mark.parametrize("seed", [*range(12), *slow(*range(12, 40))])
def test_sizes_a_billion_apart_lead_to_no_false_claim(seed):
    check("awkward", seed)


@pytest.mark.parametrize(
    ("seed", "method"),
    [(1851, "admm-scaled"), (2786, "admm-scaled"), (2871, "ial"), (4276, "auto"), (4711, "auto")],
)
def test_roundoff_of_large_terms_and_dodged_penalties_lead_to_no_false_claim(seed, method):
    [(_, outcome, detail)] = outcomes("awkward", seed, [method], passes=15)
    assert outcome != "wrong", detail


def check(kind, seed):
    for method, outcome, detail in outcomes(kind, seed, [*MAIN, OTHERS[seed % len(OTHERS)]]):
        assert outcome == "solved" if method == "auto" else outcome != "wrong", detail


@pytest.mark.parametrize("kind", KINDS)
def test_the_check_sees_false_claims(kind):
    case = KINDS[kind](0)
    result = case.model.solve()
    assert not list(false_claims(case, result))
    beyond = result.objective + abs(result.objective) * (1e-3 if result.sense == "minimize" else -1e-3)
    for change in {"status": sd.Status.INFEASIBLE}, {"bound": beyond}, {"objective": beyond}:
        assert list(false_claims(case, replace(result, **change)))


@pytest.mark.parametrize("method", ["auto", sd.IAAL(order="random"), sd.IAL(order="shuffle")])
def test_the_same_seed_gives_the_same_run_and_inputs_stay_as_they_were(method):
    model = draw(2).model
    start = sd.Start({name: np.full(each.shape, 0.1) for name, each in model.couplings.items()})
    constants = model.to_cvxpy().constants()
    before = copy.deepcopy((start.multipliers, [constant.value for constant in constants]))
    first, second = (model.solve(method, seed=5, max_passes=15, start=start) for _ in range(2))
    assert [record.objective for record in first.history] == [record.objective for record in second.history]
    np.testing.assert_equal((start.multipliers, [constant.value for constant in constants]), before)
