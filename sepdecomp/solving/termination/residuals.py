"""The relative violation and duality gap. All is in the minimisation form."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.presolve import activity_range
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Point
from sepdecomp.subproblems.solvers.box import ROUNDOFF
from sepdecomp.utilities.arrays import Floats, max_by, segment_ids, sum_by

MAX_OVER_RHS = 10.0
"""Uses that cancel make a row at most this many times as large as its right-hand side."""
MAX_OVER_FORCED_USE = 1e3
"""The same for a right-hand side of zero, where a use that bounds keep from zero is what has to be met."""
MIN_SHARE_OF_TERMS = 1e-6
"""A row's size keeps this share of the terms that cancel in it, since their sum has few more digits."""
NEGLIGIBLE_RHS = 1e-9
"""A right-hand side below this share of the size of a row whose terms vanish is noise in the data."""
ZERO_OBJECTIVE = 1e-3
"""Costs that cancel to zero are measured by this share of them, up to a unit of the cheapest column."""
UNIT_ROUNDOFF = 1e-16
MIN_COEFFICIENT = 1e-3
"""Where all terms vanish, the size is at most the least coefficient, or this if that is less.

So an estimate of scale can only make the check stricter than it is in the user's own units.
"""


class Metrics(NamedTuple):
    """A point's figures. `weighted_infeasibility` is the violation, valued at the prices, over `scale`."""

    objective: float
    violation: float
    weighted_infeasibility: float
    gap: float
    scale: float
    sizes: Floats


class Residuals:
    """Measures the points of one program, whose objective has this additive `constant`.

    Attributes
    ----------
    min_sizes : array
        The least that each row's excess is relative to.
    """

    def __init__(self, program: ScaledProgram, tol: float, constant: float = 0.0) -> None:
        form, layout = program.form, program.layout
        self._layout = layout
        self._tol = tol
        self._constant = constant
        self._fixed = sum_by(layout.fixed_row, np.abs(layout.fixed_amount), layout.rows)
        declared = np.abs(layout.rhs + sum_by(layout.fixed_row, layout.fixed_amount, layout.rows))
        is_fixed = form.lower == form.upper
        constants = (
            form.offset + form.use @ np.where(is_fixed, form.lower, 0.0) if is_fixed.any() else form.offset
        )
        net = np.abs(layout.residual(constants))
        net[net <= 100 * ROUNDOFF * (declared + self._fixed + layout.total(np.abs(constants)))] = 0.0
        at_zero = np.zeros(layout.rows)
        forced = np.full(layout.rows, np.inf)
        if (net <= NEGLIGIBLE_RHS * layout.min_row_scale).any():
            at_zero = np.minimum(layout.min_row_scale, least_coefficients(program))
            net[net <= NEGLIGIBLE_RHS * at_zero] = 0.0
            forced = MAX_OVER_FORCED_USE * _forced_use(program, constants)
        self._max_sizes = np.where(net > 0, MAX_OVER_RHS * net, forced)
        self.min_sizes = np.minimum(
            np.maximum(declared, np.where(net > 0, layout.min_row_scale, at_zero)), self._max_sizes
        )
        self._cheapest = float(np.abs(form.cost).min(initial=np.inf, where=form.cost != 0))
        self._min_scale = min(layout.min_cost_scale, max(self._cheapest, MIN_COEFFICIENT))

    def sizes(self, usage: Floats) -> Floats:
        """Return what each row's excess is relative to."""
        terms = self._layout.total(np.abs(usage)) + self._fixed
        # A right-hand side that is roundoff beside the terms stands for zero.
        largest = np.where(self._max_sizes > 1e3 * ROUNDOFF * terms, self._max_sizes, np.inf)
        # However many digits it takes, at most a tenth of the right-hand side may go unmet.
        attainable = np.minimum(MIN_SHARE_OF_TERMS * terms, largest / (10 * MAX_OVER_RHS * self._tol))
        return np.maximum(np.minimum(terms, np.maximum(largest, attainable)), self.min_sizes)

    def measure(self, point: Point, multipliers: Floats, bound: float, local: float = 0.0) -> Metrics:
        """Return a point's figures. `local` is its violation of the blocks' own constraints."""
        layout, sizes = self._layout, self.sizes(point.usage)
        excess = np.abs(layout.project(layout.residual(point.usage)))
        prices = np.abs(multipliers)
        objective = float(point.cost.sum())
        terms = float(np.abs(point.cost).sum())
        scale = self._gap_scale(objective, terms, float(prices @ sizes))
        priced = float(prices @ excess) / scale
        gap = max(abs(objective - bound) / scale, priced, UNIT_ROUNDOFF * terms / scale)
        violation = float((excess / sizes).max(initial=local))
        return Metrics(objective, _worst(violation), _worst(priced), _worst(gap + 0 * priced), scale, sizes)

    def _gap_scale(self, objective: float, terms: float, traded: float) -> float:
        """Return the objective's size, with or without its constant, or what stands in for a size of zero."""
        size = min(abs(objective), abs(objective + self._constant))
        at_zero = max(min(ZERO_OBJECTIVE * terms, max(self._cheapest, 1.0)), self._min_scale)
        if size <= min(self._tol, 1e-4) * at_zero:
            return at_zero
        return max(size, 1e-3 * min(traded, self._min_scale))


def least_coefficients(program: ScaledProgram) -> Floats:
    """Return the least coefficient of each coupling row, or `MIN_COEFFICIENT` if that is more."""
    use, layout = program.form.use, program.layout
    least = -max_by(layout.row[segment_ids(use.indptr)], -np.abs(use.data), layout.rows, -np.inf)
    return np.maximum(least, MIN_COEFFICIENT)


def _forced_use(program: ScaledProgram, constants: Floats) -> Floats:
    """Return each row's least use that its bounds keep from zero, times the number of such; or infinity."""
    form, layout = program.form, program.layout
    with np.errstate(invalid="ignore"):
        least, most = (side + form.offset for side in activity_range(form.use, form.lower, form.upper))
        forced = np.fmax(least, -most)
        is_forced = (forced > 0) & (most > least) & (forced > 100 * ROUNDOFF * np.abs(constants))
    row = layout.row[is_forced]
    count = np.maximum(np.bincount(row, minlength=layout.rows), 1)
    return -max_by(row, -forced[is_forced], layout.rows, -np.inf) * count


def _worst(figure: float) -> float:
    return np.inf if np.isnan(figure) else figure
