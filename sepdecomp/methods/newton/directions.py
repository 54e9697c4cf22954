"""Steps that climb a smooth concave function of the multipliers, from its gradient and its curvature."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from sepdecomp.utilities.arrays import Bools, Floats, Ints
from sepdecomp.utilities.linalg import sparse_solver

MAX_FACTORED_ROWS = 2000
"""Beyond this order a sparse factor could fill in too far, and conjugate gradients serve."""
ROWS_AN_ITERATION = 50
"""A dense factor costs about as much as an iteration of conjugate gradients for every so many rows."""
MAX_PAIRS = 60
MAX_PAIR_ELEMENTS = 4_000_000


def newton_step(curvature: Any, damping: Floats, gradient: Floats, least: Floats) -> Floats:
    """Return a step of at least `least` that nearly maximises the damped quadratic model."""
    if not sp.issparse(curvature) and len(least) > 200 and np.count_nonzero(curvature != 0) < 8 * len(least):
        curvature = sp.csr_array(curvature)
    held = (least == 0) & (gradient <= 0)
    best, best_gain = np.maximum(gradient / (np.abs(curvature.diagonal()) + damping), least), 0.0
    for _ in range(6):
        step, free = np.where(held, least, 0.0), np.flatnonzero(~held)
        step[free] = _solve(curvature, damping, free, (gradient - curvature @ step)[free])
        within = np.maximum(step, least)
        gain = within @ (gradient - (curvature @ within + damping * within) / 2)
        if gain > best_gain:
            best, best_gain = within, gain
        wanted = np.where(held, gradient - curvature @ step - damping * step <= 0, step < least)
        if np.array_equal(wanted, held):
            break
        held = wanted
    return best


def _solve(curvature: Any, damping: Floats, free: Ints, gradient: Floats) -> Floats:
    if not len(free):
        return gradient
    unit = 1 / np.sqrt(np.abs(curvature.diagonal()[free]) + damping[free])
    added = damping[free] * unit**2
    whole = np.zeros(len(damping))

    def product(vector: Floats) -> Floats:
        whole[free] = unit * vector
        return unit * (curvature @ whole)[free] + (added + 1e-12) * vector

    operator = LinearOperator((len(free), len(free)), product, dtype=float)
    if sp.issparse(curvature):
        if len(free) > MAX_FACTORED_ROWS:
            return unit * cg(operator, unit * gradient, rtol=1e-4, maxiter=500)[0]
        scaling = sp.diags_array(unit)
        matrix = scaling @ curvature[free][:, free] @ scaling + sp.diags_array(added + 1e-12)
        try:
            return unit * sparse_solver(matrix.tocsc())(unit * gradient)
        except (RuntimeError, np.linalg.LinAlgError):
            return unit**2 * gradient
    if (iterations := len(free) // ROWS_AN_ITERATION) >= 8:
        step, unfinished = cg(operator, unit * gradient, rtol=1e-6, maxiter=iterations)
        if not unfinished:
            return unit * step
    matrix = curvature[np.ix_(free, free)] * unit * unit[:, None]
    # Rounding can leave a singular curvature a little indefinite.
    for ridge in 1e-12, 1e-8, 1e-4:
        try:
            factor = scipy.linalg.cho_factor(matrix + np.diag(added + ridge), check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return unit * scipy.linalg.cho_solve(factor, unit * gradient, check_finite=False)
    return unit**2 * gradient


def quasi_newton_step(
    moves: list[Floats], falls: list[Floats], dual_lipschitz: Floats, gradient: Floats, free: Bools
) -> Floats:
    """Return the limited-memory BFGS step on the free rows.

    Each of `moves` made the gradient fall by its partner in `falls`. `dual_lipschitz` is the most that each
    row's curvature can be.
    """
    pairs = [(move * free, fall * free) for move, fall in zip(moves, falls, strict=True)]
    pairs = [(move, fall) for move, fall in pairs if move @ fall > 1e-12 * (move @ (dual_lipschitz * move))]
    step, shares = gradient * free, []
    for move, fall in reversed(pairs):
        shares.append(move @ step / (move @ fall))
        step = step - shares[-1] * fall
    scales = [float(move @ fall / (fall @ (fall / dual_lipschitz))) for move, fall in pairs[-3:]]
    step = step / dual_lipschitz * max([1.0, *scales])
    for (move, fall), share in zip(pairs, reversed(shares), strict=True):
        step = step + (share - fall @ step / (move @ fall)) * move
    return step


def pairs_kept(rows: int) -> int:
    """Return how many moves a quasi-Newton step remembers."""
    return int(np.clip(MAX_PAIR_ELEMENTS // max(rows, 1), 5, MAX_PAIRS))
