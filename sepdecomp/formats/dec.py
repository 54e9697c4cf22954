"""The .dec files of GCG and SCIP, with each block's rows, and GCG's .blk files, with its columns."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sepdecomp.decomposition.copies import first_user
from sepdecomp.formats.matrices import MASTER, Assignment, LineError, Matrices
from sepdecomp.utilities.text_files import lines_of
from sepdecomp.utilities.validation import suggestion

_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_BLOCK_ROWS = ("BLOCK", "BLOCKCONS", "BLOCKCONSS")
_BLOCK_COLUMNS = ("BLOCKVAR", "BLOCKVARS")
_MASTER_ROWS = ("MASTERCONS", "MASTERCONSS")
_MASTER_COLUMNS = ("MASTERVAR", "MASTERVARS", "STATICVAR", "STATICVARS", "LINKINGVAR", "LINKINGVARS")
_NUMBERED = (*_SETTINGS, *_BLOCK_ROWS, *_BLOCK_COLUMNS)
_KEYWORDS = frozenset((*_NUMBERED, *_MASTER_ROWS, *_MASTER_COLUMNS))


def read_dec(text: str, model: Matrices) -> Assignment:
    """Return the blocks that a .dec file's text gives a model."""
    return _Reader(text, model, by_columns=False).read()


def read_blk(text: str, model: Matrices) -> Assignment:
    """Return the blocks that a .blk file's text gives a model.

    A row belongs to the first block that lists all its columns, unless it is listed under MASTERCONSS. A
    column may be listed in several blocks, which then share it.
    """
    reader = _Reader(text, model, by_columns=True)
    listed = reader.read()
    column, number = np.array(sorted(reader.memberships), dtype=np.int64).reshape(-1, 2).T
    block = np.searchsorted(sorted(reader.blocks), number)
    members = sp.csr_array((np.ones(len(column)), (column, block)), (len(model.columns), len(listed.names)))
    held = ((model.matrix != 0).astype(float) @ members).tocoo()
    whole = held.data == np.diff(model.matrix.indptr)[held.row]
    row_block = first_user(held.col[whole], held.row[whole], len(model.rows))
    given = list(reader.placed["row"])
    row_block[given] = listed.row_block[given]
    return Assignment(listed.names, row_block, listed.column_block)


class _Reader:
    def __init__(self, text: str, model: Matrices, *, by_columns: bool) -> None:
        self._text = text
        self._by_columns = by_columns
        self._free_rows = model.free_rows
        self._positions = {
            "row": {name: row for row, name in enumerate(model.rows)},
            "column": {name: column for column, name in enumerate(model.columns)},
        }
        self.placed: dict[str, dict[int, tuple[int, int]]] = {"row": {}, "column": {}}
        """By position, the block's number in the file and the line that says so."""
        self.blocks: dict[int, int] = {}
        """By a block's number, the line that opens it."""
        self.memberships: set[tuple[int, int]] = set()
        """Each column's position, with the number of each block that lists it."""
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
                self.blocks.setdefault(block, self._line)
                of_columns = keyword in _BLOCK_COLUMNS or (self._by_columns and keyword == "BLOCK")
                listing = "column" if of_columns else "row", block
            else:
                listing = "row" if keyword in _MASTER_ROWS else "column", MASTER
        self._check_count()
        numbers = sorted(self.blocks)
        rank = {number: position for position, number in enumerate(numbers)} | {MASTER: MASTER}
        blocks = {kind: np.full(len(positions), MASTER) for kind, positions in self._positions.items()}
        for kind, placed in self.placed.items():
            blocks[kind][list(placed)] = [rank[number] for number, _ in placed.values()]
        return Assignment([f"block {number}" for number in numbers], blocks["row"], blocks["column"])

    def _words(self) -> Iterator[tuple[str, bool]]:
        """Yield each word, and whether it is alone on its line."""
        for number, line in enumerate(lines_of(self._text), 1):
            self._line = number
            content = line.partition("\\")[0].strip()
            # A name of the fixed MPS format may hold spaces.
            whole = any(content in positions for positions in self._positions.values())
            words = [content] if whole else content.split()
            yield from ((word, len(words) == 1) for word in words)

    def _is_name(self, kind: str, word: str, alone: bool) -> bool:
        """Say whether a word that could be a keyword is a row or column that has yet to be placed."""
        return (
            alone and word in self._positions[kind] and self._positions[kind][word] not in self.placed[kind]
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
                "PRESOLVED 1 says that the names belong to a presolved model. Give the blocks of the model "
                "as written, or leave them out to have them detected."
            )

    def _place(self, kind: str, block: int, name: str) -> None:
        positions = self._positions[kind]
        if name not in positions:
            if kind == "row" and name in self._free_rows:
                return
            raise self._error(f"the model has no {kind} {name[:80]!r}. {suggestion(name, positions)}")
        earlier, line = self.placed[kind].setdefault(positions[name], (block, self._line))
        if kind == "column" and block != MASTER:
            self.memberships.add((positions[name], block))
        if earlier != block and not (self._by_columns and kind == "column"):
            first, second = ("the master" if each == MASTER else f"block {each}" for each in (earlier, block))
            raise self._error(f"{kind} {name!r} is in {second}, but line {line} put it in {first}.")

    def _check_count(self) -> None:
        if self._count is None:
            raise self._error("the file ends without NBLOCKS.")
        count, line = self._count
        first = 0 if 0 in self.blocks else 1
        for number, where in self.blocks.items():
            if number >= first + count:
                raise LineError(where, f"there is a block {number}, but NBLOCKS is {count:,}.")
        if len(self.blocks) != count:
            fault = f"NBLOCKS is {count:,}, but the file lists {len(self.blocks):,}. Is it truncated?"
            raise LineError(line, fault)
        filled = {number for placed in self.placed.values() for number, _ in placed.values()}
        filled |= {number for _, number in self.memberships}
        for number, where in self.blocks.items():
            if number not in filled:
                raise LineError(where, f"block {number} lists nothing. Is the file truncated?")

    def _error(self, fault: str) -> LineError:
        return LineError(self._line, fault)
