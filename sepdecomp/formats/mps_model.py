"""What the entries of an MPS file mean: limits from types and ranges, bounds, and the quadratic objective."""

import re
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from sepdecomp.formats.bounds import LOWER, UPPER, column_bounds
from sepdecomp.formats.matrices import Doubt, Entries, LineError, Matrices
from sepdecomp.utilities.arrays import Bools, Floats, Ints

QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
FREE, AT_MOST, AT_LEAST, EQUAL = range(4)
BOUND_TYPES = ("LO", "LI", "MI", "UP", "UI", "PL", "SC", "SI", "FX", "FR", "BV")
_GLPK = re.compile(r"\*\s+Problem:.*\s+\*\s+Class:\s+(LP|MIP)\b", re.IGNORECASE)


@dataclass(eq=False)
class MpsModel:
    """The entries of an MPS file, which its reader fills in.

    Attributes
    ----------
    header : str
        The comments at the top, by which some writers are known.
    rows, columns : dict
        Positions by name. The rows include those of type N, and `objective` is one of them, or -1.
    marked : list of bool
        Whether each column of COLUMNS lies between integer markers.
    entries : dict
        By section. In BOUNDS, the type of bound stands in place of the row.
    """

    header: str
    sense: str
    rows: dict[str, int] = field(default_factory=dict)
    row_type: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    objective: int = -1
    columns: dict[str, int] = field(default_factory=dict)
    marked: list[bool] = field(default_factory=list)
    entries: dict[str, list[Entries]] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def _all_of(self, *keywords: str) -> Entries:
        return Entries.joined([part for keyword in keywords for part in self.entries.get(keyword, [])])

    def matrices(self) -> Matrices:
        """Return the model, once all entries are read."""
        rows, columns = list(self.rows), list(self.columns)
        entries = self._all_of("COLUMNS")
        for at in _repeated(entries.column * len(rows) + entries.row)[:1]:
            fault = (
                f"column {columns[entries.column[at]]!r} has a second entry in row {rows[entries.row[at]]!r}."
            )
            raise LineError(entries.line[at], fault)
        costs = entries.where(entries.row == self.objective)
        constrains = self.row_type != FREE
        matrix = entries.where(constrains[entries.row]).summed((len(rows), len(columns)), self.doubts)

        rhs = np.nan_to_num(self._by_row("RHS", rows), nan=0.0, posinf=np.inf, neginf=-np.inf)
        row_lower, row_upper = _row_limits(self.row_type, rhs, self._by_row("RANGES", rows))
        # The objective's right-hand side is minus its constant, but GLPK writes the constant itself.
        constant = float(rhs[self.objective]) if self.objective >= 0 else 0.0
        lower, upper, integer, semicontinuous = self._bounds(columns)
        return Matrices(
            sense=self.sense,
            cost=np.bincount(costs.column, costs.value, len(columns)).astype(float),
            constant=constant if _GLPK.search(self.header) else 0.0 - constant,
            hessian=self._hessian(columns),
            matrix=matrix[constrains],
            row_lower=row_lower[constrains],
            row_upper=row_upper[constrains],
            lower=lower,
            upper=upper,
            integer=integer,
            semicontinuous=semicontinuous,
            rows=[rows[row] for row in np.flatnonzero(constrains).tolist()],
            columns=columns,
            free_rows=frozenset(rows[row] for row in np.flatnonzero(~constrains)),
            doubts=self.doubts,
        )

    def _by_row(self, keyword: str, rows: list[str]) -> Floats:
        """Return each row's entry in a section, or NaN. An entry may be repeated, but not contradicted."""
        entries = self._all_of(keyword)
        values = np.full(len(rows), np.nan)
        given, first = np.unique(entries.row, return_index=True)
        values[given] = entries.value[first]
        for at in np.flatnonzero(values[entries.row] != entries.value)[:1]:
            fault = f"row {rows[entries.row[at]]!r} already has another entry in {keyword}. Keep only one."
            raise LineError(entries.line[at], fault)
        return values

    def _bounds(self, columns: list[str]) -> tuple[Floats, Floats, Bools, Bools]:
        given = self._all_of("BOUNDS")

        def having(*types: str) -> Bools:
            return np.bincount(given.column[is_type(given.row, *types)], minlength=len(columns)) > 0

        def side(which: int, infinite: float, *types: str) -> Entries:
            value = np.where(is_type(given.row, "MI", "PL", "FR"), infinite, given.value)
            statements = Entries(np.full(len(value), which), given.column, value, given.line)
            return statements.where(is_type(given.row, *types))

        marked = np.pad(np.array(self.marked, dtype=bool), (0, len(columns) - len(self.marked)))
        semicontinuous = having("SC", "SI")
        lower_bounds = side(LOWER, -np.inf, "LO", "LI", "MI", "FX", "FR")
        upper_bounds = side(UPPER, np.inf, "UP", "UI", "PL", "SC", "SI", "FX", "FR")
        lower, upper = column_bounds(
            Entries.joined([lower_bounds, upper_bounds]),
            columns,
            self.doubts,
            binary=having("BV") | (marked & ~having(*BOUND_TYPES)),
            semicontinuous=semicontinuous,
            negative_upper_frees=True,
        )
        return lower, upper, marked | having("LI", "UI", "BV", "SI"), semicontinuous

    def _hessian(self, columns: list[str]) -> sp.csr_array:
        """Return the symmetric matrix. QMATRIX lists both of its triangles, and the other sections one."""
        entries = self._all_of(*QUADRATIC)
        whole, size = "QMATRIX" in self.entries, len(columns)
        pair = np.array([entries.row, entries.column])
        first, second = pair if whole else np.sort(pair, axis=0)
        for at in _repeated(first * size + second)[:1]:
            fault = (
                f"columns {columns[first[at]]!r} and {columns[second[at]]!r} have a second entry in the "
                "quadratic objective. QUADOBJ lists one triangle of the matrix, and QMATRIX both."
            )
            raise LineError(entries.line[at], fault)
        matrix = entries.summed((size, size), self.doubts)
        if not whole:
            return sp.csr_array(matrix + matrix.T - sp.diags_array(matrix.diagonal()))
        if len(first):
            for at in np.flatnonzero(~np.isclose(matrix[first, second], matrix[second, first], atol=0))[:1]:
                fault = (
                    f"QMATRIX is not symmetric in columns {columns[first[at]]!r} and "
                    f"{columns[second[at]]!r}. If it lists one triangle, call the section QUADOBJ."
                )
                raise LineError(entries.line[at], fault)
        return sp.csr_array((matrix + matrix.T) / 2)


def is_type(code: Ints, *types: str) -> Bools:
    """Return which codes of bounds are of these types."""
    return np.array([name in types for name in BOUND_TYPES])[code]


def _repeated(keys: Ints) -> Ints:
    """Return, in order, the positions of keys that came up before."""
    order = np.argsort(keys, kind="stable")
    return np.sort(order[1:][keys[order[1:]] == keys[order[:-1]]])


def _row_limits(row_type: Ints, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """Return the rows' limits. A range reaches into an inequality, and from an equality by its sign."""
    width = np.where(np.isnan(ranges), np.where(row_type == EQUAL, 0.0, np.inf), np.abs(ranges))
    width[np.isinf(rhs)] = np.inf
    downward = (row_type == AT_MOST) | ((row_type == EQUAL) & (ranges < 0))
    finite = np.where(np.isinf(rhs), 0.0, rhs)
    return np.where(downward, finite - width, rhs), np.where(downward, rhs, finite + width)
