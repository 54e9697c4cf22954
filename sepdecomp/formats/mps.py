"""MPS files, fixed or free.

HiGHS drops unknown rows and repeated entries, reads ``1,5`` as 1, takes a column called NAME for a section,
and gives no line numbers. So each line is checked here, and HiGHS gets a copy in one spelling, with
numbers for names.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from sepdecomp.formats.highs import INFINITY, LARGEST, read_with_highs
from sepdecomp.formats.matrices import Matrices
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.text_files import line_error, lines_of
from sepdecomp.utilities.validation import suggestion

_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_SECTIONS = {*_WITH_ARGUMENT, *_QUADRATIC, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_SECTIONS |= {"SOS", "SETS", "INDICATORS", "LAZYCONS", "USERCUTS", "GENCONS", "PWLOBJ"}
_SIDES = {"LO": "l", "LI": "l", "MI": "l", "UP": "u", "UI": "u", "PL": "u", "SC": "u", "SI": "u"}
_SIDES |= {"FX": "lu", "FR": "lu", "BV": "lu"}
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_OBJECTIVE = "objective"


class _Fault(Exception):
    """What is wrong with the line that is being read."""


def read_mps(text: str, path: PathLike) -> Matrices:
    """Return the model in an MPS file's text."""
    faults = []
    for split in str.split, _fixed_fields:
        copy = _Copy()
        try:
            copy.read(lines_of(text), split)
        except _Fault as fault:
            faults.append((copy.line, str(fault)))
            continue
        return replace(
            read_with_highs(copy.text(), ".mps", path),
            rows=[name for name, row in copy.rows.items() if row and row != _OBJECTIVE],
            columns=list(copy.columns),
            free_rows=frozenset(name for name, row in copy.rows.items() if row in ("", _OBJECTIVE)),
        )
    raise line_error(path, *max(faults, key=lambda fault: fault[0]))


def _fixed_fields(line: str) -> list[str]:
    """Split at the columns of the fixed format, where a name may hold spaces."""
    if any(line[first:end].strip() for first, end in _FIXED_GAPS):
        return line.split()
    return [field for first, end in _FIXED_FIELDS if (field := line[first:end].strip())]


def _number(word: str, limit: float = math.inf) -> float:
    if not _NUMBER.fullmatch(word):
        raise _Fault(f"{word!r} stands where a number should. Write numbers as in 1200.5 or 1.2e3.")
    value = float(word.lower().replace("d", "e"))
    if abs(value) >= limit and limit < math.inf:
        raise _Fault(f"{word} is too large for a coefficient; the limit is {limit:g}.")
    return value


