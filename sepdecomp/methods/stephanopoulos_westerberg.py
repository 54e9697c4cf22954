"""The decomposition of Stephanopoulos and Westerberg, and its later variants.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, which describes in words the methods of Stephanopoulos and Westerberg (1975), Tatjewski (1989) and
Ruszczynski (1995): formulas (2.31) and (2.23), with estimates in place of the other blocks.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.jacobi_steps import tuned_penalty
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.adaptive.state import TunedState
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.penalties import from_mirror_space, penalty_types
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

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, with r = sum z_i - b::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y + alpha / 2 |A_i y - z_i + r|^2
        z_i       <- z_i + tau (A_i y_i - z_i)
        lambda    <- lambda + alpha r,  after every `inner` such passes

    An inequality row has a slack, and its multiplier is projected.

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

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.StephanopoulosWesterberg(step=2e-3))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "stephanopoulos-westerberg"
    step: Step | None = None
    inner: int = 1
    relaxation: float | None = None

    def iteration(self, state: EstimatesState, blocks: Blocks, alpha: Floats, weight: Floats) -> None:
        """Make one pass. With a `step`, each entry's `weight` is alpha; more adds a proximal term."""
        layout = blocks.layout
        z = state.estimates
        tau = state.notes["relaxation"]
        slack = penalty_types(layout)[layout.row]
        # Each block minimises the augmented Lagrangian with the others held at their estimates:
        # y_i = argmin h_i(y) + lambda' A_i y + alpha / 2 |A_i y - (z_i - r)|^2
        center = z - (alpha * layout.residual(z))[layout.row] / weight
        subproblem = Subproblem(state.multipliers[layout.row], weight, center, slack if slack.any() else None)
        usage = blocks.solve(subproblem)
        # The estimates are adjusted:  z_i = z_i + tau (A_i y_i - z_i)
        state.estimates = z = z + tau * (usage - z)
        # (2.23)  lambda = lambda + alpha (sum z_i - b)
        if (state.passes + 1) % self.inner == 0:
            state.multipliers = layout.project(state.multipliers + alpha * layout.residual(z))

        state.observe(layout, usage, from_mirror_space(slack, subproblem.price + weight * (usage - center)))

    def __post_init__(self) -> None:
        check_step(self.step)
        check_count("inner", self.inner)
        if self.relaxation is not None and not (is_number(self.relaxation) and 0 < self.relaxation <= 1):
            raise ModelError(f"relaxation must lie in (0, 1], not {self.relaxation!r}.")

    def init(self, blocks: Blocks, initial: InitialPoint) -> EstimatesState:
        q = int(blocks.layout.blocks_per_row.max(initial=1))
        default = q / (2 * q - 1) if self.step is None else 1 / q
        return EstimatesState(
            multipliers=initial.multipliers,
            tuned=self.step is None,
            lipschitz=LipschitzEstimate.from_layout(blocks.layout),
            estimates=blocks.point.usage.copy(),
            notes={"relaxation": float(self.relaxation or default)},
        )

    def iterate(self, state: EstimatesState, blocks: Blocks) -> None:
        layout = blocks.layout
        if self.step is not None:
            alpha = np.full(layout.rows, step_at(self.step, state.passes // self.inner))
            return self.iteration(state, blocks, alpha, alpha[layout.row])
        if state.passes % self.inner == 0 and (mean := state.restart(layout, state.estimates)) is not None:
            state.estimates = mean
        self.iteration(state, blocks, *tuned_penalty(state, layout))
