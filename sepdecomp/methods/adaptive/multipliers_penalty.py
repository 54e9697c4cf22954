"""Self-tuning of the method of multipliers: the penalties grow while the residual falls slowly.

Source: the rule is the usual one, as in Bertsekas (1982). The backoff is a heuristic of this package.
"""

from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.adaptive.mirror_steps import curvature_at_zero, mirror_scaling
from sepdecomp.methods.adaptive.state import residual_norm
from sepdecomp.methods.base import State
from sepdecomp.methods.penalties import penalty_types
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats

MIN_SCALE = 10.0
"""The first alpha_j L_j. On a quadratic dual, a pass then cuts the residual about tenfold."""
MAX_SCALE = 1e6
"""Beyond this, the subproblem is too ill-conditioned for a solver."""
GROWTH = 4
"""The factor on the penalties after a pass that has not cut the residual by this same factor."""
MAX_RISE = 2
"""Exact solves never let the residual rise. A rise by this factor shows that the penalties are too large."""


@dataclass(kw_only=True)
class MultipliersState(State):
    """The mirror multipliers. `scale` is the tuned penalty over the natural one, at this last `error`."""

    theta: Floats
    scale: float = MIN_SCALE
    max_scale: float = MAX_SCALE
    error: float | None = None


def tuned_penalty(
    state: MultipliersState, layout: Layout, usage: Floats, psi: str | PenaltyFunction
) -> tuple[Floats, Floats]:
    """Return theta to go on from, and each row's alpha."""
    alpha = state.scale / layout.dual_lipschitz(layout.natural_weight())
    residual = layout.residual(usage)
    theta, scaling = mirror_scaling(layout, penalty_types(layout, psi), state.theta, alpha, residual)
    return theta, alpha * scaling / curvature_at_zero(layout, psi)


def review_penalty(
    state: MultipliersState, layout: Layout, usage: Floats, projected_residual: Floats | None
) -> None:
    """Adapt the scale after a pass. Only a quadratic penalty has a projected residual, which is monotone."""
    dual_lipschitz = layout.dual_lipschitz(layout.natural_weight())
    if projected_residual is None:
        error = residual_norm(layout, usage, state.multipliers, dual_lipschitz)
    else:
        error = float(np.sqrt(projected_residual @ (projected_residual / dual_lipschitz)))
    if state.error is not None:
        if projected_residual is not None and error > MAX_RISE * state.error:
            state.scale = state.max_scale = max(state.scale / GROWTH, MIN_SCALE)
        elif error > state.error / GROWTH:
            state.scale = min(GROWTH * state.scale, state.max_scale)
    state.error = error
    state.notes["penalty_scale"] = state.scale