class _Copy:
    """A checked copy. `rows` and `columns` map names to those of the copy, where a free row has none."""

    def __init__(self) -> None:
        self.line = 0
        self.rows: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._written: dict[str, list[str]] = {}
        self._section, self._sense, self._integer = "", "MIN", False
        self._objective: str | None = None
        self._column: str | None = None
        self._set: str | None = None
        self._seen: dict[object, object] = {}
        self._negative: list[str] = []
        self._readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._read_sense,
            "OBJNAME": self._read_objective_name,
            "ROWS": self._read_row,
            "COLUMNS": self._read_column,
            "BOUNDS": self._read_bound,
            **dict.fromkeys(("RHS", "RANGES"), self._read_limits),
            **dict.fromkeys(_QUADRATIC, self._read_quadratic),
        }

    def read(self, lines: Iterator[str], split: Callable[[str], list[str]]) -> None:
        reader: Callable[[list[str]], None] = self._read_stray
        for self.line, line in enumerate(lines, 1):
            words = line.split()
            if not words or line[0] == "*":
                continue
            if not self._is_heading(line, words):
                reader(split(line))
                continue
            self._close_section()
            if words[0].upper() == "ENDATA":
                if not self.columns:
                    raise _Fault("the file ends with no columns.")
                return
            self._open_section(words[0].upper(), words[1:])
            reader = self._readers.get(self._section, self._read_stray)
        raise _Fault("the file ends without ENDATA, so it is truncated.")

    def text(self) -> str:
        lines = ["NAME", "OBJSENSE", f" {self._sense}", "ROWS", f" N {_OBJECTIVE}", *self._written["ROWS"]]
        for section in ("COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC):
            if self._written.get(section):
                lines += ["QUADOBJ" if section == "QSECTION" else section, *self._written[section]]
        return "\n".join([*lines, "ENDATA\n"])

    def _is_heading(self, line: str, words: list[str]) -> bool:
        keyword = words[0].upper()
        if keyword not in _SECTIONS:
            return False
        opening = "ROWS" not in self._written or (len(words) == 2 and not line[0].isspace())
        return len(words) == 1 or (keyword in _WITH_ARGUMENT and opening)

    def _open_section(self, section: str, arguments: list[str]) -> None:
        if section in self._written:
            raise _Fault(f"there is a second {section} section. Join the two.")
        if section != "NAME" and section not in self._readers:
            raise _Fault(f"a {section} section cannot be read. Only linear and quadratic programs can.")
        if section == "COLUMNS" and "ROWS" not in self._written:
            raise _Fault("COLUMNS comes before any ROWS section.")
        if section == "QSECTION" and arguments and self._row(arguments[0]) != _OBJECTIVE:
            raise _Fault(f"row {arguments[0]!r} is quadratic. Only the objective may be.")
        self._section, self._written[section], self._set, self._seen = section, [], None, {}
        if section.startswith("OBJ") and arguments:
            self._readers[section](arguments)

    def _close_section(self) -> None:
        if (
            self._section == "ROWS"
            and self._objective is not None
            and self.rows.get(self._objective) != _OBJECTIVE
        ):
            raise _Fault(f"OBJNAME names {self._objective!r}, but ROWS has no such row of type N.")
        if self._section == "BOUNDS":
            # By the format's convention, a negative upper bound alone lifts the default lower bound of zero.
            lifted = [column for column in self._negative if (column, "l") not in self._seen]
            self._written["BOUNDS"] += [f" MI set {column}" for column in lifted]

    def _write(self, entry: str) -> None:
        self._written[self._section].append(entry)

    def _read_stray(self, words: list[str]) -> None:
        if not words[0].startswith("*"):
            raise _Fault(
                f"{words[0][:40]!r} stands where a section such as ROWS should. Is this an MPS file?"
            )

    def _read_sense(self, words: list[str]) -> None:
        if len(words) != 1 or not re.fullmatch("(MAX|MIN)(IMI[SZ]E)?", words[0].upper()):
            raise _Fault(f"OBJSENSE must be MAX or MIN, not {' '.join(words)!r}.")
        self._sense = words[0][:3].upper()

    def _read_objective_name(self, words: list[str]) -> None:
        if self.rows:
            raise _Fault("OBJNAME must come before ROWS.")
        self._objective = " ".join(words)

    def _read_row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if len(words) < 2 or kind not in ("N", "L", "G", "E") or (len(words) > 2 and words[2][0] != "$"):
            raise _Fault("a row needs a type, which is N, L, G or E, and one name.")
        if (name := words[1]) in self.rows:
            raise _Fault(f"there is a second row named {name!r}.")
        if kind != "N":
            self.rows[name], self._kinds[name] = f"r{len(self._kinds)}", kind
            self._write(f" {kind} {self.rows[name]}")
        elif self._objective in (None, name):
            self.rows[name], self._objective = _OBJECTIVE, name
        else:
            self.rows[name] = ""

    def _read_column(self, words: list[str]) -> None:
        name = words[0]
        if len(words) == 3 and words[1].strip("'\"").upper() == "MARKER" and words[1] not in self.rows:
            expected = "INTEND" if self._integer else "INTORG"
            if words[2].strip("'\"").upper() != expected:
                raise _Fault(f"this marker must be '{expected}', not {words[2]}.")
            self._integer = not self._integer
            self._write(f" marker 'MARKER' '{expected}'")
            return
        if name != self._column:
            if name in self.columns:
                raise _Fault(f"column {name!r} comes up again after other columns. Keep its lines together.")
            self.columns[name], self._column, self._seen = f"c{len(self.columns)}", name, {}
            self._write(f" {self.columns[name]} {_OBJECTIVE} 0")
        for row_name, word in self._pairs(words[1:]):
            row, value = self._row(row_name), _number(word, LARGEST)
            if row_name in self._seen:
                raise _Fault(f"column {name!r} has a second entry in row {row_name!r}.")
            self._seen[row_name] = value
            if row:
                self._write(f" {self.columns[name]} {row} {value!r}")

    def _read_limits(self, words: list[str]) -> None:
        words = self._uncommented(words, (2, 3, 4, 5))
        if len(words) % 2:
            self._check_set(words[0])
        for name, word in self._pairs(words[len(words) % 2 :]):
            row, value = self._row(name), _number(word)
            if self._section == "RANGES" and name not in self._kinds:
                raise _Fault(f"row {name!r} is of type N, so it cannot have a range.")
            vacuous = self._kinds.get(name) == ("L" if value > 0 else "G") or self._section == "RANGES"
            if row and abs(value) >= INFINITY and not vacuous:
                raise _Fault(f"row {name!r} cannot reach {word}, which counts as infinite.")
            if self._is_new(name, value, f"row {name!r}") and row:
                self._write(f" set {row} {value!r}")

    def _read_bound(self, words: list[str]) -> None:
        kind, words = words[0].upper(), self._uncommented(words, (3, 4))[1:]
        if kind not in _SIDES:
            raise _Fault(f"{kind[:40]!r} is no type of bound. The types are {', '.join(_SIDES)}.")
        valued = kind not in ("MI", "PL", "FR", "BV")
        if len(words) == 3 or (
            len(words) == 2 and not valued and (words[1] in self.columns or words[0] not in self.columns)
        ):
            self._check_set(words.pop(0))
        if not 1 + valued <= len(words) <= 2:
            raise _Fault(f"a bound of type {kind} needs a set, a column{' and a number' if valued else ''}.")
        column, value = self._known_column(words[0]), _number(words[1]) if len(words) == 2 else 0.0
        if valued and abs(value) >= INFINITY and _SIDES[kind] != ("u" if value > 0 else "l"):
            raise _Fault(f"column {words[0]!r} cannot reach {words[1]}, which counts as infinite.")
        # A list, as both sides are to be noted.
        new = [self._is_new((column, side), (kind, value), f"column {words[0]!r}") for side in _SIDES[kind]]
        if all(new):
            self._write(f" {kind} set {column} {value!r}" if valued else f" {kind} set {column}")
        if kind in ("UP", "UI") and value < 0:
            self._negative.append(column)

    def _read_quadratic(self, words: list[str]) -> None:
        first = self._known_column(words[0])
        for name, word in self._pairs(words[1:]):
            pair, value = (first, self._known_column(name)), _number(word, LARGEST)
            key = pair if self._section == "QMATRIX" else frozenset(pair)
            if key in self._seen:
                raise _Fault(f"columns {words[0]!r} and {name!r} have a second entry in {self._section}.")
            self._seen[key] = value
            self._write(f" {pair[0]} {pair[1]} {value!r}")

    def _uncommented(self, words: list[str], places: tuple[int, ...]) -> list[str]:
        for place in places:
            word = words[place] if place < len(words) else ""
            if word.startswith("$") and word not in self.rows and word not in self.columns:
                return words[:place]
        return words

    def _pairs(self, words: list[str]) -> Iterator[tuple[str, str]]:
        words = self._uncommented(words, (2, 4))
        if len(words) not in (2, 4):
            raise _Fault(
                f"a line of {self._section} needs a name, and then one or two pairs of a name and a number."
            )
        return zip(words[::2], words[1::2], strict=True)

    def _row(self, name: str) -> str:
        if name not in self.rows:
            raise _Fault(f"ROWS has no row {name!r}. {suggestion(name, self.rows)}")
        return self.rows[name]

    def _known_column(self, name: str) -> str:
        if name not in self.columns:
            raise _Fault(f"COLUMNS has no column {name!r}. {suggestion(name, self.columns)}")
        return self.columns[name]

    def _check_set(self, name: str) -> None:
        if self._set not in (None, name):
            raise _Fault(f"{self._section} has a second set, {name!r}, after {self._set!r}. Keep only one.")
        self._set = name

    def _is_new(self, key: object, value: object, what: str) -> bool:
        """Note an entry. It may be repeated, but not contradicted."""
        if self._seen.get(key, value) != value:
            raise _Fault(f"{what} already has another entry in {self._section}. Keep only one.")
        known, self._seen[key] = key in self._seen, value
        return not known
