"""How convex the blocks' costs are known to be, from their scalar terms alone."""

import numpy as np
from scipy.special import expit

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.form import BlockForm
from sepdecomp.utilities.arrays import Bools, Floats, sum_by


def strictly_convex(form: BlockForm) -> Bools:
    """Return whether each block has a strictly convex term on every free column that its uses involve."""
    curved = (form.lower == form.upper) | form.constraints.defined()
    curved[form.constraints.matrix.indices[form.costed_scalar_terms[1]]] = True
    strict = np.ones(form.blocks, dtype=bool)
    strict[form.owner[form.use.indices[~curved[form.use.indices]]]] = False
    return strict


def own_dual_lipschitz(form: BlockForm, rows: int) -> Floats:
    """Return the most that each row's use can give way to a unit of its price, with no penalty.

    It is infinite where some cost may be linear, or comes ever closer to that.
    """
    with np.errstate(all="ignore"):
        give = np.where(form.lower == form.upper, 0.0, 1 / _least_curvature(form))
        return sum_by(form.entry_row, np.where(form.convex, np.inf, form.use.power(2) @ give), rows)


def _least_curvature(form: BlockForm) -> Floats:
    """Return a lower bound on the cost's second derivative in each column, over its bounds."""
    constraints, (terms, at) = form.constraints, form.costed_scalar_terms
    column, slope = constraints.matrix.indices[at], constraints.matrix.data[at]
    second, others = np.full(len(terms), 2.0), np.flatnonzero(constraints.kind[terms] != ConeType.SQUARE)
    kind, line = constraints.kind[terms[others]], constraints.start[terms[others]]
    ends = np.array([form.lower[column[others]], form.upper[column[others]]])
    z, power = slope[others] * ends + constraints.offset[line], constraints.parameter[line]
    # Each second derivative is monotone on either side of zero, so it is least at an end or there.
    z = np.vstack([z, np.clip(0.0, z.min(axis=0), z.max(axis=0))])
    second[others] = np.select(
        [
            kind == ConeType.NEGATIVE_LOG,
            kind == ConeType.EXP,
            kind == ConeType.NEGATIVE_ENTROPY,
            kind == ConeType.LOGISTIC,
        ],
        [1 / z**2, np.exp(z), 1 / np.abs(z), expit(z) * expit(-z)],
        np.abs(power * (power - 1)) * np.abs(z) ** (power - 2),
    ).min(axis=0)
    return sum_by(column, form.cost[constraints.column[terms]] * slope**2 * second, len(form.cost))
