"""The sections of a solution report about the blocks: their surplus, their costs and their values."""

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.reports.document import Cell, Section, Table
from sepdecomp.reports.resource_plots import surplus_charts
from sepdecomp.reports.selection import largest, main_blocks
from sepdecomp.reports.status_text import is_integer
from sepdecomp.reports.wording import clipped, counted, left_out, number, whole
from sepdecomp.utilities.arrays import Floats

# With names clipped, these limits keep a report of any model under 5 MB.
MAX_LINES = 1000
"""The lines of the table of blocks, one for each variable."""
MAX_VARIABLES = 20
MAX_VALUES = 100
MAX_UNSORTED = 12
"""So few blocks are listed in the order of their declaration, and more by the size of their cost."""
MAX_SPELLED = 4
"""The longest vector whose values stand in the table, and are not folded away."""


def has_surplus(record: Record) -> bool:
    """Return whether there are prices at which a surplus means something."""
    return bool(record.coupling_info) and record.status not in (*NO_OPTIMUM, Status.DIVERGED)


def surplus_section(record: Record, surplus: Floats) -> Section:
    """Return who gains at the prices, who breaks even and who loses."""
    definition = (
        "its use valued at the prices, less its cost"
        if record.sense == "minimize"
        else "its objective, less its use valued at the prices"
    )
    counts = {"gain": np.sum(surplus > 0), "break even": np.sum(surplus == 0), "lose": np.sum(surplus < 0)}
    verbs = {"gain": "gains", "break even": "breaks even", "lose": "loses"}
    tally = ", ".join(
        f"{count:,} {verbs[verb] if count == 1 else verb}" for verb, count in counts.items() if count
    )
    sentences = [f"A block's surplus is {definition}. Of {counted(len(surplus), 'block')}, {tally}."]
    if counts["break even"]:
        sentences.append("One that breaks even is marginal or idle.")
    if counts["lose"] and record.status.succeeded:
        sentences.append(
            "With integer variables, there may be no prices at which every block covers its cost."
            if is_integer(record)
            else "One that loses has a fixed cost, or constraints that keep it from staying out."
        )
    return Section("Surplus", [" ".join(sentences)], surplus_charts(record, surplus) if surplus.any() else [])


def blocks_section(
    record: Record, surplus: Floats | None, most_lines: int = MAX_LINES, most_variables: int = MAX_VARIABLES
) -> Section:
    """Return each block's cost and values, with its surplus if that is given."""
    count = len(record.block_costs)
    heights = np.clip(np.diff(record.value_table.block_start), 1, most_variables + 1)
    shown = main_blocks(record, most_lines)
    if heights.sum() > most_lines or count > MAX_UNSORTED:
        shown = largest(np.abs(record.block_costs), most_lines)
        shown = shown[np.cumsum(heights[shown]) <= most_lines]
    term = "Cost" if record.sense == "minimize" else "Objective"
    columns = [(term, record.block_costs, 8), *([] if surplus is None else [("Surplus", surplus, 5)])]
    lines: list[list[Cell | str]] = []
    for block in shown:
        head = [
            clipped(record.block_names[block]),
            *(number(each[block], digits) for _, each, digits in columns),
        ]
        first, *rest = _variable_lines(record, block, most_variables) or [["", ""]]
        lines += [[*head, *first], *([*[""] * len(head), *line] for line in rest)]
    notes = left_out(len(shown), count, "block", f"those of the largest absolute {term.lower()}")
    if notes:
        totals = (number(np.delete(each, shown).sum(), digits) for _, each, digits in columns)
        lines.append([f"({counted(count - len(shown), 'other block')})", *totals, "", ""])
    headings = ("Block", *(heading for heading, _, _ in columns), "Variable", "Value")
    table = Table(headings, f"t{'n' * len(columns)}tp", lines, has_remainder=bool(notes))
    return Section("Blocks", tables=[table], notes=notes)


def _variable_lines(record: Record, block: int, most: int) -> list[list[Cell | str]]:
    table = record.value_table
    pieces = np.arange(*table.block_start[block : block + 2])
    if len(pieces) > most:
        # Most columns of a linear program are zero, and would crowd out those that are not.
        nonzeros = np.append(
            0, np.cumsum(table.data[table.start[pieces[0]] : table.start[pieces[-1] + 1]] != 0)
        )
        counts = np.diff(nonzeros[table.start[pieces[0] : pieces[-1] + 2] - table.start[pieces[0]]])
        pieces = pieces[np.argsort(counts == 0, kind="stable")]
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
        variables.append([f"({len(pieces) - most:,} more)", ""])
    return variables


def _values(flat: Floats, shape: tuple[int, ...]) -> Cell:
    listed = ", ".join(map(number, flat[:MAX_VALUES].tolist()))
    if len(flat) == 0 or (len(flat) <= MAX_SPELLED and len(shape) < 2):
        return Cell(listed)
    if len(flat) > MAX_VALUES:
        listed += f", and {len(flat) - MAX_VALUES:,} more"
    size = " x ".join(map(whole, shape))
    low, high = number(flat.min()), number(flat.max())
    return (
        Cell(f"{size} values, all {low}")
        if low == high != "nan"
        else Cell(f"{size} values, {low} to {high}", detail=listed)
    )
