"""Collects the columns, rows and terms of one declaration while its expressions are walked."""

from abc import ABC, abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.affine import Affine
from sepdecomp.compiler.constraints import HALF_LINE_TERMS, ConeType
from sepdecomp.compiler.lowered import ColumnMap, ConeGroup
from sepdecomp.utilities.arrays import Floats, Ints


class Builder(ABC):
    """The growing arrays of a draft. Atoms' rules add to them."""

    def __init__(self, blocks: int) -> None:
        self.blocks = blocks
        self.count = 0
        self.lower = np.full(64, -np.inf)
        self.upper = np.full(64, np.inf)
        self.owner = np.zeros(64, dtype=np.int64)
        self.defined = np.zeros(64, dtype=bool)
        self.runs: list[ConeGroup] = []
        self.helpers: list[ColumnMap] = []

    @abstractmethod
    def lower_expression(self, expression: cp.Expression) -> Affine:
        """Return an expression's entries, in C order, as affine functions of the columns."""

    @abstractmethod
    def constant_value(self, expression: cp.Expression) -> Any:
        """Return the dense or sparse value of a constant expression."""

    def new_columns(self, count: int, owner: int | Ints) -> Ints:
        """Add free columns."""
        first, self.count = self.count, self.count + count
        if self.count > len(self.owner):
            extra = max(self.count - len(self.owner), len(self.owner))
            self.lower = np.concatenate([self.lower, np.full(extra, -np.inf)])
            self.upper = np.concatenate([self.upper, np.full(extra, np.inf)])
            self.owner = np.concatenate([self.owner, np.zeros(extra, dtype=np.int64)])
            self.defined = np.concatenate([self.defined, np.zeros(extra, dtype=bool)])
        self.owner[first : self.count] = owner if self.blocks > 1 else 0
        return np.arange(first, self.count)

    def owners(self, lines: Affine, width: int = 1) -> Ints:
        """Return the one block that each `width` consecutive lines belong to, or -1."""
        count = lines.size // width
        if self.blocks == 1:
            return np.zeros(count, dtype=np.int64)
        of_triplet = np.where(lines.column < 0, -1 - lines.column, self.owner[np.maximum(lines.column, 0)])
        if lines.plain and width == 1:
            return of_triplet
        group, owner = lines.row // width, np.full(count, -1)
        owner[group] = of_triplet
        owner[group[owner[group] != of_triplet]] = -1
        return owner

    def attributed(self, lines: Affine) -> Affine:
        """Mark the constant of each line that has one block as that block's, before lines are added up."""
        if self.blocks == 1 or not lines.offset.any():
            return lines
        owner = self.owners(lines)
        owned = (owner >= 0) & (lines.offset != 0) & np.isfinite(lines.offset)
        return Affine(
            np.concatenate([lines.row, np.flatnonzero(owned)]),
            np.concatenate([lines.column, -1 - owner[owned]]),
            np.concatenate([lines.value, lines.offset[owned]]),
            np.where(owned, 0.0, lines.offset),
        )

    def constrain(self, kind: ConeType, lines: Affine, source: Any) -> None:
        """Require ``rows == 0`` or ``rows <= 0``."""
        lines = lines.folded()
        if lines.plain and lines.value.all() and not self.defined[lines.column].any():
            limit = -lines.offset / lines.value
            if not np.isnan(limit).any() and np.isfinite(lines.value).all():
                equal, rising = kind == ConeType.ZERO, lines.value > 0
                np.minimum.at(self.upper, lines.column, np.where(equal | rising, limit, np.inf))
                np.maximum.at(self.lower, lines.column, np.where(equal | ~rising, limit, -np.inf))
                return
        if kind == ConeType.NONPOSITIVE and (vacuous := lines.offset == -np.inf).any():
            lines = lines.take(np.flatnonzero(~vacuous))
        self.runs.append(ConeGroup(kind, 1, lines, source))

    def term(
        self, kind: ConeType, lines: Affine, source: Any, *, width: int = 1, power: float = 0.0
    ) -> Affine:
        """Add one term for each `width` consecutive lines, and return the columns that hold them."""
        lines = lines.folded()
        if kind in HALF_LINE_TERMS and not self.defined[lines.column].any():
            # The domain holds even where the term's weight is zero.
            self.constrain(ConeType.NONPOSITIVE, lines.times(-1.0), source)
        columns = self.new_columns(lines.size // width, self.owners(lines, width))
        self.defined[columns] = True
        self.runs.append(ConeGroup(kind, width, lines, source, columns, power))
        return Affine.of_columns(columns)

    def dense(self, expression: cp.Expression, shape: tuple[int, ...]) -> Floats:
        """Return a constant expression's entries, broadcast to a shape, in C order."""
        value = self.constant_value(expression)
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
        return array.flatten() if array.shape == shape else np.broadcast_to(array, shape).flatten()

    def spread(self, expression: cp.Expression, shape: tuple[int, ...]) -> Affine:
        """Return an expression's lines, broadcast to a shape."""
        lines = self.lower_expression(expression)
        if expression.shape == shape:
            return lines
        return lines.take(np.broadcast_to(np.arange(lines.size).reshape(expression.shape), shape).ravel())
