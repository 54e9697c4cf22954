"""The content of a comparison report, and of the table that `print` shows."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from typing import Any

from sepdecomp.records.record import Record
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.records.trials import (
    FAILED,
    NOT_APPLICABLE,
    ComparisonRecord,
    accuracy_name,
    comparison_rows,
)
from sepdecomp.reports.document import Cell, Document, Section, Table
from sepdecomp.reports.plots import error_charts, error_series
from sepdecomp.reports.status_text import method_choice
from sepdecomp.reports.wording import (
    clipped,
    counted,
    duration,
    number,
    settings_section,
    small,
    tone_of,
    whole,
)

Rows = list[dict[str, Any]]

EVEN_RATIO = 1.3
"""Times within this factor count as even, since a single timing varies by about as much."""


def comparison_report(record: ComparisonRecord[Any]) -> Document:
    """Return the full report."""
    rows = _named_rows(record)
    distance = (
        "its own gap" if record.reference.objective is None else "its relative distance from the reference"
    )
    measure = (
        f"A run's error is the larger of {distance} and its worst relative violation. All runs had the same "
        "start, limits and termination check, and times leave out compiling and that check."
    )
    if record.reference.objective is not None and record.reference.resolution:
        measure += f" The reference cannot tell a distance below {small(record.reference.resolution)}."
    outcomes = Section(
        "Outcome",
        [measure],
        tables=[_outcomes(record, rows, objective=True)],
        notes=_conditions(record, rows),
    )
    notes = ["The dashed grey line is the tolerance.", *_unequal_passes(record), *_twins(record, rows)]
    charts = Section(
        "Convergence",
        charts=error_charts(record, with_legend=False),
        notes=notes,
        series=error_series(record),
    )
    ran = [charts, _accuracy(record, rows)] if any(row["seconds"] is not None for row in rows) else []
    troubles = [[names, clipped(message, 1000)] for message, names in _troubles(rows).items()]
    stops = Section("Runs without a solution", tables=[Table(("Method", "Why it stopped"), "pp", troubles)])
    sections = [
        outcomes,
        *ran,
        *_seeds(record, rows),
        *([stops] if troubles else []),
        settings_section(record.settings, record.versions),
    ]
    return replace(_opening(record, rows), sections=sections)


def comparison_summary(record: ComparisonRecord[Any]) -> Document:
    """Return the tables that a terminal or a notebook shows."""
    rows = _named_rows(record)
    notes = _conditions(record, rows)
    notes += [f"{names}: {clipped(message, 300)}" for message, names in _troubles(rows).items()]
    outcomes = Section("Outcome", tables=[_outcomes(record, rows, objective=False)], notes=notes)
    sections = [outcomes, replace(_accuracy(record, rows), paragraphs=(), notes=()), *_seeds(record, rows)]
    return replace(_opening(record, rows), sections=sections)


def _named_rows(record: ComparisonRecord[Any]) -> Rows:
    seeds = Counter(trial.label for trial in record.trials)
    return [
        row
        | {
            "name": clipped(trial.label) + (f" (seed {trial.seed})" if seeds[trial.label] > 1 else ""),
            "succeeded": trial.succeeded,
        }
        for trial, row in zip(record.trials, comparison_rows(record), strict=True)
    ]


def _troubles(rows: Rows) -> dict[str, str]:
    """Return each message that says more than a row of the table does, with the runs that gave it."""
    names: dict[str, list[str]] = {}
    for row in rows:
        if row["status"] in (NOT_APPLICABLE, FAILED, Status.DIVERGED):
            # Methods that are refused for one reason then share one line.
            message = re.sub(r"^Method '[^']*' cannot", "Cannot", row["message"])
            names.setdefault(message, []).append(row["name"])
    return {message: clipped(", ".join(each), 300) for message, each in names.items()}


def _opening(record: ComparisonRecord[Any], rows: Rows) -> Document:
    solved = [row for row in rows if row["succeeded"]]
    proofs = [row for row in rows if row["status"] in NO_OPTIMUM]
    tried = sum(row["status"] != NOT_APPLICABLE for row in rows)
    reference = record.reference
    optimum = (
        "" if reference.objective is None else f"The reference optimum is {number(reference.objective, 10)}. "
    )
    tally = f"{len(solved)} of {counted(tried, 'run')} met the tolerance of {accuracy_name(record.tol)}"
    if feasible := sum(row["status"] == Status.FEASIBLE for row in rows):
        tally += f", and {feasible} ended feasible with a larger gap"
    answer = _whether_decomposing_pays(record, rows)
    leaders = " ".join([*([f"{tally}."] if answer else []), *_leaders(record, solved)])
    opening = Document(
        kind="Comparison of methods",
        title=clipped(record.name) or "model",
        headline=answer or tally,
        tone="good" if solved else "warn",
        paragraphs=[*([leaders] if leaders else []), optimum + clipped(reference.source, 500)],
    )
    if not proofs:
        return opening
    opening = replace(opening, paragraphs=[clipped(proofs[0]["message"], 1000), *opening.paragraphs])
    headline = f"The model is {proofs[0]['status']}, as {len(proofs)} of {counted(tried, 'run')} proved"
    return opening if solved else replace(opening, headline=headline, tone="bad")


def _whether_decomposing_pays(record: ComparisonRecord[Any], rows: Rows) -> str | None:
    """Set the best run that decomposes against the monolithic solve, if both ran to an end or a limit."""
    ended = (Status.OPTIMAL, Status.FEASIBLE, Status.PASS_LIMIT, Status.TIME_LIMIT)
    ran = [row for row in rows if row["status"] in ended]
    baseline = next((row for row in ran if row["method"] == record.baseline), None)
    decomposed = [row for row in ran if row["method"] not in record.monolithic]
    if baseline is None or not decomposed:
        return None
    solved = [row for row in decomposed if row["succeeded"]]
    if solved:
        best = min(solved, key=lambda row: row["seconds"] or 0.0)
        field = "seconds"
    else:
        best = min(decomposed, key=lambda row: (row["status"] != Status.FEASIBLE, row["error"]))
        field = "error"
    spell: Callable[[float], str] = duration if solved else small
    ours = best[field] or 0.0
    theirs = baseline[field] or 0.0
    if baseline["succeeded"] and not solved:
        return (
            f"Decomposing does not pay here: {baseline['name']} took {duration(baseline['seconds'])}, and no "
            "method that decomposes met the tolerance"
        )
    if solved and not baseline["succeeded"]:
        return (
            f"Decomposing pays here: {best['name']} took {spell(ours)}, and {baseline['name']} did not "
            "meet the tolerance"
        )
    if ours == theirs == math.inf:
        return None
    if theirs > EVEN_RATIO * ours:
        answer = "Decomposing pays here"
    elif ours > EVEN_RATIO * theirs:
        answer = "Decomposing does not pay here"
    else:
        answer = "Decomposing makes little difference here"
    verb = "took" if solved else "stopped at an error of"
    return f"{answer}: {best['name']} {verb} {spell(ours)}, and {baseline['name']} {spell(theirs)}"


def _leaders(record: ComparisonRecord[Any], solved: Rows) -> list[str]:
    decomposed = [row for row in solved if row["method"] not in record.monolithic]
    if len(decomposed) < 2:
        return [f"Only {_listed(solved)} did."] if 0 < len(solved) < len(record.trials) else []
    passes = min(row["passes"] for row in decomposed)
    fewest = [row for row in decomposed if row["passes"] == passes]
    fastest = min(decomposed, key=lambda row: row["seconds"] or 0.0)
    among = "Of those" if len(decomposed) == len(solved) else "Of those that decompose"
    second = "" if fewest == [fastest] else f" {fastest['name']}"
    return [
        f"{among}, {_listed(fewest)} took the fewest passes ({passes:,}), "
        f"and{second} the least time ({duration(fastest['seconds'])})."
    ]


def _listed(rows: Rows) -> str:
    *first, last = (row["name"] for row in rows)
    return clipped(f"{', '.join(first)} and {last}", 300) if first else last


def _twins(record: ComparisonRecord[Any], rows: Rows) -> list[str]:
    """Name the runs whose curves hide one another."""
    alike: dict[bytes, Rows] = {}
    for trial, row in zip(record.trials, rows, strict=True):
        if trial.result is not None and trial.result.history:
            alike.setdefault(record.reference.errors(trial.result.history).tobytes(), []).append(row)
    return [
        f"{_listed(group)} had the same error after every pass, so they share one curve against passes."
        for group in alike.values()
        if len(group) > 1
    ]


def _conditions(record: ComparisonRecord[Any], rows: Rows) -> list[str]:
    """Return what a reader needs in order to weigh the table fairly."""
    passes = record.settings.get("max_passes")
    seconds = record.settings.get("time_limit")
    limits = [*([counted(passes, "pass")] if passes else []), *([duration(seconds)] if seconds else [])]
    checks = ", termination checks included" if seconds else ""
    notes = [f"Each run was limited to {' and '.join(limits)}{checks}."] if limits else []
    whole_model = [row for row in rows if row["method"] in record.monolithic and row["passes"] is not None]
    if whole_model:
        verbs = ("does", "solves") if len(whole_model) == 1 else ("do", "solve")
        notes.append(
            f"{_listed(whole_model)} {verbs[0]} not decompose, but {verbs[1]} the whole model at once."
        )
    for trial, row in zip(record.trials, rows, strict=True):
        if isinstance(trial.result, Record) and trial.result.method == "auto":
            notes += [line.replace("auto", row["name"], 1) for line in method_choice(trial.result)]
    return notes + _unequal_passes(record)


def _unequal_passes(record: ComparisonRecord[Any]) -> list[str]:
    if len({trial.label for trial in record.trials if trial.result is not None}) < 2:
        return []
    return ["A pass costs different work in different methods, so compare times as well as passes."]


def _outcomes(record: ComparisonRecord[Any], rows: Rows, *, objective: bool) -> Table:
    headings = ["Method", "Status", "Passes", "Time", "Error", "Gap", "Violation", record.work]
    lines = [
        [
            row["name"],
            Cell(row["status"], tone_of(row["status"])),
            whole(row["passes"]),
            duration(row["seconds"]),
            "<" * bool(row["error"] and row["error"] <= record.reference.resolution) + small(row["error"]),
            *(small(row[field]) for field in ("gap", "violation")),
            whole(row["block_solves"]),
            *([number(row["objective"], 9)] if objective else []),
        ]
        for row in rows
    ]
    headings += ["Objective"] if objective else []
    return Table(headings, "tt".ljust(len(headings), "n"), lines)


def _accuracy(record: ComparisonRecord[Any], rows: Rows) -> Section:
    levels = [accuracy_name(accuracy) for accuracy in record.accuracies]
    headings = ["Method", *(f"{what} to {level}" for what in ("Passes", "Time") for level in levels)]
    lines = [
        [
            row["name"],
            *(whole(row[f"passes_to_{level}"]) for level in levels),
            *(duration(row[f"seconds_to_{level}"]) for level in levels),
        ]
        for row in rows
        if row["passes"] is not None
    ]
    if all(row[f"passes_to_{levels[0]}"] is None for row in rows):
        return Section("Work to each accuracy", [f"No run's error stayed within {levels[0]}."])
    return Section(
        "Work to each accuracy",
        ["Counted to the pass from which the error stays that small. A dash means that it never did."],
        notes=_unequal_passes(record),
        tables=[Table(headings, "t".ljust(len(headings), "n"), lines)],
    )


def _seeds(record: ComparisonRecord[Any], rows: Rows) -> list[Section]:
    lines = []
    for label, count in Counter(trial.label for trial in record.trials).items():
        if count > 1:
            passes = [row["passes"] for row in rows if row["method"] == label and row["succeeded"]]
            spread = (whole(pick(passes) if passes else None) for pick in (min, median, max))
            lines.append([clipped(label), f"{len(passes)} of {count}", *spread])
    table = Table(("Method", "Met the tolerance", "Fewest passes", "Median", "Most"), "tnnnn", lines)
    return [Section("Across seeds", tables=[table])] if lines else []
