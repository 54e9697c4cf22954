"""Unit commitment and the two-stage problem, against optima worked out by hand or computed apart."""

import json

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.problems import random_power_case, read_power_case, two_stage, unit_commitment
from sepdecomp.problems.stochastic import two_stage_problem
from tests.checking import slow


def thermal(price, **changes):
    """Return a unit of 10 to 100 MW that has long been off, and has no limit that binds."""
    return {
        "must_run": 0,
        "power_output_minimum": 10,
        "power_output_maximum": 100,
        "piecewise_production": [{"mw": 10, "cost": 10 * price}, {"mw": 100, "cost": 100 * price}],
        "startup": [{"lag": 1, "cost": 0}],
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "unit_on_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 50,
        "power_output_t0": 0,
        **{f"ramp_{kind}_limit": 100 for kind in ("up", "down", "startup", "shutdown")},
        **changes,
    }


def case_of(tmp_path, demand, cheap, reserves=None):
    """Return a case with a unit that costs 1 a MWh, and one that costs 3."""
    content = {"demand": demand, "thermal_generators": {"cheap": thermal(1, **cheap), "dear": thermal(3)}}
    path = tmp_path / "case.json"
    path.write_text(json.dumps(content | ({"reserves": reserves} if reserves else {})), encoding="utf-8")
    return read_power_case(path)


HOT_AND_COLD = [{"lag": 1, "cost": 5}, {"lag": 3, "cost": 20}]
ON_AT_FIRST = {"unit_on_t0": 1, "time_up_t0": 9, "time_down_t0": 0, "power_output_t0": 50}


@pytest.mark.parametrize(
    ("demand", "cheap", "reserves", "cost"),
    [
        ([50, 0, 50], {}, None, 100),
        ([50, 0, 50], {"time_up_minimum": 2}, None, 150 + 50),
        ([50, 0, 60], {"time_down_minimum": 2}, None, 150 + 60),
        ([50, 50], {"time_down_minimum": 3, "time_down_t0": 2}, None, 150 + 50),
        ([50, 0, 0, 50, 0, 0, 0, 50], {"startup": HOT_AND_COLD}, None, 150 + 20 + 5 + 20),
        ([50, 50], {"ramp_startup_limit": 20}, None, 20 + 90 + 50),
        ([50, 0], {"ramp_shutdown_limit": 20}, None, 20 + 90),
        ([90, 90], ON_AT_FIRST | {"ramp_up_limit": 20}, None, 70 + 60 + 90),
        ([80], {}, [30], 70 + 30),
    ],
)
def test_each_rule_costs_what_it_does_by_hand(tmp_path, demand, cheap, reserves, cost):
    model = unit_commitment(case_of(tmp_path, demand, cheap, reserves))
    assert model.to_cvxpy().solve(cp.HIGHS) == pytest.approx(cost)


def test_a_case_without_commitment_data_is_refused_by_name():
    case = random_power_case(2)
    bare = case._replace(units=(case.units[0]._replace(commitment=None),))
    with pytest.raises(sd.ModelError, match=r"'unit 1' .* needs all the fields startup,"):
        unit_commitment(bare)


RELAXATIONS = {"rts_gmlc_2020-01-27": 1205494.5, "ferc_2015-01-01_lw": 84756191}
"""Computed by HiGHS on the published formulation, written as matrices."""


@pytest.mark.parametrize("name", [*list(RELAXATIONS)[:1], *slow(*list(RELAXATIONS)[1:])])
def test_a_published_case_has_its_relaxed_optimum(data, name):
    result = unit_commitment(read_power_case(data / "power" / f"{name}.json"), relax=True).solve(
        "interior-point"
    )
    assert result.objective == pytest.approx(RELAXATIONS[name], rel=2e-6)


def test_the_two_stage_problem_has_a_block_for_each_scenario_and_the_optimum_of_the_whole():
    problem, (capacity,) = two_stage_problem(20)
    optimum = problem.solve(cp.HIGHS)
    model = two_stage(20)
    assert 20 <= len(model.blocks) <= 21
    assert model.solve("interior-point").objective == pytest.approx(optimum, rel=2e-6)
    assert np.count_nonzero(capacity.value > 1) > 1
