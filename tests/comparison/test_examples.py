"""The examples' own comparisons converge, and every method can be compared on every example's model."""

import runpy
import sys
from pathlib import Path

import pytest

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.trials import accuracy_name, comparison_rows
from tests.reports.reading import Page, written

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[2] / "examples"
PASSES = 100
"""Enough for the default, and for several of the paper's methods on most examples."""
SECONDS = 1.0
"""The paper's methods would take minutes over those passes on the examples with hundreds of blocks."""
ENDS = ("optimal", "stationary", "feasible", "not_applicable")


def examples(words, quick):
    paths = [path for path in sorted(FOLDER.glob("*.py")) if words(path.read_text("utf-8"))]
    marks = {True: (), False: pytest.mark.slow}
    return [pytest.param(path, id=path.stem, marks=marks[path.stem == quick]) for path in paths]


def model_of(path):
    """Return what an example's `build` gives, or else the model that its script solves."""
    names = runpy.run_path(str(path))
    if "build" in names:
        return names["build"](*names.get("random_data", tuple)())
    return runpy.run_path(str(path), run_name="__main__")["model"]


@pytest.mark.parametrize("path", examples(lambda code: ".compare(" in code, quick="bandwidth"))
def test_every_run_of_an_example_s_own_comparison_converges(path, tmp_path, monkeypatch):
    printed = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), {"print": lambda *items, **_: printed.extend(items)}, "__main__")
    trials = [trial for each in printed if isinstance(each, sd.Comparison) for trial in each.trials]
    assert trials
    assert {trial.label: trial.status for trial in trials if trial.status not in ENDS} == {}


@pytest.mark.parametrize("path", examples(lambda code: "finite_sum" not in code, "bandwidth"))
def test_no_optimal_run_is_shown_with_an_error_above_its_tolerance(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    built = model_of(path)
    model = built if isinstance(built, sd.Model) else sd.decompose(built)
    problem = built.to_cvxpy() if isinstance(built, sd.Model) else built
    everything = sd.compare(model, max_passes=PASSES, time_limit=SECONDS)
    assert [trial.label for trial in everything.trials] == list(METHODS)
    assert {trial.status for trial in everything.trials} <= {*ENDS, "pass_limit", "time_limit"}
    # These two get no time limit, so that they converge on a machine of any speed.
    converged = sd.compare(model, ["auto", "monolithic"], max_passes=PASSES)
    assert converged.results["auto"].status.succeeded
    assert converged.results["monolithic"].status == "optimal"
    for comparison in (everything, converged):
        shown = Page(written(comparison, tmp_path / "methods.html")).rows[1:]
        for row, cells in zip(comparison_rows(comparison), shown, strict=False):
            if row["status"] == "optimal":
                assert float(cells[4].lstrip("<")) <= comparison.tol
                assert row[f"passes_to_{accuracy_name(comparison.tol)}"] is not None
    # The reference is held to the runs' bounds, so it is checked against a solve of its own.
    optimum = problem.solve(solver="HIGHS" if problem.is_mixed_integer() else "CLARABEL")
    assert abs(converged.reference.objective - optimum) <= 2 * converged.tol * converged.reference.scale
