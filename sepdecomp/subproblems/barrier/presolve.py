"""Removes fixed columns and empty rows, and makes the copies of a shared variable one border column."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.barrier.problem import BORDER, GraphForm
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, sum_by

SINGLETON_ROUNDS = 8
"""Each round reads the whole matrix, and later ones find little."""
ROUNDING = 1e-13
"""Limits that cross by this share of their terms meet."""


class Presolved:
    """A smaller problem, and the way back from it.

    Attributes
    ----------
    problem : GraphForm
        The way back does not need it, so it may be deleted.
    fixed_terms : array
        For each remaining row, the absolute sum of the fixed columns' terms that moved into its limits.
    is_consistent : bool
        False if some limits cross, so that the model is likely to be infeasible.
    """

    def __init__(self, whole: GraphForm, coupling_rows: int) -> None:
        self._whole, self._coupling_rows = whole, coupling_rows
        columns = whole.columns
        self._lower, self._upper = whole.lower.copy(), whole.upper.copy()
        self.is_consistent = True
        kept = self._remove_singleton_rows()
        free = self._lower[:columns] < self._upper[:columns]
        self._find_copies(free)
        kept[self._copy_row] = free[self._copy] = False
        self._rows = np.flatnonzero(kept)
        self._columns = np.flatnonzero(free)
        # The variable of the smaller problem that each variable equals, or -1 for a constant.
        self._image = np.full(len(whole.cost), -1)
        self._kept = np.concatenate([self._columns, columns + self._rows])
        self._image[self._kept] = np.arange(len(self._kept))
        self._image[self._copy] = self._image[self._original]
        x = np.where(self._image[:columns] < 0, self._lower[:columns], 0.0)
        self._constants = np.concatenate([x, whole.matrix @ x])
        self.fixed_terms = (
            (abs(whole.matrix) @ np.abs(x))[self._rows] if x.any() else np.zeros(len(self._rows))
        )
        self.problem = problem = self._reduced()
        # Whether a copy has a bound of the shared variable that its original lacks.
        copy, original, shared = self._copy, self._original, self._image[self._copy]
        lower, upper = self._lower, self._upper
        self._has_lower = (lower[copy] > lower[original]) & (lower[copy] == problem.lower[shared])
        self._has_upper = (upper[copy] < upper[original]) & (upper[copy] == problem.upper[shared])
        self._shape = whole.matrix.shape
        del self._lower, self._upper, self._kept
        if not len(copy):
            del self._whole

    def _remove_singleton_rows(self) -> Bools:
        """Turn a block's rows of one free column into bounds. Return the rows that remain."""
        whole, columns = self._whole, self._whole.columns
        matrix, lower, upper = whole.matrix, self._lower[:columns], self._upper[:columns]
        row_lower, row_upper = whole.lower[columns:], whole.upper[columns:]
        pattern = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
        has_terms = whole.by_row(np.ones(len(whole.terms)))[:-1] > 0
        plain = (
            (np.isfinite(row_lower) | np.isfinite(row_upper)) & ~has_terms & (whole.quadratic[columns:] == 0)
        )
        plain[whole.terms.variable[whole.terms.variable >= columns] - columns] = False
        kept = np.ones(whole.rows, dtype=bool)
        for remaining in range(SINGLETON_ROUNDS, -1, -1):
            free = lower < upper
            count = pattern @ free
            x = np.where(free, 0.0, lower)
            single = np.flatnonzero(kept & plain & (count == 1) & (whole.block[columns:] != BORDER))
            if not len(single) or not remaining:
                break
            part = matrix[single]
            column, slope = (each[free[part.indices]] for each in (part.indices, part.data))
            ends = [(limit[single] - part @ x) / slope for limit in (row_lower, row_upper)]
            np.maximum.at(lower, column, np.minimum(*ends))
            np.minimum.at(upper, column, np.maximum(*ends))
            noise = max_by(column, abs(part) @ np.abs(x) / np.abs(slope), columns) + np.abs(upper)
            touching = (lower > upper) & (lower - upper <= ROUNDING * noise)
            lower[touching] = upper[touching] = np.clip(upper, whole.lower[:columns], whole.upper[:columns])[
                touching
            ]
            kept[single] = False
        empty = np.flatnonzero(kept & (count == 0) & ~has_terms)
        activity, noise = matrix[empty] @ x, 1e4 * ROUNDING * (abs(matrix[empty]) @ np.abs(x))
        holds = (row_lower[empty] - noise <= activity) & (activity <= row_upper[empty] + noise)
        self.is_consistent = bool(holds.all() and (lower <= upper).all())
        kept[empty] = False
        return kept

    def _find_copies(self, free: Bools) -> None:
        """Find the coupling rows ``copy == original`` whose copy is in no other such row."""
        whole, matrix = self._whole, self._whole.matrix
        limits = slice(whole.columns, whole.columns + self._coupling_rows)
        pairs = np.diff(matrix.indptr[: self._coupling_rows + 1]) == 2
        rows = np.flatnonzero(pairs & (whole.lower[limits] == 0) & (whole.upper[limits] == 0))
        at = matrix.indptr[rows]
        ties = (
            (matrix.data[at] == -matrix.data[at + 1])
            & free[matrix.indices[at]]
            & free[matrix.indices[at + 1]]
        )
        rows, at = rows[ties], at[ties]
        degree = np.bincount(matrix.indices[np.append(at, at + 1)], minlength=whole.columns)
        second_is_leaf = degree[matrix.indices[at + 1]] == 1
        copy, original = at + second_is_leaf, at + ~second_is_leaf
        leaves = degree[matrix.indices[copy]] == 1
        self._copy_row: Ints = rows[leaves]
        self._copy: Ints = matrix.indices[copy[leaves]]
        self._original: Ints = matrix.indices[original[leaves]]
        self._copy_slope: Floats = matrix.data[copy[leaves]]

    def _reduced(self) -> GraphForm:
        whole, image, constants, kept = self._whole, self._image, self._constants, self._kept
        count, size = len(self._columns), len(kept)
        matrix = whole.matrix[self._rows]
        column = image[matrix.indices].astype(matrix.indices.dtype)
        data = np.where(column < 0, 0.0, matrix.data)
        matrix = sp.csr_array((data, np.maximum(column, 0), matrix.indptr), (len(self._rows), max(count, 1)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        matrix.resize(len(self._rows), count)

        moving = np.flatnonzero(image >= 0)
        gradient = whole.cost + whole.quadratic * constants
        lower, upper = (self._lower - constants)[kept], (self._upper - constants)[kept]
        np.maximum.at(lower, image[self._copy], self._lower[self._copy])
        np.minimum.at(upper, image[self._copy], self._upper[self._copy])
        self.is_consistent &= bool((lower <= upper).all())
        block = whole.block[kept]
        block[image[self._original]] = BORDER

        terms = whole.terms
        first, second = image[terms.variable], image[terms.divisor]
        slope = np.where(first < 0, 0.0, terms.slope)
        divisor_slope = np.where(second < 0, 0.0, terms.divisor_slope)
        row = np.append(image[whole.columns :] - count, -1)[terms.row]
        is_constant = (slope == 0) & (divisor_slope == 0)
        self._terms = np.flatnonzero(~is_constant)
        fixed = terms.take(np.flatnonzero(is_constant)).derivatives(constants).value
        totals = sum_by(row[is_constant] + 1, fixed, len(self._rows) + 1)
        upper[count:] -= totals[1:]
        terms = replace(
            terms,
            row=row,
            variable=np.where(slope == 0, second, first),
            slope=slope,
            offset=terms.offset + terms.slope * constants[terms.variable],
            divisor=np.where(divisor_slope == 0, first, second),
            divisor_slope=divisor_slope,
            divisor_offset=terms.divisor_offset + terms.divisor_slope * constants[terms.divisor],
        )
        return GraphForm(
            matrix=matrix,
            cost=sum_by(image[moving], gradient[moving], size),
            quadratic=sum_by(image[moving], whole.quadratic[moving], size),
            constant=whole.constant + float((gradient + whole.cost) @ constants / 2 + totals[0]),
            lower=lower,
            upper=upper,
            block=block,
            terms=terms.take(self._terms),
        )

    def reduce(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return x and y for the model's columns and coupling multipliers. What they leave open is zero."""
        x = np.pad(x, (0, self._shape[1] - len(x)))
        y = np.pad(multipliers, (0, self._shape[0] - len(multipliers)))
        return x[self._columns], y[self._rows]

    def expand(self, v: Floats, y: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Return all columns, and the multipliers of the coupling rows."""
        rows, columns = self._shape
        variables = self._constants + np.append(v, 0.0)[self._image]
        multipliers = np.zeros(rows)
        multipliers[self._rows] = y
        if len(self._copy):
            # A copy's row takes its reduced cost, less the multiplier of a bound that only the copy has.
            tangent_points = self._whole.terms.ratios(variables)
            tangent_points[self._terms] = u
            reduced = self._whole.evaluate(variables, multipliers, tangent_points).lagrangian_gradient
            copy, original = self._copy, self._original
            total = (reduced + sum_by(original, reduced[copy], len(reduced)))[original]
            holds = np.where(total > 0, self._has_lower, self._has_upper)
            share = holds / np.maximum(sum_by(original, holds + 0.0, len(reduced))[original], 1)
            multipliers[self._copy_row] = (share * total - reduced[copy]) / self._copy_slope
        return variables[:columns], multipliers[: self._coupling_rows]
