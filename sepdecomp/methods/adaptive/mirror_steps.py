"""Self-tuned penalty parameters on rows with a nonquadratic penalty, whose multipliers move as logarithms.

Source: the rule alpha_j = alpha / max(mu_j, delta) is that of Bertsekas (2015), section 4, for the entropy
form of IAG. The safeguards are heuristics.
"""

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Penalty
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.penalties import PenaltyTypes, from_mirror_space, mirror_bounds, to_mirror_space
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats

DELTA = 1e-3
"""The paper's delta, as a share of a row's typical price."""
MAX_LOG_STEP = 3.0
"""The most that log mu may change in a pass. Beyond that, a quadratic model of psi says nothing."""
RESET_DIVISOR = 10
"""A near-zero mu on a violated row is reset to what a quadratic penalty would make it, over this."""


def initial_multipliers(layout: Layout, initial: InitialPoint) -> Floats:
    """Return what replaces a mu_j of zero: a typical price, or after a warm start a negligible one."""
    return layout.price_scale * (DELTA * initial.tol if initial.warm else 1.0)


def mirror_scaling(
    layout: Layout, penalty_type: PenaltyTypes, theta: Floats, penalty: Floats, residual: Floats
) -> tuple[Floats, Floats]:
    """Return theta to go on from, and the factors that turn quadratic penalty parameters into the alpha_j.

    A factor is 1 / max(mu, delta), and less where a pass would raise log mu by more than `MAX_LOG_STEP`.
    A near-zero mu on a violated row is reset to at most delta, as it would take very long to grow.
    """
    logarithmic = penalty_type >= Penalty.EXPONENTIAL
    if not logarithmic.any():
        return theta, np.ones(layout.rows)
    quadratic_step = penalty * np.maximum(residual, 0.0)
    delta = DELTA * layout.price_scale
    mu = np.maximum(from_mirror_space(penalty_type, theta), np.minimum(quadratic_step / RESET_DIVISOR, delta))
    factor = 1 / np.maximum(np.maximum(mu, delta), quadratic_step / MAX_LOG_STEP)
    return np.where(logarithmic, to_mirror_space(penalty_type, mu), theta), np.where(logarithmic, factor, 1.0)


def curvature_at_zero(layout: Layout, psi: str | PenaltyFunction) -> Floats | float:
    """Return psi''(0) for each row. Near a solution, alpha_j over it acts alike for every psi."""
    return 1.0 if isinstance(psi, str) else np.where(layout.inequality, psi.curvature(np.zeros(1)), 1.0)


def mirror_trust_region(penalty_type: PenaltyTypes, theta: Floats, factor: Floats) -> tuple[Floats, Floats]:
    """Return the bounds on theta for one pass, given what `mirror_scaling` returned."""
    logarithmic = penalty_type >= Penalty.EXPONENTIAL
    lower, upper = mirror_bounds(penalty_type)
    return (
        np.where(logarithmic, np.maximum(lower, theta - MAX_LOG_STEP), lower),
        np.where(logarithmic, np.minimum(upper, MAX_LOG_STEP - np.log(factor)), upper),
    )
