"""Iterative refinement: solve again for the change, with the error that is left magnified.

The problem is centred on the last solution, and its costs become the reduced costs at the last multipliers.
That is the same problem, in which large terms that cancel no longer hide the small ones (Gleixner, Steffy
and Wolter, "Iterative refinement for linear programming", INFORMS Journal on Computing 28, 2016).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.solvers.box import ROUNDOFF
from sepdecomp.subproblems.solvers.correction import scaled
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import Clarabel
from sepdecomp.subproblems.solvers.highs import Highs
from sepdecomp.subproblems.solvers.solution import Solution, Solver
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats, max_by, segment_ids

ROUNDS = 4
ACCURACY = 1e-6
"""A rough solution of the magnified problem is still a great gain."""
COST_RANGE = 100.0
"""A column is scaled so that a unit move costs at most this many times the duality gap."""
MAX_MOVE = 1e4
"""A round moves no column more than this many units, so that distant limits do not blunt the solver."""


def refinements(
    conic: StandardForm, hessian: Floats, linear_cost: Floats, solution: Solution, deadline: Deadline
) -> Iterator[Solution]:
    """Yield better and better solutions, most likely. Nothing about them is proven here."""
    for _ in range(ROUNDS):
        with np.errstate(all="ignore"):
            refined = _refined(conic, hessian, linear_cost, solution, deadline)
        if refined is None:
            return
        yield (solution := refined)


def _refined(
    conic: StandardForm, hessian: Floats, linear_cost: Floats, solution: Solution, deadline: Deadline
) -> Solution | None:
    rows, columns = conic.matrix.shape
    if solution.duals is None:
        return None
    v, z = np.clip(solution.v, conic.lower, conic.upper), solution.duals[:rows].copy()
    signed = np.arange(conic.equalities, conic.linear_rows)
    z[signed] = np.maximum(z[signed], 0.0)
    # Each inequality gets a slack, whose reduced cost is the row's multiplier.
    slack = np.maximum((conic.rhs - conic.matrix @ v)[signed], 0.0)
    matrix = sp.csr_array(
        sp.hstack([conic.matrix, sp.eye_array(rows, format="csc")[:, signed]], format="csr")
    )
    point, nothing = np.append(v, slack), np.zeros(len(signed))
    lower, upper = np.append(conic.lower, nothing) - point, np.append(conic.upper, nothing + np.inf) - point
    gradient, hessian = np.append(hessian * v + linear_cost, nothing), np.append(hessian, nothing)
    reduced_cost = gradient + matrix.T @ z
    terms = np.abs(gradient) + abs(matrix).T @ np.abs(z)
    reduced_cost[np.abs(reduced_cost) <= ROUNDOFF * terms] = 0.0
    tight = (
        np.append(conic.tight_bounds[0], nothing) - point,
        np.append(conic.tight_bounds[1], nothing + np.inf) - point,
    )
    unit = _column_units(matrix, point, tight, reduced_cost, hessian)
    row_unit = _row_units(conic, matrix, unit)
    z[conic.linear_rows :] = 0.0
    cost, hessian = (gradient + matrix.T @ z) * unit, hessian * unit**2
    size = max(np.abs(cost).max(), hessian.max()) or 1.0
    if not np.isfinite(size):
        return None
    change = replace(
        conic,
        hessian=hessian,
        linear_cost=cost,
        lower=np.maximum(lower / unit, -MAX_MOVE),
        upper=np.minimum(upper / unit, MAX_MOVE),
        matrix=scaled(1 / row_unit, matrix, unit),
        rhs=(conic.rhs - matrix @ point) / row_unit,
        equalities=conic.linear_rows,
        inequalities=0,
        known_bounds=None,
    )
    is_linear = not conic.cones and not hessian.any()
    solver: Solver = Highs(change, deadline) if is_linear else Clarabel(change, ACCURACY, 1, deadline)
    found = solver.solve(hessian / size, cost / size)
    if found.status != "solved" or found.duals is None:
        return None
    z += size * found.duals[:rows] / row_unit
    # A slack that is well clear of zero has no multiplier, whatever rounding has left.
    z[signed[(found.v - change.lower)[columns:] > 1e-3]] = 0.0
    at_bounds = size * found.duals[rows : rows + columns] / unit[:columns]
    return Solution("solved", v + (unit * found.v)[:columns], np.append(z, at_bounds), found.is_exact)


def _column_units(
    matrix: sp.csr_array, point: Floats, room: tuple[Floats, Floats], reduced_cost: Floats, hessian: Floats
) -> Floats:
    """Return how far each column may have to move: far where that gains much, little where it costs much."""
    usual = np.maximum(1e-3 * np.abs(point), 1.0)
    way = np.abs(np.where(reduced_cost > 0, *room))
    way = np.fmin(np.where(np.isinf(way), 1e3 * usual, way), np.abs(reduced_cost) / hessian)
    gain = np.abs(reduced_cost) * way
    gap = max(float(gain.sum()), ROUNDOFF * float(np.abs(reduced_cost) @ usual)) or 1.0
    largest = np.minimum(COST_RANGE * gap / np.abs(reduced_cost), np.sqrt(COST_RANGE * gap / hessian))
    largest = np.minimum(largest, np.where(room[1] > room[0], room[1] - room[0], 1.0))
    unit = np.minimum(np.where(gain > gap / (10 * len(gain)), np.maximum(way, usual), usual), largest)
    # Other columns of its rows have to make up for a column that goes far.
    row, size = segment_ids(matrix.indptr), np.abs(matrix.data)
    is_far = unit > usual
    for _ in range(3):
        need = max_by(row, size * (unit * is_far)[matrix.indices], matrix.shape[0])
        wanted = np.minimum(
            max_by(matrix.indices, np.where(size > 0, need[row] / size, 0.0), len(unit)), largest
        )
        wanted = np.where(is_far, unit, np.maximum(unit, wanted))
        unit, is_far = wanted, wanted > usual
    return unit


def _row_units(conic: StandardForm, matrix: sp.csr_array, unit: Floats) -> Floats:
    size = max_by(segment_ids(matrix.indptr), np.abs(matrix.data) * unit[matrix.indices], matrix.shape[0])
    for cones, rows in conic.cone_rows:
        size[rows] = size[rows].reshape(cones.count, -1).max(axis=1).repeat(cones.width)
    return np.where(size > 0, size, 1.0)
