"""What a report says, apart from how any format shows it. All strings here are plain, unescaped text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone = Literal["good", "warn", "bad", "plain"]


@dataclass(frozen=True)
class Cell:
    """A table cell with more to it than text.

    Attributes
    ----------
    detail : str
        Longer text, for formats that can fold it away.
    share : float or None
        A fraction to draw as a bar.
    """

    text: str
    tone: Tone | None = None
    detail: str = ""
    share: float | None = None


@dataclass(frozen=True)
class Table:
    """A table.

    Attributes
    ----------
    column_types : str
        A letter for each column: ``t`` for text, ``n`` for numbers, ``p`` for prose.
    rows : sequence
        A row whose first cell is empty continues the one above, and is sorted and searched with it.
    has_remainder : bool
        Whether the last row sums up what was left out, and so stays last.
    """

    headings: Sequence[str]
    column_types: str
    rows: Sequence[Sequence[Cell | str]]
    has_remainder: bool = False

    @property
    def cells(self) -> list[list[Cell]]:
        """The rows, with plain text made into cells."""
        return [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]


@dataclass(frozen=True)
class Series:
    """A method's entry in the legend that a section's charts share. `dashes` is an SVG dash array."""

    label: str
    colour: str
    dashes: str


@dataclass(frozen=True)
class Chart:
    """A plot that is drawn only when a format shows it.

    `extra_height`, in inches, makes room for a long legend.
    """

    title: str
    draw: Callable[["Axes"], None]
    extra_height: float = 0.0


@dataclass(frozen=True)
class Section:
    """A heading with its content, in the order shown.

    `notes` say what was left out. With `series`, a reader can pick curves in the charts: those of series k
    have a Matplotlib ``gid`` that starts with ``series-k-``.
    """

    title: str
    paragraphs: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    series: Sequence[Series] = ()


@dataclass(frozen=True, kw_only=True)
class Document:
    """A whole report: the headline first, then the key figures, then the sections."""

    kind: str
    title: str
    headline: str
    tone: Tone
    paragraphs: Sequence[str]
    figures: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
