"""The .dec files of GCG and SCIP, which say which rows form which block."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.formats.matrices import Matrices
from sepdecomp.utilities.arrays import Ints
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.text_files import line_error, lines_of, read_text
from sepdecomp.utilities.validation import suggestion

MASTER = -1
"""In place of a block: a coupling row, or a column that the file puts in no block."""

_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_BLOCK_ROWS = ("BLOCK", "BLOCKCONS", "BLOCKCONSS")
_BLOCK_COLUMNS = ("BLOCKVAR", "BLOCKVARS")
_MASTER_ROWS = ("MASTERCONS", "MASTERCONSS")
_MASTER_COLUMNS = ("MASTERVAR", "MASTERVARS", "STATICVAR", "STATICVARS", "LINKINGVAR", "LINKINGVARS")
_NUMBERED = (*_SETTINGS, *_BLOCK_ROWS, *_BLOCK_COLUMNS)
_KEYWORDS = frozenset((*_NUMBERED, *_MASTER_ROWS, *_MASTER_COLUMNS))


@dataclass(frozen=True, eq=False)
class Assignment:
    """The block of each row and column, as a position in `names`, or `MASTER`."""

    names: list[str]
    row_block: Ints
    column_block: Ints


def read_dec(path: PathLike, model: Matrices) -> Assignment:
    """Return the blocks that a .dec file gives a model."""
    return _Reader(path, model).read()


class _Reader:
    def __init__(self, path: PathLike, model: Matrices) -> None:
        self._path, self._free_rows = path, model.free_rows
        self._positions = {
            "row": {name: row for row, name in enumerate(model.rows)},
            "column": {name: column for column, name in enumerate(model.columns)},
        }
        self._placed: dict[str, dict[int, tuple[int, int]]] = {"row": {}, "column": {}}
        """By position, the block's number in the file and the line that says so."""
        self._blocks: dict[int, int] = {}
        self._count: tuple[int, int] | None = None
        self._line = 1

    def read(self) -> Assignment:
        words = self._words()
        listing: tuple[str, int] | None = None
        for word, alone in words:
            keyword = word.upper()
            if keyword not in _KEYWORDS or (listing and self._is_name(listing[0], word, alone)):
                if listing is None:
                    raise self._error(
                        f"{word[:40]!r} stands where a keyword such as NBLOCKS or BLOCK should."
                    )
                self._place(*listing, word)
            elif keyword in _SETTINGS:
                self._set(keyword, self._whole_number(keyword, words))
                listing = None
            elif keyword in _NUMBERED:
                block = self._whole_number(keyword, words)
                self._blocks.setdefault(block, self._line)
                listing = "row" if keyword in _BLOCK_ROWS else "column", block
            else:
                listing = "row" if keyword in _MASTER_ROWS else "column", MASTER
        self._check_count()
        numbers = sorted(self._blocks)
        rank = {number: position for position, number in enumerate(numbers)} | {MASTER: MASTER}
        blocks = {kind: np.full(len(positions), MASTER) for kind, positions in self._positions.items()}
        for kind, placed in self._placed.items():
            blocks[kind][list(placed)] = [rank[number] for number, _ in placed.values()]
        return Assignment([f"block {number}" for number in numbers], blocks["row"], blocks["column"])

    def _words(self) -> Iterator[tuple[str, bool]]:
        """Yield each word, and whether it is alone on its line."""
        for number, line in enumerate(lines_of(read_text(self._path)), 1):
            self._line, content = number, line.partition("\\")[0].strip()
            # A name of the fixed MPS format may hold spaces.
            whole = any(content in positions for positions in self._positions.values())
            words = [content] if whole else content.split()
            yield from ((word, len(words) == 1) for word in words)

    def _is_name(self, kind: str, word: str, alone: bool) -> bool:
        """Say whether a word that could be a keyword is a row or column that has yet to be placed."""
        return (
            alone and word in self._positions[kind] and self._positions[kind][word] not in self._placed[kind]
        )

    def _whole_number(self, keyword: str, words: Iterator[tuple[str, bool]]) -> int:
        word, _ = next(words, ("", True))
        if not word:
            raise self._error(f"the file ends after {keyword}, so it is truncated.")
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise self._error(f"{keyword} needs a whole number, not {word[:40]!r}.")
        return int(word)

    def _set(self, keyword: str, value: int) -> None:
        if keyword == "NBLOCKS":
            if self._count is not None:
                raise self._error(f"NBLOCKS was already given on line {self._count[1]}.")
            self._count = value, self._line
        elif keyword == "PRESOLVED" and value:
            raise self._error(
                "PRESOLVED 1 says that the names belong to a presolved model. Give a .dec file for the model "
                "as written, or leave it out to have the blocks detected."
            )

    def _place(self, kind: str, block: int, name: str) -> None:
        positions = self._positions[kind]
        if name not in positions:
            if kind == "row" and name in self._free_rows:
                return
            raise self._error(f"the model has no {kind} {name[:80]!r}. {suggestion(name, positions)}")
        earlier, line = self._placed[kind].setdefault(positions[name], (block, self._line))
        if earlier != block:
            first, second = ("the master" if each == MASTER else f"block {each}" for each in (earlier, block))
            raise self._error(f"{kind} {name!r} is in {second}, but line {line} put it in {first}.")

    def _check_count(self) -> None:
        if self._count is None:
            raise self._error("the file ends without NBLOCKS.")
        (count, line), first = self._count, 0 if 0 in self._blocks else 1
        for number, where in self._blocks.items():
            if number >= first + count:
                raise line_error(self._path, where, f"there is a block {number}, but NBLOCKS is {count:,}.")
        if len(self._blocks) != count:
            fault = f"NBLOCKS is {count:,}, but the file lists {len(self._blocks):,}. Is it truncated?"
            raise line_error(self._path, line, fault)
        filled = {number for placed in self._placed.values() for number, _ in placed.values()}
        for number, where in self._blocks.items():
            if number not in filled:
                raise line_error(self._path, where, f"block {number} lists no rows. Is the file truncated?")

    def _error(self, fault: str) -> ModelError:
        return line_error(self._path, self._line, fault)
