"""The alternating direction method of multipliers (ADMM) for separable problems.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.33) and (2.34), after Bertsekas and Tsitsiklis (1989), section 3.4.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.admm_penalty import AdmmState, accelerate
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.steps.schedules import Step, check_step, step_at
from sepdecomp.utilities.arrays import Floats, geometric_mean_by

__all__ = ["ADMM", "AdmmState"]


@dataclass(frozen=True, kw_only=True)
class ADMM(Method[AdmmState]):
    """ADMM, with each row's residual spread over all m blocks.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, with r = sum A_i y_i - b::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y + alpha / 2 |A_i y - A_i y_i + r / m|^2
        lambda    <- lambda + alpha / m r

    On an inequality row lambda is projected, and the first line's r is its last change times m / alpha.

    Parameters
    ----------
    step : float or callable, optional
        The penalty alpha, or a function of the iteration count. Left out, each row gets a penalty that is
        adapted as the run goes, and the iteration is accelerated.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.ADMM(step=5e-3))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "admm"
    step: Step | None = None

    def iteration(
        self, blocks: Blocks, multipliers: Floats, center: Floats, alpha: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the next usage A_i y_i, multipliers, and centres A_i y_i - r / m."""
        layout = blocks.layout
        m_over_alpha = self.dual_lipschitz(layout, alpha)
        # (2.33)  y_i = argmin h_i(y) + lambda' A_i y + alpha / 2 |A_i y - center_i|^2
        subproblem = Subproblem(multipliers[layout.row], alpha, center)
        usage = subproblem.lifted(blocks.solve(subproblem), layout.convex)
        # (2.34)  lambda = lambda + alpha / m (sum A_i y_i - b)
        updated = layout.project(multipliers + layout.residual(usage) / m_over_alpha)
        # The r / m of the next (2.33), read off the change of lambda so that it allows for a slack.
        residual_share = (updated - multipliers)[layout.row] / alpha
        return usage, updated, usage - residual_share

    def __post_init__(self) -> None:
        check_step(self.step)

    def natural_weight(self, layout: Layout) -> Floats:
        """Return each entry's penalty parameter before any tuning."""
        return geometric_mean_by(layout.row, layout.natural_weight(), layout.rows)[layout.row]

    def dual_lipschitz(self, layout: Layout, alpha: Floats) -> Floats:
        """Return each row's inverse dual step, m / alpha."""
        return layout.dual_lipschitz(alpha) * layout.blocks / np.maximum(layout.blocks_per_row, 1)

    def init(self, blocks: Blocks, initial: InitialPoint) -> AdmmState:
        layout = blocks.layout
        multipliers = initial.multipliers
        usage = blocks.point.usage
        alpha = self.natural_weight(layout) if self.step is None else _uniform(layout, self.step, 0)
        # The first centres are those that an iteration ending at y_0 would leave.
        updated = layout.project(multipliers + layout.residual(usage) / self.dual_lipschitz(layout, alpha))
        center = usage + (multipliers - updated)[layout.row] / alpha
        return AdmmState(
            multipliers=multipliers,
            prices=multipliers,
            prox_center=center,
            weight=alpha,
            reviewed_prices=multipliers,
            reviewed_center=center,
        )

    def iterate(self, state: AdmmState, blocks: Blocks) -> None:
        layout = blocks.layout
        alpha = state.weight if self.step is None else _uniform(layout, self.step, state.passes)
        usage, multipliers, center = self.iteration(blocks, state.prices, state.prox_center, alpha)
        state.multipliers = multipliers
        state.dual_residual = layout.dual_residual(multipliers, alpha * (center - state.prox_center))
        if self.step is None:
            dual_lipschitz = self.dual_lipschitz(layout, alpha)
            primal_residual = np.abs(multipliers - state.prices) * dual_lipschitz
            sizes = layout.total(np.abs(usage)) + layout.min_row_scale
            state.violation = float((primal_residual / sizes).max(initial=0.0))
            multipliers, center = accelerate(state, dual_lipschitz, multipliers, center)
        state.prices, state.prox_center = multipliers, center


def _uniform(layout: Layout, step: Step, iteration: int) -> Floats:
    return np.full(len(layout.row), step_at(step, iteration))
