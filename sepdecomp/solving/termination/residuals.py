"""How far a point is from feasible and from optimal. All is in the minimisation form, without constants."""

from typing import NamedTuple

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Point
from sepdecomp.utilities.arrays import Floats, sum_by


class Metrics(NamedTuple):
    """A point's figures. `weighted_infeasibility` is the violation, valued at the prices, over `scale`."""

    objective: float
    violation: float
    weighted_infeasibility: float
    gap: float
    scale: float
    sizes: Floats


class Residuals:
    """Measures the points of one layout."""

    def __init__(self, layout: Layout, tol: float) -> None:
        self._layout, self._tol = layout, tol
        fixed = sum_by(layout.fixed_row, layout.fixed_amount, layout.rows)
        self._fixed = sum_by(layout.fixed_row, np.abs(layout.fixed_amount), layout.rows)
        self._least = np.maximum(np.abs(layout.rhs + fixed), layout.min_row_scale)

    def sizes(self, usage: Floats) -> Floats:
        """Return what each row's excess is relative to."""
        return np.maximum(self._layout.total(np.abs(usage)) + self._fixed, self._least)

    def measure(self, point: Point, multipliers: Floats, bound: float, local: float = 0.0) -> Metrics:
        """Return a point's figures. `local` is its violation of the blocks' own constraints."""
        layout, sizes = self._layout, self.sizes(point.usage)
        excess, prices = np.abs(layout.project(layout.residual(point.usage))), np.abs(multipliers)
        objective = float(point.cost.sum())
        # Costs that cancel leave an objective near zero, which is no measure of the problem's size.
        traded = min(1e-3 * float(prices @ sizes), layout.min_cost_scale)
        scale = max(abs(objective), 1e-2 * float(np.abs(point.cost).sum()), traded)
        # The floor is only an estimate, so it counts only where the objective cannot be told from zero.
        if scale <= min(self._tol, 1e-4) * layout.min_cost_scale:
            scale = layout.min_cost_scale
        priced = float(prices @ excess) / scale
        gap = max(abs(objective - bound) / scale, priced)
        violation = float((excess / sizes).max(initial=local))
        return Metrics(objective, _worst(violation), _worst(priced), _worst(gap + 0 * priced), scale, sizes)


def _worst(figure: float) -> float:
    return np.inf if np.isnan(figure) else figure
