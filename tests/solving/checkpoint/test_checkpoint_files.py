"""Which files a solve refuses, and how it goes on from those of other releases."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.solving.checkpoint.file import VERSION
from tests.methods.paper import HYPERBOLIC
from tests.solving.checkpoint.stored_checkpoint import (
    PASSES,
    STEP,
    UNITS,
    dispatch,
    profit,
    profit_by_hand,
    stored,
)
from tests.workers.models import assert_same, mixed

pytestmark = pytest.mark.filterwarnings("ignore:.* ended as")

OTHER_COST = UNITS | {"gas": (0.00482, 7.98, 78, 50, 200)}


@pytest.fixture
def path(tmp_path):
    dispatch().solve("admm", max_passes=PASSES, checkpoint=tmp_path / "run")
    return tmp_path / "run"


def edit(path, change, version=VERSION):
    content = read_archive(path, "checkpoint", {VERSION: lambda tree: tree})
    change(content)
    write_archive(path, "checkpoint", version, content)


def assert_refused(path, reason, model=None, method="admm", **options):
    before = path.read_bytes()
    with pytest.raises(sd.ModelError, match=f"{reason}.* give another path or delete the file"):
        (model or dispatch()).solve(method, checkpoint=path, **options)
    assert path.read_bytes() == before


def assert_goes_on(path):
    result = dispatch().solve("admm", checkpoint=path)
    assert (result.status, result.settings["resumed_at_pass"]) == ("optimal", PASSES)
    assert result.objective == pytest.approx(8194.356, abs=0.01)
    assert result.history.column("passes").tolist() == list(range(1, result.passes + 1))
    assert result.block_solves == 3 * result.passes
    return result


@pytest.mark.parametrize(
    "model",
    [
        {"demand": 851},
        {"units": OTHER_COST},
        {"units": UNITS | {"gas": (0.00482, 7.97, 79, 50, 200)}},
        {"units": UNITS | {"gas": (0.00482, 7.97, 78, 50, 199)}},
        {"units": dict(zip("abc", UNITS.values(), strict=True))},
        {"units": UNITS | {"wind": (0, 0, 0, 0, 10)}},
    ],
    ids=["rhs", "cost", "constant", "bound", "names", "blocks"],
)
def test_another_model_is_refused(path, model):
    assert_refused(path, "belongs to another model", dispatch(**model))


def test_another_method_option_or_seed_is_refused(path):
    assert_refused(path, "belongs to the method 'admm', not 'iaal'", method="iaal")
    assert_refused(path, "whose step was None, not 0.5", method=sd.ADMM(step=0.5))
    assert_refused(path, "whose seed was 0, not 1", seed=1)


def test_step_functions_are_told_apart_by_their_steps(tmp_path):
    path = tmp_path / "run"
    dispatch().solve(sd.ADMM(step=lambda k: 1 / (1 + k)), max_passes=2, checkpoint=path)
    assert_refused(path, "whose step was a function", method=sd.ADMM(step=lambda k: 1 / (1 + 2 * k)))
    assert dispatch().solve(sd.ADMM(step=sd.Diminishing(1)), max_passes=3, checkpoint=path).passes == 3


def test_a_damaged_file_is_refused_or_reads_as_it_was(path):
    whole, expected = path.read_bytes(), dispatch().solve("admm", max_passes=PASSES + 1).objective
    for length in 0, 10, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        assert_refused(path, "cut short")
    for position in np.random.default_rng(0).integers(len(whole), size=25):
        damaged = whole[:position] + bytes([whole[position] ^ 0x10]) + whole[position + 1 :]
        path.write_bytes(damaged)
        try:
            assert dispatch().solve("admm", max_passes=PASSES + 1, checkpoint=path).objective == expected
        except sd.ModelError:
            assert path.read_bytes() == damaged


def test_a_result_or_a_newer_format_is_refused(path):
    edit(path, lambda content: None, version=VERSION + 1)
    assert_refused(path, "Upgrade sepdecomp")
    dispatch().solve().save(path)
    assert_refused(path, "holds a sepdecomp result")


@pytest.mark.parametrize("name", [".", "absent/run"])
def test_a_path_that_cannot_be_written_is_refused_before_any_pass(tmp_path, name):
    with pytest.raises(sd.ModelError, match="Cannot write"):
        dispatch().solve(checkpoint=tmp_path / name, callback=pytest.fail)


@pytest.mark.parametrize(
    "change",
    [
        lambda exact: exact["state"]["fields"].pop("weight"),
        lambda exact: exact["state"]["fields"].update(forgotten=1),
        lambda exact: exact["state"]["fields"].update(multipliers=np.zeros((1, 2))),
        lambda exact: exact["state"]["fields"].update(notes=[]),
        lambda exact: exact["state"].update({"class": "subprocess.Popen"}),
        lambda exact: exact["holders"][0].update(columns=np.zeros(99)),
        lambda exact: exact.clear(),
    ],
    ids=["gained", "lost", "shape", "kind", "class", "columns", "all"],
)
def test_a_state_that_no_longer_fits_gives_way_to_its_multipliers_and_values(path, change):
    first = dispatch().solve("admm", max_passes=PASSES)
    edit(path, lambda content: change(content["exact"]))
    with pytest.warns(sd.SolveWarning, match="goes on from the multipliers and values of pass 3") as caught:
        held = dispatch().solve("admm", max_passes=PASSES, checkpoint=path)
    assert (caught[0].filename, held.settings["resumed_exactly"]) == (__file__, False)
    assert held.prices["demand"] == pytest.approx(first.prices["demand"])
    np.testing.assert_allclose(held.value_table.data, first.value_table.data)
    assert assert_goes_on(path).history[0].objective == first.history[0].objective


@pytest.mark.parametrize(
    "change",
    [
        lambda exact: exact["state"]["fields"].pop("violation"),
        lambda exact: exact["memory"]["fields"].update(forgotten=None),
    ],
    ids=["default", "termination"],
)
def test_a_new_field_with_a_default_or_a_new_termination_check_keeps_the_iterates(path, change):
    edit(path, lambda content: change(content["exact"]))
    result = dispatch().solve("admm", max_passes=PASSES + 2, checkpoint=path)
    assert result.settings["resumed_exactly"]
    assert result.prices["demand"] == dispatch().solve("admm", max_passes=PASSES + 2).prices["demand"]


def test_penalty_functions_are_told_apart_by_their_values(tmp_path):
    path = tmp_path / "run"
    profit().solve(sd.IAALI(penalty=sd.PenaltyFunction(*HYPERBOLIC)), max_passes=2, checkpoint=path)
    other = sd.IAALI(penalty=sd.PenaltyFunction(np.expm1, np.exp))
    assert_refused(path, "whose penalty was PenaltyFunction", profit(), other)
    again = profit().solve(sd.IAALI(penalty=sd.PenaltyFunction(*HYPERBOLIC)), max_passes=3, checkpoint=path)
    assert again.settings["resumed_exactly"]


def test_a_release_that_compiles_differently_still_knows_its_model(path):
    edit(path, lambda content: content["identity"].update(arrays="other", versions={}, options={}))
    assert_refused(path, "belongs to another model", dispatch(units=OTHER_COST))
    assert_refused(path, "belongs to another model", dispatch(851))
    with pytest.warns(sd.SolveWarning, match="Another release"):
        assert_goes_on(path)


def of_another_release(content):
    content["identity"]["versions"]["sepdecomp"] = "0"


@pytest.mark.parametrize("method", METHODS)
def test_the_tuning_of_another_release_is_begun_anew(tmp_path, method):
    model, path = mixed(4), tmp_path / "run"
    first = model.solve(method, tol=1e-14, max_passes=4, checkpoint=path)
    edit(path, of_another_release)
    with pytest.warns(sd.SolveWarning, match="the method starts anew"):
        result = model.solve(method, tol=1e-2, checkpoint=path)
    assert (result.status, result.settings["resumed_exactly"]) == ("optimal", False)
    assert result.history[: first.passes][:3] == first.history[:3]
    assert result.objective == pytest.approx(model.solve().objective, rel=2e-2)


def test_an_explicit_step_of_another_release_goes_on_exactly(tmp_path):
    method, path = sd.IADG(step=0.05, delay=2), tmp_path / "run"
    mixed().solve(method, max_passes=3, checkpoint=path)
    edit(path, of_another_release)
    assert_same(
        mixed().solve(method, max_passes=6, checkpoint=path), mixed().solve(method, max_passes=6), 1e-9
    )


@pytest.mark.filterwarnings("ignore:Another release")
def test_the_stored_file_of_a_self_tuned_method_resumes(tmp_path):
    assert_goes_on(shutil.copy(Path(__file__).with_name("checkpoint-v1.zip"), tmp_path / "run"))


@pytest.mark.filterwarnings("ignore:Another release")
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_the_stored_file_of_each_format_resumes(tmp_path, version):
    path, method = shutil.copy(stored(version), tmp_path / "run"), sd.ADMM(step=STEP)
    result = profit().solve(method, max_passes=PASSES + 2, checkpoint=path)
    multipliers, uses = profit_by_hand(PASSES + 2)
    assert result.settings["resumed_at_pass"] == PASSES
    np.testing.assert_allclose(result.multipliers["orders"], multipliers, rtol=1e-9)
    np.testing.assert_allclose([each["orders"] for each in result.usage.values()], uses, rtol=1e-9)
    assert profit().solve(method, checkpoint=path).status == "optimal"
