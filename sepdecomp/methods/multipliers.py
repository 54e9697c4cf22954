"""The method of multipliers, or augmented Lagrangian method, which does not decompose.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 2, formulas (2.22) and (2.23), and for nonquadratic penalties section 4, formulas (4.5) and (4.6).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.mirror_steps import initial_multipliers
from sepdecomp.methods.adaptive.multipliers_penalty import MultipliersState, review_penalty, tuned_penalty
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.methods.nonquadratic import solve_block
from sepdecomp.methods.penalties import (
    PENALTIES,
    check_penalty,
    from_mirror_space,
    log_slope,
    mirror_bounds,
    penalty_types,
    to_mirror_space,
)
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.methods.steps.schedules import Step, check_step, step_at


@dataclass(frozen=True, kw_only=True)
class Multipliers(Method[MultipliersState]):
    """The method of multipliers: the baseline, which minimises over all the blocks at once.

    For ``min H(y)`` subject to ``y in Y`` and ``A y = b``, a pass is::

        y      <- argmin over Y of  H(y) + lambda' (A y - b) + alpha / 2 |A y - b|^2
        lambda <- lambda + alpha (A y - b)

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row gets a penalty of its own, and all
        grow while the residual falls slowly.
    penalty : {"quadratic", "exponential", "spliced"} or PenaltyFunction
        On inequality rows: quadratic with a slack and a projection, or as in `IAALI`.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.Multipliers(step=0.1))
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "multipliers"
    monolithic: ClassVar[bool] = True
    step: Step | None = None
    penalty: str | PenaltyFunction = "quadratic"

    def __post_init__(self) -> None:
        check_step(self.step)
        check_penalty(self.penalty, PENALTIES)

    def init(self, blocks: Blocks, initial: InitialPoint) -> MultipliersState:
        penalty_type = penalty_types(blocks.layout, self.penalty)
        unset = initial_multipliers(blocks.layout, initial) if self.step is None else 1.0
        theta = to_mirror_space(penalty_type, initial.multipliers, unset)
        return MultipliersState(multipliers=from_mirror_space(penalty_type, theta), theta=theta)

    def iterate(self, state: MultipliersState, blocks: Blocks) -> None:
        """Make one iteration. theta is lambda, or log mu on a row with a nonquadratic penalty."""
        layout = blocks.layout
        row = layout.row
        penalty_type = penalty_types(layout, self.penalty)
        if self.step is None:
            theta, alpha = tuned_penalty(state, layout, blocks.point.usage, self.penalty)
        else:
            theta, alpha = state.theta, np.full(layout.rows, step_at(self.step, state.passes))

        # (2.22), (4.5)  y = argmin of the augmented Lagrangian. The whole model is block 0.
        by_entry = penalty_type[row] if penalty_type.any() else None
        subproblem = Subproblem(theta[row], alpha[row], layout.rhs[row], by_entry)
        usage = solve_block(blocks, 0, subproblem, self.penalty)
        # (2.23)  lambda = lambda + alpha (A y - b), or (4.6)  log mu = log mu + log psi'(alpha G(y))
        s = alpha * layout.residual(usage)
        change = np.where(layout.inequality, log_slope(self.penalty, s), s)
        state.theta = np.clip(theta + change, *mirror_bounds(penalty_type))

        state.multipliers = from_mirror_space(penalty_type, state.theta)
        if self.step is None:
            is_quadratic = self.penalty == "quadratic"
            review_penalty(state, layout, usage, (state.theta - theta) / alpha if is_quadratic else None)
