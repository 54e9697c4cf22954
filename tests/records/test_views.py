"""A result's mappings give the right numbers, in the right shapes, and cannot be corrupted."""

import copy
import dataclasses
import pickle
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sepdecomp.errors import ModelError, SepdecompError
from tests.records.samples import BLOCKS, build, counted


@pytest.mark.parametrize(
    ("sense", "row", "price"),
    [
        ("minimize", "==", -2.0),
        ("minimize", "<=", -2.0),
        ("minimize", ">=", 2.0),
        ("maximize", "==", 2.0),
        ("maximize", "<=", 2.0),
        ("maximize", ">=", -2.0),
    ],
)
def test_a_price_has_the_sign_of_the_change_in_the_objective(sense, row, price):
    result = build({"cap": (row, 1.0, None, 2.0)}, {"a": (1.0, {}, {0: 1.0})}, sense=sense)
    assert result.prices == {"cap": price}
    assert result.multipliers == {"cap": 2.0}


def test_values_costs_and_usage_are_those_that_went_in():
    result = build()
    assert result.costs == {name: cost for name, (cost, _, _) in BLOCKS.items()}
    for name, (_, values, _) in BLOCKS.items():
        assert {key: np.asarray(value).tolist() for key, value in result.values[name].items()} == values
    assert result.usage["hydro"]["reserve"].tolist() == [[2, 2], [5, 6]]
    assert result.prices["reserve"].shape == (2, 2)
    scalars = [result.values["coal"]["on"], result.usage["coal"]["emissions"], result.prices["emissions"]]
    assert {type(scalar) for scalar in scalars} == {float}


def test_an_unused_coupling_reads_as_zeros_but_is_not_listed():
    usage = build().usage
    assert list(usage["coal"]) == ["demand", "emissions"]
    assert "reserve" not in usage["coal"]
    assert_array_equal(usage["coal"]["reserve"], np.zeros((2, 2)), strict=True)
    assert len(usage["idle"]) == 0


def test_a_block_that_touches_few_rows_has_zeros_on_the_rest():
    result = build(blocks={"sparse": (0.0, {}, {1: 7.0, 6: 9.0})})
    assert result.usage["sparse"]["demand"].tolist() == [0, 7, 0]
    assert result.usage["sparse"]["reserve"].tolist() == [[0, 0], [9, 0]]


@pytest.mark.parametrize(
    ("look", "offered"),
    [
        (lambda result: result.prices["demnad"], "demand"),
        (lambda result: result.costs["hidro"], "hydro"),
        (lambda result: result.values["coal"]["outptu"], "output"),
        (lambda result: result.usage["coal"]["reserv"], "reserve"),
    ],
)
def test_an_unknown_name_gets_a_suggestion(look, offered):
    with pytest.raises(KeyError, match=f"Did you mean '{offered}'"):
        look(build())


def test_a_label_finds_its_row_unless_a_coupling_or_another_row_has_that_name():
    couplings = {
        "power": ("<=", [1.0, 1.0, 1.0], ["peak", "night", "heat"], [2, 3, 4]),
        "heat": (">=", [1.0, 1.0], ["dawn", "night"], [5, 6]),
    }
    result = build(couplings, {"a": (1.0, {}, dict.fromkeys(range(5), 1.0))})
    assert (result.prices["peak"], result.multipliers["peak"], result.prices["dawn"]) == (-2, 2, 5)
    assert result.prices["heat"].tolist() == [5, 6]
    assert list(result.prices) == ["power", "heat"]
    with pytest.raises(KeyError, match="2 rows have the label 'night'"):
        result.prices["night"]


def test_neither_the_solver_nor_the_reader_can_change_a_result():
    costs = np.array([1.0, 2.0, 3.0])
    result = build(block_costs=costs)
    before = str(result)
    costs[:] = 0
    for array in (result.prices["demand"], result.multipliers["demand"], result.values["coal"]["output"]):
        array[:] = 99
    result.usage["coal"]["demand"][:] = 99
    assert str(result) == before
    with pytest.raises(TypeError):
        result.prices["demand"] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0


def test_results_and_their_mappings_can_be_copied_and_pickled():
    result = build()
    assert pickle.loads(pickle.dumps(result.costs)) == {"coal": 70, "hydro": 30, "idle": -1.5}
    assert copy.deepcopy(result.values)["idle"] == {"level": 0.25}
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_looking_up_one_of_a_million_blocks_makes_no_object_for_the_others():
    result = counted(1_000_000)
    tracemalloc.start()
    found = result.values[765_432]["x"], result.usage["765432"]["demand"], len(result.costs)
    shown = repr(result.values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == (765_432, 765_432, 1_000_000)
    assert "999,992 more" in shown
    assert peak < 500_000


def test_frames_are_tidy():
    pytest.importorskip("pandas")
    result = build()
    rows = result.to_frame().set_index(["coupling", "label"])
    assert rows.loc["demand", "day"][["price", "use", "state"]].tolist() == [5, 20, "binding"]
    assert rows.loc["reserve", "[1, 0]"][["slack", "state"]].tolist() == [2, "slack"]
    assert result.to_frame("blocks")["cost"].sum() == 98.5
    assert result.to_frame("values").query("block == 'hydro' and variable == 'held'")["value"].tolist() == [
        2,
        2,
        5,
        6,
    ]
    assert result.to_frame("usage").groupby("coupling")["usage"].sum()["demand"] == 45
    assert result.to_frame("history")["passes"].tolist() == list(range(1, 8))
    with pytest.raises(ModelError, match="'couplings'"):
        result.to_frame("prices")


def test_a_frame_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(SepdecompError, match="pip install pandas"):
        build().to_frame()


def test_a_ranged_row_is_found_by_its_own_name():
    couplings = {
        "upper limits": ("<=", [5.0, 5.0], ["a (upper)", "b (upper)"], [2.0, 0.0]),
        "lower limits": (">=", [1.0, 1.0], ["a (lower)", "b (lower)"], [0.0, 3.0]),
    }
    result = build(couplings, {"only": (1.0, {}, {0: 5.0, 1: 1.0, 2: 5.0, 3: 1.0})})
    assert (result.prices["a"], result.prices["b"], result.multipliers["a"]) == (-2.0, 3.0, 2.0)
    with pytest.raises(KeyError, match="no coupling 'c'"):
        result.prices["c"]


def test_a_producer_s_surplus_is_its_revenue_less_its_cost():
    # Coal sells 8, 12 and 10 at 2, 5 and 3, and pays 0.5 for each of 30 permits.
    assert dict(build().surplus) == {"coal": 106 - 15 - 70, "hydro": 59 + 0.5 - 30, "idle": 1.5}


def test_a_consumer_s_surplus_is_its_utility_less_its_payment():
    result = build({"link": ("<=", 4.0, None, 2.0)}, {"user": (11.0, {}, {0: 4.0})}, sense="maximize")
    assert result.surplus["user"] == 11 - 2 * 4
