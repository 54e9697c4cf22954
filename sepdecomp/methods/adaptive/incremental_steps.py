"""Self-tuning of IAAL, IAALI, IADG and IAL: each pass's penalty parameters, dual steps and proximal weights.

Source: heuristics of this package, set by measurement. Bertsekas (2015) leaves the step to experiment.
"""

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Penalty
from sepdecomp.methods.adaptive.gradient_steps import max_price_changes
from sepdecomp.methods.adaptive.mirror_steps import curvature_at_zero, mirror_scaling, mirror_trust_region
from sepdecomp.methods.incremental.base import IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.lazy import (
    DUAL_STEP,
    LOWER,
    PENALTY,
    PROX_WEIGHT,
    RESIDUAL,
    STORED_USAGE,
    THETA,
    UPPER,
)
from sepdecomp.methods.penalties import to_mirror_space
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.methods.steps.delays import effective_lag
from sepdecomp.utilities.arrays import Floats

MAX_PENALTY_FACTOR = 30.0
"""The largest alpha_j L_j. More would slow each block and correct the residual no sooner."""
MAX_CYCLIC_PENALTY_FACTOR = 4.0
"""The same in cyclic order, where a large penalty leaves errors that fade slowly."""
WARM_UP_PASSES = 10
"""The cap on alpha_j L_j starts at 1 and doubles for at most this many passes, while L_j is still a guess."""
PROX_SHARE = 0.25
"""The proximal weight of a block that is not strictly convex, over the penalty parameter."""
IAL_DECAY_PASSES = 100
"""IAL's step falls like the inverse square root of 1 + passes over this."""


def row_scale(layout: Layout, aggregate: AggregateState) -> Floats:
    """Return the factors of ``row_scale="auto"``, at which a step of one is about 1 / (m L_j) a block."""
    lipschitz = layout.dual_lipschitz(layout.natural_weight())
    typical_mu = np.where(aggregate.penalty_type >= Penalty.EXPONENTIAL, layout.price_scale, 1.0)
    return aggregate.batch / (layout.blocks * lipschitz * typical_mu)


def restart_iaal(state: IncrementalState, layout: Layout) -> None:
    """Go on from the mean of the recent passes, if they oscillate."""
    aggregate = state.aggregate
    if (usage := state.restart(layout, aggregate.entries[:, STORED_USAGE])) is not None:
        aggregate.rows[:, THETA] = to_mirror_space(aggregate.penalty_type, state.multipliers)
        aggregate.set_usage(layout, usage)
        state.previous_theta = None


def tune_iaal(
    state: IncrementalState,
    layout: Layout,
    *,
    delay: float,
    cyclic: bool,
    momentum: float,
    psi: str | PenaltyFunction,
) -> None:
    """Set the penalty parameters, dual steps and proximal weights of IAAL or IAALI.

    A penalty between 1 / L_j and m_j / L_j corrects the residual within a pass, yet hardly slows a single
    block. It grows towards the middle of that range, where a poor estimate of L_j does least harm.
    """
    aggregate = state.aggregate
    rows = aggregate.rows
    step_factor = state.backoff.factor
    blocks_per_row = np.maximum(layout.blocks_per_row, 1)
    stale_blocks = min(delay / layout.blocks, 1.0) * blocks_per_row

    cap = MAX_CYCLIC_PENALTY_FACTOR if cyclic else MAX_PENALTY_FACTOR
    penalty_factor = np.minimum(np.sqrt(blocks_per_row), blocks_per_row / (1 + 2 * stale_blocks))
    penalty_factor = np.minimum(penalty_factor, min(cap, 2.0 ** min(state.passes, WARM_UP_PASSES)))
    penalty = step_factor * penalty_factor / state.lipschitz.by_row
    theta, scaling = mirror_scaling(
        layout, aggregate.penalty_type, rows[:, THETA], penalty, rows[:, RESIDUAL]
    )
    penalty *= scaling / curvature_at_zero(layout, psi)
    rows[:, THETA] = theta
    rows[:, PENALTY] = penalty
    rows[:, LOWER], rows[:, UPPER] = mirror_trust_region(aggregate.penalty_type, theta, scaling)

    # A delay takes the penalty below 1 / L_j, but the dual step allows for it through the lag.
    step_per_pass = penalty / np.minimum(penalty_factor, 1.0) * (1 - momentum)
    rows[:, DUAL_STEP] = step_per_pass * aggregate.batch / effective_lag(layout.blocks, int(delay))

    prox_share = PROX_SHARE * ~layout.strict[layout.block] + (1 / step_factor - 1)
    if delay:
        prox_share += np.where(layout.strict, PROX_SHARE, 1.0)[layout.block] * stale_blocks[layout.row]
    aggregate.entries[:, PROX_WEIGHT] = prox_share * penalty[layout.row]


def tune_iadg(state: IncrementalState, layout: Layout, usage: Floats, delay: float) -> None:
    """Spread the step of the self-tuned dual subgradient method over a pass."""
    rows = state.aggregate.rows
    rows[:, DUAL_STEP] = state.gradient_steps(layout, usage) / effective_lag(layout.blocks, int(delay))
    # Too long a step would otherwise blow up within one pass, before anything could shorten it.
    radius = max_price_changes(layout, state.multipliers)
    rows[:, LOWER] = layout.project(state.multipliers - radius)
    rows[:, UPPER] = state.multipliers + radius


def tune_ial(state: IncrementalState, layout: Layout, usage: Floats) -> None:
    """Choose the b_i so that each block's residual is its share of the whole, and a diminishing step."""
    aggregate = state.aggregate
    share = layout.usage_scale / layout.total(layout.usage_scale)[layout.row]
    aggregate.entries[:, STORED_USAGE] = usage - share * layout.residual(usage)[layout.row]
    decay = state.backoff.factor / np.sqrt(1 + state.passes / IAL_DECAY_PASSES)
    aggregate.rows[:, DUAL_STEP] = aggregate.rows[:, PENALTY] = decay / state.lipschitz.by_row
