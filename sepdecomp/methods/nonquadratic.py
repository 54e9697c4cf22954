"""Minimises an augmented Lagrangian under a user's penalty function, by a sequence of quadratic ones.

Blocks know only the built-in penalties. This is the proximal Newton method on the rest: each iteration
replaces psi by its second-order expansion, and keeps the block's own cost and set exact.

Source of the subproblems: Bertsekas (2015), section 4, formulas (4.5) and (4.11).
"""

import numpy as np

from sepdecomp.interface.oracle import BlockFailure, Blocks, Penalty, Subproblem
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats

MAX_ITERATIONS = 100
RELATIVE_TOLERANCE = 1e-10
"""The expansion must charge the true marginal price this closely. Quadratic convergence makes it cheap."""
ABSOLUTE_TOLERANCE = 1e-11
"""An error below this share of a row's typical price is negligible, as on a row with slack."""
FULL_STEP = 0.05
"""A change of psi's argument below this needs no damping."""
MAX_SLOPE_FALL = 1e3
"""psi' falls by at most this factor an iteration. In its flat tail an expansion would not hold the block."""
BISECTIONS = 40


def solve_block(blocks: Blocks, block: int, subproblem: Subproblem, penalty: str | PenaltyFunction) -> Floats:
    """Solve one block, and return its usage. A user's psi takes the exponential penalty's place."""
    if isinstance(penalty, str) or subproblem.penalty is None:
        return blocks.solve_one(subproblem, block)
    layout = blocks.layout
    rows = layout.row[layout.start[block] : layout.start[block + 1]]
    curved = np.flatnonzero(subproblem.penalty == Penalty.EXPONENTIAL)
    mu = np.exp(subproblem.price[curved])
    alpha = subproblem.weight[curved]
    center = subproblem.prox_center[curved]
    negligible = ABSOLUTE_TOLERANCE * layout.price_scale[rows[curved]] / mu
    s = np.zeros(len(curved))
    for _ in range(MAX_ITERATIONS):
        slope = penalty.slope(s)
        curvature = np.maximum(penalty.curvature(s), 0.0)
        expansion = np.array([subproblem.price, subproblem.weight, subproblem.prox_center])
        expansion[:, curved] = mu * slope, mu * alpha * curvature, center + s / alpha
        usage = blocks.solve_one(Subproblem(*expansion), block)

        reached = alpha * (usage[curved] - center)
        charged = slope + curvature * (reached - s)
        if (np.abs(penalty.slope(reached) - charged) <= RELATIVE_TOLERANCE * slope + negligible).all():
            return usage
        # No block responds to a negligible price, so a rising one skips that range.
        min_slope = np.where(reached > s, negligible, slope / MAX_SLOPE_FALL)
        s = _damped(penalty, s, reached, np.maximum(charged, min_slope))
    raise BlockFailure(
        block, "failed", f"Newton's method on the penalty function took over {MAX_ITERATIONS} iterations"
    )


def _damped(penalty: PenaltyFunction, s: Floats, reached: Floats, slope: Floats) -> Floats:
    """Go from s towards `reached`, but only until psi' is `slope`, the one at which the block is optimal."""
    if np.abs(reached - s).max() <= FULL_STEP:
        return reached
    lower, upper = np.minimum(s, reached), np.maximum(s, reached)
    for _ in range(BISECTIONS):
        middle = (lower + upper) / 2
        below = penalty.slope(middle) < slope
        lower, upper = np.where(below, middle, lower), np.where(below, upper, middle)
    return (lower + upper) / 2
