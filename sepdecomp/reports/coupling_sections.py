"""The sections of a solution report about the couplings: their rows, their prices and who uses them."""

import math

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import BINDING, STATES, VIOLATED, RowFigures, row_label
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.reports.document import Cell, Section, Table, Tone
from sepdecomp.reports.heat_maps import heat_map, share_map
from sepdecomp.reports.resource_plots import row_charts, scalar_prices_chart
from sepdecomp.reports.selection import coupling_entries, largest, main_couplings, main_rows, main_users
from sepdecomp.reports.status_text import is_integer, price_meaning
from sepdecomp.reports.wording import clipped, counted, left_out, number, percent, whole

# With names clipped, these limits keep a report of any model under 5 MB.
MAX_ROWS = 500
MAX_COUPLINGS = 20
MAX_USERS = 10
MAX_CHARTED = 4

_STATE_TONES: tuple[Tone | None, ...] = ("bad", "plain", None, None)


def coupling_sections(record: Record, rows: RowFigures) -> list[Section]:
    """Return the sections of the full report."""
    if not record.coupling_info:
        return [Section("Shared resources", ["The model has no coupling, so its blocks are independent."])]
    return [_resources(record, rows), *_prices(record, rows), _users(record, rows)]


def coupling_summary(record: Record, rows: RowFigures, most: int) -> list[Section]:
    """Return one table of at most so many lines: of the rows, or else of the couplings."""
    if not record.coupling_info:
        return []
    table, notes = (_row_table if len(rows.state) <= most else _overview)(record, rows, most)
    notes += [price_meaning(record)] if is_integer(record) else []
    return [Section("Shared resources", tables=[table], notes=notes)]


def _resources(record: Record, rows: RowFigures) -> Section:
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
    shown = main_rows(rows, most)
    lines: list[list[Cell | str]] = []
    for row in shown:
        info = record.coupling_info[rows.owner[row]]
        state = rows.state[row]
        label = row_label(info, row - info.first_row)
        name = clipped(info.name, 60) + (
            f" {label}" if label.startswith("[") else f" [{clipped(label, 60)}]" * bool(label)
        )
        lines.append(
            [
                name,
                Cell(STATES[state], _STATE_TONES[state]),
                number(rows.price[row]),
                number(rows.use[row]),
                f"{info.sense} {number(rows.rhs[row])}",
                number(rows.slack[row], 3 if state == BINDING else 6),
            ]
        )
    notes = left_out(len(shown), len(rows.state), "row", "the violated ones first, then by price times size")
    return Table(("Coupling", "State", "Price", "Use", "Right-hand side", "Slack"), "ttnnnn", lines), notes


def _overview(record: Record, rows: RowFigures, most: int) -> tuple[Table, list[str]]:
    shown = main_couplings(record, rows, most)
    lines = []
    for info in shown:
        state = rows.state[info.rows]
        price = rows.price[info.rows]
        counts = (len(state), np.sum(state == BINDING), np.sum(state == VIOLATED))
        prices = (number(price.min(initial=math.inf)), number(price.max(initial=-math.inf)))
        lines.append([clipped(info.name), info.sense, *map(whole, counts), *prices])
    headings = ("Coupling", "Sense", "Rows", "Binding", "Violated", "Lowest price", "Highest price")
    notes = left_out(
        len(shown), len(record.coupling_info), "coupling", "the violated, then by price times size"
    )
    return Table(headings, "ttnnnnn", lines), notes


def _charted(record: Record, rows: RowFigures) -> list[CouplingInfo]:
    """Return the couplings of several rows that weigh most, in their order."""
    vectors = [info for info in record.coupling_info if info.rhs.size > 1]
    weights = np.array([np.abs(rows.weight[info.rows]).max() for info in vectors])
    return [vectors[position] for position in np.sort(largest(weights, MAX_CHARTED))]


def _prices(record: Record, rows: RowFigures) -> list[Section]:
    scalars = [info for info in record.coupling_info if info.rhs.size == 1]
    vectors = [info for info in record.coupling_info if info.rhs.size > 1]
    shown = _charted(record, rows)
    charts = [chart for info in shown for chart in row_charts(record, rows, info)]
    if len(scalars) > 1:
        charts.append(scalar_prices_chart(rows, scalars))
    notes = left_out(len(shown), len(vectors), "coupling", "of those with several rows, by price times size")
    return [Section("Prices over rows", charts=charts, notes=notes)] if charts else []


def _users(record: Record, rows: RowFigures) -> Section:
    shown = main_couplings(record, rows, MAX_COUPLINGS)
    lines: list[list[Cell | str]] = []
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
    maps = [heat_map(record, info) for info in _charted(record, rows)]
    if len(scalars := [info for info in shown if info.rhs.size == 1]) > 1:
        maps.append(share_map(record, scalars))
    return Section(
        "Who uses what",
        ["In the table, a block's use is summed over the coupling's rows. Shares are of absolute use."],
        charts=maps,
        tables=[Table(("Coupling", "Block", "Use", "Share"), "ttnn", lines)],
        notes=left_out(
            len(shown), len(record.coupling_info), "coupling", "the violated, then by price times size"
        ),
    )
