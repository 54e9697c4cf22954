"""Power dispatch: the reader of Power Grid Lib files, and the published cases."""

import copy
import json

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.problems import power_dispatch, read_power_case
from sepdecomp.problems.warm_up import warm_up
from tests.checking import slow

OPTIMA = {
    "rts_gmlc_2020-01-27": 714433.056,
    "ca_2014-09-01_reserves_3": 46957.5438,
    "ferc_2015-01-01_lw": 81581175.35,
}


def thermal(must_run, *points):
    production = [{"mw": mw, "cost": cost} for mw, cost in points]
    return {
        "must_run": must_run,
        "ramp_up_limit": 30,
        "ramp_down_limit": 99,
        "piecewise_production": production,
    }


CASE = {
    "time_periods": 2,
    "demand": [40, 100],
    "thermal_generators": {"Öl": thermal(0, (10, 300), (100, 1000)), "gas": thermal(1, (5, 100), (50, 1000))},
    "renewable_generators": {"wind": {"power_output_minimum": [0, 0], "power_output_maximum": [0, 10]}},
}
TEXT = json.dumps(CASE, indent=1, ensure_ascii=False)


def written(tmp_path, content):
    path = tmp_path / "case.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace(" ", "\t").encode("latin-1"),
        TEXT.replace("demand", "DEMAND").replace("mw", "MW"),
    ],
    ids=["plain", "windows", "utf-16", "latin-1", "upper case"],
)
def test_a_case_has_the_answer_worked_out_by_hand(tmp_path, content):
    # Oil costs 10 a unit on its hull and gas 20. Gas must give 5, and oil can rise by only 30.
    result = power_dispatch(read_power_case(written(tmp_path, content))).solve()
    assert result.values["Öl"]["output"] == pytest.approx([35, 65], abs=1e-3)
    assert result.objective == pytest.approx(1000 + 100 + 500)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        (TEXT[:60], r"case\.json, line \d+"),
        (TEXT.replace("ramp_up_limit", "ramp"), "generator 'Öl' needs the field 'ramp_up_limit'"),
        (TEXT.replace('"time_periods": 2', '"time_periods": 3'), "'demand'"),
        (TEXT.replace('"gas"', '"Öl"'), "'Öl' stands twice"),
        (TEXT.replace("300", "NaN"), "point 1 needs the field 'cost'"),
        ("[" * 100_000, r"case\.json"),
    ],
    ids=["truncated", "missing", "short", "twice", "nan", "deep"],
)
def test_a_fault_is_named_with_its_place(tmp_path, content, pattern):
    with pytest.raises(sd.ModelError, match=pattern):
        read_power_case(written(tmp_path, content))


def test_damaged_cases_raise_only_model_errors(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    junk = [None, "text", [], {}, [[1]], -1, 0, 1e308, 10**400, True, 2.5, [1, "a"], {"mw": 1}]
    for _ in range(400):
        node = case = copy.deepcopy(CASE)
        while True:
            key = list(node if isinstance(node, dict) else range(len(node)))[rng.integers(len(node))]
            if not isinstance(node[key], dict | list) or rng.random() < 0.2:
                break
            node = node[key]
        node[key] = junk[rng.integers(len(junk))]
        try:
            power_dispatch(read_power_case(written(tmp_path, json.dumps(case))))
        except sd.ModelError:
            refused += 1
    assert 200 < refused < 400


@pytest.mark.parametrize("name", [*list(OPTIMA)[:1], *slow(*list(OPTIMA)[1:])])
def test_a_published_case_reaches_its_optimum(data, name):
    result = power_dispatch(read_power_case(data / "power" / f"{name}.json")).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-6)
    assert result.passes <= 400


@pytest.mark.slow
def test_a_warm_start_after_a_change_of_demand_halves_the_passes(data):
    case = read_power_case(data / "power" / "ca_2014-09-01_reserves_3.json")
    demand = cp.Parameter(48, value=case.demand)
    model = power_dispatch(case, demand)
    warm_up()
    before = model.solve()
    for factor in 1.01, 0.99:
        demand.value = factor * case.demand
        warm, cold = model.solve(start=before), model.solve("proximal-newton")
        assert warm.settings["chosen"] == "proximal-newton"
        assert warm.objective == pytest.approx(cold.objective, rel=2e-6)
        assert warm.passes <= cold.passes / 2
