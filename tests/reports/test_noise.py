"""What is zero to a solve's accuracy is shown as zero, and what is merely small is not."""

import numpy as np
import pytest

from sepdecomp.reports.noise import without_noise
from tests.records.samples import build
from tests.reports.reading import Page, strict_json, written

pytestmark = pytest.mark.filterwarnings("error")


def noisy():
    couplings = {"demand": ("==", [10.0, 20.0], None, [2.45849e-21, -5.0]), "cap": ("<=", 9.0, None, 3e-9)}
    blocks = {
        "marginal": (100.0000001, {"output": [10.0, 20.0 + 1e-9]}, {0: 10.0, 1: 20.0 + 1e-9}),
        "idle": (4e-11, {"output": [1e-12, -3e-8], "own": 2e-13}, {0: 1e-12, 1: -3e-8, 2: 1e-10}),
    }
    return build(couplings, blocks)


def test_pages_and_summaries_show_noise_as_zero(tmp_path):
    rows = Page(written(noisy(), tmp_path / "a.html")).rows
    assert ["demand [0]", "binding", "0", "10", "== 10", "0"] in rows
    assert ["cap", "slack", "0", "0", "<= 9", "9"] in rows
    assert ["marginal", "100", "0", "output", "10, 20"] in rows
    assert ["idle", "0", "0", "output", "0, 0"] in rows
    assert ["", "", "", "own", "0"] in rows
    assert "e-" not in str(noisy()).split("Blocks / rows")[1]


def test_files_for_programs_keep_it(tmp_path):
    assert strict_json(written(noisy(), tmp_path / "a.json"))["rows"][0]["price"] == -2.45849e-21
    assert "-2.45849e-21" in written(noisy(), tmp_path / "a.csv")


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_unit_of_a_resource_hides_nothing(unit):
    couplings = {"demand": ("==", [unit, 2 * unit], None, [-3 / unit, -5 / unit])}
    blocks = {"only": (9.0, {"x": [unit, 2 * unit]}, {0: unit, 1: 2 * unit})}
    result = build(couplings, blocks, row_sizes=np.array([unit, 2 * unit]))
    shown, rows, surplus = without_noise(result)
    np.testing.assert_allclose([*rows.price * unit, *rows.use / unit, *surplus], [3, 5, 1, 2, 4])
    assert shown.value_table.data.tolist() == [unit, 2 * unit]


def test_small_figures_stand_beside_a_large_penalty_and_a_large_limit():
    couplings = {"demand": ("==", [1e3, 1.0], None, [-1e9, -2.0]), "big": ("<=", 1e12, None, 0.0)}
    blocks = {"shed": (1e12, {"x": [1e9, 0.5]}, {0: 1e3}), "small": (1.0, {"x": 0.01}, {1: 1.0, 2: 5.0})}
    shown, rows, surplus = without_noise(build(couplings, blocks, gap_scale=1e12))
    assert (rows.price[1], rows.use[2], shown.block_costs[1], surplus[1]) == (2, 5, 1, 1)
    assert shown.value_table.data.tolist() == [1e9, 0.5, 0.01]
