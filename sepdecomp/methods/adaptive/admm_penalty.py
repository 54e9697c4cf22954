"""Self-tuning of ADMM: a common factor on the penalty parameters, and Anderson acceleration in between.

Source: heuristics of this package. The balancing rule is like the primal weight update of PDLP.
"""

from dataclasses import dataclass, field

import numpy as np

from sepdecomp.methods.adaptive.anderson import Anderson
from sepdecomp.methods.base import State
from sepdecomp.utilities.arrays import Floats

FIRST_REVIEW = 5
"""The pass of the first review. The first guess of the penalty can be far out, so it comes early."""
MIN_REVIEW_INTERVAL = 10
REVIEW_DIVISOR = 4
"""Reviews lie the passes so far over this apart, or the least interval, so that the penalty comes to rest."""
MIN_FACTOR = 0.1
MAX_FACTOR = 10
"""The limits on the factor of one review."""
DEAD_ZONE = 0.7, 1.4
"""A factor in this range is not worth the loss of Anderson's memory."""
SCALE_RANGE = 1e-6, 1e6
"""The limits on the product of all factors. On an infeasible model it would grow without end."""


@dataclass(kw_only=True)
class AdmmState(State):
    """ADMM's iterate, and what its self-tuning remembers.

    Attributes
    ----------
    prices, prox_center : array
        The multipliers and the z_i of the next pass's subproblems. Acceleration sets them apart from the
        `multipliers` that are reported.
    weight : array
        Each entry's penalty parameter.
    reviewed_prices, reviewed_center : array
        The iterate at the last review of the penalty.
    """

    prices: Floats
    prox_center: Floats
    weight: Floats
    anderson: Anderson = field(default_factory=Anderson)
    next_review: int = FIRST_REVIEW
    reviewed_prices: Floats
    reviewed_center: Floats


def accelerate(
    state: AdmmState, dual_lipschitz: Floats, prices: Floats, center: Floats
) -> tuple[Floats, Floats]:
    """Return an extrapolation of the plain next iterate, or that one where the penalty has just changed."""
    # In this metric the iteration is firmly nonexpansive.
    price_unit = np.sqrt(dual_lipschitz)
    center_unit = np.sqrt(state.weight)
    if state.passes + 1 >= state.next_review:
        # The best penalty makes prices and centres travel equally far.
        by_prices = np.linalg.norm(price_unit * (prices - state.reviewed_prices))
        by_centers = np.linalg.norm(center_unit * (center - state.reviewed_center))
        state.next_review += max(MIN_REVIEW_INTERVAL, state.passes // REVIEW_DIVISOR)
        state.reviewed_prices, state.reviewed_center = prices, center
        factor = float(np.clip(np.sqrt(by_prices / by_centers), MIN_FACTOR, MAX_FACTOR))
        scale = state.notes.get("penalty_scale", 1.0) * factor
        if not DEAD_ZONE[0] < factor < DEAD_ZONE[1] and SCALE_RANGE[0] < scale < SCALE_RANGE[1]:
            state.weight = state.weight * factor
            state.anderson = Anderson()
            state.notes["penalty_scale"] = scale
            return prices, center
    point = state.anderson.next_point(
        np.concatenate([price_unit * state.prices, center_unit * state.prox_center]),
        np.concatenate([price_unit * prices, center_unit * center]),
    )
    return point[: len(prices)] / price_unit, point[len(prices) :] / center_unit
