"""Charts of convergence, for one run and for a comparison. They need only a `History`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sepdecomp.records.history import History
from sepdecomp.records.trials import ComparisonRecord
from sepdecomp.reports.document import Chart
from sepdecomp.reports.figures import COLOURS, GREY, drawable, legend, style
from sepdecomp.reports.selection import thinned
from sepdecomp.utilities.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_POINTS = 500
_LEGEND_ENTRIES = 20
_DASHES = ("-", "--", ":", "-.")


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


def error_charts(record: ComparisonRecord[Any]) -> list[Chart]:
    """Return every run's error against passes, and against time."""
    return [
        error_chart(record, "passes", "Error against passes"),
        error_chart(record, "seconds", "Error against time"),
    ]


def error_chart(record: ComparisonRecord[Any], field: str, title: str) -> Chart:
    """Return every run's error against one field of its history. The seeds of a method share a colour."""
    trials = [trial for trial in record.trials if trial.result is not None and trial.result.history]
    labels = list(dict.fromkeys(trial.label for trial in record.trials))
    points = max(20, min(_POINTS, 20_000 // max(len(trials), 1)))

    def draw(axes: "Axes") -> None:
        lines = {}
        for trial in trials:
            assert trial.result is not None
            history = trial.result.history
            kept, (dash, colour) = (
                thinned(len(history), points),
                divmod(labels.index(trial.label), len(COLOURS)),
            )
            work, errors = history.column(field)[kept], record.reference.errors(history)[kept]
            lines[trial.label] = _curve(
                axes,
                np.where(work > 0, work, np.nan),
                _on_log_axis(errors, record.tol),
                color=COLOURS[colour],
                linestyle=_DASHES[dash % len(_DASHES)],
            )
        _tolerance_line(axes, record.tol)
        _error_axis(axes, record.tol)
        if any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in lines.values()):
            axes.set_xscale("log")
        style(axes, field, "error")
        legend(axes, list(lines.items())[:_LEGEND_ENTRIES])

    return Chart(title, draw, extra_height=0.3 + 0.085 * min(len(labels), _LEGEND_ENTRIES))


def _curve(axes: "Axes", x: Floats, y: Floats, **look: Any) -> "Line2D":
    """Draw a line with a dot at its end, so that a run of one pass shows too."""
    x = drawable(x)
    last = np.flatnonzero(np.isfinite(x) & np.isfinite(y))[-1:].tolist()
    return axes.plot(x, y, linewidth=1.4, marker="o", markersize=3.5, markevery=last, **look)[0]


def _on_log_axis(errors: Floats, tol: float) -> Floats:
    """Lift exact zeros to a floor, and cap a divergence, so that the range near `tol` stays readable."""
    return np.where(np.isfinite(errors), np.clip(errors, tol * 1e-3, max(tol, 1.0) * 1e6), np.nan)


def _tolerance_line(axes: "Axes", tol: float) -> "Line2D":
    return axes.axhline(tol, color=GREY, linewidth=1, linestyle="--", zorder=1)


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
