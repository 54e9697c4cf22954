"""Collects the columns, rows, cones and terms of one declaration while its expressions are walked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.promote import Promote

from sepdecomp.compiler.affine import Affine, counting, interleaved
from sepdecomp.compiler.constraints import HALF_LINE_TERMS, ConeType, in_cone
from sepdecomp.compiler.lowered import ColumnMap, ConeGroup
from sepdecomp.utilities.arrays import Floats, Ints

SPARE_COLUMNS = 2
"""The arrays have room for this many times the columns so far, as a term for each is common."""


class Builder(ABC):
    """The growing arrays of a lowered model. The rules of the atoms add to them.

    Attributes
    ----------
    is_epigraph : array
        Whether each column only bounds a nonlinear function from one side, until it is tightened.
    in_use : bool
        Whether the expression being walked is a use of a coupling, whose entries may span blocks.
    """

    def __init__(self, blocks: int, columns: int) -> None:
        capacity = SPARE_COLUMNS * columns
        self.blocks = blocks
        self.count = 0
        self.lower = np.empty(capacity)
        self.upper = np.empty(capacity)
        self.owner = np.zeros(capacity, dtype=np.int64)
        self.is_epigraph = np.zeros(capacity, dtype=bool)
        self.groups: list[ConeGroup] = []
        self.helpers: list[ColumnMap] = []
        self.in_use = False
        self._by_row: dict[int, tuple[Ints, Ints]] = {}
        self._positions: dict[tuple[int, ...], Ints] = {}

    @abstractmethod
    def lower_expression(self, expression: cp.Expression) -> Affine:
        """Return an expression's entries, in C order, as affine functions of the columns."""

    @abstractmethod
    def constant_value(self, expression: cp.Expression) -> Any:
        """Return the dense or sparse value of a constant expression."""

    def new_columns(self, count: int, owner: int | Ints) -> Ints:
        """Add free columns."""
        first = self.count
        self.count += count
        if self.count > len(self.owner):
            capacity = SPARE_COLUMNS * self.count
            self.lower = _extended(self.lower[:first], capacity)
            self.upper = _extended(self.upper[:first], capacity)
            self.owner = _extended(self.owner[:first], capacity)
            self.is_epigraph = _extended(self.is_epigraph[:first], capacity)
        self.lower[first : self.count] = -np.inf
        self.upper[first : self.count] = np.inf
        if self.blocks > 1:
            self.owner[first : self.count] = owner
        return np.arange(first, self.count)

    def helper(self, expression: cp.Expression, owner: int | Ints = -1) -> Affine:
        """Add a column for each entry of an expression. The caller adds the constraints that bind them."""
        columns = self.new_columns(expression.size, owner)
        self.is_epigraph[columns] = not expression.is_affine()
        self.helpers.append(ColumnMap(expression, columns))
        return Affine.of_columns(columns)

    def owners(self, rows: Affine, width: int = 1) -> Ints:
        """Return the one block that each `width` consecutive rows belong to, or -1."""
        count = rows.size // width
        if self.blocks == 1:
            return np.zeros(count, dtype=np.int64)
        of_triplet = self.owner.take(rows.column, mode="clip")
        if rows.column.min(initial=0) < 0:
            of_triplet = np.where(rows.column < 0, -1 - rows.column, of_triplet)
        if rows.plain and width == 1:
            return of_triplet
        group = rows.row // width
        owner = np.full(count, -1)
        owner[group] = of_triplet
        owner[group[owner[group] != of_triplet]] = -1
        return owner

    def attributed(self, rows: Affine) -> Affine:
        """Mark the constant of each row that has one block as that block's, before rows are added up."""
        if self.blocks == 1 or not rows.offset.any():
            return rows
        owner = self.owners(rows)
        owned = (owner >= 0) & (rows.offset != 0) & np.isfinite(rows.offset)
        return Affine(
            np.concatenate([rows.row, np.flatnonzero(owned)]),
            np.concatenate([rows.column, -1 - owner[owned]]),
            np.concatenate([rows.value, rows.offset[owned]]),
            np.where(owned, 0.0, rows.offset),
        )

    def _folded(self, rows: Affine) -> Affine:
        return rows if self.blocks == 1 else rows.folded()

    def constrain(self, kind: ConeType, rows: Affine, source: Any) -> None:
        """Require ``rows == 0`` or ``rows <= 0``. Rows of one column each become bounds."""
        rows = self._folded(rows)
        if rows.plain and rows.value.all() and not self.is_epigraph[rows.column].any():
            limit = -rows.offset / rows.value
            if not np.isnan(limit).any() and np.isfinite(rows.value).all():
                equal = kind == ConeType.ZERO
                rising = rows.value > 0
                np.minimum.at(self.upper, rows.column, np.where(equal | rising, limit, np.inf))
                np.maximum.at(self.lower, rows.column, np.where(equal | ~rising, limit, -np.inf))
                return
        if kind == ConeType.NONPOSITIVE and rows.offset.min(initial=0.0) == -np.inf:
            rows = rows.take(np.flatnonzero(rows.offset != -np.inf))
        self.groups.append(ConeGroup(kind, 1, rows, source))

    def cones(
        self, kind: ConeType, parts: Sequence[Affine], count: int, source: Any, weights: Floats | None = None
    ) -> None:
        """Add `count` cones, of which the k-th is made of the k-th equal share of each part's rows.

        `weights` has the exponents of power cones, one cone a row. A cone of constants is checked here.
        """
        if not count:
            return
        rows = self._folded(interleaved(parts, count))
        width = rows.size // count
        parameter = np.zeros((count, width))
        if weights is not None:
            parameter[:, :-1] = weights
        constant = np.bincount(rows.row[rows.value != 0] // width, minlength=count) == 0
        if constant.any() and np.isfinite(rows.offset).all():
            if not in_cone(kind, rows.offset.reshape(count, width)[constant], parameter[constant]).all():
                self.groups.append(ConeGroup(ConeType.NONPOSITIVE, 1, Affine.constant(np.ones(1)), source))
            rows = rows.take(np.flatnonzero(~constant.repeat(width)))
            parameter = parameter[~constant]
        if rows.size:
            self.groups.append(ConeGroup(kind, width, rows, source, None, parameter.ravel()))

    def term(
        self, kind: ConeType, rows: Affine, source: Any, *, width: int = 1, power: float = 0.0
    ) -> Affine:
        """Add one term for each `width` consecutive rows, and return their epigraph columns."""
        rows = self._folded(rows)
        if kind in HALF_LINE_TERMS:
            self._keep_domain(rows, source, increasing=power > 1)
        first = self.count
        columns = self.new_columns(rows.size // width, self.owners(rows, width))
        self.is_epigraph[first : self.count] = True
        self.groups.append(ConeGroup(kind, width, rows, source, columns, power))
        return Affine.of_columns(columns)

    def _keep_domain(self, rows: Affine, source: Any, *, increasing: bool) -> None:
        """Require ``rows >= 0``, which must hold even if presolve drops the term for its weight of zero."""
        if increasing and (nonlinear := self.is_epigraph[rows.column] & (rows.value != 0)).any():
            # A convex argument has no convex domain. CVXPY reads its power as that of its positive part.
            rows = rows.take(np.flatnonzero(np.bincount(rows.row[nonlinear], minlength=rows.size) == 0))
        if rows.size:
            self.constrain(ConeType.NONPOSITIVE, rows.times(-1.0), source)

    def factor(self, expression: cp.Expression, shape: tuple[int, ...]) -> float | Floats:
        """Return a constant as one number if it is a scalar, and otherwise as `dense` does."""
        if type(expression) is Promote:
            expression = expression.args[0]
        if expression.shape:
            return self.dense(expression, shape)
        return float(self.constant_value(expression))

    def dense(self, expression: cp.Expression, shape: tuple[int, ...]) -> Floats:
        """Return a constant's entries, broadcast to a shape, in C order."""
        value = self.constant_value(expression.args[0] if type(expression) is Promote else expression)
        array = np.empty(shape)
        array[...] = value.toarray() if sp.issparse(value) else value
        return array.ravel()

    def positions(self, shape: tuple[int, ...], size: int) -> Ints:
        """Return each entry's position in C order, as an array of that shape."""
        if shape not in self._positions:
            self._positions[shape] = counting(size).reshape(shape)
        return self._positions[shape]

    def entries(self, expression: cp.Expression, positions: Ints) -> Affine:
        """Return some entries of an expression. A loop over them all sorts its triplets only once."""
        rows = self.lower_expression(expression)
        if not rows.plain and id(rows) not in self._by_row:
            self._by_row[id(rows)] = rows.by_row()
        return rows.take(positions, self._by_row.get(id(rows)))

    def broadcast(self, expression: cp.Expression, shape: tuple[int, ...]) -> Affine:
        """Return an expression's rows, broadcast to a shape."""
        rows = self.lower_expression(expression)
        if expression.shape == shape:
            return rows
        return rows.take(np.broadcast_to(self.positions(expression.shape, rows.size), shape).ravel())


Rule = Callable[[Builder, Any], Affine | None]
"""Lowers an atom, or returns None to leave it to CVXPY."""


def _extended(array: Any, length: int) -> Any:
    longer = np.zeros(length, dtype=array.dtype)
    longer[: len(array)] = array
    return longer
