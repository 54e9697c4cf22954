"""The content of a solution report, and of the short summary that `print` shows."""

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import tolerance
from sepdecomp.reports.block_sections import blocks_section, has_surplus, surplus_section
from sepdecomp.reports.coupling_sections import coupling_sections, coupling_summary
from sepdecomp.reports.document import Chart, Document, Section, Table
from sepdecomp.reports.noise import without_noise
from sepdecomp.reports.plots import convergence_charts
from sepdecomp.reports.resource_plots import row_charts, users_chart
from sepdecomp.reports.selection import main_couplings, thinned
from sepdecomp.reports.status_text import (
    HEADLINES,
    caveats,
    certificate_sections,
    key_figures,
    method_choice,
    pass_meaning,
    proof,
)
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

SUMMARY_LINES = 12
SUMMARY_VARIABLES = 4
PLOTTED_COUPLINGS = 2
LISTED_PASSES = 10


def solution_report(record: Record) -> Document:
    """Return the full report."""
    shown, rows, surplus = without_noise(record)
    sections = [
        *certificate_sections(record),
        *coupling_sections(shown, rows),
        *([surplus_section(shown, surplus)] if has_surplus(record) else []),
        blocks_section(shown, surplus if has_surplus(record) else None),
        _structure(record),
        _convergence(record),
        _settings(record),
    ]
    paragraphs = [*caveats(record), *proof(record), *method_choice(record)]
    return _document(record, HEADLINES[record.status], paragraphs, sections)


def solution_summary(record: Record) -> Document:
    """Return the few lines that a terminal or a notebook shows."""
    shown, rows, _ = without_noise(record)
    sections = [
        *certificate_sections(record, SUMMARY_LINES),
        *coupling_summary(shown, rows, SUMMARY_LINES),
        blocks_section(shown, None, SUMMARY_LINES, SUMMARY_VARIABLES),
    ]
    return _document(record, str(record.status), [*caveats(record), *method_choice(record)], sections)


def solution_charts(record: Record) -> list[Chart]:
    """Return the charts of `Result.plot`: convergence, then the couplings that matter most."""
    shown, rows, _ = without_noise(record)
    charts = convergence_charts(record.history, tolerance(record))
    for info in main_couplings(shown, rows, PLOTTED_COUPLINGS):
        charts += row_charts(shown, rows, info) if info.rhs.size > 1 else [users_chart(shown, info)]
    return charts


def _document(record: Record, headline: str, paragraphs: list[str], sections: list[Section]) -> Document:
    return Document(
        kind="Solution report",
        title=clipped(record.name) or "model",
        headline=headline,
        tone=tone_of(record.status),
        paragraphs=paragraphs,
        figures=key_figures(record),
        sections=sections,
    )


def _structure(record: Record) -> Section:
    values = record.value_table
    usage = record.usage_table
    sizes = {
        "Variables of a block": np.diff(values.start[values.block_start]),
        "Coupling rows that a block uses": np.diff(usage.block_start),
        "Blocks that use a coupling row": np.bincount(usage.row, minlength=len(record.row_sizes)),
    }
    lines = [
        [name, *(whole(pick(counts)) for pick in (np.min, np.median, np.max))]
        for name, counts in sizes.items()
        if len(counts)
    ]
    counts = (
        f"The model has {counted(len(record.block_costs), 'block')} with "
        f"{counted(len(values.data), 'variable')}, and {counted(len(record.row_sizes), 'coupling row')}."
    )
    described = record.settings.get("structure")
    return Section(
        "Structure",
        [clipped(described, 2000) if isinstance(described, str) else counts],
        tables=[Table(("Count", "Fewest", "Median", "Most"), "tnnn", lines)],
    )


def _convergence(record: Record) -> Section:
    history = record.history
    if not history:
        return Section("Convergence", ["The run ended before its first pass."])
    lines = [
        [
            whole(each.passes),
            number(each.objective, 10),
            number(each.bound, 10),
            small(each.gap),
            small(each.violation),
            duration(each.seconds),
        ]
        for each in (history[position] for position in thinned(len(history), LISTED_PASSES))
    ]
    return Section(
        "Convergence",
        [
            f"{pass_meaning(record)} The method made {counted(record.passes, 'pass')} "
            f"({counted(record.block_solves, 'block solve')}), "
            f"and the termination check took {number(record.check_passes, 3)} more."
        ],
        convergence_charts(history, tolerance(record)),
        [Table(("Pass", "Objective", "Bound", "Gap", "Violation", "Time"), "nnnnnn", lines)],
    )


def _settings(record: Record) -> Section:
    times = ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in record.timings.items())
    return settings_section(
        record.settings, record.versions, *([f"Time: {clipped(times, 500)}."] if times else [])
    )
