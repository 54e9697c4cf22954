"""What a solver returns for a block in standard form, and the checks that it has to pass."""

from typing import NamedTuple, Protocol

import numpy as np

from sepdecomp.subproblems.solvers.box import ROUNDING
from sepdecomp.subproblems.solvers.cones import in_cones, near_cones
from sepdecomp.subproblems.solvers.correction import least_norm_solution, scaled, without_noise
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats

SEEMS_INFEASIBLE = "reported infeasible, without proof"
SEEMS_UNBOUNDED = "reported unbounded, without proof"
RAY_CORRECTIONS = 6
RAY_NOISE = (0.0, 1e-10, 1e-6)
"""The shares of a ray's largest entry below which the others are tried at zero, in turn."""
MIN_DESCENT = 100 * ROUNDING
"""The share of its terms by which the cost must fall along a ray: more than the rows' rounding explains."""


class Solution(NamedTuple):
    """A solver's solution.

    Attributes
    ----------
    status : str
        ``"solved"``, ``"infeasible"`` or ``"unbounded"`` with a checked certificate, or what went wrong.
    v : array
        The minimiser, or the ray.
    duals : array or None
        The multipliers of the rows, then of the bounds (positive at an upper one). For an infeasible
        block, Farkas's multipliers of the rows.
    is_exact : bool
        Whether it came from an active-set method, and so needs no polishing.
    """

    status: str
    v: Floats = np.zeros(0)
    duals: Floats | None = None
    is_exact: bool = False


class Solver(Protocol):
    """Solves one block again and again, as only its objective changes."""

    name: str

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``hessian @ v**2 / 2 + linear_cost @ v``."""


def is_feasible(conic: StandardForm, v: Floats, accuracy: float) -> bool:
    """Say whether a point satisfies a block's constraints, to an accuracy relative to its largest entry.

    That is enough to go on with. The point that a run returns is checked row by row.
    """
    if not np.isfinite(v).all():
        return False
    slack = accuracy * max(1.0, float(np.abs(v).max()))
    if (v < conic.lower - slack).any() or (v > conic.upper + slack).any():
        return False
    if not len(conic.rhs):
        return True
    s = conic.rhs - conic.small_matrix @ v
    if (np.abs(s[: conic.equalities]) > slack).any() or (
        s[conic.equalities : conic.linear_rows] < -slack
    ).any():
        return False
    return all(
        near_cones(cones, s[rows].reshape(cones.count, -1), np.full(cones.count, slack)).all()
        for cones, rows in conic.cone_rows
    )


def infeasible_if_proven(conic: StandardForm, multipliers: Floats) -> Solution:
    """Return ``"infeasible"`` only if a solver's multipliers of the rows lead to Farkas's certificate."""
    proof = conic.lagrangian.shortfall(multipliers)
    if proof is None:
        return Solution(SEEMS_INFEASIBLE, duals=multipliers)
    return Solution("infeasible", duals=proof.multipliers)


def descent_ray(
    conic: StandardForm, direction: Floats, hessian: Floats, linear_cost: Floats
) -> Floats | None:
    """Return a ray near a direction, along which the objective falls without end; or None.

    The ray keeps the bounds exactly, and each row to rounding beside that row's own terms.
    """
    length = np.abs(direction).max()
    if not 0 < length < np.inf:
        return None
    lower = np.where((conic.lower > -np.inf) | (hessian > 0), 0.0, -np.inf)
    upper = np.where((conic.upper < np.inf) | (hessian > 0), 0.0, np.inf)
    matrix, linear = conic.small_matrix, conic.linear_rows
    absolute, is_equality = abs(matrix), np.arange(len(conic.rhs)) < conic.equalities
    for noise in RAY_NOISE:
        ray = np.clip(np.where(np.abs(direction) > noise * length, direction / length, 0.0), lower, upper)
        held = is_equality.copy()
        for _ in range(RAY_CORRECTIONS):
            if not linear_cost @ ray < -MIN_DESCENT * (np.abs(linear_cost) @ np.abs(ray)):
                break
            rise, terms = matrix @ ray, absolute @ np.abs(ray)
            is_broken = np.where(is_equality, np.abs(rise), rise) > ROUNDING * terms
            is_broken[linear:] = False
            if not is_broken.any():
                if all(
                    in_cones(cones, -rise[rows].reshape(cones.count, -1)).all()
                    for cones, rows in conic.cone_rows
                ):
                    return ray
                break
            held |= is_broken
            active = np.flatnonzero(held & (terms > 0))
            change = least_norm_solution(
                scaled(1 / terms[active], matrix[active], np.abs(ray)), -rise[active] / terms[active]
            )
            ray = np.clip(without_noise(ray + np.abs(ray) * change, ray), lower, upper)
    return None
