"""How convex the blocks' costs are known to be, from their scalar terms alone."""

import numpy as np
from scipy.special import expit

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.form import BlockForm, Slice
from sepdecomp.utilities.arrays import Bools, Floats, sum_by


def convexity(form: BlockForm, rows: int) -> tuple[Bools, Floats | float]:
    """Return `strictly_convex` and `own_dual_lipschitz`, which is infinite unless every block is strict."""
    strict = np.empty(form.blocks, dtype=bool)

    def of_slice(part: Slice) -> Floats | float:
        strict[part.blocks] = strictly_convex(part.form)
        return own_dual_lipschitz(part.form, rows) if strict[part.blocks].all() else np.inf

    lipschitz = sum(form.map_slices(of_slice))
    return strict, lipschitz if strict.all() else np.inf


def strictly_convex(form: BlockForm) -> Bools:
    """Return whether each block has a strictly convex term on every free column that its uses involve."""
    curved = (form.lower == form.upper) | form.constraints.defined()
    curved[form.constraints.matrix.indices[form.costed_scalar_terms[1]]] = True
    strict = np.ones(form.blocks, dtype=bool)
    if len(flat := form.use.indices[~curved[form.use.indices]]):
        strict[form.owner[flat]] = False
    return strict


def own_dual_lipschitz(form: BlockForm, rows: int) -> Floats:
    """Return a bound on the diagonal of the dual function's Hessian, with no penalty.

    It is infinite where some cost may be linear, or comes ever closer to that.
    """
    with np.errstate(all="ignore"):
        inverse_curvature = np.where(form.lower == form.upper, 0.0, 1 / _least_curvature(form))
        by_entry = np.where(form.convex, np.inf, form.use.power(2) @ inverse_curvature)
        return sum_by(form.entry_row, by_entry, rows)


def _least_curvature(form: BlockForm) -> Floats:
    """Return a lower bound on the cost's second derivative in each column, over its bounds."""
    constraints = form.constraints
    terms, at = form.costed_scalar_terms
    column = constraints.matrix.indices[at]
    slope = constraints.matrix.data[at]
    second = np.full(len(terms), 2.0)
    others = np.flatnonzero(constraints.kind[terms] != ConeType.SQUARE)
    if len(others):
        kind = constraints.kind[terms[others]]
        row = constraints.start[terms[others]]
        ends = np.array([form.lower[column[others]], form.upper[column[others]]])
        z = slope[others] * ends + constraints.offset[row]
        # Each second derivative is monotone on either side of zero, so it is least at an end or there.
        z = np.vstack([z, np.clip(0.0, z.min(axis=0), z.max(axis=0))])
        for each in np.flatnonzero(np.bincount(kind)).tolist():
            same = kind == each
            power = constraints.parameter[row[same]]
            second[others[same]] = _second_derivative(each, z[:, same], power).min(axis=0)
    return sum_by(column, form.cost[constraints.column[terms]] * slope**2 * second, len(form.cost))


def _second_derivative(kind: int, z: Floats, power: Floats) -> Floats:
    if kind == ConeType.NEGATIVE_LOG:
        return 1 / z**2
    if kind == ConeType.EXP:
        return np.exp(z)
    if kind == ConeType.NEGATIVE_ENTROPY:
        return 1 / np.abs(z)
    if kind == ConeType.LOGISTIC:
        return expit(z) * expit(-z)
    return np.abs(power * (power - 1)) * np.abs(z) ** (power - 2)
