"""With no other argument, a comparison and its report work on every example that builds a model."""

import os
import runpy
from pathlib import Path

import pytest

import sepdecomp as sd
from sepdecomp.comparison import models
from sepdecomp.methods.registry import METHODS
from tests.checking import slow
from tests.reports.reading import Page, written

FOLDER = Path(__file__).parents[2] / "examples"
EXAMPLES = [path for path in sorted(FOLDER.glob("*.py")) if "finite_sum" not in path.read_text("utf-8")]


@pytest.mark.parametrize("path", [EXAMPLES[0], *slow(*EXAMPLES[1:])], ids=lambda path: path.stem)
def test_every_method_runs_and_is_reported(path, tmp_path, monkeypatch):
    model = runpy.run_path(str(path))["build"]()
    if not os.environ.get("SEPDECOMP_FULL_COMPARISONS"):
        # Methods that converge slowly use all of the default limit, which comes to minutes in all.
        monkeypatch.setattr(models, "DEFAULT_SECONDS", 0.05)
    comparison = sd.compare(model)
    rows = Page(written(comparison, tmp_path / "methods.html")).rows[1 : len(METHODS) + 1]
    assert [row[0] for row in rows] == list(METHODS)
    assert {row[1] for row in rows} <= {"optimal", "pass_limit", "time_limit", "not_applicable"}
    optimum, scale = comparison.reference.objective, comparison.reference.scale
    assert "solving the model in one piece" in comparison.reference.source
    for result in comparison.results.values():
        assert (result.bound - optimum) * (1 if result.sense == "minimize" else -1) <= 1e-7 * scale
        if result.status == "optimal":
            assert abs(result.objective - optimum) <= 2e-6 * scale
