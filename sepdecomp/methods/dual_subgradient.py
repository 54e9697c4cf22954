"""The classical dual subgradient method."""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.steps.schedules import Step, check_step, step_at


@dataclass(frozen=True, kw_only=True)
class DualSubgradient(Method[TunedState]):
    """The classical dual subgradient method.

    Every block minimises ``h_i + lambda' u_i``. Then ``lambda += alpha r`` for the residual r, projected on
    inequality rows. Unless every block is strictly convex, the point reported is an average.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row's step is at most 2 / L_j, for an
        estimate L_j of the dual's curvature, and is halved when the row's residual changes sign. Where the
        dual has kinks, it has a diminishing floor.
    """

    name: ClassVar[str] = "dual-subgradient"
    step: Step | None = None

    def __post_init__(self) -> None:
        check_step(self.step)

    def init(self, blocks: Blocks, initial: InitialPoint) -> TunedState:
        curvature = Curvature.guessed(blocks.layout, wary=True)
        return TunedState(multipliers=initial.multipliers, tuned=self.step is None, curvature=curvature)

    def iterate(self, state: TunedState, blocks: Blocks) -> None:
        layout = blocks.layout
        prices = state.multipliers[layout.row]
        usage = blocks.solve(Subproblem.at_prices(prices))
        step = state.gradient_steps(layout, usage) if self.step is None else step_at(self.step, state.passes)
        state.multipliers = layout.project(state.multipliers + step * layout.residual(usage))
        state.observe(layout, usage, prices)
        if not layout.strict.all():
            state.update_average(blocks)
