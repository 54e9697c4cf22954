"""The content of a solution report, and of the short summary that `print` shows."""

import math

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import BINDING, STATES, VIOLATED, RowFigures, row_figures, row_label, tolerance
from sepdecomp.reports.document import Cell, Chart, Document, Section, Table, Tone
from sepdecomp.reports.plots import convergence_charts
from sepdecomp.reports.resource_plots import row_charts, scalar_prices_chart, users_chart
from sepdecomp.reports.selection import (
    coupling_entries,
    largest,
    main_blocks,
    main_couplings,
    main_rows,
    main_users,
    thinned,
)
from sepdecomp.reports.status_text import (
    HEADLINES,
    caveats,
    certificate_sections,
    is_integer,
    key_figures,
    method_choice,
    price_meaning,
    proof,
)
from sepdecomp.reports.wording import (
    clipped,
    counted,
    duration,
    number,
    percent,
    settings_section,
    small,
    tone_of,
    whole,
)
from sepdecomp.utilities.arrays import Floats

# With names clipped, these limits keep a report of any model under 5 MB.
MAX_ROWS = 500
MAX_LINES = 1000
"""The lines of the table of blocks, one for each variable."""
MAX_VARIABLES = 20
MAX_VALUES = 100
MAX_COUPLINGS = 20
MAX_USERS = 10
MAX_CHARTED = 4
SUMMARY_LINES = 12

_IN_CSV = "A .csv report holds them all."
_ROUNDING = 1e-12
"""The share of a right-hand side that adding up the uses can lose, and that is not shown as slack."""
_STATE_TONES: tuple[Tone | None, ...] = ("bad", "plain", None, None)


def solution_report(record: Record) -> Document:
    """Return the full report."""
    rows = row_figures(record)
    sections = [*certificate_sections(record), _resources(record, rows)]
    if record.coupling_info:
        sections += [*_prices(record, rows), _users(record, rows)]
    sections += [_blocks(record, MAX_LINES, MAX_VARIABLES), _convergence(record), _settings(record)]
    return _document(
        record, HEADLINES[record.status], [*caveats(record), *proof(record), *method_choice(record)], sections
    )


def solution_summary(record: Record) -> Document:
    """Return the few lines that a terminal or a notebook shows."""
    rows = row_figures(record)
    sections = certificate_sections(record, SUMMARY_LINES)
    if record.coupling_info:
        few = len(rows.state) <= SUMMARY_LINES
        table, notes = (
            _row_table(record, rows, SUMMARY_LINES) if few else _overview(record, rows, SUMMARY_LINES)
        )
        notes += [price_meaning(record)] if is_integer(record) else []
        sections.append(Section("Shared resources", tables=[table], notes=notes))
    sections.append(_blocks(record, SUMMARY_LINES, 4))
    return _document(record, str(record.status), [*caveats(record), *method_choice(record)], sections)


def solution_charts(record: Record) -> list[Chart]:
    """Return the charts of `Result.plot`: convergence, then the couplings that matter most."""
    rows = row_figures(record)
    charts = convergence_charts(record.history, tolerance(record))
    for info in main_couplings(record, rows, 2):
        charts += row_charts(record, rows, info) if info.rhs.size > 1 else [users_chart(record, info)]
    return charts


def _document(record: Record, verdict: str, paragraphs: list[str], sections: list[Section]) -> Document:
    return Document(
        kind="Solution report",
        title=clipped(record.name) or "model",
        verdict=verdict,
        tone=tone_of(record.status),
        paragraphs=paragraphs,
        figures=key_figures(record),
        sections=sections,
    )


