"""Charts of a solution's prices, and of who uses what."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import RowFigures, row_label
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.reports.document import Chart
from sepdecomp.reports.figures import COLOURS, as_text, drawable, legend, style
from sepdecomp.reports.selection import coupling_entries, largest, main_users
from sepdecomp.reports.wording import clipped, counted, one_line
from sepdecomp.utilities.arrays import Floats, sum_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 400
"""The most rows that are drawn one by one."""
_LAYERS = 6
_BARS = 10
_OTHERS = "#c9ced6"


def row_charts(record: Record, rows: RowFigures, info: CouplingInfo) -> list[Chart]:
    """Return a coupling's prices over its rows, and its use, or its slack if it has very many rows."""
    prices = Chart(f"Price of {info.name}", partial(_over_rows, info, rows.price[info.rows], "price"))
    if info.rhs.size > _STEPS:
        return [
            prices,
            Chart(f"Slack of {info.name}", partial(_over_rows, info, rows.slack[info.rows], "slack")),
        ]
    return [prices, Chart(f"Use of {info.name}", partial(_stacked_use, record, info))]


def users_chart(record: Record, info: CouplingInfo) -> Chart:
    """Return the largest users of a coupling."""

    def draw(axes: "Axes") -> None:
        block, _, amount = coupling_entries(record, info)
        top, _, users = main_users(block, amount, _BARS)
        totals = np.array([amount[block == user].sum() for user in top])
        _bars(
            axes,
            [record.block_names[user] for user in top],
            totals,
            "use" + _out_of(len(top), users, "block"),
        )

    return Chart(f"Use of {info.name}", draw)


def scalar_prices_chart(rows: RowFigures, infos: Sequence[CouplingInfo]) -> Chart:
    """Return the largest prices among couplings of one row each."""

    def draw(axes: "Axes") -> None:
        prices = rows.price[[info.first_row for info in infos]]
        top = largest(np.abs(prices), _BARS)
        _bars(
            axes,
            [infos[i].name for i in top],
            prices[top],
            "price" + _out_of(len(top), len(infos), "coupling"),
        )

    return Chart("Prices of single-row couplings", draw)


def surplus_charts(record: Record, surplus: Floats) -> list[Chart]:
    """Return the largest gains and losses by name, and with more blocks than that, all of them in order."""

    def named(axes: "Axes") -> None:
        top = largest(np.abs(surplus), _BARS)
        top = top[np.argsort(-surplus[top], kind="stable")]
        names = [record.block_names[block] for block in top]
        _bars(axes, names, surplus[top], "surplus" + _out_of(len(top), len(surplus), "block"))

    def ranked(axes: "Axes") -> None:
        edges = np.unique(np.linspace(0, len(surplus), _STEPS + 1).astype(int))
        figures = _held(drawable(np.sort(surplus)[::-1][(edges[:-1] + edges[1:]) // 2]))
        for part, colour in ((np.maximum(figures, 0), COLOURS[0]), (np.minimum(figures, 0), COLOURS[1])):
            axes.fill_between(edges, part, step="post", color=colour, linewidth=0)
        axes.set_xlim(0, len(surplus))
        axes.locator_params(axis="x", integer=True, nbins=5)
        style(axes, "blocks, by falling surplus", "surplus")

    charts = [Chart("Largest gains and losses", named), Chart("Surplus of all blocks", ranked)]
    return charts if len(surplus) > _BARS else [Chart("Surplus of each block", named)]


def _out_of(shown: int, count: int, noun: str) -> str:
    return f" (the {shown} largest of {counted(count, noun)})" if shown < count else ""


def _bars(axes: "Axes", names: Sequence[str], figures: Floats, xlabel: str) -> None:
    colours = [COLOURS[int(figure < 0)] for figure in figures]
    axes.barh(np.arange(len(names)), np.nan_to_num(drawable(figures)), color=colours, height=0.65)
    style(axes, xlabel, "")
    labels = [clipped(one_line(name), 20) for name in names]
    axes.set_yticks(np.arange(len(names)), labels, **as_text("".join(labels)))
    axes.set_ylim(max(len(names), 4) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", visible=False)


def _over_rows(info: CouplingInfo, figures: Floats, ylabel: str, axes: "Axes") -> None:
    figures = drawable(figures)
    xlabel = "row"
    if len(figures) <= _STEPS:
        _steps(axes, figures, color=COLOURS[0], linewidth=1.6)
    else:
        edges = np.linspace(0, len(figures), _STEPS + 1).astype(int)
        low, high = (_held(reduce.reduceat(figures, edges[:-1])) for reduce in (np.fmin, np.fmax))
        axes.fill_between(edges - 0.5, low, high, step="post", color=COLOURS[0], linewidth=0.8)
        xlabel = f"row (least to greatest in each of {_STEPS} groups)"
    # Starting from zero keeps rounding noise on a flat price from looking like a pattern.
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    row_axis(axes, info, xlabel, ylabel)


def _stacked_use(record: Record, info: CouplingInfo, axes: "Axes") -> None:
    block, row, amount = coupling_entries(record, info)
    top, _, users = main_users(block, amount, _LAYERS)
    layers = [
        (record.block_names[user], block == user, colour) for user, colour in zip(top, COLOURS, strict=False)
    ]
    if users > len(top):
        layers.append((counted(users - len(top), "other"), ~np.isin(block, top), _OTHERS))
    size = info.rhs.size
    entries: list[tuple[str, Any]] = []
    above, below = np.zeros(size), np.zeros(size)
    for name, mine, colour in layers:
        use = np.nan_to_num(drawable(sum_by(row[mine], amount[mine], size)))
        base = np.where(use >= 0, above, below)
        edges = np.arange(size + 1) - 0.5
        area = axes.fill_between(
            edges, _held(base), _held(base + use), step="post", color=colour, linewidth=0
        )
        entries.append((name, area))
        above, below = above + np.maximum(use, 0), below + np.minimum(use, 0)
    entries.append(
        ("right-hand side", _steps(axes, drawable(info.rhs.ravel()), color=COLOURS[-1], linewidth=1.2))
    )
    row_axis(axes, info, "row", "use")
    legend(axes, entries)


def _steps(axes: "Axes", figures: Floats, **look: Any) -> Any:
    return axes.step(np.arange(len(figures) + 1) - 0.5, _held(figures), where="post", **look)[0]


def _held(figures: Floats) -> Floats:
    """Repeat the last figure, so that its step has a width."""
    return np.append(figures, figures[-1])


def row_axis(axes: "Axes", info: CouplingInfo, xlabel: str, ylabel: str, room: int = 48) -> None:
    """Style the axes, and label the horizontal one by a coupling's rows, in `room` characters."""
    size = info.rhs.size
    style(axes, xlabel, ylabel)
    axes.set_xlim(-0.5, size - 0.5)
    if info.labels is None and info.rhs.ndim == 1:
        axes.locator_params(axis="x", integer=True, nbins=6)
        return
    longest = max(len(row_label(info, row)) for row in range(0, size, max(1, size // 50)))
    ticks = range(0, size, -(-size // min(12, room // (min(longest, 14) + 2))))
    labels = [clipped(one_line(row_label(info, row)), 14) for row in ticks]
    axes.set_xticks(ticks, labels, **as_text("".join(labels)))
