"""The incremental augmented Lagrangian method (IAL).

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.26) and (2.27).
"""

from dataclasses import dataclass
from typing import ClassVar

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.adaptive.incremental_steps import tune_ial
from sepdecomp.methods.adaptive.lipschitz import LipschitzEstimate
from sepdecomp.methods.base import InitialPoint
from sepdecomp.methods.incremental.base import Incremental, IncrementalState
from sepdecomp.methods.incremental.epoch import AggregateState
from sepdecomp.methods.incremental.iteration import Iteration
from sepdecomp.methods.incremental.lazy import DUAL_STEP, PENALTY, RESIDUAL
from sepdecomp.methods.penalties import penalty_types
from sepdecomp.utilities.arrays import sum_by


@dataclass(frozen=True, kw_only=True)
class IAL(Incremental):
    """The incremental augmented Lagrangian method. The point that it reports is an average.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum (A_i y_i - b_i) = 0``, each iteration
    selects one block i::

        y_i    <- argmin over Y_i of  h_i(y) + lambda' (A_i y - b_i) + alpha / 2 |A_i y - b_i|^2
        lambda <- lambda + alpha (A_i y_i - b_i)

    b_i is ``rhs / m`` less the constant of the block's use as declared. An inequality row has a slack, and
    its multiplier is projected.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count; it has to diminish, as `Diminishing` does. Left out, it
        follows an estimate of the dual's curvature, and the b_i are re-centred on the blocks' uses each pass.
    order
        As in `IAAL`.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve("ial", tol=1e-4)
    >>> print(result.status, f"{result.prices['demand']:.2f}")
    optimal 9.15
    """

    name: ClassVar[str] = "ial"

    def iteration(self, it: Iteration) -> None:
        """Make one iteration."""
        # IAL never changes what is stored: a residual of -rhs / m, or if self-tuned, the b_i as usage.
        b_i = it.stored_usage - it.residual - it.constant_usage()
        # (2.26)  y_i = argmin h_i(y) + lambda' (A_i y - b_i) + alpha / 2 |A_i y - b_i|^2
        usage = it.minimize(it.multipliers, it.alpha, -b_i)
        # (2.27)  lambda = lambda + alpha (A_i y_i - b_i)
        it.multipliers = it.project(it.multipliers + it.dual_step * (usage - b_i))

    def init(self, blocks: Blocks, initial: InitialPoint) -> IncrementalState:
        layout = blocks.layout
        tuned = self.step is None
        aggregate = AggregateState.initial(layout, penalty_types(layout), initial.multipliers)
        aggregate.aggregated = False
        if not tuned:
            declared_rhs = layout.rhs + sum_by(layout.fixed_row, layout.fixed_amount, layout.rows)
            aggregate.own_constants = True
            aggregate.rows[:, RESIDUAL] = -declared_rhs / layout.blocks
            aggregate.rows[:, DUAL_STEP] = aggregate.rows[:, PENALTY] = 1.0
        return IncrementalState(
            multipliers=initial.multipliers,
            tuned=tuned,
            lipschitz=LipschitzEstimate.from_layout(layout),
            aggregate=aggregate,
            seed=initial.seed,
        )

    def before_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        if state.tuned:
            tune_ial(state, blocks.layout, blocks.point.usage)

    def after_pass(self, state: IncrementalState, blocks: Blocks) -> None:
        state.update_average(blocks)
