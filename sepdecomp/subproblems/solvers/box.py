"""The minimum of a Lagrangian over a box, which makes any multipliers of the right signs a lower bound.

This is the safe bound of Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear
programming", Mathematical Programming 99 (2004), with a diagonal Hessian and without directed rounding.
"""

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Floats, segment_ids, sum_by

ROUNDOFF = 1e-15
"""The error of a short sum, as a share of its terms' absolute values."""
ROUNDING = 1e-12
"""Below this share of its terms, a sum may count as zero: what a long sum or a linear solve leaves."""
PROPAGATION_ROUNDS = 8
"""Each round of bound propagation reaches one row farther, and costs a few products with the matrix."""
SLICE = 100_000
"""Rows are propagated so many nonzeros at a time, which keeps the temporary arrays in cache."""


def box_minima(
    reduced_cost: Floats,
    terms: Floats,
    lower: Floats,
    upper: Floats,
    hessian: Floats | None = None,
    point: Floats | None = None,
    *,
    rounding: float = ROUNDING,
) -> Floats:
    """Return each column's minimum of ``hessian * x**2 / 2 + reduced_cost * x`` between its bounds.

    A reduced cost that points to an infinite bound gives minus infinity, unless it is within `rounding`
    of `terms`, the sum of the absolute values that it was added up from: ``abs(c) + abs(A).T @ abs(y)``.
    It is then charged at `point`, but never credited there: a distant point would raise the bound at will.
    Towards a finite bound, only plain roundoff is forgiven.

    Examples
    --------
    >>> reduced_cost, terms = np.array([-2.0, -1e-9, -1e-16]), np.ones(3)
    >>> box_minima(reduced_cost, terms, np.zeros(3), np.array([3.0, np.inf, np.inf])).tolist()
    [-6.0, -inf, 0.0]
    """
    with np.errstate(all="ignore"):
        x = np.where(reduced_cost > 0, lower, upper)
        is_zero = np.abs(reduced_cost) <= np.where(np.isinf(x), rounding, ROUNDOFF) * terms
        minima = reduced_cost * np.where(is_zero, np.clip(0.0, lower, upper), x) + 0.0
        if point is not None:
            minima = np.where(is_zero, np.minimum(minima, reduced_cost * point), minima)
        if hessian is not None:
            x = np.clip(-reduced_cost / hessian, lower, upper)
            minima = np.where(hessian > 0, (hessian * x / 2 + reduced_cost) * x, minima)
    return np.where(np.isnan(minima), -np.inf, minima)


def implied_bounds(
    matrix: sp.csr_array, row_lower: Floats, row_upper: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return tighter bounds that every x with ``row_lower <= matrix @ x <= row_upper`` keeps.

    They are rounded outwards, and never cross. Compute them once, and give them to `box_minima`.

    Examples
    --------
    >>> row, limit = sp.csr_array([[1.0, 2.0]]), np.array([4.0])
    >>> implied_bounds(row, -np.inf * limit, limit, np.zeros(2), np.full(2, np.inf))[1].round(9).tolist()
    [4.0, 2.0]
    """
    above, below = np.flatnonzero(row_upper < np.inf), np.flatnonzero(row_lower > -np.inf)
    parts = []
    for sign, rows, limit in (1.0, above, row_upper), (-1.0, below, row_lower):
        for some in np.array_split(rows, 1 + matrix.nnz // SLICE):
            parts.append((sign * matrix[some], sign * limit[some]))
            parts[-1][0].eliminate_zeros()
    changed = np.ones(len(lower), dtype=bool)
    for _ in range(PROPAGATION_ROUNDS):
        new_lower, new_upper = lower.copy(), upper.copy()
        for part, rhs in parts:
            # A row says something new only if one of its columns has a new bound.
            touched = np.append(0, np.cumsum(changed[part.indices]))[part.indptr]
            active = touched[1:] > touched[:-1]
            if 2 * np.count_nonzero(active) > len(rhs):
                _tighten(part, rhs, lower, upper, new_lower, new_upper)
            elif active.any():
                _tighten(part[active], rhs[active], lower, upper, new_lower, new_upper)
        changed = (new_lower != lower) | (new_upper != upper)
        if (new_lower > new_upper).any():
            break
        with np.errstate(invalid="ignore"):
            progress = (new_upper - new_lower < (upper - lower) / 2).any()
        progress |= np.isinf([new_lower, new_upper]).sum() < np.isinf([lower, upper]).sum()
        lower, upper = new_lower, new_upper
        if not progress:
            break
    return lower, upper


def _tighten(
    rows: sp.csr_array, rhs: Floats, lower: Floats, upper: Floats, new_lower: Floats, new_upper: Floats
) -> None:
    """Tighten the new bounds by what ``rows @ x <= rhs`` implies within the old ones."""
    row, column, rising = segment_ids(rows.indptr), rows.indices, rows.data > 0
    least = rows.data * np.where(rising, lower[column], upper[column])
    is_open = np.isinf(least)
    least[is_open] = 0.0
    rounding = 1e-14 * (sum_by(row, np.abs(least), len(rhs)) + np.abs(rhs))
    slack = rhs - sum_by(row, least, len(rhs)) + rounding
    limit = (slack[row] + least) / rows.data
    is_known = np.bincount(row[is_open], minlength=len(rhs))[row] == is_open
    for ufunc, new, applies in (np.minimum, new_upper, rising), (np.maximum, new_lower, ~rising):
        entries = np.flatnonzero(is_known & applies)
        ufunc.at(new, column[entries], limit[entries])
