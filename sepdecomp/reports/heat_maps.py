"""Heat maps of the blocks' use of the coupling rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.reports.document import Chart
from sepdecomp.reports.figures import as_text, drawable, style
from sepdecomp.reports.resource_plots import row_axis
from sepdecomp.reports.selection import coupling_entries, main_users
from sepdecomp.reports.wording import clipped, counted, one_line
from sepdecomp.utilities.arrays import Floats, Ints, sum_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BLOCKS = 25
"""As many names as stay legible down the side."""
MAX_COLUMNS = 200
"""More rows than this are averaged in groups, as a chart has no room to tell them apart."""
_EXTRA_HEIGHT = 0.8
_LABEL_ROOM = 32
"""The characters that fit under a map, between the names and the colour bar."""


def heat_map(record: Record, info: CouplingInfo) -> Chart:
    """Return the largest users' use of each row of one coupling."""

    def draw(axes: "Axes") -> None:
        block, row, amount = coupling_entries(record, info)
        size = info.rhs.size
        columns = min(size, MAX_COLUMNS)
        group = np.arange(size) * columns // size
        mean = amount / np.bincount(group)[group[row]]
        row_axis(
            axes,
            info,
            "row" if columns == size else f"row (mean in each of {columns} groups)",
            "",
            _LABEL_ROOM,
        )
        _draw_cells(axes, record, block, group[row], mean, columns, size, "use")

    return Chart(f"Blocks by rows of {info.name}", draw, _EXTRA_HEIGHT)


def share_map(record: Record, infos: Sequence[CouplingInfo]) -> Chart:
    """Return the largest users' shares of couplings of one row each, whose units may differ."""

    def draw(axes: "Axes") -> None:
        entries = [coupling_entries(record, info) for info in infos]
        block = np.concatenate([block for block, _, _ in entries])
        column = np.repeat(np.arange(len(infos)), [len(block) for block, _, _ in entries])
        share = np.concatenate([100 * amount / (np.abs(amount).sum() or 1) for _, _, amount in entries])
        style(axes, "", "")
        labels = [clipped(one_line(info.name), 14) for info in infos]
        axes.set_xticks(range(len(infos)), labels, rotation=90 * (len(infos) > 3), **as_text("".join(labels)))
        _draw_cells(axes, record, block, column, share, len(infos), len(infos), "share of absolute use (%)")

    return Chart("Blocks by single-row couplings", draw, _EXTRA_HEIGHT)


def _draw_cells(
    axes: "Axes",
    record: Record,
    block: Ints,
    column: Ints,
    amount: Floats,
    columns: int,
    width: int,
    unit: str,
) -> None:
    """Draw so many columns of cells across `width` units of the horizontal axis."""
    top, _, users = main_users(block, amount, MAX_BLOCKS)
    if not users:
        return
    amount = np.nan_to_num(drawable(amount))
    cells = np.array([sum_by(column[block == user], amount[block == user], columns) for user in top])
    limit = np.abs(cells).max() or 1.0
    signed = cells.min() < 0
    image = axes.imshow(
        cells,
        cmap="RdBu" if signed else "Blues",
        vmin=-limit if signed else 0,
        vmax=limit,
        aspect="auto",
        interpolation="none",
        extent=(-0.5, width - 0.5, len(top) - 0.5, -0.5),
    )
    labels = [clipped(one_line(record.block_names[user]), 18) for user in top]
    axes.set_yticks(range(len(top)), labels, fontsize=7.5, **as_text("".join(labels)))
    if users > len(top):
        axes.set_ylabel(f"the {len(top)} largest users of {counted(users, 'block')}", fontsize=9)
    axes.grid(visible=False)
    bar = axes.figure.colorbar(image, ax=axes, aspect=30)
    bar.set_label(unit, fontsize=9)
    bar.ax.tick_params(labelsize=8)
