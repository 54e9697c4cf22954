"""Charts of convergence, for one run and for a comparison. They need only a `History`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sepdecomp.records.history import History
from sepdecomp.records.trials import ComparisonRecord
from sepdecomp.reports.document import Chart, Series
from sepdecomp.reports.figures import COLOURS, GREY, drawable, legend, style
from sepdecomp.reports.selection import thinned
from sepdecomp.reports.wording import clipped
from sepdecomp.utilities.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_POINTS = 500
_ALL_POINTS = 20_000
"""The most points of one curve, and of all curves of a chart, which keeps a page small."""
_LEGEND_ENTRIES = 20
_DASHES = {"-": "none", "--": "7 3", ":": "2 3", "-.": "8 3 2 3"}
"""Matplotlib's line styles, and the same as SVG dash arrays."""


def convergence_charts(history: History, tol: float) -> list[Chart]:
    """Return one run's gap and violation, and its objective and bound, against passes."""
    kept = History(history[position] for position in thinned(len(history), _POINTS))
    passes = kept.column("passes")

    def errors(axes: "Axes") -> None:
        columns = {field: kept.column(field) for field in ("gap", "violation")}
        # At zero prices a point far from feasible has no gap, which would look like a solved start.
        columns["gap"][np.logical_and.accumulate((columns["gap"] <= tol) & (columns["violation"] > tol))] = (
            np.nan
        )
        lines = {
            field: _curve(axes, passes, _on_log_axis(column, tol), color=colour)
            for (field, column), colour in zip(columns.items(), COLOURS, strict=False)
            if np.any(column > 0) and np.isfinite(column).any()
        }
        _error_axis(axes, tol)
        _finish(axes, lines | {"tolerance": _tolerance_line(axes, tol)}, "relative error")

    def objective(axes: "Axes") -> None:
        columns = {field: drawable(kept.column(field)) for field in ("objective", "bound")}
        lines = {
            field: _curve(axes, passes, column, color=colour)
            for (field, column), colour in zip(columns.items(), COLOURS[2:], strict=False)
            if np.isfinite(column).any()
        }
        _zoom(axes, [column[len(column) // 5 :] for column in columns.values()])
        _finish(axes, lines, "objective")

    return [Chart("Gap and violation", errors), Chart("Objective and bound", objective)]


def error_charts(record: ComparisonRecord[Any], *, with_legend: bool = True) -> list[Chart]:
    """Return every run's error against passes, and against time. The seeds of a method share a look."""
    height = 0.3 + 0.085 * min(len(_drawn_labels(record)), _LEGEND_ENTRIES) if with_legend else 0.3
    return [
        Chart(title, partial(_draw_errors, record, field, with_legend), extra_height=height)
        for field, title in (("passes", "Error against passes"), ("seconds", "Error against time"))
    ]


def error_series(record: ComparisonRecord[Any]) -> list[Series]:
    """Return the legend of `error_charts`, for a page to show beside them."""
    return [
        Series(clipped(label, 60), _colour(position), _DASHES[_dash(position)])
        for position, label in enumerate(_drawn_labels(record))
    ]


def _drawn_labels(record: ComparisonRecord[Any]) -> list[str]:
    return list(dict.fromkeys(each.label for each in record.trials if each.result and each.result.history))


def _colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def _dash(position: int) -> str:
    return list(_DASHES)[position // len(COLOURS) % len(_DASHES)]


def _draw_errors(record: ComparisonRecord[Any], field: str, with_legend: bool, axes: "Axes") -> None:
    labels = _drawn_labels(record)
    points = max(20, min(_POINTS, _ALL_POINTS // len(record.trials)))
    lines = {}
    for number, trial in enumerate(record.trials):
        if trial.result is None or not trial.result.history:
            continue
        history = trial.result.history
        kept = thinned(len(history), points)
        work = history.column(field)[kept]
        position = labels.index(trial.label)
        lines[trial.label] = _curve(
            axes,
            np.where(work > 0, work, np.nan),
            _on_log_axis(record.reference.errors(history)[kept], record.tol),
            color=_colour(position),
            linestyle=_dash(position),
            gid=f"series-{position}-{number}",
        )
    _tolerance_line(axes, record.tol)
    _error_axis(axes, record.tol)
    if any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in lines.values()):
        _work_axis(axes)
    style(axes, field, "error")
    if with_legend:
        legend(axes, list(lines.items())[:_LEGEND_ENTRIES])


def _curve(axes: "Axes", x: Floats, y: Floats, **look: Any) -> "Line2D":
    """Draw a line with a dot at its end, so that a run of one pass shows too."""
    x = drawable(x)
    last = np.flatnonzero(np.isfinite(x) & np.isfinite(y))[-1:].tolist()
    return axes.plot(x, y, linewidth=1.4, marker="o", markersize=3.5, markevery=last, **look)[0]


def _on_log_axis(errors: Floats, tol: float) -> Floats:
    """Raise exact zeros, and cap a divergence, so that the range near `tol` stays readable."""
    return np.where(np.isfinite(errors), np.clip(errors, tol * 1e-3, max(tol, 1.0) * 1e6), np.nan)


def _tolerance_line(axes: "Axes", tol: float) -> "Line2D":
    return axes.axhline(tol, color=GREY, linewidth=1, linestyle="--", zorder=1)


def _work_axis(axes: "Axes") -> None:
    """Make x logarithmic, in plain numbers: on a short range, the default's labels run into each other."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 200 * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _error_axis(axes: "Axes", tol: float) -> None:
    drawn = np.concatenate([[tol], *(np.asarray(line.get_ydata(), dtype=float) for line in axes.lines)])
    axes.set_ylim(np.nanmin(drawn) / 4, np.nanmax(drawn) * 4)
    axes.set_yscale("log")


def _zoom(axes: "Axes", tails: Sequence[Floats]) -> None:
    """Keep the wild first passes from flattening the rest."""
    figures = np.concatenate(tails)
    figures = figures[np.isfinite(figures)]
    if len(figures) and np.ptp(figures) > 1e-9 * np.abs(figures).max() + 1e-200:
        margin = 0.15 * np.ptp(figures)
        axes.set_ylim(figures.min() - margin, figures.max() + margin)


def _finish(axes: "Axes", lines: "dict[str, Line2D]", ylabel: str) -> None:
    axes.locator_params(axis="x", integer=True)
    style(axes, "passes", ylabel)
    legend(axes, list(lines.items()))
