"""A block's KKT system on the constraints that are active at a solver's solution.

Newton steps on it polish an interior-point solution, as OSQP does (Stellato et al., 2020): a gap of 1e-10
leaves errors of 1e-5 in the point, and so in the coupling rows. It also gives the sensitivity of the
solution to the prices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs

from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.faces import Faces, faces
from sepdecomp.subproblems.solvers.solution import Solution, is_feasible
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.linalg import sparse_solver

MAX_FACE_ELEMENTS = 1_000_000
MAX_POLISHED_VARIABLES = 5_000
"""Beyond these sizes a polish takes longer than the solve."""
MAX_POLISH_STEPS = 5
SOLVES_BETWEEN_POLLS = 100
PRIMAL_REGULARISATION = 1e-8
"""The curvature, as a share of the typical one, that stands in for none."""
DUAL_REGULARISATION = 1e-10
"""Keeps the system solvable where active constraints are dependent."""


def can_linearise(conic: StandardForm) -> bool:
    """Say whether the block's cones are narrow enough for their faces to be dense matrices."""
    return sum(cones.count * cones.width**2 for cones in conic.cones) <= MAX_FACE_ELEMENTS


class KKTSystem:
    """The factored system at one point and its multipliers.

    A constraint counts as active where its multiplier outweighs its slack, which also reads an
    interior-point solution.
    """

    def __init__(self, conic: StandardForm, diagonal_hessian: Floats, v: Floats, duals: Floats) -> None:
        self._conic = conic
        self._diagonal = diagonal_hessian
        self._v = v
        rows, linear = len(conic.rhs), conic.equalities + conic.inequalities
        positive = np.sort(diagonal_hessian[diagonal_hessian > 0])
        typical = float(positive[len(positive) // 2]) if len(positive) else 1.0
        trial = v + duals[rows:] / np.where(diagonal_hessian > 0, diagonal_hessian, 1.0)
        above, below = trial > conic.upper + 1e-13, trial < conic.lower - 1e-13
        self._to_bounds = np.where(above, conic.upper - v, np.where(below, conic.lower - v, 0.0))
        self._free = np.flatnonzero(~(above | below))

        self._matrix = matrix = conic.small_matrix
        s, z = conic.rhs - matrix @ v, duals[:rows]
        active = z[:linear] > typical * (s[:linear] + 1e-13)
        active[: conic.equalities] = True
        self._active = np.flatnonzero(active)
        jacobian, gaps, multipliers = [matrix[self._active]], [s[self._active]], [z[self._active]]
        self._faces: list[tuple[slice, Faces]] = []
        dense = isinstance(matrix, np.ndarray)
        diagonal = np.diag if dense else partial(sp.diags_array, format="csr")
        hessian = diagonal(np.where(diagonal_hessian > 0, diagonal_hessian, PRIMAL_REGULARISATION * typical))
        for cones, cone_rows in conic.cone_rows:
            shape = cones.count, cones.width
            face, part = (
                faces(cones, s[cone_rows].reshape(shape), z[cone_rows].reshape(shape)),
                matrix[cone_rows],
            )
            jacobian.append(_blockwise(face.normals, part)[np.flatnonzero(face.active)])
            gaps.append(face.gaps[face.active])
            multipliers.append(_blockwise(face.normals, z[cone_rows, None])[face.active.ravel(), 0])
            hessian = hessian + part.T @ _blockwise(face.hessians, part)
            self._faces.append((cone_rows, face))
        self._jacobian = np.concatenate(jacobian) if dense else sp.vstack(jacobian, format="csr")
        self._hessian = hessian
        self._gaps = np.concatenate(gaps)
        self._multipliers = np.concatenate(multipliers)
        self._unit = max(typical, float(np.median(hessian.diagonal()))) if conic.cones else typical
        self._solve = _factored(
            hessian[self._free][:, self._free] / self._unit, self._jacobian[:, self._free]
        )

    def newton_step(self, linear_cost: Floats) -> tuple[Floats, Floats]:
        """Return the point and the multipliers at which the linearised conditions hold."""
        move, free, jacobian = self._to_bounds.copy(), self._free, self._jacobian
        gradient = self._diagonal * self._v + linear_cost
        dual_residual = gradient + self._hessian @ move + jacobian.T @ self._multipliers
        changes = self._solve(
            np.concatenate([-dual_residual[free] / self._unit, self._gaps - jacobian @ move])
        )
        move[free] = changes[: len(free)]
        multipliers, first = self._multipliers + self._unit * changes[len(free) :], len(self._active)
        z, fall = np.zeros(len(self._conic.rhs)), self._matrix @ move
        z[self._active] = multipliers[:first]
        for cone_rows, face in self._faces:
            along = np.zeros(face.active.shape)
            count = int(face.active.sum())
            along[face.active], first = multipliers[first : first + count], first + count
            curved = _blockwise(face.hessians, fall[cone_rows, None])
            z[cone_rows] = (along[:, None] @ face.normals).ravel() + curved.ravel()
        at_bounds = -(gradient + self._diagonal * move + self._matrix.T @ z)
        at_bounds[free] = 0.0
        return self._v + move, np.concatenate([z, at_bounds])

    def sensitivity(self, deadline: Deadline) -> tuple[Ints, Floats]:
        """Return the entries that move, and minus the derivative of their use in their prices."""
        conic, position = self._conic, np.full(len(self._v), -1)
        position[self._free] = np.arange(len(self._free))
        entries = np.flatnonzero((position[conic.entry_column] >= 0) & (conic.entry_slope != 0))
        if not len(entries):
            return entries, np.zeros((0, 0))
        at, slope = position[conic.entry_column[entries]], conic.entry_slope[entries]
        moves = np.zeros((len(entries), len(entries)))
        for first in range(0, len(entries), SOLVES_BETWEEN_POLLS):
            if first:
                deadline.check()
            some = slice(first, first + SOLVES_BETWEEN_POLLS)
            rhs = np.zeros((len(self._free) + len(self._gaps), len(at[some])))
            rhs[at[some], np.arange(rhs.shape[1])] = slope[some]
            moves[:, some] = self._solve(rhs)[at]
        return entries, slope[:, None] * moves / self._unit


def polished(
    conic: StandardForm, diagonal_hessian: Floats, linear_cost: Floats, solution: Solution, deadline: Deadline
) -> tuple[Solution, KKTSystem | None]:
    """Return a solution after Newton steps, with their last system; or as it was, if they did not help."""
    v, duals = solution.v, solution.duals
    if duals is None or len(v) > MAX_POLISHED_VARIABLES or not can_linearise(conic):
        return solution, None
    gradient, size = diagonal_hessian * v + linear_cost, max(1.0, float(np.abs(v).max()))
    # The solver's point may be a little infeasible, and so look better than the minimum by this much.
    allowance = 1e-9 * size * (1 + float(np.abs(duals).sum()))
    for _ in range(MAX_POLISH_STEPS):
        if deadline.has_passed():
            break
        with np.errstate(all="ignore"):
            system, last = KKTSystem(conic, diagonal_hessian, v, duals), v
            v, duals = system.newton_step(linear_cost)
        if not np.isfinite(duals).all() or not (step := np.abs(v - last).max()) < size:
            break
        move = v - solution.v
        if step <= 1e-5 * size and is_feasible(conic, v, 1e-10):
            if (gradient + diagonal_hessian * move / 2) @ move > allowance:
                break
            return solution._replace(v=v, duals=duals), system
    return solution, None


def _blockwise(blocks: Floats, matrix: Any) -> Any:
    """Multiply a matrix from the left by the block-diagonal matrix of some square blocks."""
    count, width, _ = blocks.shape
    if isinstance(matrix, np.ndarray):
        return (blocks @ matrix.reshape(count, width, -1)).reshape(matrix.shape)
    return sp.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr() @ matrix


def _factored(hessian: Any, jacobian: Any) -> Callable[[Floats], Floats]:
    """Return what solves the saddle-point system. Where that is singular, its solutions are not finite."""
    rows, free = jacobian.shape
    if not rows + free:
        return lambda rhs: rhs
    if isinstance(jacobian, np.ndarray):
        system = np.diag(np.full(free + rows, -DUAL_REGULARISATION))
        system[:free, :free], system[free:, :free], system[:free, free:] = hessian, jacobian, jacobian.T
        factor, pivots, _ = dgetrf(system, overwrite_a=True)
        return lambda rhs: dgetrs(factor, pivots, rhs)[0]
    system = sp.block_array(
        [[hessian, jacobian.T], [jacobian, -DUAL_REGULARISATION * sp.eye_array(rows)]], format="csc"
    )
    try:
        return sparse_solver(system)
    except (RuntimeError, np.linalg.LinAlgError):
        return lambda rhs: rhs * np.nan
