"""The method of multipliers, which does not decompose."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks, Penalty, Subproblem
from sepdecomp.methods.adaptive.state import imbalance
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.penalties import (
    PENALTIES,
    first_levels,
    in_levels,
    level_limits,
    multipliers_of,
    row_kinds,
)
from sepdecomp.methods.steps.schedules import Step, check_step, step_at
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_choice

FIRST_SCALE, LARGEST_SCALE = 10.0, 1e6


@dataclass(kw_only=True)
class MultipliersState(State):
    """The multipliers' levels. `scale` is the tuned penalty over the natural one, at this last `error`."""

    levels: Floats
    scale: float = FIRST_SCALE
    ceiling: float = LARGEST_SCALE
    error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Multipliers(Method[MultipliersState]):
    """The method of multipliers: the baseline, which minimises over all the blocks at once.

    With r the residual, it minimises ``sum h_i + lambda' r + alpha / 2 |r|^2``, and then
    ``lambda += alpha r``. One such solve counts as a pass.

    Parameters
    ----------
    step : float or callable, optional
        alpha, or a function of the iteration count. Left out, each row gets a penalty of its own, and all
        grow while the residual falls slowly.
    penalty : {"quadratic", "exponential", "spliced"}
        On inequality rows: quadratic with a slack and a projection, or as in `IAALI`.
    """

    name: ClassVar[str] = "multipliers"
    monolithic: ClassVar[bool] = True
    step: Step | None = None
    penalty: str = "quadratic"

    def __post_init__(self) -> None:
        check_step(self.step)
        check_choice("penalty", self.penalty, PENALTIES)

    def init(self, blocks: Blocks, initial: InitialPoint) -> MultipliersState:
        kind = row_kinds(blocks.layout, self.penalty)
        levels = first_levels(blocks.layout, kind, initial, tuned=self.step is None)
        return MultipliersState(multipliers=multipliers_of(kind, levels), levels=levels)

    def iterate(self, state: MultipliersState, blocks: Blocks) -> None:
        layout, levels, row = blocks.layout, state.levels, blocks.layout.row
        kind, dual_lipschitz = row_kinds(layout, self.penalty), layout.dual_lipschitz(layout.natural_weight())
        if self.step is None:
            step = state.scale / dual_lipschitz
            levels, factor = in_levels(layout, kind, levels, step, layout.residual(blocks.point.usage))
            step = step * factor
        else:
            step = np.full(layout.rows, step_at(self.step, state.passes))
        usage = blocks.solve(
            Subproblem(levels[row], step[row], layout.rhs[row], kind[row] if kind.any() else None)
        )
        push = step * layout.residual(usage)
        np.log1p(push, out=push, where=(kind == Penalty.SPLICED) & (push > 0))
        state.levels = np.clip(levels + push, *level_limits(kind))
        state.multipliers = multipliers_of(kind, state.levels)
        if self.step is None and self.penalty == "quadratic":
            excess = (state.levels - levels) / step
            _adapt(state, float(np.sqrt(excess @ (excess / dual_lipschitz))), monotone=True)
        elif self.step is None:
            _adapt(state, imbalance(layout, usage, state.multipliers, dual_lipschitz), monotone=False)


def _adapt(state: MultipliersState, error: float, *, monotone: bool) -> None:
    """Raise the penalties while the error falls slowly.

    Where exact solves would never let it rise, a rise shows that the penalties are too large for the solver.
    """
    if state.error is not None:
        if monotone and error > 2 * state.error:
            state.scale = state.ceiling = max(state.scale / 4, FIRST_SCALE)
        elif error > state.error / 4:
            state.scale = min(4 * state.scale, state.ceiling)
    state.error, state.notes["penalty_scale"] = error, state.scale