def _resources(record: Record, rows: RowFigures) -> Section:
    if not record.coupling_info:
        return Section("Shared resources", ["The model has no coupling, so its blocks are independent."])
    counts = np.bincount(rows.state, minlength=len(STATES))
    states = ", ".join(f"{count:,} {state}" for state, count in zip(STATES, counts, strict=True) if count)
    words = (
        f"{counted(len(rows.state), 'row')} in {counted(len(record.coupling_info), 'coupling')}: {states}. "
    )
    words += price_meaning(record)
    parts = [_row_table(record, rows, MAX_ROWS)]
    if 1 < len(record.coupling_info) < len(rows.state):
        parts.insert(0, _overview(record, rows, MAX_COUPLINGS))
    notes = [note for _, each in parts for note in each]
    return Section("Shared resources", [words], tables=[table for table, _ in parts], notes=notes)


def _row_table(record: Record, rows: RowFigures, most: int) -> tuple[Table, list[str]]:
    shown, lines = main_rows(rows, most), list[list[Cell | str]]()
    for row in shown:
        info, state = record.coupling_info[rows.owner[row]], rows.state[row]
        label = row_label(info, row - info.first_row)
        name = clipped(info.name, 60) + (
            f" {label}" if label.startswith("[") else f" [{clipped(label, 60)}]" * bool(label)
        )
        slack = rows.slack[row]
        if state == BINDING and abs(slack) < _ROUNDING * abs(rows.rhs[row]):
            slack = 0.0
        lines.append(
            [
                name,
                Cell(STATES[state], _STATE_TONES[state]),
                number(rows.price[row]),
                number(rows.use[row]),
                f"{info.sense} {number(rows.rhs[row])}",
                number(slack, 3 if state == BINDING else 6),
            ]
        )
    notes = _left_out(len(shown), len(rows.state), "row", "the violated ones first, then by price times size")
    return Table(("Coupling", "State", "Price", "Use", "Right-hand side", "Slack"), "ttnnnn", lines), notes


def _overview(record: Record, rows: RowFigures, most: int) -> tuple[Table, list[str]]:
    shown, lines = main_couplings(record, rows, most), []
    for info in shown:
        state, price = rows.state[info.rows], rows.price[info.rows]
        counts = (len(state), np.sum(state == BINDING), np.sum(state == VIOLATED))
        prices = (number(price.min(initial=math.inf)), number(price.max(initial=-math.inf)))
        lines.append([clipped(info.name), info.sense, *map(whole, counts), *prices])
    headings = ("Coupling", "Sense", "Rows", "Binding", "Violated", "Lowest price", "Highest price")
    notes = _left_out(len(shown), len(record.coupling_info), "coupling", "the violated and the dearest")
    return Table(headings, "ttnnnnn", lines), notes


def _prices(record: Record, rows: RowFigures) -> list[Section]:
    scalars = [info for info in record.coupling_info if info.rhs.size == 1]
    vectors = [info for info in record.coupling_info if info.rhs.size > 1]
    shown = np.sort(
        largest(np.array([np.abs(rows.weight[info.rows]).max() for info in vectors]), MAX_CHARTED)
    )
    charts = [chart for position in shown for chart in row_charts(record, rows, vectors[position])]
    if len(scalars) > 1:
        charts.append(scalar_prices_chart(rows, scalars))
    notes = _left_out(len(shown), len(vectors), "coupling", "of those with several rows, the dearest")
    return [Section("Prices over rows", charts=charts, notes=notes)] if charts else []


def _users(record: Record, rows: RowFigures) -> Section:
    shown, lines = main_couplings(record, rows, MAX_COUPLINGS), list[list[Cell | str]]()
    for info in shown:
        block, _, amount = coupling_entries(record, info)
        top, shares, users = main_users(block, amount, MAX_USERS)
        groups = [(clipped(record.block_names[user]), block == user) for user in top]
        if users > len(top):
            groups.append((f"({counted(users - len(top), 'other block')})", ~np.isin(block, top)))
            shares = np.append(shares, max(1 - shares.sum(), 0) if shares.any() else 0)
        for (name, mine), share in zip(groups, shares, strict=True):
            lines.append(
                [clipped(info.name), name, number(amount[mine].sum()), Cell(percent(share), share=share)]
            )
    return Section(
        "Who uses what",
        ["Each block's use is summed over the coupling's rows. Shares are of absolute use."],
        tables=[Table(("Coupling", "Block", "Use", "Share"), "ttnn", lines)],
        notes=_left_out(len(shown), len(record.coupling_info), "coupling", "the violated and the dearest"),
    )


