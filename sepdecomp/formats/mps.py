"""MPS files, fixed or free.

HiGHS's reader is not used: it drops unknown rows and repeated entries, reads ``1,5`` as 1, takes a column
called NAME for a section, and gives no line numbers.
"""

import re
from collections import ChainMap
from collections.abc import Callable
from difflib import get_close_matches

import numpy as np

from sepdecomp.formats.matrices import INFINITY, Entries, LineError, Matrices, as_limits, too_large
from sepdecomp.formats.mps_lines import Lines, Section, lines_in, positions, sections
from sepdecomp.formats.mps_model import AT_LEAST, AT_MOST, BOUND_TYPES, FREE, QUADRATIC, MpsModel, is_type
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.validation import suggestion

_LAZY_ROWS = ("LAZYCONS", "DELAYEDROWS")
_CUTS = ("USERCUTS", "MODELCUTS")
"""Cutting planes follow from the other rows and integrality, so they are no part of the model."""
_ROW_TYPES = {letter: code for code, pair in enumerate(("Nn", "Ll", "Gg", "Ee")) for letter in pair}

_HEADER = re.compile(r"(?:\s*\*.*)*")
_PULP_MAXIMIZES = re.compile(r"^\*\s*SENSE:\s*Max", re.IGNORECASE | re.MULTILINE)
_OR_TOOLS = "MPModelProtoExporter"
MISSPELLING_SIMILARITY = 0.5
"""difflib's ratio for two names of two characters that differ in one."""


def read_mps(text: str) -> Matrices:
    """Return the model in an MPS file's text, read in the free format or, failing that, the fixed one."""
    faults = []
    for fixed in False, True:
        try:
            return _Reader(text, fixed).read()
        except LineError as fault:
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.line)


