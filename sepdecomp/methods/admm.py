"""The alternating direction method of multipliers for separable problems."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.adaptive.anderson import Anderson
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.steps.schedules import Step, check_step, step_at
from sepdecomp.utilities.arrays import Floats, geometric_mean_by


@dataclass(kw_only=True)
class AdmmState(State):
    """`prices` and `prox_center` are what the next pass asks with. The rest serves the self-tuned form."""

    prices: Floats
    prox_center: Floats
    weight: Floats
    anderson: Anderson = field(default_factory=Anderson)
    next_tuning: int = 5
    tuned_prices: Floats
    tuned_target: Floats


@dataclass(frozen=True, kw_only=True)
class ADMM(Method[AdmmState]):
    """ADMM, with each row's residual spread over all m blocks.

    With u_i = A_i y_i - b_i and r the sum of the u_i less the right-hand side, every block minimises
    ``h_i + lambda' u_i + alpha / 2 |u_i - u_i^k + r^k / m|^2``, and then ``lambda += alpha / m r``.
    On an inequality row lambda is projected, and r is the change of lambda times m / alpha.

    Parameters
    ----------
    step : float or callable, optional
        The penalty alpha, or a function of the iteration count. Left out, each row gets a penalty that is
        adapted as the run goes, and the iteration is accelerated.
    """

    name: ClassVar[str] = "admm"
    step: Step | None = None

    def __post_init__(self) -> None:
        check_step(self.step)

    def natural_weight(self, layout: Layout) -> Floats:
        """Return each entry's penalty before any tuning."""
        return geometric_mean_by(layout.row, layout.natural_weight(), layout.rows)[layout.row]

    def dual_lipschitz(self, layout: Layout, weight: Floats) -> Floats:
        """Return what divides each row's residual to give its multiplier's change: m / alpha."""
        return layout.dual_lipschitz(weight) * layout.blocks / np.maximum(layout.blocks_per_row, 1)

    def init(self, blocks: Blocks, initial: InitialPoint) -> AdmmState:
        layout, prices, usage = blocks.layout, initial.multipliers, blocks.point.usage
        weight = self.natural_weight(layout) if self.step is None else self._literal_weight(layout, 0)
        target = self._balance(layout, weight, prices, usage)[1]
        return AdmmState(
            multipliers=prices,
            prices=prices,
            prox_center=target,
            weight=weight,
            tuned_prices=prices,
            tuned_target=target,
        )

    def iterate(self, state: AdmmState, blocks: Blocks) -> None:
        layout = blocks.layout
        weight = state.weight if self.step is None else self._literal_weight(layout, state.passes)
        subproblem = Subproblem(state.prices[layout.row], weight, state.prox_center)
        usage = subproblem.lifted(blocks.solve(subproblem), layout.convex)
        prices, target = self._balance(layout, weight, state.prices, usage)
        state.multipliers, state.dual_residual = (
            prices,
            layout.dual_residual(prices, weight * (target - state.prox_center)),
        )
        if self.step is None:
            excess = np.abs(prices - state.prices) * self.dual_lipschitz(layout, weight)
            state.violation = float(
                (excess / (layout.total(np.abs(usage)) + layout.min_row_scale)).max(initial=0.0)
            )
            prices, target = self._tuned(state, layout, prices, target)
        state.prices, state.prox_center = prices, target

    def _literal_weight(self, layout: Layout, iteration: int) -> Floats:
        assert self.step is not None
        return np.full(len(layout.row), step_at(self.step, iteration))

    def _balance(
        self, layout: Layout, weight: Floats, prices: Floats, usage: Floats
    ) -> tuple[Floats, Floats]:
        """Return the next multipliers, and the targets that share out each row's residual."""
        moved = layout.project(prices + layout.residual(usage) / self.dual_lipschitz(layout, weight))
        return moved, usage + (prices - moved)[layout.row] / weight

    def _tuned(
        self, state: AdmmState, layout: Layout, prices: Floats, target: Floats
    ) -> tuple[Floats, Floats]:
        """Return an extrapolated iterate, or the plain one where the penalty has just changed."""
        price_unit, target_unit = np.sqrt(self.dual_lipschitz(layout, state.weight)), np.sqrt(state.weight)
        if state.passes + 1 >= state.next_tuning:
            # A heuristic: the best penalty makes prices and targets travel equally far, in its own metric.
            by_prices = np.linalg.norm(price_unit * (prices - state.tuned_prices))
            by_targets = np.linalg.norm(target_unit * (target - state.tuned_target))
            state.next_tuning += max(10, state.passes // 4)
            state.tuned_prices, state.tuned_target = prices, target
            factor = float(np.clip(np.sqrt(by_prices / by_targets), 0.1, 10))
            scale = state.notes.get("penalty_scale", 1.0) * factor
            if not 0.7 < factor < 1.4 and 1e-6 < scale < 1e6:
                state.weight, state.anderson = state.weight * factor, Anderson()
                state.notes["penalty_scale"] = scale
                return prices, target
        point = state.anderson.next_point(
            np.concatenate([price_unit * state.prices, target_unit * state.prox_center]),
            np.concatenate([price_unit * prices, target_unit * target]),
        )
        return point[: layout.rows] / price_unit, point[layout.rows :] / target_unit