def _blocks(record: Record, most_lines: int, most_variables: int) -> Section:
    count = len(record.block_costs)
    pieces = np.diff(record.value_table.block_start)
    heights = np.clip(pieces, 1, most_variables + 1)
    shown = main_blocks(record, most_lines)
    if heights.sum() > most_lines or count > SUMMARY_LINES:
        shown = largest(np.abs(record.block_costs), most_lines)
        shown = shown[np.cumsum(heights[shown]) <= most_lines]
    lines = [line for block in shown for line in _block_lines(record, block, most_variables)]
    term = "Cost" if record.sense == "minimize" else "Objective"
    notes = _left_out(len(shown), count, "block", f"those of the largest absolute {term.lower()}")
    if notes:
        rest = np.delete(record.block_costs, shown).sum()
        lines.append([f"({counted(count - len(shown), 'other block')})", number(rest, 8), "", ""])
    return Section("Blocks", tables=[Table(("Block", term, "Variable", "Value"), "tntp", lines)], notes=notes)


def _block_lines(record: Record, block: int, most: int) -> list[list[Cell | str]]:
    table = record.value_table
    pieces = range(*table.block_start[block : block + 2])
    variables: list[list[Cell | str]] = [
        [
            clipped(table.keys[table.key[piece]], 60),
            _values(
                table.data[table.start[piece] : table.start[piece + 1]], table.shapes[table.shape[piece]]
            ),
        ]
        for piece in pieces[:most]
    ]
    if len(pieces) > most:
        variables.append([f"({counted(len(pieces) - most, 'other variable')})", ""])
    first, *rest = variables or [["", ""]]
    head = [clipped(record.block_names[block]), number(record.block_costs[block], 8)]
    return [[*head, *first], *(["", "", *line] for line in rest)]


def _values(flat: Floats, shape: tuple[int, ...]) -> Cell:
    listed = ", ".join(map(number, flat[:MAX_VALUES].tolist()))
    if len(flat) == 0 or (len(flat) <= 4 and len(shape) < 2):
        return Cell(listed)
    if len(flat) > MAX_VALUES:
        listed += f", and {len(flat) - MAX_VALUES:,} more"
    size, low, high = " x ".join(map(whole, shape)), number(flat.min()), number(flat.max())
    return (
        Cell(f"{size} values, all {low}")
        if low == high != "nan"
        else Cell(f"{size} values, {low} to {high}", detail=listed)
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
        for each in (history[position] for position in thinned(len(history), 10))
    ]
    return Section(
        "Convergence",
        [
            f"A pass is one solve for each block. The method made {counted(record.passes, 'pass')} "
            f"({counted(record.block_solves, 'block solve')}), "
            f"and checking took {number(record.check_passes, 3)} more."
        ],
        convergence_charts(history, tolerance(record)),
        [Table(("Pass", "Objective", "Bound", "Gap", "Violation", "Time"), "nnnnnn", lines)],
    )


def _settings(record: Record) -> Section:
    times = ", ".join(f"{phase} {duration(seconds)}" for phase, seconds in record.timings.items())
    return settings_section(
        record.settings, record.versions, *([f"Time: {clipped(times, 500)}."] if times else [])
    )


def _left_out(shown: int, count: int, noun: str, which: str) -> list[str]:
    if shown == count:
        return []
    return [f"Showing {shown:,} of {counted(count, noun)} ({which}); {count - shown:,} left out. {_IN_CSV}"]
