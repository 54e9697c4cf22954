"""LP files, in the format of CPLEX and its dialects.

HiGHS's reader is not used: it splits names at hyphens, lets ``Free`` lift an upper bound, drops a row's
constant, and takes neither lazy constraints nor rows with two limits.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from sepdecomp.formats.bounds import LOWER, UPPER, column_bounds
from sepdecomp.formats.lp_tokens import (
    END,
    HEADER_CHARACTERS,
    LABEL,
    NAME,
    NUMBER,
    SENSE,
    SIGN,
    Section,
    Spelling,
    spellings,
    with_headings_apart,
)
from sepdecomp.formats.matrices import INFINITY, Entries, LineError, Matrices, too_large
from sepdecomp.utilities.arrays import Bools

_GLPK_CONSTANT = re.compile(r"^\\\* constant term = ([+-]?[0-9]+\.?[0-9]*(e[+-]?[0-9]+)?) \*\\", re.MULTILINE)
_OR_TOOLS = "MPModelProtoExporter"
_INFINITE = ("inf", "infinity")
_OBJECTIVE = -1
"""In place of a row."""


def read_lp(text: str) -> Matrices:
    """Return the model in an LP file's text."""
    try:
        return _read(text)
    except LineError as fault:
        # Headings may also stand in the middle of a line. A fault is reported on the lines as written.
        with suppress(LineError):
            return _read(with_headings_apart(text))
        raise fault


def _read(text: str) -> Matrices:
    faults = []
    for spelling in spellings(text):
        parser = _Parser(spelling)
        try:
            for section in spelling.sections:
                parser.read(section)
        except LineError as fault:
            faults.append(fault)
            continue
        # GLPK puts the objective's constant in a comment, and OR-Tools writes (-inf, -1] as x <= -1.
        if "constant term" in text and (constant := _GLPK_CONSTANT.search(text)):
            parser.constant += float(constant[1])
        return parser.matrices(negative_upper_frees=_OR_TOOLS in text[:HEADER_CHARACTERS])
    raise max(faults, key=lambda fault: fault.line)


@dataclass
class _Entries:
    """`Entries` that can grow."""

    flat: list[float] = field(default_factory=list)

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.flat += (row, column, value, line)

    def frozen(self) -> Entries:
        row, column, value, line = np.array(self.flat, dtype=float).reshape(-1, 4).T
        return Entries(row.astype(np.int64), column.astype(np.int64), value, line.astype(np.int64))


