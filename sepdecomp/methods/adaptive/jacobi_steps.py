"""Self-tuning of the methods in which all blocks correct the same residual at once.

Source: the test on the proximal weights is that of Deng, Lai, Peng and Yin (2014). The rest is heuristic.
"""

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.utilities.arrays import Floats

PENALTY_FACTOR = 0.5
"""alpha_j L_j. A block's weight is then about half its own curvature, near the best for ADMM."""
SAFE_PROX_FACTOR = 1.01
"""The convergence proof of proximal Jacobi ADMM needs weights strictly above its bound."""
FIRST_PROX_FACTOR = 0.25
"""Its self-tuned weights start at this share of that bound, which is for blocks that all move together."""
PROX_GROWTH = 2.0
"""The factor on them after an iteration that fails the test of contraction."""
MIN_CONTRACTION = 0.01
"""The test asks for this share of the squared length of the iteration's step."""


def tuned_penalty(state: TunedState, layout: Layout) -> tuple[Floats, Floats]:
    """Return each row's alpha, and the entries' weights at which all together correct the residual once.

    Each block takes on a share of a row's residual that follows how far its use can move.
    """
    alpha = PENALTY_FACTOR * state.backoff.factor / state.lipschitz.by_row
    return alpha, (alpha * layout.total(layout.usage_scale))[layout.row] / layout.usage_scale


def contracts(
    layout: Layout, weight: Floats, alpha: Floats, damping: float, usage_change: Floats, residual: Floats
) -> bool:
    """Say whether an iteration of proximal Jacobi ADMM is sure to have come nearer to every solution."""
    length = float(weight @ usage_change**2 + (2 - damping) * alpha @ residual**2)
    return length - 2 * float((alpha * residual) @ layout.total(usage_change)) >= MIN_CONTRACTION * length
