"""Checkpoints of release 0.1.0 resume under today's names, whatever arrays the compiler now makes."""

import shutil

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.solving.checkpoint import migration
from tests.checking import optimum
from tests.solving.checkpoint.first_release import (
    FOLDER,
    LITERAL,
    PASSES,
    TUNED,
    means,
    plants,
    stored,
    units,
)

pytestmark = pytest.mark.filterwarnings("ignore:.* ended as", "error:Another release")


def content_of(path):
    return read_archive(path, "checkpoint", {1: lambda tree: tree})


def copy_of(name, folder, change=None):
    path = shutil.copy(stored(name), folder / "run")
    if change is not None:
        change(content := content_of(path))
        write_archive(path, "checkpoint", 1, content)
    return path


def with_other_columns(content):
    """Make it the file of a compiler that orders the columns otherwise, and has one more."""
    content["identity"]["arrays"] = "other"
    for holder in content["exact"]["holders"]:
        holder["kept"]["cost"] = holder["kept"]["cost"] + 100
        for key in "columns", "mean":
            if holder[key] is not None:
                holder[key] = np.append(holder[key][::-1], 0.0)


@pytest.mark.parametrize("change", [None, with_other_columns])
@pytest.mark.parametrize("name", LITERAL)
def test_an_explicit_step_continues_to_the_iterates_of_an_unbroken_run(tmp_path, name, change):
    model, method = plants(), LITERAL[name]
    result = model.solve(method, max_passes=PASSES + 3, checkpoint=copy_of(name, tmp_path, change))
    unbroken = model.solve(method, max_passes=PASSES + 3)
    assert (result.settings["resumed_at_pass"], result.settings["resumed_exactly"]) == (PASSES, True)
    assert (result.passes, result.block_solves) == (unbroken.passes, unbroken.block_solves)
    np.testing.assert_allclose(result.row_multipliers, unbroken.row_multipliers, atol=1e-6)
    np.testing.assert_allclose(result.value_table.data, unbroken.value_table.data, atol=1e-6)
    np.testing.assert_allclose(result.history.column("objective"), unbroken.history.column("objective"), 1e-6)


@pytest.mark.parametrize("name", [name for name in TUNED if name != "auto"])
def test_a_self_tuned_method_keeps_its_state(tmp_path, name):
    result = plants().solve(name, tol=1e-3, checkpoint=copy_of(f"tuned-{name}", tmp_path))
    assert (result.status, result.settings["resumed_exactly"]) == ("optimal", True)
    assert result.objective == pytest.approx(optimum(plants()), rel=2e-3)


def test_a_model_with_cones_of_cvxpy_is_known_by_what_its_blocks_reported(tmp_path):
    path, method = copy_of("means", tmp_path, with_other_columns), LITERAL["admm"]
    with pytest.raises(sd.ModelError, match="belongs to another model"):
        means(weight=5.01).solve(method, checkpoint=path)
    result = means().solve(method, max_passes=PASSES + 3, checkpoint=path)
    unbroken = means().solve(method, max_passes=PASSES + 3)
    np.testing.assert_allclose(result.row_multipliers, unbroken.row_multipliers, rtol=1e-5)
    np.testing.assert_allclose(result.value_table.data, unbroken.value_table.data, atol=1e-5)


def test_screening_keeps_its_regions(tmp_path):
    result = units().solve("proximal-newton", checkpoint=copy_of("screened", tmp_path))
    assert (result.status, result.settings["resumed_exactly"]) == ("optimal", True)
    assert result.objective == pytest.approx(optimum(units()), rel=2e-6)


def test_auto_goes_on_from_its_multipliers_and_values(tmp_path):
    with pytest.warns(sd.SolveWarning, match="goes on from the multipliers and values of pass 3"):
        result = plants().solve(checkpoint=copy_of("tuned-auto", tmp_path))
    assert (result.status, result.settings["resumed_at_pass"]) == ("optimal", PASSES)
    assert result.objective == pytest.approx(optimum(plants()), rel=2e-6)


def test_the_stored_files_hold_every_name_that_is_migrated():
    def records(tree):
        if isinstance(tree, dict) and "class" in tree:
            yield from ((tree["class"], field) for field in tree["fields"])
        for item in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
            yield from records(item)

    seen = {record for path in FOLDER.iterdir() for record in records(content_of(path)["exact"])}
    assert {(name, field) for name, fields in migration.FIELDS.items() for field in fields} <= seen
    assert set(migration.CLASSES) <= {name for name, _ in seen}


def test_a_stored_bound_is_proven_again(tmp_path):
    path = copy_of("admm", tmp_path, lambda content: content["exact"]["memory"]["fields"].update(bound=1e3))
    result = plants().solve(LITERAL["admm"], max_passes=PASSES + 1, checkpoint=path)
    assert -np.inf < result.bound <= optimum(plants())


def test_a_state_over_other_entries_is_not_used(tmp_path):
    def reorder(content):
        with_other_columns(content)
        kept = content["exact"]["holders"][0]["kept"]
        kept["usage"] = kept["usage"][::-1].copy()

    with pytest.warns(sd.SolveWarning, match="the method starts anew"):
        result = plants().solve(LITERAL["admm"], tol=1e-3, checkpoint=copy_of("admm", tmp_path, reorder))
    assert (result.status, result.settings["resumed_exactly"]) == ("optimal", False)
