"""Ascent directions on a smooth concave dual under bounds: projected Newton, and L-BFGS.

Source: the primal-dual active-set method for a box-constrained quadratic, and the two-loop recursion of
J. Nocedal, Updating Quasi-Newton Matrices with Limited Storage, 1980. `hessian` is minus the dual's Hessian.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from sepdecomp.methods.newton import settings
from sepdecomp.utilities.arrays import Bools, Floats, Ints
from sepdecomp.utilities.linalg import sparse_solver


def newton_step(hessian: Any, damping: Floats, gradient: Floats, lower: Floats) -> Floats:
    """Return a step of at least `lower` that nearly maximises the damped quadratic model."""
    is_large = not sp.issparse(hessian) and len(lower) > settings.MIN_SPARSE_ROWS
    if is_large and np.count_nonzero(hessian != 0) < settings.SPARSE_ENTRIES_PER_ROW * len(lower):
        hessian = sp.csr_array(hessian)
    active = (lower == 0) & (gradient <= 0)
    best = np.maximum(gradient / (np.abs(hessian.diagonal()) + damping), lower)
    best_gain = 0.0
    for _ in range(settings.MAX_ACTIVE_SET_ROUNDS):
        step = np.where(active, lower, 0.0)
        free = np.flatnonzero(~active)
        step[free] = _solve(hessian, damping, free, (gradient - hessian @ step)[free])
        projected = np.maximum(step, lower)
        gain = projected @ (gradient - (hessian @ projected + damping * projected) / 2)
        if gain > best_gain:
            best, best_gain = projected, gain
        next_active = np.where(active, gradient - hessian @ step - damping * step <= 0, step < lower)
        if np.array_equal(next_active, active):
            break
        active = next_active
    return best


def _solve(hessian: Any, damping: Floats, free: Ints, gradient: Floats) -> Floats:
    """Solve the damped Newton system on the free rows, scaled to a unit diagonal."""
    if not len(free):
        return gradient
    unit = 1 / np.sqrt(np.abs(hessian.diagonal()[free]) + damping[free])
    added = damping[free] * unit**2
    padded = np.zeros(len(damping))

    def product(vector: Floats) -> Floats:
        padded[free] = unit * vector
        return unit * (hessian @ padded)[free] + (added + settings.RIDGES[0]) * vector

    operator = LinearOperator((len(free), len(free)), product, dtype=float)
    if sp.issparse(hessian):
        if len(free) > settings.MAX_FACTORED_ROWS:
            iterations = settings.MAX_SPARSE_CG_ITERATIONS
            return (
                unit * cg(operator, unit * gradient, rtol=settings.SPARSE_CG_TOLERANCE, maxiter=iterations)[0]
            )
        scaling = sp.diags_array(unit)
        matrix = scaling @ hessian[free][:, free] @ scaling + sp.diags_array(added + settings.RIDGES[0])
        try:
            return unit * sparse_solver(matrix.tocsc())(unit * gradient)
        except (RuntimeError, np.linalg.LinAlgError):
            return unit**2 * gradient
    if (iterations := len(free) // settings.ROWS_PER_CG_ITERATION) >= settings.MIN_CG_ITERATIONS:
        step, unfinished = cg(operator, unit * gradient, rtol=settings.DENSE_CG_TOLERANCE, maxiter=iterations)
        if not unfinished:
            return unit * step
    matrix = hessian[np.ix_(free, free)] * unit * unit[:, None]
    for ridge in settings.RIDGES:
        try:
            factor = scipy.linalg.cho_factor(matrix + np.diag(added + ridge), check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return unit * scipy.linalg.cho_solve(factor, unit * gradient, check_finite=False)
    return unit**2 * gradient


def quasi_newton_step(
    s_history: list[Floats], y_history: list[Floats], dual_lipschitz: Floats, gradient: Floats, free: Bools
) -> Floats:
    """Return the L-BFGS step on the free rows.

    Each step s made the gradient fall by its y. `dual_lipschitz` bounds the diagonal of the Hessian.
    """
    pairs = [(s * free, y * free) for s, y in zip(s_history, y_history, strict=True)]
    pairs = [(s, y) for s, y in pairs if s @ y > settings.MIN_PAIR_CURVATURE * (s @ (dual_lipschitz * s))]
    step = gradient * free
    alphas = []
    for s, y in reversed(pairs):
        alphas.append(s @ step / (s @ y))
        step = step - alphas[-1] * y
    scales = [float(s @ y / (y @ (y / dual_lipschitz))) for s, y in pairs[-settings.SCALING_PAIRS :]]
    step = step / dual_lipschitz * max([1.0, *scales])
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        step = step + (alpha - y @ step / (s @ y)) * s
    return step


def lbfgs_memory(rows: int) -> int:
    """Return how many pairs L-BFGS keeps."""
    return int(np.clip(settings.MAX_PAIR_ELEMENTS // max(rows, 1), settings.MIN_PAIRS, settings.MAX_PAIRS))
