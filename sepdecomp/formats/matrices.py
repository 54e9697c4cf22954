"""What a model file holds, and the rules on numbers that all formats share."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Bools, Floats, Ints

INFINITY = 1e20
"""A limit of this size or more is none, as in CPLEX, SCIP and HiGHS. A coefficient must be smaller."""
NEGLIGIBLE = 1e-12
"""A matrix entry of this size or less is read as zero. HiGHS, which solves some blocks, cannot keep one."""
MASTER = -1
"""In place of a block: a coupling row, or a column that is put in no block."""


class LineError(Exception):
    """A fault on a line of a file, counted from 1. `read` adds the file's name."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(line, fault)
        self.line = int(line)
        self.fault = fault


Doubt = tuple[int, str]
"""A line that can be read in two ways, and a sentence on how it was read. It becomes a warning."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Matrices:
    """Optimise ``cost @ x + x @ hessian @ x / 2 + constant``, within limits on x and on ``matrix @ x``.

    Attributes
    ----------
    integer, semicontinuous : array of bool
        By column. The bounds of a semi-continuous column are those of its relaxation.
    free_rows : frozenset of str
        The names of the objective and of other rows that constrain nothing.
    """

    sense: str
    cost: Floats
    constant: float
    hessian: sp.csr_array
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    semicontinuous: Bools
    rows: list[str]
    columns: list[str]
    free_rows: frozenset[str]
    doubts: list[Doubt]


@dataclass(frozen=True, eq=False)
class Assignment:
    """The block of each row and column, as a position in `names`, or `MASTER`."""

    names: list[str]
    row_block: Ints
    column_block: Ints
    doubts: list[Doubt] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries of a matrix, each with the line that gives it."""

    row: Ints
    column: Ints
    value: Floats
    line: Ints

    @classmethod
    def joined(cls, parts: "list[Entries]") -> "Entries":
        """Return the entries of all parts, in order."""
        none = np.zeros(0, dtype=np.int64)
        return cls(
            np.concatenate([none, *(part.row for part in parts)]),
            np.concatenate([none, *(part.column for part in parts)]),
            np.concatenate([np.zeros(0), *(part.value for part in parts)]),
            np.concatenate([none, *(part.line for part in parts)]),
        )

    def where(self, chosen: Bools) -> "Entries":
        """Return some of the entries."""
        return Entries(self.row[chosen], self.column[chosen], self.value[chosen], self.line[chosen])

    def summed(self, shape: tuple[int, int], doubts: list[Doubt]) -> sp.csr_array:
        """Return the matrix in which repeated entries are added, and note any negligible ones."""
        negligible = (np.abs(self.value) <= NEGLIGIBLE) & (self.value != 0)
        if negligible.any():
            doubt = (
                f"coefficients of {NEGLIGIBLE:g} or less ({negligible.sum():,}) are read as zero. If they "
                "are more than rounding, rescale their rows or columns."
            )
            doubts.append((int(self.line[negligible][0]), doubt))
        matrix = sp.csr_array((np.where(negligible, 0.0, self.value), (self.row, self.column)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


def as_limits(values: Floats) -> Floats:
    """Return limits with those that count as infinite made so."""
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)


def too_large(word: str) -> str:
    """Return the fault of a coefficient that counts as infinite."""
    return f"{word} is too large for a coefficient; the limit is {INFINITY:g}. Rescale its row or column."
