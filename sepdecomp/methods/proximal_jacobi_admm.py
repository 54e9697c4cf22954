"""Proximal Jacobi ADMM: all blocks minimise the augmented Lagrangian at once, held by proximal terms.

Source: W. Deng, M.-J. Lai, Z. Peng and W. Yin, Parallel Multi-Block ADMM with o(1/k) Convergence, 2014,
with the proximal matrices P_i = tau A_i' A_i. Bertsekas (2015) surveys it in section 2.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive import jacobi_steps
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.steps.schedules import Step, check_step, step_at
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import is_number


@dataclass(kw_only=True)
class JacobiState(TunedState):
    """The last A_i y_i, and the self-tuned weights over the least ones that are proven to converge."""

    usage: Floats
    prox_factor: float = jacobi_steps.FIRST_PROX_FACTOR


@dataclass(frozen=True, kw_only=True)
class ProximalJacobiADMM(Method[JacobiState]):
    """The proximal Jacobi ADMM of Deng, Lai, Peng and Yin.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, with r = sum A_i y_i - b
    and d_i(y) = A_i (y - y_i)::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y + alpha / 2 |r + d_i|^2 + tau / 2 |d_i|^2
        lambda    <- lambda + gamma alpha r

    On an inequality row, the first line's r is raised to -lambda / alpha if it is less, and lambda is
    projected.

    Parameters
    ----------
    step : float or callable, optional
        The penalty alpha, or a function of the iteration count. Left out, it follows an estimate of the
        dual's curvature on each row, and tau starts small and grows whenever a pass fails to contract.
    proximal : float, optional
        tau, which needs a `step`. By default it is, on each row, just above alpha (m_j / (2 - gamma) - 1),
        beyond which convergence is proven for equalities.
    damping : float
        gamma, in (0, 2).

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.ProximalJacobiADMM(step=2e-3))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "proximal-jacobi-admm"
    step: Step | None = None
    proximal: float | None = None
    damping: float = 1.0

    def iteration(self, state: JacobiState, blocks: Blocks, alpha: Floats, tau: Floats) -> None:
        """Make one pass, with an alpha for each row and a tau for each entry."""
        layout = blocks.layout
        multipliers = state.multipliers
        # y_i = argmin h_i(y) + lambda' A_i y + alpha / 2 |r + d_i|^2 + tau / 2 |d_i|^2. With the first
        # square expanded, that is h_i(y) + (lambda + alpha r)' A_i y + (alpha + tau) / 2 |d_i|^2.
        prices = layout.project(multipliers + alpha * layout.residual(state.usage))
        subproblem = Subproblem(prices[layout.row], alpha[layout.row] + tau, state.usage)
        state.usage = subproblem.lifted(blocks.solve(subproblem), layout.convex)
        # lambda = lambda + gamma alpha (sum A_i y_i - b)
        state.multipliers = layout.project(multipliers + self.damping * alpha * layout.residual(state.usage))

        block_multipliers = subproblem.price + subproblem.weight * (state.usage - subproblem.prox_center)
        state.observe(layout, state.usage, block_multipliers)

    def __post_init__(self) -> None:
        check_step(self.step)
        if not (is_number(self.damping) and 0 < self.damping < 2):
            raise ModelError(f"damping must lie in (0, 2), not {self.damping!r}.")
        if self.proximal is not None and not (is_number(self.proximal) and 0 <= self.proximal < np.inf):
            raise ModelError(f"proximal must be a finite number of at least 0, not {self.proximal!r}.")
        if self.proximal is not None and self.step is None:
            raise ModelError(
                "proximal is in the units of step. Give a step too, or neither: both then adapt."
            )

    def init(self, blocks: Blocks, initial: InitialPoint) -> JacobiState:
        return JacobiState(
            multipliers=initial.multipliers,
            tuned=self.step is None,
            lipschitz=LipschitzEstimate.from_layout(blocks.layout),
            usage=blocks.point.usage.copy(),
        )

    def iterate(self, state: JacobiState, blocks: Blocks) -> None:
        if self.step is None:
            return self._iterate_tuned(state, blocks)
        layout = blocks.layout
        alpha = step_at(self.step, state.passes)
        if self.proximal is None:
            sharing = jacobi_steps.SAFE_PROX_FACTOR * layout.blocks_per_row / (2 - self.damping)
            tau = alpha * np.maximum(sharing - 1, 0.0)[layout.row]
        else:
            tau = np.full(len(layout.row), float(self.proximal))
        self.iteration(state, blocks, np.full(layout.rows, alpha), tau)

    def _iterate_tuned(self, state: JacobiState, blocks: Blocks) -> None:
        layout = blocks.layout
        if (mean := state.restart(layout, state.usage)) is not None:
            state.usage = mean
        alpha, safe_weight = jacobi_steps.tuned_penalty(state, layout)
        weight = np.maximum(state.prox_factor / (2 - self.damping) * safe_weight, alpha[layout.row])
        usage, multipliers = state.usage, state.multipliers
        self.iteration(state, blocks, alpha, weight - alpha[layout.row])
        residual = (state.multipliers - multipliers) / (self.damping * alpha)
        if not jacobi_steps.contracts(layout, weight, alpha, self.damping, state.usage - usage, residual):
            grown = jacobi_steps.PROX_GROWTH * state.prox_factor
            state.prox_factor = min(grown, jacobi_steps.SAFE_PROX_FACTOR)
        state.notes["prox_factor"] = state.prox_factor
