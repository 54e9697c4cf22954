"""The incremental aggregated dual gradient method (IADG).

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.6) and (2.7).
"""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.incremental_steps import tune_iadg
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.base import Aggregated, IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.incremental.lazy import DUAL_STEP
from sepdecomp.methods.penalties import penalty_types


@dataclass(frozen=True, kw_only=True)
class IADG(Aggregated):
    """The incremental aggregated dual gradient method.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, each iteration selects one
    block i::

        y_i    <- argmin over Y_i of  h_i(y) + lambda' A_i y
        lambda <- lambda + alpha (A_i y_i + (the other blocks' stored A_j y_j) - b)

    The multiplier of an inequality row is projected. Unless every block is strictly convex, the point
    reported is an average.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row's step is at most 2 / (m L_j), for an
        estimate L_j of the dual's curvature, and is halved when the row's residual changes sign.
    order, delay, asynchronous
        As in `IAAL`.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.IADG(step=5e-4))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "iadg"

    def iteration(self, it: Iteration) -> None:
        """Make one iteration. The new A_i y_i then replaces the block's stored one."""
        # The sum over j != i of A_j y_j at their delayed indexes, less b.
        others = it.residual - it.stored_usage
        # (2.6)  y_i = argmin h_i(y) + lambda' A_i y
        usage = it.minimize(it.multipliers)
        # (2.7)  lambda = lambda + alpha (A_i y_i + others)
        it.multipliers = it.project(it.multipliers + it.dual_step * (usage + others))

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout = blocks.layout
        aggregate = AggregateState.initial(
            layout, penalty_types(layout), initial.multipliers, self.imposed_delay
        )
        aggregate.set_usage(layout, blocks.point.usage)
        aggregate.rows[:, DUAL_STEP] = 1.0
        return IncrementalState(
            multipliers=initial.multipliers,
            tuned=self.step is None,
            lipschitz=LipschitzEstimate.from_layout(layout, conservative=True),
            aggregate=aggregate,
            seed=initial.seed,
        )

    def before_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        if state.tuned:
            tune_iadg(state, blocks.layout, blocks.point.usage, self.expected_delay(blocks))

    def after_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        if not blocks.layout.strict.all():
            state.update_average(blocks)
