"""How a quadratic program's answer moves with the prices, on the constraints that are active."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sepdecomp.arrays import Floats
from sepdecomp.subproblems.conic import Conic
from sepdecomp.subproblems.solution import Solution

_REGULARISATION = 1e-10
_LARGEST_DENSE_SYSTEM = 150


def response(conic: Conic, curvature: Floats, solution: Solution) -> tuple[np.ndarray, Floats]:
    """Return the entries that move, and minus the derivative of their use in their prices.

    A constraint counts as active where its multiplier outweighs its slack, which also reads an
    interior-point answer.
    """
    v, duals, rows = solution.v, solution.duals, len(conic.rhs)
    assert duals is not None
    distance = np.where(duals[rows:] > 0, conic.upper - v, v - conic.lower)
    stiffness = np.where(curvature > 0, curvature, 1.0)
    free = np.flatnonzero(np.abs(duals[rows:]) <= stiffness * np.maximum(distance, 0))
    position = np.full(len(v), -1)
    position[free] = np.arange(len(free))
    entries = np.flatnonzero((position[conic.entry_column] >= 0) & (conic.entry_slope != 0))
    if not len(entries):
        return entries, np.zeros((0, 0))
    at, slope = position[conic.entry_column[entries]], conic.entry_slope[entries]
    typical = float(np.median(curvature[curvature > 0])) if curvature.any() else 1.0
    active = duals[:rows] > typical * np.maximum(conic.rhs - conic.matrix @ v, 0)
    active[: conic.equalities] = True
    diagonal = np.concatenate(
        [curvature[free] / typical + _REGULARISATION, np.full(active.sum(), -_REGULARISATION)]
    )
    pushes = np.zeros((len(diagonal), len(entries)))
    pushes[at, np.arange(len(entries))] = slope
    if len(diagonal) <= _LARGEST_DENSE_SYSTEM and rows * len(v) <= 100_000:
        system = np.diag(diagonal)
        system[len(free) :, : len(free)] = conic.matrix.toarray()[active][:, free]
        moves = np.linalg.solve(system + np.tril(system, -1).T, pushes)
    else:
        held = conic.matrix[np.flatnonzero(active)][:, free]
        system = sp.block_array([[None, held.T], [held, None]], format="csc") + sp.diags_array(
            diagonal, format="csc"
        )
        moves = splu(system, permc_spec="MMD_AT_PLUS_A").solve(pushes)
    return entries, slope[:, None] * moves[at] / typical
