"""Solves a subproblem with exponential penalties by Newton's method, through quadratic subproblems."""

from collections.abc import Callable

import numpy as np

from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty, Subproblem
from sepdecomp.utilities.arrays import Floats

MAX_NEWTON_STEPS = 100
TOLERANCE = 1e-5
"""A step this small in a price's logarithm leaves a relative error of its square."""
NEGLIGIBLE_LOG = 25
"""A price below exp(-25) of the typical one counts as zero."""


def solve_exponential(
    solve: Callable[[Subproblem], Floats], subproblem: Subproblem, price_scale: Floats
) -> None:
    """Call `solve` on quadratic models of the penalty until the last one charges its true marginal price.

    Each model is the penalty's second-order expansion where its marginal price is ``exp(log_price)``. The
    next is expanded at the price that the model charged, so no unbounded number is exponentiated.
    """
    assert subproblem.penalty is not None
    curved = subproblem.penalty >= Penalty.EXPONENTIAL
    # Beyond its ceiling a marginal price goes on as a straight line, which the model there is exactly.
    ceiling = np.minimum(
        np.where(subproblem.penalty == Penalty.SPLICED, subproblem.price, np.inf), LARGEST_EXPONENT
    )
    negligible = np.log(price_scale) - NEGLIGIBLE_LOG
    log_price = np.where(curved, np.minimum(subproblem.price, ceiling), 0.0)
    penalty = np.where(curved, Penalty.QUADRATIC, subproblem.penalty).astype(np.int8)
    for _ in range(MAX_NEWTON_STEPS):
        slope = np.exp(log_price)
        price = np.where(curved, slope * (1 + subproblem.price - log_price), subproblem.price)
        usage = solve(
            Subproblem(
                price, np.where(curved, slope, 1.0) * subproblem.weight, subproblem.prox_center, penalty
            )
        )
        wanted = np.where(
            curved, subproblem.price + subproblem.weight * (usage - subproblem.prox_center), 0.0
        )
        excess = wanted - log_price
        exact = (np.abs(excess) < TOLERANCE) | ((log_price >= ceiling) & (excess >= 0))
        if (exact | (np.maximum(wanted, log_price + np.log1p(np.abs(excess))) < negligible)).all():
            return
        moved = np.where(
            excess > -0.999,
            log_price + np.log1p(np.maximum(excess, -0.999)),
            np.minimum(wanted, log_price - 7),
        )
        log_price = np.minimum(np.maximum(moved, np.minimum(wanted, negligible)), ceiling)
