"""The diagonally scaled form of ADMM for separable problems.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.35) to (2.37), after Bertsekas and Tsitsiklis (1989), section 3.4, example 4.4.
"""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.admm import ADMM
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class ScaledADMM(ADMM):
    """ADMM, with each row's residual spread over only the m_j blocks that touch it.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, with r = sum A_i y_i - b::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y + alpha / 2 |A_i y - z_i|^2
        lambda_j  <- lambda_j + alpha / m_j r_j
        z_i       <- A_i y_i - (the change of lambda) / alpha

    The multiplier of an inequality row is projected.

    Parameters
    ----------
    step : float or callable, optional
        The penalty alpha, or a function of the iteration count. Left out, each block gets a penalty for
        each of its rows, all are adapted as the run goes, and the iteration is accelerated.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve("admm-scaled")
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "admm-scaled"

    def iteration(
        self, blocks: Blocks, multipliers: Floats, z: Floats, alpha: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the next usage A_i y_i, multipliers and z_i."""
        layout = blocks.layout
        m_j_over_alpha = self.dual_lipschitz(layout, alpha)
        # (2.35)  y_i = argmin h_i(y) + lambda' A_i y + alpha / 2 |A_i y - z_i|^2
        subproblem = Subproblem(multipliers[layout.row], alpha, z)
        usage = subproblem.lifted(blocks.solve(subproblem), layout.convex)
        # (2.36)  lambda_j = lambda_j + alpha / m_j (sum A_ji y_i - b_j)
        updated = layout.project(multipliers + layout.residual(usage) / m_j_over_alpha)
        # (2.37)  z_i = A_i y_i + (old lambda - new lambda) / alpha
        z = usage + (multipliers - updated)[layout.row] / alpha
        return usage, updated, z

    def natural_weight(self, layout: Layout) -> Floats:
        return layout.natural_weight()

    def dual_lipschitz(self, layout: Layout, alpha: Floats) -> Floats:
        """Return each row's inverse dual step: the sum of 1 / alpha over its m_j blocks."""
        return layout.dual_lipschitz(alpha)
