"""A separable convex problem in graph form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.subproblems.barrier.terms import OBJECTIVE, Derivatives, SmoothTerms
from sepdecomp.utilities.arrays import Bools, Floats, Ints, starts_of, sum_by

BORDER = -1
"""The block of a coupling row, or of a column that blocks share."""


class Evaluation(NamedTuple):
    """A problem's functions at a primal-dual point.

    `gradient` is the objective's, and `lagrangian_gradient` that of the objective plus y' `residual`.
    """

    objective: float
    residual: Floats
    gradient: Floats
    lagrangian_gradient: Floats
    derivatives: Derivatives | None


@dataclass(frozen=True, eq=False, kw_only=True)
class GraphForm:
    """Minimise ``cost @ v + quadratic @ v**2 / 2 + constant`` over the box, where v = (x, w) and w = A x.

    Smooth terms add to the objective, or to a row that has only an upper bound. Those of a row depend on x
    alone. An equality row is one whose activity w is fixed. `block` labels each variable, and so each row.
    """

    matrix: sp.csr_array
    cost: Floats
    quadratic: Floats
    constant: float
    lower: Floats
    upper: Floats
    block: Ints
    terms: SmoothTerms

    @property
    def columns(self) -> int:
        """The size of x."""
        return self.matrix.shape[1]

    @property
    def rows(self) -> int:
        """The size of w."""
        return self.matrix.shape[0]

    @cached_property
    def transpose(self) -> sp.csc_array:
        """A', which shares A's arrays."""
        return self.matrix.T

    @cached_property
    def absolute(self) -> sp.csr_array:
        """The absolute values of A."""
        matrix = self.matrix
        return sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)

    @cached_property
    def bounded(self) -> tuple[Ints, Ints]:
        """The variables that are not fixed and have a lower bound, and those that have an upper one."""
        moves = self.lower < self.upper
        return np.flatnonzero(moves & (self.lower > -np.inf)), np.flatnonzero(moves & (self.upper < np.inf))

    def components(self) -> Ints:
        """Return each variable's connected component, numbered from zero, once the border is taken out."""
        size, matrix, terms = len(self.cost), self.matrix, self.terms
        inner = self.block != BORDER
        links = inner[matrix.indices] & inner[self.columns :].repeat(np.diff(matrix.indptr))
        starts = np.pad(starts_of(links.view(np.uint8))[matrix.indptr], (self.columns, 0))
        graph = sp.csr_array((np.ones(starts[-1]), matrix.indices[links], starts), shape=(size, size))
        if len(terms):
            row = np.where(terms.row == OBJECTIVE, terms.variable, self.columns + terms.row)
            i, j = np.tile(terms.variable, 2), np.append(terms.divisor, row)
            i, j = np.append(i, terms.divisor), np.append(j, row)
            graph = graph + sp.csr_array((1.0 * (inner[i] & inner[j]), (i, j)), shape=(size, size))
            graph.eliminate_zeros()
        count, label = connected_components(graph, directed=False)
        is_block = np.bincount(label[inner], minlength=count) > 0
        return np.where(inner, np.cumsum(is_block)[label] - 1, BORDER)

    @cached_property
    def steps_alone(self) -> Bools:
        """Whether each block holds no shared variable, so that it may take a primal step of its own."""
        alone = np.ones(self.block.max(initial=BORDER) + 2, dtype=bool)
        shared = self.block[: self.columns] == BORDER
        if shared.any():
            alone[self.block[self.columns :][self.absolute @ shared > 0]] = False
        return alone[:-1]

    def by_variable(self, first: Floats, second: Floats) -> Floats:
        """Sum, for each variable, a quantity of the terms that have it first and one of those that divide."""
        size = len(self.cost)
        return sum_by(self.terms.variable, first, size) + sum_by(self.terms.divisor, second, size)

    def by_row(self, values: Floats) -> Floats:
        """Sum a quantity over the terms of each row, and then over those of the objective."""
        return np.roll(sum_by(self.terms.row + 1, values, self.rows + 1), -1)

    def term_multipliers(self, y: Floats) -> Floats:
        """Return each term's factor in the Lagrangian."""
        return np.append(y, 1.0)[self.terms.row]

    def evaluate(self, v: Floats, y: Floats, u: Floats | None = None) -> Evaluation:
        """Return the objective, without its constant, the rows' residuals and the gradients.

        Given tangent points u, each smooth term counts as its tangent there.
        """
        gradient = self.cost + self.quadratic * v
        objective = float((gradient + self.cost) @ v) / 2
        residual = self.matrix @ v[: self.columns] - v[self.columns :]
        lagrangian = gradient + np.concatenate([self.transpose @ y, -y])
        if not len(self.terms):
            return Evaluation(objective, residual, gradient, lagrangian, None)
        at = self.terms.derivatives(v, u)
        values = self.by_row(at.value)
        factor = self.term_multipliers(y)
        costed = self.terms.row == OBJECTIVE
        return Evaluation(
            objective + float(values[-1]),
            residual + values[:-1],
            gradient + self.by_variable(costed * at.first, costed * at.second),
            lagrangian + self.by_variable(factor * at.first, factor * at.second),
            at,
        )
