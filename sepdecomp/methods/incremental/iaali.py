"""The incremental aggregated augmented Lagrangian method for inequalities."""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.layout import Layout
from sepdecomp.methods.incremental.iaal import IAAL
from sepdecomp.methods.penalties import Kinds, row_kinds
from sepdecomp.utilities.validation import check_choice


@dataclass(frozen=True, kw_only=True)
class IAALI(IAAL):
    """IAAL with a twice differentiable penalty psi on the inequality rows.

    With G_j the residual of one block's use and the other blocks' last uses, that block minimises
    ``h_i + sum_j mu_j / alpha_j psi(alpha_j G_j)``, and then ``mu_j *= psi'(alpha_j G_j)``. Multipliers are
    kept as logarithms, and one that is not given starts at 1. Equality rows are as in `IAAL`.

    Parameters
    ----------
    penalty : {"exponential", "spliced"}
        psi(s) is exp(s) - 1. Spliced, it is s + s^2 / 2 for s > 0.
    step, row_scale
        alpha_j is their product. Left out, alpha_j is the penalty of `IAAL` over max(mu_j, delta).
    order, delay, asynchronous, batch, momentum
        As in `IAAL`.
    """

    name: ClassVar[str] = "iaali"
    penalty: str = "exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("penalty", self.penalty, ("exponential", "spliced"))

    def kinds(self, layout: Layout) -> Kinds:
        return row_kinds(layout, self.penalty)
