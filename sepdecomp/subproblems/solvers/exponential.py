"""Answers a question with exponential penalties by Newton's method, through quadratic questions."""

from collections.abc import Callable

import numpy as np

from sepdecomp.interface.oracle import LARGEST_EXPONENT, Penalty, Subproblem
from sepdecomp.utilities.arrays import Floats


def solve_exponential(
    solve: Callable[[Subproblem], Floats], subproblem: Subproblem, price_scale: Floats
) -> None:
    """Call `solve` on quadratic models of the penalty until the last one charges its true marginal price.

    Each model is the penalty's second-order expansion where its marginal price is ``exp(level)``. The next
    level is the logarithm of the price that the model charged, so no unbounded number is exponentiated.
    """
    assert subproblem.penalty is not None
    curved = subproblem.penalty >= Penalty.EXPONENTIAL
    # Beyond its ceiling a marginal price goes on as a straight line, which the model there is exactly.
    ceiling = np.minimum(
        np.where(subproblem.penalty == Penalty.SPLICED, subproblem.price, np.inf), LARGEST_EXPONENT
    )
    negligible = np.log(price_scale) - 25
    level = np.where(curved, np.minimum(subproblem.price, ceiling), 0.0)
    penalty = np.where(curved, Penalty.QUADRATIC, subproblem.penalty).astype(np.int8)
    for _ in range(100):
        slope = np.exp(level)
        price = np.where(curved, slope * (1 + subproblem.price - level), subproblem.price)
        usage = solve(
            Subproblem(
                price, np.where(curved, slope, 1.0) * subproblem.weight, subproblem.prox_center, penalty
            )
        )
        wanted = np.where(
            curved, subproblem.price + subproblem.weight * (usage - subproblem.prox_center), 0.0
        )
        excess = wanted - level
        exact = (np.abs(excess) < 1e-5) | ((level >= ceiling) & (excess >= 0))
        if (exact | (np.maximum(wanted, level + np.log1p(np.abs(excess))) < negligible)).all():
            return
        moved = np.where(
            excess > -0.999, level + np.log1p(np.maximum(excess, -0.999)), np.minimum(wanted, level - 7)
        )
        level = np.minimum(np.maximum(moved, np.minimum(wanted, negligible)), ceiling)
