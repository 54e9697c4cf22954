"""Numbers, counts and users' names as short text."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from sepdecomp.reports.document import Section, Table, Tone

MISSING = "-"

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_TONES: dict[str, Tone] = {
    **dict.fromkeys(("optimal", "feasible", "stationary"), "good"),
    **dict.fromkeys(("pass_limit", "time_limit", "interrupted"), "warn"),
    **dict.fromkeys(("infeasible", "unbounded", "diverged", "failed"), "bad"),
}


def number(value: float | None, digits: int = 6) -> str:
    """Spell a figure to some significant digits, without an exponent where it is of an everyday size."""
    if value is None:
        return MISSING
    text = f"{value + 0.0:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e12 else text


def small(value: float | None) -> str:
    """Spell a relative error, whose order of magnitude is what matters."""
    return number(value) if not value or not math.isfinite(value) else f"{value:.1e}"


def whole(value: float | None) -> str:
    """Spell a count."""
    return MISSING if value is None else f"{value:,.0f}"


def percent(share: float) -> str:
    """Spell a fraction, so that a small part does not read as none, nor nearly all as all."""
    if 0 < share < 0.001:
        return f"{100 * share:.2g}%" if share >= 1e-6 else "<0.0001%"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{share:.1%}"


def duration(seconds: float | None) -> str:
    """Spell a time."""
    if seconds is None:
        return MISSING
    return f"{number(seconds * 1e3, 3)} ms" if 0 < seconds < 0.9995 else f"{number(seconds, 3)} s"


def counted(count: int, noun: str) -> str:
    """Spell a count with its noun, as in ``1 pass`` and ``2,000 blocks``."""
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def clipped(text: str, most: int = 120) -> str:
    """Shorten text in the middle, since long names tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most - most // 3 - 3]}...{text[-(most // 3) :]}"


def visible(text: str) -> str:
    """Spell out the characters that would break a file, drive a terminal or reorder the text around them."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text.replace("\r\n", "\n"))


def one_line(text: str) -> str:
    """Return visible text that stays on one line."""
    return visible(text).replace("\n", "\\n").replace("\t", "\\t")


def tone_of(status: str) -> Tone:
    """Return the tone that a status is shown in."""
    return _TONES.get(status, "plain")


def left_out(shown: int, count: int, noun: str, which: str) -> list[str]:
    """Return a note on what a table leaves out, if it leaves out anything."""
    if shown == count:
        return []
    return [
        f"Showing {shown:,} of {counted(count, noun)} ({which}); {count - shown:,} left out. "
        "A .csv or .xlsx report holds them all."
    ]


def key_table(heading: str, content: Mapping[str, Any], most: int = 100) -> Table:
    """Return nested JSON values as a table of dotted keys."""
    rows = [[clipped(key), clipped(value, 300)] for key, value in islice(_flatten(content, ""), most + 1)]
    return Table((heading, "Value"), "tp", rows if len(rows) <= most else [*rows[:most], ["...", "and more"]])


def settings_section(settings: Mapping[str, Any], versions: Mapping[str, str], *notes: str) -> Section:
    """Return the section that ends every report."""
    tables = [key_table("Setting", settings)] if settings else []
    listed = ", ".join(f"{name} {version}" for name, version in versions.items())
    notes = (*notes, f"Versions: {clipped(listed, 1000)}.") if listed else notes
    return Section("Settings and versions", tables=tables, notes=notes)


def _flatten(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in content.items():
        if isinstance(value, Mapping) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", spelled(value)


def spelled(value: Any) -> str:
    """Spell any JSON value."""
    if isinstance(value, list | tuple):
        return ", ".join(map(spelled, value)) if value else "none"
    return number(value) if isinstance(value, float) else str(value)
