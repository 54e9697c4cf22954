"""Cone constraints and epigraph terms in one table. Each acts on some affine rows z = A x + offset."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.special import rel_entr, xlogy

from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of


class ConeType(IntEnum):
    """What a constraint says of its rows z. A term defines an epigraph column t, and stands for t >= f(z)."""

    ZERO = 0
    """z == 0, one row."""
    NONPOSITIVE = 1
    """z <= 0, one row."""
    SECOND_ORDER = 2
    """z[0] >= norm(z[1:])."""
    SEMIDEFINITE = 3
    """The upper triangle by columns, with sqrt(2) on the entries off the diagonal."""
    EXPONENTIAL_CONE = 4
    """z[1] exp(z[0] / z[1]) <= z[2]."""
    POWER_CONE = 5
    """The product of z[i] ** parameter[i] over all rows but the last is at least abs(z[-1])."""
    MAXIMUM = 6
    NORM = 7
    SQUARE = 8
    ABSOLUTE_POWER = 9
    """abs(z) ** p for p > 1."""
    POWER = 10
    """z ** p on z >= 0, negated where 0 < p < 1."""
    NEGATIVE_LOG = 11
    EXP = 12
    NEGATIVE_ENTROPY = 13
    LOGISTIC = 14
    """log(1 + exp(z))."""


FIRST_TERM = ConeType.MAXIMUM
FIRST_SCALAR_TERM = ConeType.SQUARE
HALF_LINE_TERMS = (ConeType.POWER, ConeType.NEGATIVE_LOG, ConeType.NEGATIVE_ENTROPY)
"""The terms whose argument may not be negative."""
CONE_ROUNDING = 1e-12
"""The share of its size by which a constant may miss its cone."""


def scalar_term(kind: int, z: Floats, power: Floats) -> Floats:
    """Evaluate a term of one row. An argument just outside the domain counts as on its edge."""
    if kind == ConeType.SQUARE:
        return z * z
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        if kind == ConeType.ABSOLUTE_POWER:
            return np.abs(z) ** power
        if kind == ConeType.EXP:
            return np.exp(z)
        if kind == ConeType.LOGISTIC:
            return np.logaddexp(0.0, z)
        z = np.maximum(z, 0.0)
        if kind == ConeType.POWER:
            return np.where((power > 0) & (power < 1), -1.0, 1.0) * z**power
        return -np.log(z) if kind == ConeType.NEGATIVE_LOG else xlogy(z, z)


def in_cone(kind: int, z: Floats, weights: Floats) -> Bools:
    """Say whether each row of z lies in a cone of this type, but for rounding."""
    slack = CONE_ROUNDING * np.abs(z).max(axis=1)
    if kind == ConeType.SECOND_ORDER:
        return np.linalg.norm(z[:, 1:], axis=1) <= z[:, 0] + slack
    if kind == ConeType.SEMIDEFINITE:
        order = math.isqrt(2 * z.shape[1])
        i, j = np.tril_indices(order)
        lower = np.zeros((len(z), order, order))
        lower[:, i, j] = z * np.where(i == j, 1.0, np.sqrt(0.5))
        return np.linalg.eigvalsh(lower)[:, 0] >= -slack
    if kind == ConeType.EXPONENTIAL_CONE:
        return z[:, 0] + rel_entr(z[:, 1], z[:, 2]) <= slack
    mean = np.prod(np.maximum(z[:, :-1], 0.0) ** weights[:, :-1], axis=1)
    return (z[:, :-1].min(axis=1) >= -slack) & (np.abs(z[:, -1]) <= mean + slack)


@dataclass(frozen=True, eq=False)
class ConstraintTable:
    """Constraint or term k has the rows ``start[k]:start[k + 1]`` of `matrix`, `offset` and `parameter`.

    `column` is the column that a term defines, and -1 for a constraint. `source` tells which declared
    constraint or atom it came from.
    """

    kind: NDArray[np.int8]
    column: Ints
    source: Ints
    start: Ints
    matrix: sp.csr_array
    offset: Floats
    parameter: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def of_row(self) -> Ints:
        """The constraint of each row."""
        return segment_ids(self.start)

    def of_nonzero(self) -> Ints:
        """Return the constraint of each stored coefficient."""
        return segment_ids(self.matrix.indptr[self.start])

    def defined(self) -> Bools:
        """Return whether a term defines each column."""
        defined = np.zeros(self.matrix.shape[1], dtype=bool)
        defined[self.column[self.kind >= FIRST_TERM]] = True
        return defined

    def select(self, constraints: Ints) -> "ConstraintTable":
        """Return some constraints, in the given order."""
        start: Ints
        if self.start[-1] == len(self):
            rows = constraints
            start = np.arange(len(constraints) + 1)
        else:
            rows = members(self.start, constraints)
            start = starts_of(self.start[constraints + 1] - self.start[constraints])
        return ConstraintTable(
            self.kind[constraints],
            self.column[constraints],
            self.source[constraints],
            start,
            self.matrix[rows],
            self.offset[rows],
            self.parameter[rows],
        )

    def renumbered(self, column: Ints, count: int) -> "ConstraintTable":
        """Return the table with column j moved to ``column[j]`` of `count`."""
        matrix = self.matrix
        moved = sp.csr_array((matrix.data, column[matrix.indices], matrix.indptr), (matrix.shape[0], count))
        epigraph = column[self.column] if len(column) else self.column.copy()
        epigraph[self.column < 0] = -1
        return replace(self, matrix=moved, column=epigraph)

    def without(self, dropped: Bools) -> "ConstraintTable":
        """Return all constraints but the marked ones."""
        return self.select(np.flatnonzero(~dropped)) if dropped.any() else self

    def __add__(self, other: "ConstraintTable") -> "ConstraintTable":
        return ConstraintTable(
            np.concatenate([self.kind, other.kind]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.source, other.source]),
            np.concatenate([self.start, other.start[1:] + self.start[-1]]),
            sp.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.offset, other.offset]),
            np.concatenate([self.parameter, other.parameter]),
        )

    @cached_property
    def layers(self) -> list["ConstraintTable"]:
        """The terms in groups of one kind, each depending only on those before it."""
        waiting = self.kind >= FIRST_TERM
        unknown = self.defined()
        layers = []
        while waiting.any():
            ready = waiting.copy()
            if (nested := unknown[self.matrix.indices]).any():
                ready[self.of_nonzero()[nested]] = False
            if not ready.any():
                raise ValueError("The terms depend on one another in a cycle.")
            for kind in range(FIRST_TERM, int(self.kind.max()) + 1):
                if (chosen := ready & (self.kind == kind)).any():
                    # A copy, as a table that held itself would wait for the garbage collector.
                    layers.append(replace(self) if chosen.all() else self.select(np.flatnonzero(chosen)))
            unknown[self.column[ready]] = False
            waiting &= ~ready
        return layers

    def term_values(self, z: Floats) -> Floats:
        """Evaluate terms that are all of one kind, given their rows' values."""
        kind = self.kind[0]
        if kind == ConeType.MAXIMUM:
            return np.maximum.reduceat(z, self.start[:-1])
        if kind == ConeType.NORM:
            return np.sqrt(np.add.reduceat(z * z, self.start[:-1]))
        return scalar_term(kind, z, self.parameter)

    def tighten(self, x: Floats, *, keep_finite: bool = False) -> None:
        """Set each defined column of x to its term's value.

        With `keep_finite`, a column keeps what it holds where the term is infinite. That is right for
        a solver's solution, which can lie a rounding error outside a logarithm's domain.
        """
        for layer in self.layers:
            values = layer.term_values(layer.matrix @ x + layer.offset)
            if keep_finite and not (finite := np.isfinite(values)).all():
                values = np.where(finite, values, x[layer.column])
            x[layer.column] = values
