"""The decomposition of Stephanopoulos and Westerberg, and its later variants."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.lipschitz import Curvature
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.penalties import multipliers_of, row_kinds
from sepdecomp.methods.steps.schedules import Step, check_step, step_at
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count, is_number


@dataclass(kw_only=True)
class EstimatesState(TunedState):
    """`estimates` are the z_i, by entry."""

    estimates: Floats


@dataclass(frozen=True, kw_only=True)
class StephanopoulosWesterberg(Method[EstimatesState]):
    """Simultaneous minimisation of the augmented Lagrangian, against estimates z_i of the blocks' uses.

    With r_i the residual of u_i and the other blocks' estimates, every block minimises
    ``h_i + lambda' u_i + alpha / 2 |r_i|^2``, and then ``z += tau (u - z)``. After `inner` such passes,
    ``lambda += alpha r`` for the residual r of the estimates. An inequality row has a slack in r_i, and its
    multiplier is projected.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the number of multiplier updates so far. Left out, it follows an estimate of
        the dual's curvature on each row, and a proximal term holds each block near its estimate.
    inner : int
        The passes between two multiplier updates.
    relaxation : float, optional
        tau, in (0, 1]. With a step it is by default 1 / q, where q is the most blocks that share a row.
        Without one the proximal term grows with q instead, and tau is q / (2 q - 1).
    """

    name: ClassVar[str] = "stephanopoulos-westerberg"
    step: Step | None = None
    inner: int = 1
    relaxation: float | None = None

    def __post_init__(self) -> None:
        check_step(self.step)
        check_count("inner", self.inner)
        if self.relaxation is not None and not (is_number(self.relaxation) and 0 < self.relaxation <= 1):
            raise ModelError(f"relaxation must lie in (0, 1], not {self.relaxation!r}.")

    def init(self, blocks: Blocks, initial: InitialPoint) -> EstimatesState:
        most = int(blocks.layout.blocks_per_row.max(initial=1))
        default = most / (2 * most - 1) if self.step is None else 1 / most
        return EstimatesState(
            multipliers=initial.multipliers,
            tuned=self.step is None,
            curvature=Curvature.guessed(blocks.layout),
            estimates=blocks.point.usage.copy(),
            notes={"relaxation": float(self.relaxation or default)},
        )

    def iterate(self, state: EstimatesState, blocks: Blocks) -> None:
        layout, row = blocks.layout, blocks.layout.row
        is_due = state.tuned and state.passes % self.inner == 0
        if is_due and (mean := state.restart(layout, state.estimates)) is not None:
            state.estimates = mean
        estimates = state.estimates
        if self.step is None:
            penalty = state.caution.factor / (2 * state.curvature.by_row)
            # Each block takes on a share of a row's residual that follows how far its use can move.
            weight = (penalty * layout.total(layout.usage_scale))[row] / layout.usage_scale
        else:
            penalty = np.full(layout.rows, step_at(self.step, state.passes // self.inner))
            weight = penalty[row]
        kind = row_kinds(layout)[row]
        target = estimates - (penalty * layout.residual(estimates))[row] / weight
        subproblem = Subproblem(state.multipliers[row], weight, target, kind if kind.any() else None)
        usage = blocks.solve(subproblem)
        state.estimates = estimates + state.notes["relaxation"] * (usage - estimates)
        if (state.passes + 1) % self.inner == 0:
            state.multipliers = layout.project(state.multipliers + penalty * layout.residual(state.estimates))
        state.observe(layout, usage, multipliers_of(kind, subproblem.price + weight * (usage - target)))