class _Reader:
    def __init__(self, text: str, fixed: bool) -> None:
        self._text = text
        self._fixed = fixed
        header = match[0] if (match := _HEADER.match(text)) else ""
        self._model = MpsModel(header, "maximize" if _PULP_MAXIMIZES.search(header) else "minimize")
        self._objective_name: str | None = None
        self._within_markers = False
        self._section = ""
        self._heading_line = 0
        self._set: str | None = None
        self._readers: dict[str, Callable[[Lines], None]] = {
            **dict.fromkeys(("", "NAME"), self._read_stray),
            **dict.fromkeys(("OBJSENSE", "OBJSENS", "OBJNAME"), self._read_setting),
            **dict.fromkeys(("ROWS", *_LAZY_ROWS, *_CUTS), self._read_rows),
            "COLUMNS": self._read_columns,
            **dict.fromkeys(("RHS", "RANGES"), self._read_limits),
            "BOUNDS": self._read_bounds,
            **dict.fromkeys(QUADRATIC, self._read_quadratic),
        }

    def read(self) -> Matrices:
        ended = False
        for section in sections(self._text):
            # COIN-OR puts the quadratic objective after ENDATA, as a second part with its own NAME.
            if section.keyword == "ENDATA" or (ended and section.keyword == "NAME"):
                ended = section.keyword == "ENDATA"
                if not self._model.columns:
                    raise LineError(section.line, "the file ends with no columns.")
                continue
            ended = False
            self._open(section)
            for lines in lines_in(section, self._fixed, ChainMap(self._model.rows, self._model.columns)):
                self._readers.get(section.keyword, self._read_unsupported)(lines)
        if not ended:
            last = self._text.rstrip().count("\n") + 1
            raise LineError(last, "the file ends without ENDATA, so it is truncated.")
        return self._model.matrices()

    def _open(self, section: Section) -> None:
        keyword, arguments, line, _ = section
        if keyword in self._model.entries and keyword not in _LAZY_ROWS:
            raise LineError(line, f"there is a second {keyword} section. Join the two.")
        if keyword == "COLUMNS":
            if "ROWS" not in self._model.entries:
                raise LineError(line, "COLUMNS comes before any ROWS section.")
            self._choose_objective(line)
        if (
            keyword in ("QSECTION", "QCMATRIX")
            and arguments
            and self._model.rows.get(arguments[0]) != self._model.objective
        ):
            raise LineError(line, f"row {arguments[0]!r} is quadratic. Only the objective may be.")
        if keyword in QUADRATIC and any(other in self._model.entries for other in QUADRATIC):
            raise LineError(line, f"{keyword} is a second quadratic objective. Keep only one.")
        self._section = keyword
        self._heading_line = line
        self._model.entries[keyword] = []
        self._set = None
        if keyword.startswith("OBJ") and arguments:
            self._take_setting(" ".join(arguments), line)

    def _choose_objective(self, line: int) -> None:
        free = np.flatnonzero(self._model.row_type == FREE).tolist()
        if self._objective_name is None:
            self._model.objective = free[0] if free else -1
            return
        self._model.objective = self._model.rows.get(self._objective_name, -1)
        if self._model.objective not in free:
            raise LineError(
                line, f"OBJNAME names {self._objective_name!r}, but ROWS has no such row of type N."
            )

    def _read_stray(self, lines: Lines) -> None:
        words = lines.field(0)
        lines.refuse(
            np.array([word[0] != "*" for word in words]),
            lambda at: f"{words[at][:40]!r} stands where a section such as ROWS should. Is this an MPS file?",
        )

    def _read_unsupported(self, _: Lines) -> None:
        fault = f"a {self._section} section cannot be read. Only linear and quadratic programs can."
        raise LineError(self._heading_line, fault)

    def _read_setting(self, lines: Lines) -> None:
        for first, count, line in zip(lines.first, lines.count, lines.number, strict=True):
            self._take_setting(" ".join(lines.words[first : first + count]), line)

    def _take_setting(self, value: str, line: int) -> None:
        if self._section == "OBJNAME":
            if "COLUMNS" in self._model.entries:
                raise LineError(line, "OBJNAME must come before COLUMNS.")
            self._objective_name = value
        elif re.fullmatch("(MAX|MIN)(IMI[SZ]E)?", value.upper()):
            self._model.sense = f"{value[:3].lower()}imize"
        else:
            raise LineError(line, f"OBJSENSE must be MAX or MIN, not {value!r}.")

    def _read_rows(self, lines: Lines) -> None:
        row_type = positions(lines.field(0), _ROW_TYPES)
        lines.refuse(
            (row_type == FREE) & (lines.count == 6),
            lambda _: "this is one of several objectives with priorities. Write a model with one objective.",
        )
        lines.refuse(
            (row_type < 0) | (lines.count != 2),
            lambda _: "a row needs a type, which is N, L, G or E, and one name.",
        )
        _number_new(self._model.rows, lines, 1, "there is a second row named {!r}.")
        self._model.row_type = np.append(self._model.row_type, row_type * (self._section not in _CUTS))

    def _read_columns(self, lines: Lines) -> None:
        source, pairs = lines.pairs(1, "COLUMNS")
        row = positions(pairs.field(0), self._model.rows)
        markers = [
            source[at]
            for at in np.flatnonzero((row < 0) & (lines.count[source] == 3))
            if pairs.words[pairs.first[at]].strip("'\"").upper() == "MARKER"
        ]
        is_marker = np.zeros(len(lines.count), dtype=bool)
        is_marker[markers] = True
        marked = (np.cumsum(is_marker) + self._within_markers) % 2 == 1
        self._check_markers(lines.where(is_marker))

        data = lines.where(~is_marker)
        names = data.field(0)
        previous = np.array([next(reversed(self._model.columns), None)], dtype=object)
        opens = names != np.concatenate([previous, names])[:-1]
        column = np.zeros(len(is_marker), dtype=np.int64)
        column[~is_marker] = len(self._model.columns) - 1 + np.cumsum(opens)
        fault = "column {!r} comes up again after other columns. Keep its lines together."
        _number_new(self._model.columns, data.where(opens), 0, fault)
        self._model.marked += marked[~is_marker][opens].tolist()

        kept = ~is_marker[source]
        pairs = pairs.where(kept)
        _check_known(pairs, row[kept], self._model.rows, "ROWS has no row")
        self._keep(Entries(row[kept], column[source[kept]], _coefficients(pairs), pairs.number))

    def _check_markers(self, markers: Lines) -> None:
        for word, line in zip(markers.field(2), markers.number, strict=True):
            expected = "INTEND" if self._within_markers else "INTORG"
            if word.strip("'\"").upper() != expected:
                raise LineError(line, f"this marker must be '{expected}', not {word}.")
            self._within_markers = not self._within_markers

    def _read_limits(self, lines: Lines) -> None:
        _, pairs = lines.pairs(lines.count % 2, self._section)
        self._check_set(lines.where(lines.count % 2 == 1), 0)
        names = pairs.field(0)
        row = positions(names, self._model.rows)
        _check_known(pairs, row, self._model.rows, "ROWS has no row")
        value = as_limits(pairs.numbers(1))
        row_type = self._model.row_type[row]
        if self._section == "RANGES":
            fault = "is of type N, so it cannot have a range."
            pairs.refuse(row_type == FREE, lambda at: f"row {names[at]!r} {fault}")
        else:
            matters = (row_type != FREE) | (row == self._model.objective)
            pairs.refuse(
                np.isinf(value) & matters & (row_type != np.where(value > 0, AT_MOST, AT_LEAST)),
                lambda at: f"row {names[at]!r} cannot reach {pairs.field(1)[at]}, which counts as infinite.",
            )
        self._keep(Entries(row, np.zeros_like(row), value, pairs.number))

    def _read_bounds(self, lines: Lines) -> None:
        words = lines.field(0)
        codes = {word: BOUND_TYPES.index(word.upper()) for word in set(words) if word.upper() in BOUND_TYPES}
        code = positions(words, codes)
        lines.refuse(
            code < 0,
            lambda at: f"{words[at][:40]!r} is no type of bound. The types are {', '.join(BOUND_TYPES)}.",
        )
        valued = ~is_type(code, "MI", "PL", "FR", "BV")
        lines.refuse(
            (lines.count < 2 + valued) | (lines.count > 4),
            lambda at: (
                f"a bound of type {words[at]} needs a set, a column{' and a number' * int(valued[at])}."
            ),
        )
        # The set's name is optional, and so is the number of a type that needs none.
        has_set = lines.count == 4
        unclear = (lines.count == 3) & ~valued
        second, third = (
            positions(lines.where(unclear).field(place), self._model.columns) for place in (1, 2)
        )
        has_set[unclear] = (third >= 0) | (second < 0)
        self._check_set(lines.where(has_set), 1)
        place = 1 + has_set
        has_number = lines.count > place + 1
        value = np.zeros(len(code))
        value[has_number] = lines.where(has_number).numbers(place[has_number] + 1)
        names = lines.field(place)
        column = positions(names, self._model.columns)
        for at in np.flatnonzero(column < 0):
            column[at] = self._unused_column(names[at], lines.number[at])
        self._keep(Entries(code, column, value, lines.number))

    def _unused_column(self, name: str, line: int) -> int:
        """Return the position of a column that only BOUNDS has. The first is checked for a misspelling."""
        if name == self._set or "COLUMNS" not in self._model.entries:
            raise LineError(line, f"COLUMNS has no column {name!r}. Does this bound lack a word?")
        if len(self._model.columns) == len(self._model.marked) and _OR_TOOLS not in self._model.header:
            for similar in get_close_matches(name[:80], self._model.columns, 1, MISSPELLING_SIMILARITY):
                doubt = f"COLUMNS has no column {name!r}, so it is read as unused. Did you mean {similar!r}?"
                self._model.doubts.append((int(line), doubt))
        return self._model.columns.setdefault(name, len(self._model.columns))

    def _read_quadratic(self, lines: Lines) -> None:
        source, pairs = lines.pairs(1, self._section)
        first, second = (positions(each.field(0), self._model.columns) for each in (lines, pairs))
        _check_known(lines, first, self._model.columns, "COLUMNS has no column")
        _check_known(pairs, second, self._model.columns, "COLUMNS has no column")
        self._keep(Entries(first[source], second, _coefficients(pairs), pairs.number))

    def _check_set(self, lines: Lines, place: int) -> None:
        names = lines.field(place)
        if len(names):
            self._set = self._set or names[0]
            lines.refuse(
                names != np.array(self._set, dtype=object),
                lambda at: (
                    f"{self._section} has a second set, {names[at]!r}, after {self._set!r}. Keep only one."
                ),
            )

    def _keep(self, entries: Entries) -> None:
        self._model.entries[self._section].append(entries)


def _number_new(known: dict[str, int], lines: Lines, place: int, fault: str) -> None:
    """Give the next positions to the lines' names, which must all be new."""
    names, before = lines.field(place).tolist(), len(known)
    known.update(zip(names, range(before, before + len(names)), strict=True))
    if len(known) < before + len(names):
        seen = set(list(known)[:before])
        for name, line in zip(names, lines.number, strict=True):
            if name in seen:
                raise LineError(line, fault.format(name))
            seen.add(name)


def _check_known(lines: Lines, found: Ints, known: dict[str, int], fault: str) -> None:
    def message(at: int) -> str:
        name = lines.field(0)[at]
        return f"{fault} {name!r}. {suggestion(name, known)}"

    lines.refuse(found < 0, message)


def _coefficients(pairs: Lines) -> Floats:
    values = pairs.numbers(1)
    pairs.refuse(np.abs(values) >= INFINITY, lambda at: too_large(pairs.field(1)[at]))
    return values
