"""The quasi-definite KKT system of a problem in graph form, and its solution by one sparse factor."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import qdldl
import scipy.sparse as sp

from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.barrier.terms import OBJECTIVE, Derivatives
from sepdecomp.utilities.arrays import Floats, Ints, largest_size, starts_of

MAX_REFINEMENTS = 3
REFINED = 1e-10
"""Iterative refinement stops at this residual, relative to the right-hand side."""


class Factorisation(Protocol):
    """A route to the LDL' factor of matrices of one pattern."""

    def factor(self, values: Floats) -> bool:
        """Factor the matrix whose upper triangle holds these values, and say whether that succeeded."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""


Route = Callable[[sp.csc_array, Ints, Ints], Factorisation]
"""Makes a factorisation from the upper triangle's pattern, and each node's sign and block."""


class SingleFactor:
    """One QDLDL factor of the whole matrix, in the approximate minimum degree order."""

    def __init__(self, pattern: sp.csc_array, sign: Ints, block: Ints) -> None:
        self._matrix = sp.csc_matrix(pattern)
        self._solver: Any = None

    def factor(self, values: Floats) -> bool:
        """Factor the matrix. A bad pivot shows in the residual of the next solve."""
        self._matrix.data = values
        try:
            if self._solver is not None:
                self._solver.update(self._matrix, upper=True)
            elif len(values):
                self._solver = qdldl.Solver(self._matrix, upper=True)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""
        return rhs if self._solver is None else self._solver.solve(rhs)


class KKTMatrix:
    """The matrix ``[[H, J'], [J, 0]]`` plus a diagonal, where J is the Jacobian of the rows."""

    def __init__(self, problem: GraphForm, route: Route) -> None:
        self._problem = problem
        columns, size, terms = problem.columns, len(problem.cost), problem.terms
        # The rows of A are the columns of the upper triangle.
        starts = np.concatenate([np.zeros(columns, dtype=np.int64), problem.matrix.indptr])
        upper = sp.csc_array((problem.matrix.data, problem.matrix.indices, starts), shape=(size, size))
        self._in_rows = np.flatnonzero(terms.row != OBJECTIVE)
        self._crossed = np.flatnonzero(terms.variable != terms.divisor)
        if len(self._in_rows):
            rows, crossed = terms.take(self._in_rows), terms.take(self._crossed)
            given = upper.tocoo()
            i = [given.row, rows.variable, rows.divisor, np.minimum(crossed.variable, crossed.divisor)]
            j = [given.col, *[columns + rows.row] * 2, np.maximum(crossed.variable, crossed.divisor)]
            keys, self._place = np.unique(np.concatenate(j) * size + np.concatenate(i), return_inverse=True)
            starts = starts_of(np.bincount(keys // size, minlength=size))
            values = np.bincount(self._place[: given.nnz], given.data, len(keys)).astype(np.float64)
            upper = sp.csc_array((values, keys % size, starts), shape=(size, size))
            self._place, self._linear = self._place[given.nnz :], values.copy()
        self._upper, self._lower = upper, upper.T
        self._diagonal = np.zeros(size)
        ends = upper.indptr[1:]
        pattern = sp.csc_array(
            (
                np.insert(upper.data, ends, 1.0),
                np.insert(upper.indices, ends, np.arange(size)),
                upper.indptr + np.arange(size + 1),
            ),
            shape=(size, size),
        )
        self._values, self._on_diagonal = pattern.data.copy(), pattern.indptr[1:] - 1
        self._off_diagonal = (
            np.delete(np.arange(pattern.nnz), self._on_diagonal) if len(self._in_rows) else None
        )
        sign = np.where(np.arange(size) < columns, 1, -1).astype(np.int8)
        self.factorisation = route(pattern, sign, problem.block)

    def linearise(self, at: Derivatives, multipliers: Floats) -> Floats:
        """Take the terms' Jacobian and Hessian, at each term's multiplier. Return the Hessian's diagonal."""
        cross = multipliers * at.first_root * at.second_root
        if len(self._in_rows):
            entries = np.concatenate(
                [at.first[self._in_rows], at.second[self._in_rows], cross[self._crossed]]
            )
            self._upper.data[:] = self._linear + np.bincount(self._place, entries, len(self._linear))
            self._lower = self._upper.T
            self._values[self._off_diagonal] = self._upper.data
            cross[self._crossed] = 0.0
        first, second = multipliers * at.first_root**2, multipliers * at.second_root**2
        return self._problem.by_variable(first + 2 * cross, second)

    def factor(self, diagonal: Floats) -> bool:
        """Factor the matrix with this diagonal, and say whether that succeeded."""
        self._values[self._on_diagonal] = self._diagonal = diagonal
        return self.factorisation.factor(self._values)

    def solve(self, rhs: Floats) -> tuple[Floats, float]:
        """Return the solution after iterative refinement, and its relative residual."""
        size = largest_size(rhs) or 1.0
        best = self.factorisation.solve(rhs)
        residual = self._residual(rhs, best)
        error = largest_size(residual) / size
        for _ in range(MAX_REFINEMENTS):
            if not error > REFINED:
                break
            refined = best + self.factorisation.solve(residual)
            residual = self._residual(rhs, refined)
            before, after = error, largest_size(residual) / size
            if after < before:
                best, error = refined, after
            if not after < before / 2:
                break
        return best, np.inf if np.isnan(error) else error

    def _residual(self, rhs: Floats, solution: Floats) -> Floats:
        return rhs - self._diagonal * solution - self._upper @ solution - self._lower @ solution
