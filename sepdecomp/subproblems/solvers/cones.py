"""Membership of second-order, semidefinite, exponential and power cones."""

import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.subproblems.solvers.standard_form import Cones
from sepdecomp.utilities.arrays import Bools, Floats, Ints


def triangle_indices(width: int) -> tuple[int, Ints, Ints]:
    """Return the order of a semidefinite cone of `width` rows, and each one's place in the matrix."""
    order = int(np.sqrt(2 * width))
    columns, rows = np.tril_indices(order)
    return order, rows, columns


def _least_eigenvalues(cones: Cones, s: Floats) -> Floats:
    if cones.kind == ConeType.SECOND_ORDER:
        return s[:, 0] - np.linalg.norm(s[:, 1:], axis=1)
    order, rows, columns = triangle_indices(cones.width)
    matrices = np.zeros((len(s), order, order))
    matrices[:, rows, columns] = s / np.where(rows == columns, 1.0, np.sqrt(2))
    return np.linalg.eigvalsh(matrices, UPLO="U")[:, 0]


def near_cones(cones: Cones, s: Floats, slack: Floats) -> Bools:
    """Say whether each row of s lies in its cone after a move of about its `slack` towards the interior."""
    if cones.kind == ConeType.SECOND_ORDER:
        return _least_eigenvalues(cones, s) >= -2 * slack
    if cones.kind == ConeType.SEMIDEFINITE:
        return _least_eigenvalues(cones, s) >= -triangle_indices(cones.width)[0] * slack
    with np.errstate(all="ignore"):
        if cones.kind == ConeType.EXPONENTIAL_CONE:
            x, y, z = s[:, 0] - 3 * slack, np.maximum(s[:, 1], 1e-3 * slack), s[:, 2] + 3 * slack
            largest_x = np.maximum(y * np.log(z / y), (y + slack) * np.log(z / (y + slack)))
            return (s[:, 1] >= -slack) & (x <= largest_x)
        means = np.prod((s[:, :-1] + 2 * slack[:, None]) ** cones.parameter, axis=1)
        return np.abs(s[:, -1]) <= means + slack


def cone_distances(cones: Cones, s: Floats) -> Floats:
    """Return about how far each row of s, whose entries are at most one, lies outside its cone."""
    if cones.kind in (ConeType.SECOND_ORDER, ConeType.SEMIDEFINITE):
        return np.maximum(-_least_eigenvalues(cones, s), 0.0)
    outside, inside = np.full(len(s), -16.0), np.zeros(len(s))
    for _ in range(7):  # Bisection on the slack's exponent, to a third of the slack.
        middle = (outside + inside) / 2
        is_near = near_cones(cones, s, 10**middle)
        outside, inside = np.where(is_near, outside, middle), np.where(is_near, middle, inside)
    return np.where(outside > -16, 10**inside, 0.0)
