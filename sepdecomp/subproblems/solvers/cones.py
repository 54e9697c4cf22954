"""Membership of second-order, semidefinite, exponential and power cones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.subproblems.solvers.box import ROUNDOFF
from sepdecomp.utilities.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cones:
    """`count` cones of one kind and width. `parameter` has a power cone's exponents, one cone a row."""

    kind: int
    width: int
    count: int
    parameter: Floats


def cone_slices(groups: Sequence[Cones], first: int) -> list[tuple[Cones, slice]]:
    """Return each group of cones with its rows, where they follow each other from row `first`."""
    ends = np.cumsum([first, *(cones.count * cones.width for cones in groups)]).tolist()
    return [(cones, slice(*ends[k : k + 2])) for k, cones in enumerate(groups)]


def rotation(cone_rows: Sequence[tuple[Cones, slice]], rows: int) -> sp.csr_array | None:
    """Return the matrix that takes the sum and the difference of each second-order cone's first two rows.

    ``y t >= x**2`` is stored with the rows ``y + t`` and ``y - t``. Their terms are not the model's own.
    """
    firsts = [
        np.arange(part.start, part.stop, cones.width)
        for cones, part in cone_rows
        if cones.kind == ConeType.SECOND_ORDER and cones.width > 2
    ]
    if not firsts:
        return None
    first, diagonal = np.concatenate(firsts), np.ones(rows)
    diagonal[first + 1] = -1.0
    above = sp.csr_array((np.ones(len(first)), (first, first + 1)), shape=(rows, rows))
    return sp.csr_array(sp.diags_array(diagonal) + above + above.T)


def triangle_indices(width: int) -> tuple[int, Ints, Ints]:
    """Return the order of a semidefinite cone of `width` rows, and each one's place in the matrix."""
    order = int(np.sqrt(2 * width))
    columns, rows = np.tril_indices(order)
    return order, rows, columns


def _least_eigenvalues(cones: Cones, s: Floats) -> Floats:
    if cones.kind == ConeType.SECOND_ORDER:
        radius = np.linalg.norm(s[:, 1:], axis=1)
        if cones.width == 1:
            return s[:, 0]
        # In a rotated cone the first two entries nearly cancel, which this form of s0 - radius survives.
        determinant = (s[:, 0] - s[:, 1]) * (s[:, 0] + s[:, 1]) - np.square(s[:, 2:]).sum(axis=1)
        return np.divide(determinant, s[:, 0] + radius, out=s[:, 0] - radius, where=s[:, 0] > 0)
    order, rows, columns = triangle_indices(cones.width)
    matrices = np.zeros((len(s), order, order))
    matrices[:, rows, columns] = s / np.where(rows == columns, 1.0, np.sqrt(2))
    return np.linalg.eigvalsh(matrices, UPLO="U")[:, 0].astype(np.float64)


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


def in_cones(cones: Cones, s: Floats) -> Bools:
    """Say whether each row of s lies in its cone. Only an eigenvalue is forgiven its roundoff."""
    slack = (
        ROUNDOFF * np.abs(s).max(axis=1) if cones.kind == ConeType.SEMIDEFINITE else np.full(len(s), 1e-250)
    )
    return near_cones(cones, s, slack)


def in_dual_cones(cones: Cones, z: Floats) -> Bools:
    """Say whether each row of z lies in its dual cone."""
    if cones.kind == ConeType.SECOND_ORDER:
        return _least_eigenvalues(cones, z) >= ROUNDOFF * z[:, 0]
    if cones.kind == ConeType.EXPONENTIAL_CONE:
        z = np.column_stack([z[:, 0] - z[:, 1], -z[:, 0], z[:, 2]])
    elif cones.kind == ConeType.POWER_CONE:
        z = np.column_stack([z[:, :-1] / cones.parameter, z[:, -1]])
    return in_cones(cones, z)


def into_dual_cones(cones: Cones, z: Floats) -> Floats:
    """Return each row of z moved towards its dual cone's interior until it is inside, or else zero."""
    if cones.kind == ConeType.SEMIDEFINITE:
        _, rows, columns = triangle_indices(cones.width)
        inwards = (rows == columns) + 0.0
    elif cones.kind == ConeType.EXPONENTIAL_CONE:
        inwards = np.array([-1.0, 1.0, 1.0])
    else:
        inwards = np.arange(cones.width) < (1 if cones.kind == ConeType.SECOND_ORDER else cones.width - 1)
    step = np.abs(z).max(axis=1, keepdims=True) * inwards
    moved, is_inside = np.zeros_like(z), np.zeros(len(z), dtype=bool)
    for share in (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
        arrives = ~is_inside & in_dual_cones(cones, z + share * step)
        moved[arrives] = (z + share * step)[arrives]
        is_inside |= arrives
        if is_inside.all():
            break
    return moved
