"""Checkpoints of release 0.1.0 resume, with the blocks of that release."""

import shutil

import pytest

import sepdecomp as sd
from tests.decomposition.cases import near, solved_whole
from tests.decomposition.first_release import FOLDER, METHOD, PASSES, PROBLEMS


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_checkpoint_with_the_old_blocks_resumes(name, tmp_path):
    problem, coupling = PROBLEMS[name]()
    optimum, _, duals = solved_whole(problem)
    model = sd.decompose(problem, coupling)
    today = model.structure.summary
    result = model.solve(METHOD, checkpoint=shutil.copy(FOLDER / f"{name}.zip", tmp_path))
    assert model.structure.summary != today
    assert (result.settings["resumed_at_pass"], result.settings["resumed_exactly"]) == (PASSES, True)
    assert (result.status, result.objective) == ("optimal", near(optimum))
    for constraint in problem.constraints[-1:]:
        assert constraint.dual_value == near(duals[constraint.id], 1e-2)


def test_the_checkpoint_of_another_problem_is_refused_and_changes_nothing(tmp_path):
    model = sd.decompose(*PROBLEMS["empty_slots"]())
    with pytest.raises(sd.ModelError, match="another model"):
        model.solve(METHOD, checkpoint=shutil.copy(FOLDER / "peak.zip", tmp_path))
    assert len(model.blocks) == 8
