"""The classical dual subgradient method: dual decomposition, or Lagrangian relaxation.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formula (2.4), after Everett (1963).
"""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.steps.schedules import Step, check_step, step_at


@dataclass(frozen=True, kw_only=True)
class DualSubgradient(Method[TunedState]):
    """The classical dual subgradient method.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y
        lambda    <- lambda + alpha (sum A_i y_i - b)

    The multiplier of an inequality row is projected. Unless every block is strictly convex, the point
    reported is an average.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row's step is at most 2 / L_j, for an
        estimate L_j of the dual's curvature, and is halved when the row's residual changes sign. Where the
        dual has kinks, it has a diminishing lower limit.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.DualSubgradient(step=1e-3))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "dual-subgradient"
    step: Step | None = None

    def __post_init__(self) -> None:
        check_step(self.step)

    def init(self, blocks: Blocks, initial: InitialPoint) -> TunedState:
        lipschitz = LipschitzEstimate.from_layout(blocks.layout, conservative=True)
        return TunedState(multipliers=initial.multipliers, tuned=self.step is None, lipschitz=lipschitz)

    def iterate(self, state: TunedState, blocks: Blocks) -> None:
        layout = blocks.layout
        prices = state.multipliers[layout.row]
        # y_i = argmin h_i(y) + lambda' A_i y
        usage = blocks.solve(Subproblem.at_prices(prices))
        alpha = state.gradient_steps(layout, usage) if self.step is None else step_at(self.step, state.passes)
        # (2.4)  lambda = lambda + alpha (sum A_i y_i - b)
        state.multipliers = layout.project(state.multipliers + alpha * layout.residual(usage))
        state.observe(layout, usage, prices)
        if not layout.strict.all():
            state.update_average(blocks)
