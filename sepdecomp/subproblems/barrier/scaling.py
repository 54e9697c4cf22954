"""Scales a problem in graph form so that its coefficients, its variables and its costs are near one.

All factors are powers of two, so that scaling and its undoing make no rounding error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.barrier.terms import OBJECTIVE
from sepdecomp.utilities.arrays import Floats, segment_ids

RUIZ_ROUNDS = 4
GEOMETRIC_ROUNDS = 4
"""Further rounds of either change the passes by little."""
ACTIVE_SHARE = 0.1
"""The share of a long row's columns that are taken to make up its limit."""
NO_LIMIT = 1e6
"""A limit this many times the median one is taken to stand for infinity, and says nothing of sizes."""


class Scaling(NamedTuple):
    """The problem's variables are `variable` times the scaled ones, and its objective `objective` times."""

    variable: Floats
    objective: float

    def multiplier(self, columns: int) -> Floats:
        """Return the factor between each row's multiplier and the scaled one."""
        return self.objective / self.variable[columns:]


def scaled(problem: GraphForm, *, rescaled: bool) -> tuple[GraphForm, Scaling]:
    """Equilibrate the matrix, and then scale the variables and the objective.

    Geometric means serve for the matrix, before Ruiz's method; or, if `rescaled`, for the costs instead.
    """
    columns, matrix, terms = problem.columns, problem.matrix, problem.terms
    unit = _equilibrated(matrix, geometric=not rescaled)
    unit *= _typical_size(problem, unit)
    unit = _power_of_two(unit)
    terms = replace(
        terms,
        slope=terms.slope * unit[terms.variable],
        divisor_slope=terms.divisor_slope * unit[terms.divisor],
    )
    cost, quadratic = problem.cost * unit, problem.quadratic * unit**2
    lower, upper = problem.lower / unit, problem.upper / unit
    slopes = [np.abs(cost) + quadratic]
    if len(terms):
        at = terms.derivatives(inside(np.zeros(len(unit)), lower, upper, 1.0))
        slope = np.abs(at.first) + np.abs(at.second) + at.first_root**2
        slopes.append(slope[terms.row == OBJECTIVE])
        # A row's terms may be far larger or smaller than its linear part, if it has one.
        total, count = (problem.by_row(each)[:-1] for each in (slope, np.ones(len(terms))))
        linear = np.where(np.diff(matrix.indptr) > 0, unit[columns:], 0.0)
        size = np.maximum(total / np.maximum(count, 1), linear)
        rows = columns + np.flatnonzero((count > 0) & (size > 0) & np.isfinite(size))
        unit[rows] = _power_of_two(size[rows - columns])
        lower, upper = problem.lower / unit, problem.upper / unit
    sizes = np.concatenate(slopes)
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    objective = 1.0
    if len(sizes):
        objective = float(_power_of_two(np.exp(np.log(sizes).mean()) if rescaled else sizes.mean()))
    data = matrix.data * unit[matrix.indices] / unit[columns:].repeat(np.diff(matrix.indptr))
    return GraphForm(
        matrix=sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
        cost=cost / objective,
        quadratic=quadratic / objective,
        constant=problem.constant / objective,
        lower=lower,
        upper=upper,
        block=problem.block,
        terms=replace(terms, weight=terms.weight / np.append(unit[columns:], objective)[terms.row]),
    ), Scaling(unit, objective)


def inside(v: Floats, lower: Floats, upper: Floats, margin: float) -> Floats:
    """Return the nearest point that keeps a margin from each bound, or else lies midway between them."""
    room = np.minimum(margin, (upper - lower) / 2)
    return np.clip(v, lower + room, upper - room)


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.rint(np.log2(sizes)))


def _equilibrated(matrix: sp.csr_array, *, geometric: bool) -> Floats:
    """Return units for the columns and the rows in which each has a largest coefficient near one."""
    rows, columns = matrix.shape
    column_unit, row_unit = np.ones(columns), np.ones(rows)
    counts = np.diff(matrix.indptr)
    filled = np.flatnonzero(counts)
    sizes = np.abs(matrix.data)
    if geometric and matrix.nnz:
        row, logs = segment_ids(matrix.indptr), np.log(sizes)
        column_counts = np.maximum(np.bincount(matrix.indices, minlength=columns), 1)
        column_log = np.zeros(columns)
        for _ in range(GEOMETRIC_ROUNDS):
            row_log = np.bincount(row, logs + column_log[matrix.indices], rows) / np.maximum(counts, 1)
            column_log = np.bincount(matrix.indices, row_log[row] - logs, columns) / column_counts
        column_unit, row_unit = np.exp(column_log), np.exp(row_log)
        sizes *= column_unit[matrix.indices] / row_unit[row]
    for _ in range(RUIZ_ROUNDS if matrix.nnz else 0):
        by_row, by_column = np.ones(rows), np.zeros(columns)
        by_row[filled] = np.sqrt(np.maximum.reduceat(sizes, matrix.indptr[filled]))
        np.maximum.at(by_column, matrix.indices, sizes)
        by_column = np.where(by_column > 0, np.sqrt(by_column), 1.0)
        sizes /= by_row.repeat(counts) * by_column[matrix.indices]
        column_unit /= by_column
        row_unit *= by_row
    return np.concatenate([column_unit, row_unit])


def _typical_size(problem: GraphForm, unit: Floats) -> float:
    """Return the geometric mean of the sizes that limits and terms suggest, or else that squares do."""
    terms = problem.terms
    # The columns of a long row share its limit.
    share = unit.copy()
    share[problem.columns :] = np.maximum(
        problem.absolute @ unit[: problem.columns] * ACTIVE_SHARE, unit[problem.columns :]
    )
    offsets = terms.offset / (terms.slope * unit[terms.variable])
    limits = np.abs(np.concatenate([problem.lower / share, problem.upper / share, offsets]))
    limits = limits[(limits > 0) & (limits < np.inf)]
    if not len(limits):
        curved = (problem.quadratic > 0) & (problem.cost != 0)
        limits = np.abs(problem.cost[curved] / (problem.quadratic * unit)[curved])
    if not len(limits):
        return 1.0
    median = np.quantile(limits[:: 1 + len(limits) // 10_000], 0.5, method="lower")
    limits = limits[(limits < NO_LIMIT * median) & (limits > median / NO_LIMIT)]
    return float(np.exp(np.log(limits).mean()))
