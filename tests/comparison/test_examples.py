"""The examples' own comparisons converge, and every method can be compared on every example's model."""

import runpy
import sys
from pathlib import Path

import pytest

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from sepdecomp.records.trials import comparison_rows
from tests.reports.reading import Page, written

FOLDER = Path(__file__).parents[2] / "examples"
PASSES = 100
"""Enough for the default, and for several of the paper's methods on most examples."""


def examples(words, quick):
    paths = [path for path in sorted(FOLDER.glob("*.py")) if words(path.read_text("utf-8"))]
    marks = {True: (), False: pytest.mark.slow}
    return [pytest.param(path, id=path.stem, marks=marks[path.stem == quick]) for path in paths]


@pytest.mark.parametrize("path", examples(lambda code: ".compare(" in code, quick="bandwidth"))
def test_every_run_of_an_example_s_own_comparison_converges(path, tmp_path, monkeypatch):
    printed = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), {"print": lambda *items, **_: printed.extend(items)}, "__main__")
    trials = [trial for each in printed if isinstance(each, sd.Comparison) for trial in each.trials]
    assert trials
    ends = ("optimal", "stationary", "feasible", "not_applicable")
    assert {trial.label: trial.status for trial in trials if trial.status not in ends} == {}


@pytest.mark.parametrize(
    "path", examples(lambda code: "def build(" in code and "finite_sum" not in code, "bandwidth")
)
def test_no_optimal_run_is_shown_with_an_error_above_its_tolerance(path, tmp_path):
    model = runpy.run_path(str(path))["build"]()
    comparison = sd.compare(model if isinstance(model, sd.Model) else sd.decompose(model), max_passes=PASSES)
    shown = Page(written(comparison, tmp_path / "methods.html")).rows[1 : len(METHODS) + 1]
    assert [row[0] for row in shown] == list(METHODS)
    assert {row[1] for row in shown} <= {"optimal", "feasible", "pass_limit", "not_applicable"}
    assert comparison.results["auto"].status.succeeded
    for row, cells in zip(comparison_rows(comparison), shown, strict=True):
        if row["status"] == "optimal":
            assert float(cells[4].lstrip("<")) <= comparison.tol
            assert row[max(key for key in row if key.startswith("passes_to"))] is not None
    # The reference is held to the runs' bounds, so the runs are checked against a solve of their own.
    problem = model.to_cvxpy() if isinstance(model, sd.Model) else model
    optimum = problem.solve(solver="HIGHS" if problem.is_mixed_integer() else "CLARABEL")
    assert abs(comparison.reference.objective - optimum) <= 2 * comparison.tol * comparison.reference.scale
