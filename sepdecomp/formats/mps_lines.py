"""The sections of an MPS file, and their lines as arrays of words, so that no Python loop runs over lines."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.formats.matrices import LineError
from sepdecomp.utilities.arrays import Bools, Floats, Ints

Words = np.ndarray[Any, np.dtype[np.object_]]

CHUNK_CHARACTERS = 2**20
"""Words take ten times the memory of their text, so a section is split this much at a time."""

_WITH_ARGUMENT = "NAME|OBJSENSE?|OBJNAME|QSECTION|QCMATRIX|CSECTION|LAZYCONS"
_ALONE = (
    "ROWS|USERCUTS|DELAYEDROWS|MODELCUTS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|ENDATA"
    "|SOS|SETS|INDICATORS|GENCONS|PWLOBJ|PWLNAM|PWLCON|SCENARIOS"
)
_HEADING = re.compile(
    rf"\n([^\S\n]*+)(?=[a-z]{{3}})(?:({_ALONE})[^\S\n]*+|({_WITH_ARGUMENT})((?:[^\S\n].*)?))(?=\n)",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\n\*.*")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_LINE_END = "\0"
"""Stands for a line's end among words. No text file holds it."""


class Section(NamedTuple):
    """A heading and the text under it, which starts with the end of the heading's `line`."""

    keyword: str
    arguments: list[str]
    line: int
    body: str


def sections(text: str) -> Iterator[Section]:
    """Yield the sections without their comment lines. What precedes the first has no keyword."""
    text = _COMMENT.sub("\n", f"\n{text}\n")
    keyword = ""
    arguments: list[str] = []
    line = start = 0
    rows_seen = False
    for match in _HEADING.finditer(text):
        words = (match[4] or "").split()
        # Among the data, a line that starts like a heading may be that of a column called NAME.
        if rows_seen and words and (match[1] or len(words) > 1) and keyword != "ENDATA":
            continue
        body = text[start : match.start()]
        yield Section(keyword, arguments, line, body)
        keyword = (match[2] or match[3]).upper()
        arguments = words
        line += body.count("\n") + 1
        start = match.end()
        rows_seen |= keyword == "ROWS"
    yield Section(keyword, arguments, line, text[start:])


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines that are not blank. Line i has `count[i]` words from ``words[first[i]]``, and is `number[i]`."""

    words: Words
    first: Ints
    count: Ints
    number: Ints

    def field(self, place: int | Ints) -> Words:
        """Return one word of each line."""
        return self.words[self.first + place]

    def where(self, chosen: Bools | Ints) -> "Lines":
        """Return some of the lines."""
        return Lines(self.words, self.first[chosen], self.count[chosen], self.number[chosen])

    def refuse(self, wrong: Bools, fault: Callable[[int], str]) -> None:
        """Raise the fault of the first line that is wrong."""
        if wrong.any():
            at = int(wrong.argmax())
            raise LineError(self.number[at], fault(at))

    def pairs(self, skipped: int | Ints, section: str) -> tuple[Ints, "Lines"]:
        """Return the pairs of a name and a number as lines of their own, and where each comes from."""
        rest = self.count - skipped
        self.refuse(
            (rest != 2) & (rest != 4),
            lambda _: f"a line of {section} needs a name, and then one or two pairs of a name and a number.",
        )
        source = np.repeat(np.arange(len(rest)), rest // 2)
        first = (self.first + skipped)[source]
        first[1:] += 2 * (source[1:] == source[:-1])
        return source, Lines(self.words, first, np.full(len(first), 2), self.number[source])

    def numbers(self, place: int | Ints) -> Floats:
        """Return one word of each line as a number."""
        words = self.field(place).tolist()
        spelled = "".join(words)
        try:
            values = np.fromiter(map(float, words), float, len(words))
            # Python also takes nan, 1_000 and the digits of other scripts.
            if spelled.isascii() and "_" not in spelled and not np.isnan(values).any():
                return values
        except ValueError:
            pass
        self.refuse(
            np.array([not _NUMBER.fullmatch(word) for word in words]),
            lambda at: f"{words[at]!r} stands where a number should. Write numbers as in 1200.5 or 1.2e3.",
        )
        return np.array([float(word.lower().replace("d", "e")) for word in words])


def positions(words: Words, known: Mapping[str, int]) -> Ints:
    """Return the position of each word, or -1."""
    return np.fromiter(map(known.get, words.tolist(), repeat(-1)), np.int64, len(words))


def lines_in(section: Section, fixed: bool, names: Container[str]) -> Iterator[Lines]:
    """Yield a section's lines in chunks. A word that starts with $ opens a comment, unless in `names`."""
    body, line = section.body, section.line
    start = 0
    while start < len(body):
        end = body.find("\n", start + CHUNK_CHARACTERS) + 1 or len(body)
        chunk = body[start:end]
        if fixed or "$" in chunk:
            split = _fixed_fields if fixed else str.split
            comment_from = 1 if section.keyword == "BOUNDS" else 0
            listed = [
                word
                for text in chunk.split("\n")
                for word in (*_uncommented(split(text), 2 + comment_from, names), _LINE_END)
            ]
        else:
            listed = f"{chunk}\n".replace("\n", f" {_LINE_END} ").split()
        words = np.fromiter(listed, object, len(listed))
        ends = np.flatnonzero(words == np.array(_LINE_END, dtype=object))
        first = np.append(0, ends[:-1] + 1)
        filled = np.flatnonzero(ends > first)
        if len(filled):
            yield Lines(words, first[filled], (ends - first)[filled], line + filled)
        line += len(ends) - 1
        start = end


def _fixed_fields(line: str) -> list[str]:
    """Split at the columns of the fixed format, where a name may hold spaces."""
    if any(line[first:end].strip() for first, end in _FIXED_GAPS):
        return line.split()
    return [field for first, end in _FIXED_FIELDS if (field := line[first:end].strip())]


def _uncommented(words: list[str], earliest: int, names: Container[str]) -> list[str]:
    for place in range(earliest, len(words)):
        if words[place][0] == "$" and words[place] not in names:
            return words[:place]
    return words
