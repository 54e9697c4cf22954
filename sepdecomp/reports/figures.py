"""Charts as Matplotlib figures and as SVG, in one style, with users' names drawn as plain text."""

import base64
import io
import re
import threading
import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sepdecomp.reports.document import Chart
from sepdecomp.reports.wording import clipped, one_line
from sepdecomp.utilities.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = (
    "#2166ac",
    "#e08214",
    "#1b9e77",
    "#c51b7d",
    "#6a51a3",
    "#56b4e9",
    "#8c510a",
    "#d7301f",
    "#9aa821",
    "#f4a6c6",
    "#222222",
)
GREY = "#8a929c"
PANEL = (4.7, 3.3)
"""A chart's size in inches: narrow enough for its text to stay legible on a phone."""

_FONT = "DejaVu Sans"
# Matplotlib reads its SVG options from global settings.
_SETTINGS_LOCK = threading.Lock()


def as_figure(charts: Sequence[Chart]) -> "Figure":
    """Draw charts, two to a row, in a figure that `pyplot.show` knows of."""
    from matplotlib import pyplot

    columns = min(2, len(charts))
    rows = -(-len(charts) // columns)
    height = PANEL[1] + max(chart.extra_height for chart in charts)
    figure = pyplot.figure(figsize=(PANEL[0] * columns, height * rows), layout="constrained")
    for position, chart in enumerate(charts, start=1):
        _draw(chart, figure.add_subplot(rows, columns, position))
    return figure


def as_data_uri(chart: Chart) -> str:
    """Draw a chart as the source of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(_as_svg(chart)).decode()


def as_inline_svg(chart: Chart) -> str:
    """Draw a chart as an element of a page, so that the page's script can reach its curves."""
    svg = _as_svg(chart).decode()
    svg = svg[svg.index("<svg") :]
    # Matplotlib's style sheet and group names would be the whole page's.
    svg = re.sub(r"<(metadata|style)\b.*?</\1>", "", svg, flags=re.DOTALL)
    svg = re.sub(r'<g id="series-(\d+)-\d+"', r'<g data-series="\1"', svg)
    return re.sub(
        r'<g id="[^"]*"| xmlns(:xlink)?="[^"]*"', lambda match: "<g" * match[0].startswith("<"), svg
    )


def _as_svg(chart: Chart) -> bytes:
    """Draw a chart the same in every process, and under any user's Matplotlib style."""
    from matplotlib import style as styles
    from matplotlib.figure import Figure

    stream = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": one_line(chart.title)}
    with _SETTINGS_LOCK, styles.context(["default", settings]), warnings.catch_warnings():
        # Text stays text in the SVG, so the reader's browser supplies any glyph that is missing here.
        warnings.filterwarnings("ignore", message=".*(missing from|does not support).*")
        figure = Figure(figsize=(PANEL[0], PANEL[1] + chart.extra_height), layout="constrained")
        _draw(chart, figure.add_subplot())
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return stream.getvalue()


def drawable(figures: Floats) -> Floats:
    """Blank the figures that are not finite, or so extreme that an axis would overflow."""
    return np.where(np.abs(figures) < 1e100, figures, np.nan)


def style(axes: "Axes", xlabel: str, ylabel: str) -> None:
    """Label the axes, and give them the look that all charts share."""
    axes.set_xlabel(xlabel, fontsize=9)
    axes.set_ylabel(ylabel, fontsize=9)
    axes.tick_params(which="both", labelsize=8.5, color=GREY)
    axes.grid(color=GREY, alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(8.5)
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", useOffset=False)


def legend(axes: "Axes", entries: Sequence[tuple[str, Any]]) -> None:
    """Put a legend under the axes."""
    if not entries:
        return
    names = [clipped(one_line(name), 28) for name, _ in entries]
    # Matplotlib drops an entry whose label starts with "_", so the names go in afterwards.
    box = axes.legend(
        [handle for _, handle in entries],
        ["entry"] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.47, 0),
        borderaxespad=3.8,
        ncols=max(2, min(4, 66 // (max(map(len, names)) + 6))),
        fontsize=8,
        frameon=False,
        handlelength=2,
        columnspacing=1.2,
        labelspacing=0.3,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **as_text(name))


def as_text(text: str) -> dict[str, Any]:
    """Return the properties that draw a string literally, in fonts that have its characters."""
    fallbacks = dict.fromkeys(_family_with(character) for character in text if not character.isascii())
    families = [_FONT, *(family for family in fallbacks if family != _FONT), "sans-serif"]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def _draw(chart: Chart, axes: "Axes") -> None:
    title = clipped(one_line(chart.title), 46)
    with np.errstate(all="ignore"):
        chart.draw(axes)
    axes.set_title(title, fontsize=10.5, pad=12, **as_text(title))


@cache
def _family_with(character: str) -> str:
    from matplotlib import font_manager

    regular = (
        font for font in font_manager.fontManager.ttflist if font.weight == 400 and font.style == "normal"
    )
    for font in sorted(regular, key=lambda font: (font.name != _FONT, "Sans" not in font.name, font.name)):
        try:
            if "Last Resort" not in font.name and font_manager.get_font(font.fname).get_char_index(
                ord(character)
            ):
                return font.name
        except (OSError, RuntimeError):
            # Matplotlib's list of fonts can be older than the fonts themselves.
            continue
    return _FONT
