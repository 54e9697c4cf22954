"""The incremental aggregated augmented Lagrangian method for inequalities (IAALI).

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 4, formulas (4.11) and (4.12).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.incremental.base import IncrementalState
from sepdecomp.methods.incremental.epoch import Pass
from sepdecomp.methods.incremental.iaal import IAAL
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.penalties import check_penalty, log_slope
from sepdecomp.methods.penalty_function import PenaltyFunction


@dataclass(frozen=True, kw_only=True)
class IAALI(IAAL):
    """IAAL with a twice differentiable penalty psi on the inequality rows.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum_i g_ji(y_i) <= 0``, each iteration selects
    one block i. With G_j(y) = g_ji(y) + the other blocks' stored uses of row j::

        y_i  <- argmin over Y_i of  h_i(y) + sum_j mu_j / alpha_j psi(alpha_j G_j(y))
        mu_j <- mu_j psi'(alpha_j G_j(y_i))

    Multipliers are kept as logarithms, and one that is not given starts at 1. Equality rows are as in `IAAL`.

    Parameters
    ----------
    penalty : {"exponential", "spliced"} or PenaltyFunction
        psi(s) is exp(s) - 1. Spliced, it is s + s^2 / 2 for s > 0. Under a function of your own, an iteration
        takes a few block solves, and blocks are solved one at a time.
    step, row_scale
        alpha_j is their product. Left out, alpha_j is the penalty of `IAAL` over max(mu_j, delta) psi''(0).
    order, delay, asynchronous, batch, momentum
        As in `IAAL`.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> print(problems.bandwidth(6).solve(sd.IAALI(penalty="spliced")).status)
    optimal
    """

    name: ClassVar[str] = "iaali"
    penalty: str | PenaltyFunction = "exponential"

    def iteration(self, it: Iteration) -> None:
        """Make one iteration. `it.multipliers` is log mu on inequality rows, and lambda on equalities."""
        # The sum over the other blocks of their g_j at the delayed indexes.
        others = it.residual - it.stored_usage
        # (4.11)  y_i = argmin h_i(y) + sum_j mu_j / alpha_j psi(alpha_j (g_ji(y) + others_j))
        usage = it.minimize(it.multipliers, it.alpha, others, self.psi)
        # (4.12)  log mu_j = log mu_j + log psi'(alpha_j (g_ji(y_i) + others_j)), or (2.32) on an equality
        s = it.dual_step * (usage + others)
        it.multipliers = it.project(it.multipliers + np.where(it.inequality, log_slope(self.psi, s), s))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_penalty(self.penalty, ("exponential", "spliced"))
        if self.asynchronous and isinstance(self.penalty, PenaltyFunction):
            raise ModelError(
                "Workers cannot evaluate a penalty function of your own, so IAALI cannot be asynchronous "
                'with one. Leave out asynchronous, or use penalty="exponential" or "spliced".'
            )

    @property
    def psi(self) -> str | PenaltyFunction:
        return self.penalty

    def run_pass(self, state: IncrementalState, blocks: Blocks, current: Pass) -> None:
        if isinstance(self.penalty, str):
            return super().run_pass(state, blocks, current)
        # The lazy form knows only the built-in penalties.
        for block in self.block_order(state, blocks.layout.blocks)[current.position :].tolist():
            current.iterate(blocks, block, self.iteration)
