"""The .block files of COIN-OR's DIP.

A file holds either pairs of a block and a row, or for each block its number, its count of rows and the rows.
A row is a name, or its position among the constraints, counted from 0. DIP is told the layout by an option;
here it is the one that fits.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sepdecomp.formats.matrices import MASTER, Assignment, Doubt, LineError, Matrices
from sepdecomp.utilities.validation import suggestion


class _Word(NamedTuple):
    text: str
    line: int


def read_dip(text: str, model: Matrices) -> Assignment:
    """Return the blocks that a .block file's text gives a model."""
    lines = [line.split() for line in text.split("\n")]
    words = [_Word(word, number) for number, line in enumerate(lines, 1) for word in line]
    layouts = (_pairs, _lists) if all(len(line) in (0, 2) for line in lines) else (_lists,)
    faults = []
    for layout in layouts:
        try:
            return _assignment(list(layout(iter(words))), model)
        except LineError as fault:
            faults.append(fault)
    raise faults[0]


def _pairs(words: Iterator[_Word]) -> Iterator[tuple[int, _Word]]:
    for block in words:
        yield _whole_number(block, "a block's number"), next(words)


def _lists(words: Iterator[_Word]) -> Iterator[tuple[int, _Word]]:
    for word in words:
        block = _whole_number(word, "a block's number")
        count = _whole_number(next(words, _Word("", word.line)), "a block's count of rows")
        rows = list(islice(words, count))
        if len(rows) < count or not count:
            raise LineError(
                word.line, f"block {block} lists {len(rows)} of {count} rows. Is the file truncated?"
            )
        yield from ((block, row) for row in rows)


def _is_whole(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 19


def _whole_number(word: _Word, what: str) -> int:
    if not _is_whole(word.text):
        raise LineError(word.line, f"{what} must be a whole number, not {word.text[:40]!r}.")
    return int(word.text)


def _assignment(members: list[tuple[int, _Word]], model: Matrices) -> Assignment:
    by_name = {name: row for row, name in enumerate(model.rows)}
    all_named = all(word.text in by_name for _, word in members)
    by_position = all(_is_whole(word.text) for _, word in members)
    doubts: list[Doubt] = []
    if by_position and all_named:
        by_position = all(int(word.text) < len(model.rows) for _, word in members)
        if by_position and any(by_name[word.text] != int(word.text) for _, word in members):
            doubt = "the numbers are read as positions of rows, from 0. If they are names, use a .dec file."
            doubts.append((members[0][1].line, doubt))
    numbers = sorted({block for block, _ in members})
    rank = {number: position for position, number in enumerate(numbers)}
    row_block = np.full(len(model.rows), MASTER)
    for block, word in members:
        row = int(word.text) if by_position else by_name.get(word.text)
        if row is None:
            raise LineError(
                word.line, f"the model has no row {word.text[:80]!r}. {suggestion(word.text, by_name)}"
            )
        if row >= len(model.rows):
            raise LineError(
                word.line, f"there is no row {row}: the model's {len(model.rows):,} rows count from 0."
            )
        if row_block[row] not in (MASTER, rank[block]):
            fault = (
                f"row {model.rows[row]!r} is in block {block}, and also in block {numbers[row_block[row]]}."
            )
            raise LineError(word.line, fault)
        row_block[row] = rank[block]
    names = [f"block {number}" for number in numbers]
    return Assignment(names, row_block, np.full(len(model.columns), MASTER), doubts)
