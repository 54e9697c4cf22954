"""The diagonally scaled form of ADMM."""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.admm import ADMM
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class ScaledADMM(ADMM):
    """ADMM, with each row's residual spread over only the m_j blocks that touch it.

    Every block minimises ``h_i + lambda' u_i + alpha / 2 |u_i - z_i|^2``. Then
    ``lambda_j += alpha / m_j r_j``, and z_i is u_i less the change of lambda over alpha.

    Parameters
    ----------
    step : float or callable, optional
        The penalty alpha, or a function of the iteration count. Left out, each block gets a penalty for
        each of its rows, all are adapted as the run goes, and the iteration is accelerated.
    """

    name: ClassVar[str] = "admm-scaled"

    def natural_weight(self, layout: Layout) -> Floats:
        return layout.natural_weight()

    def dual_lipschitz(self, layout: Layout, weight: Floats) -> Floats:
        """Return what divides each row's residual to give its multiplier's change: m_j / alpha."""
        return layout.dual_lipschitz(weight)
