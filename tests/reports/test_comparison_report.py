"""A comparison's table holds each run to the same measure."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

from sepdecomp.records.status import Status
from sepdecomp.records.trials import NOT_APPLICABLE, Trial, best_trial, comparison_rows
from tests.reports.comparisons import compared, trial
from tests.reports.reading import Page, strict_json, written

pytestmark = pytest.mark.filterwarnings("error")


def test_an_accuracy_counts_only_once_the_error_stays_within_it():
    rows = comparison_rows(compared())
    reached = [[row[f"passes_to_{level}"] for level in ("1e-2", "1e-4", "1e-6")] for row in rows]
    assert reached == [[2, 3, 4], [4, 6, 6], *[[None] * 3] * 4]
    assert (rows[0]["seconds_to_1e-4"], rows[0]["block_solves_to_1e-4"]) == (0.03, 9)


def test_the_error_is_measured_from_the_reference_and_else_by_the_gap():
    assert comparison_rows(compared(optimum=98.0))[0]["error"] == pytest.approx(0.5)
    assert comparison_rows(compared(optimum=None))[0]["error"] == 1e-7


def test_the_best_trial_is_not_one_whose_figures_are_nan():
    assert best_trial(compared().trials[::-1][:4]).seed == 1


def test_every_run_has_a_row_in_every_format(tmp_path):
    comparison = compared()
    statuses = ["optimal", "optimal", "pass_limit", "diverged", "failed", "not_applicable"]
    page = Page(written(comparison, tmp_path / "a.html"))
    assert [row[1] for row in page.rows[1:7]] == statuses
    assert [
        run["status"] for run in strict_json(written(comparison, tmp_path / "a.json"))["runs"]
    ] == statuses
    assert [
        row["status"] for row in csv.DictReader(written(comparison, tmp_path / "a.csv").splitlines())
    ] == statuses
    assert ["random", "1 of 2", "6", "6", "6"] in page.rows
    for text in (page.text, str(comparison), written(comparison, tmp_path / "a.md")):
        for words in ("2 of 5 runs met", "random (seed 1)", "ZeroDivisionError", "It needs inequalities."):
            assert words in text
    assert list(comparison.results) == ["steady", "random", "wild"]
    assert comparison.results["random"].passes == 6


def test_a_method_that_does_not_decompose_does_not_win_on_passes():
    trials = [trial("whole", [1e-7]), trial("quick", [1, 1e-7]), trial("slow", [1, 1, 1e-7])]
    text = str(replace(compared(trials), monolithic=frozenset(["whole"])))
    assert "quick took the fewest passes (2)" in text
    assert "whole does not decompose" in text


def test_runs_that_tie_are_all_named_and_so_is_a_lone_success(tmp_path):
    twins = [trial("one", [1, 1e-7]), trial("two", [1, 1e-7])]
    late = trial("late", [1, 1], status=Status.PASS_LIMIT)
    text = Page(written(compared([*twins, late]), tmp_path / "a.html")).text
    assert "one and two took the fewest passes (2)" in text
    assert "one and two had the same error after every pass" in text
    assert "Only one did." in str(compared([twins[0], late]))


def test_the_frame_has_a_row_for_each_run():
    pytest.importorskip("pandas")
    assert compared().to_frame().groupby("method")["passes"].sum()["random"] == 8


def test_the_plot_shows_error_against_passes_and_time():
    figure = compared().plot()
    pyplot.close(figure)
    for axes, work in zip(figure.axes, ([1, 2, 3, 4], [0.01, 0.02, 0.03, 0.04]), strict=True):
        np.testing.assert_allclose(axes.lines[0].get_xydata().T, [work, [1, 1e-3, 1e-5, 1e-7]], rtol=1e-6)


def test_a_short_range_of_work_is_labelled_in_plain_numbers():
    figure = compared().plot()
    figure.canvas.draw()
    pyplot.close(figure)
    labels = {label.get_text() for label in figure.axes[1].get_xticklabels(which="both")}
    assert {"0.01", "0.02"} <= labels
    assert not any("times" in label for label in labels)


def test_a_comparison_in_which_nothing_ran_has_a_report(tmp_path):
    comparison = compared([Trial("unfit", 0, NOT_APPLICABLE, "It needs inequalities.")])
    assert "It needs inequalities." in written(comparison, tmp_path / "a.html")
    pyplot.close(comparison.plot())


SOLVED, STOPPED = {}, {"status": Status.TIME_LIMIT}


@pytest.mark.parametrize(
    ("ours", "theirs", "answer"),
    [
        (([1e-7], SOLVED), ([1, 1, 1e-7], SOLVED), "pays here: admm took 10 ms, and whole 30 ms"),
        (([1, 1, 1e-7], SOLVED), ([1e-7], SOLVED), "does not pay here: admm took 30 ms, and whole 10 ms"),
        (([1e-7], SOLVED), ([1e-7], SOLVED), "makes little difference here"),
        (([1, 1e-7], SOLVED), ([1], STOPPED), "pays here: admm took 20 ms, and whole did not meet"),
        (([1], STOPPED), ([1, 1e-7], SOLVED), "does not pay here: whole took 20 ms, and no method"),
        (
            ([0.01], {"status": Status.FEASIBLE}),
            ([1], STOPPED),
            "pays here: admm stopped at an error of 1.0e-02",
        ),
    ],
)
def test_the_first_sentence_says_whether_decomposing_pays(ours, theirs, answer):
    trials = [trial("admm", ours[0], **ours[1]), trial("whole", theirs[0], **theirs[1])]
    text = str(replace(compared(trials), monolithic=frozenset(["whole"]), baseline="whole"))
    assert text.startswith(f"plants: Decomposing {answer}")
    assert f"{(ours[1], theirs[1]).count(SOLVED)} of 2 runs met the tolerance" in text
    assert "A pass costs different work" in text


def test_a_default_that_did_not_decompose_is_no_evidence_for_decomposing():
    trials = [trial("auto", [1e-7]), trial("whole", [1, 1, 1e-7])]
    text = str(replace(compared(trials), monolithic=frozenset(["auto", "whole"]), baseline="whole"))
    assert "Decomposing" not in text


def test_no_error_is_shown_finer_than_the_reference_can_tell(tmp_path):
    comparison = compared([trial("exact", [1, 1e-12]), trial("near", [1, 1e-7])])
    comparison = replace(comparison, reference=replace(comparison.reference, resolution=1e-9))
    assert [row[4] for row in Page(written(comparison, tmp_path / "a.html")).rows[1:3]] == [
        "<1.0e-09",
        "1.0e-07",
    ]


def test_methods_that_are_refused_for_one_reason_share_a_line():
    refused = [Trial(name, 0, NOT_APPLICABLE, f"Method '{name}' cannot solve it.") for name in "ab"]
    text = str(compared([trial("plan", [0.1], status=Status.FEASIBLE), *refused]))
    assert "0 of 1 run met the tolerance of 1e-6, and 1 ended feasible" in text
    assert "a, b: Cannot solve it." in text