class _Parser:
    """A recursive-descent parser, which stands at token `_at` of one section."""

    def __init__(self, spelling: Spelling) -> None:
        self._spelling = spelling
        self._sense = "minimize"
        self.constant = 0.0
        self._columns: dict[str, int] = {}
        self._labels: dict[str, int] = {}
        self._free_rows: set[str] = set()
        self._limits: list[tuple[float, float]] = []
        self._linear = _Entries()
        self._products = _Entries()
        self._bounds = _Entries()
        self._listed: dict[str, list[int]] = {"binary": [], "integer": [], "semicontinuous": []}

    def read(self, section: Section) -> None:
        self._types, self._texts, self._lines = self._spelling.tokens(section)
        self._at = 0
        if section.role == "objective":
            self._sense = f"{section.heading[:3].lower()}imize"
            self._read_objective()
        while self._types[self._at] != END:
            if section.role in ("rows", "lazy rows", "cuts"):
                self._read_row(is_cut=section.role == "cuts")
            elif section.role == "bounds":
                self._read_bound()
            elif section.role in self._listed:
                self._listed[section.role].append(self._column())
            elif section.role == "end":
                self._fail("there is more after End. Remove it, or move End.")
            else:
                fault = f"a {section.heading} section cannot be read. Only linear and quadratic programs can."
                raise LineError(section.line, fault)
        if section.role == "end" and not self._columns:
            raise LineError(section.line, "the file ends with no variables.")

    def _read_objective(self) -> None:
        if "".join(self._texts[:3]).lower().startswith("multi-objective"):
            self._fail("there are several objectives. Write a model with one.")
        if label := self._label():
            self._free_rows.add(label)
        self.constant = self._read_terms(_OBJECTIVE)
        if self._types[self._at] != END:
            self._expected("+, - or Subject To")

    def _read_row(self, is_cut: bool) -> None:
        row, first_entry, line = len(self._limits), len(self._linear.flat), self._lines[self._at]
        label = self._label()
        limits = [-math.inf, math.inf]
        leading = self._leading_limit()
        if constant := self._read_terms(row):
            if self._types[self._at] == SENSE and len(self._linear.flat) > first_entry:
                self._fail(f"the constant {constant:g} stands among a row's terms. Move it to the right.")
            if leading:
                self._fail("a row with a leading limit needs variables and no constant between its limits.")
        if leading and self._types[self._at] in (LABEL, END):
            sides = leading
        else:
            sides = self._two_sided(leading, self._trailing_limit("+, - or a sense such as <="))
        for side, value in sides:
            limits[side] = value - constant
        if self._types[self._at] not in (LABEL, END) and self._lines[self._at] == self._lines[self._at - 1]:
            self._refuse_continuation()
        what = f"row {label!r}" if label else "this row"
        if limits[LOWER] == math.inf or limits[UPPER] == -math.inf:
            raise LineError(line, f"{what} cannot reach its limit, which counts as infinite.")
        if limits[LOWER] > limits[UPPER]:
            raise LineError(line, f"{what} has crossed limits, so the model is infeasible.")
        if is_cut:
            # A cutting plane follows from the other rows and integrality, so it is no part of the model.
            del self._linear.flat[first_entry:]
            self._free_rows.add(label)
            return
        if label and self._labels.setdefault(label, row) != row:
            raise LineError(line, f"there is a second row named {label!r}.")
        self._limits.append((limits[LOWER], limits[UPPER]))

    def _refuse_continuation(self) -> NoReturn:
        if "".join(self._texts[self._at : self._at + 2]) in ("->", "<-"):
            self._fail("indicator constraints cannot be read. Write them with a big-M row.")
        self._fail(
            f"{self._texts[self._at][:40]!r} follows the right-hand side, which must be one number, written "
            "as in 1200.5. Move variables to the left, and start each row on a new line."
        )

    def _read_bound(self) -> None:
        line = self._lines[self._at]
        sides = self._leading_limit()
        column = self._column()
        if not sides and self._texts[self._at].lower() == "free":
            # CBC writes (-inf, 1] as "x <= 1" and then "x Free", so an upper bound stays.
            self._at += 1
            sides = [(LOWER, -math.inf)]
        elif not sides or self._types[self._at] == SENSE:
            sides = self._two_sided(sides, self._trailing_limit("a sense such as <=, or free"))
        for side, value in sides:
            self._bounds.add(side, column, value, line)

    def _read_terms(self, row: int) -> float:
        """Read a sum into a row, and return its constant. This loop takes most of a large file's time."""
        types, texts, lines = self._types, self._texts, self._lines
        columns, entries = self._columns, self._linear.flat
        at = first = self._at
        constant = 0.0
        while at == first or types[at] == SIGN or (types[at] == NUMBER and texts[at][0] in "+-"):
            start = at
            value = 1.0
            while types[at] == SIGN:
                value = -value if texts[at] == "-" else value
                at += 1
            if has_number := types[at] == NUMBER:
                value *= float(texts[at])
                if abs(value) >= INFINITY:
                    raise LineError(lines[at], too_large(texts[at]))
                at += 1
            if types[at] == NAME and texts[at + 1] != ":":
                entries += (row, columns.setdefault(texts[at], len(columns)), value, lines[at])
                at += 1
            elif texts[at] == "[":
                self._at = at
                self._read_products(row, value)
                at = self._at
            elif has_number:
                constant += value
            elif at == start:
                break
            else:
                self._at = at
                self._expected("a number or a variable")
        self._at = at
        return constant

    def _read_products(self, row: int, factor: float) -> None:
        """Read ``[ 2 x ^ 2 - x * y ] / 2``, where the division may be missing."""
        if row != _OBJECTIVE:
            self._fail("this row is quadratic. Only the objective may be.")
        self._at += 1
        terms: list[tuple[int, int, float, int]] = []
        while not self._takes("]"):
            if terms and self._texts[self._at][:1] not in ("+", "-"):
                self._expected("+, - or ]")
            value = self._signs()
            if self._types[self._at] == NUMBER:
                value *= float(self._texts[self._at])
                if abs(value) >= INFINITY:
                    self._fail(too_large(self._texts[self._at]))
                self._at += 1
            first = second = self._column()
            if self._takes("*"):
                second = self._column()
            elif not (self._takes("^") and self._takes("2")):
                self._expected("^ 2, or * and a variable")
            terms.append((first, second, value, self._lines[self._at]))
        if self._takes("/"):
            if not (self._takes("2") or self._takes("2.0")):
                self._expected("2")
            factor /= 2
        for first, second, value, line in terms:
            self._products.add(first, second, factor * value, line)

    def _label(self) -> str:
        label = self._texts[self._at]
        if self._types[self._at] == LABEL:
            self._at += 1
        elif self._texts[self._at + 1] == ":":
            self._at += 2
        else:
            return ""
        return label

    def _column(self) -> int:
        if self._types[self._at] != NAME:
            self._expected("a variable")
        self._at += 1
        return self._columns.setdefault(self._texts[self._at - 1], len(self._columns))

    def _takes(self, text: str) -> bool:
        found = self._texts[self._at] == text
        self._at += found
        return found

    def _signs(self) -> float:
        sign = 1.0
        while self._types[self._at] == SIGN:
            sign = -sign if self._texts[self._at] == "-" else sign
            self._at += 1
        return sign

    def _limit(self) -> float | None:
        """Read a number or an infinity. Where there is none, only signs are passed."""
        sign, text = self._signs(), self._texts[self._at]
        if self._types[self._at] != NUMBER and text.lower() not in _INFINITE:
            return None
        self._at += 1
        value = sign * float(text)
        return value if abs(value) < INFINITY else math.copysign(math.inf, value)

    def _leading_limit(self) -> list[tuple[int, float]]:
        """Read the ``5 <=`` of ``5 <= x``, if that is what comes, and return its sides."""
        start = self._at
        value = self._limit()
        if value is not None and self._types[self._at] == SENSE:
            sense = self._texts[self._at]
            self._at = after = self._at + 1
            # In "0 <= 3", and in "inf <= 3" of a variable of that name, the limit is the second number.
            trails = self._limit() is not None and (
                self._types[self._at] == END or self._lines[self._at] > self._lines[self._at - 1]
            )
            if not trails or (math.isfinite(value) and self._texts[self._at - 1] in self._columns):
                self._at = after
                return [(UPPER if side == LOWER else LOWER, value) for side in _sides(sense)]
        self._at = start
        return []

    def _trailing_limit(self, wanted: str) -> list[tuple[int, float]]:
        if self._types[self._at] != SENSE:
            self._expected(wanted)
        sense = self._texts[self._at]
        self._at += 1
        value = self._limit()
        if value is None:
            self._expected("a number")
        return [(side, value) for side in _sides(sense)]

    def _two_sided(
        self, leading: list[tuple[int, float]], trailing: list[tuple[int, float]]
    ) -> list[tuple[int, float]]:
        if len(dict(leading + trailing)) < len(leading + trailing):
            raise LineError(self._lines[self._at - 1], "two limits need the same sense, as in 1 <= x <= 2.")
        return leading + trailing

    def _expected(self, wanted: str) -> NoReturn:
        text = self._texts[self._at]
        found = f"{text[:40]!r} stands" if text else "the section ends"
        self._fail(f"{found} where there should be {wanted}.")

    def _fail(self, fault: str) -> NoReturn:
        raise LineError(self._lines[self._at], fault)

    def matrices(self, negative_upper_frees: bool) -> Matrices:
        columns, doubts = list(self._columns), list(self._spelling.doubts)
        size = len(columns)

        def listed(role: str) -> Bools:
            return np.isin(np.arange(size), self._listed[role])

        linear = self._linear.frozen()
        costs = linear.where(linear.row == _OBJECTIVE)
        products = self._products.frozen().summed((size, size), doubts)
        row_lower, row_upper = np.array(self._limits, dtype=float).reshape(-1, 2).T
        lower, upper = column_bounds(
            self._bounds.frozen(),
            columns,
            doubts,
            binary=listed("binary"),
            semicontinuous=listed("semicontinuous"),
            negative_upper_frees=negative_upper_frees,
        )
        return Matrices(
            sense=self._sense,
            cost=np.bincount(costs.column, costs.value, size).astype(float),
            constant=self.constant,
            hessian=sp.csr_array(products + products.T),
            matrix=linear.where(linear.row != _OBJECTIVE).summed((len(row_lower), size), doubts),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            integer=listed("binary") | listed("integer"),
            semicontinuous=listed("semicontinuous"),
            rows=self._row_names(),
            columns=columns,
            free_rows=frozenset(self._free_rows),
            doubts=doubts,
        )

    def _row_names(self) -> list[str]:
        """Return the labels. As in CPLEX, the third row is c3 if it has none."""
        labels = {row: label for label, row in self._labels.items()}
        for row in range(len(self._limits)):
            if row not in labels:
                labels[row] = f"c{row + 1}"
                while labels[row] in self._labels:
                    labels[row] += "_"
        return [labels[row] for row in range(len(self._limits))]


def _sides(sense: str) -> tuple[int, ...]:
    """Return the sides of x that ``x sense limit`` bounds."""
    return (UPPER,) if "<" in sense else (LOWER,) if ">" in sense else (LOWER, UPPER)
