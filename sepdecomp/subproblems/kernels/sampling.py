"""First multipliers for a model of very many blocks, from a random sample of them.

Where each row is shared by thousands of blocks, a sample with its share of the right-hand sides has nearly
the same prices, as in Agrawal, Wang and Ye, "A dynamic near-optimal algorithm for online linear
programming", Operations Research 62 (2014). They are only a start, so a poor sample costs only passes.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.newton.proximal_newton import ProximalNewton
from sepdecomp.utilities.arrays import Floats

SAMPLE = 2500
"""The blocks of a sample, whose prices are then good to a few percent."""
MAX_SHARE = 0.1
"""A larger share of the blocks would cost more than it saves."""
MIN_BLOCKS_PER_ROW = 200
"""A row with fewer of the sampled blocks gets too noisy a price."""
MAX_IMBALANCE = 0.2
"""A sample whose share of some row's use is off by more than this has missed a few large blocks."""
TOLERANCE = 1e-3
MAX_PASSES = 40
"""A sample that takes longer may be infeasible."""


def sampled_multipliers(
    program: ScaledProgram, blocks_of: Callable[[ScaledProgram], Blocks]
) -> Floats | None:
    """Return the multipliers of a sample of the blocks, or None where no sample stands for the model."""
    sample = _sample(program)
    if sample is None:
        return None
    method = ProximalNewton()
    try:
        with closing(blocks_of(sample)) as blocks:
            start = InitialPoint(np.zeros(sample.layout.rows), False, np.zeros(0), 0, TOLERANCE)
            state = method.init(blocks, start)
            for _ in range(MAX_PASSES):
                method.iterate(state, blocks)
                if max(state.violation, state.dual_residual) <= TOLERANCE:
                    return state.multipliers
    except (BlockFailure, Halt):
        pass  # The solve of the whole model meets the same, and reports it.
    return None


def _sample(program: ScaledProgram) -> ScaledProgram | None:
    whole = program.layout
    share = SAMPLE / whole.blocks
    if share > MAX_SHARE or not whole.rows or whole.blocks_per_row.min() * share < MIN_BLOCKS_PER_ROW:
        return None
    sample = program.subset(np.sort(np.random.default_rng(0).choice(whole.blocks, SAMPLE, replace=False)))
    part = sample.layout
    imbalance = part.total(part.usage_scale) / (share * whole.total(whole.usage_scale)) - 1
    if np.abs(imbalance).max() > MAX_IMBALANCE:
        return None
    scaled = replace(part, rhs=share * whole.rhs, own_dual_lipschitz=share * whole.own_dual_lipschitz)
    return replace(sample, layout=scaled)
