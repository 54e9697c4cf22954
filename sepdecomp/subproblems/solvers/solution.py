"""What a solver returns for a block in standard form, and the checks that it has to pass."""

from typing import NamedTuple, Protocol

import numpy as np

from sepdecomp.subproblems.solvers.cones import near_cones
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats


class Solution(NamedTuple):
    """A solver's answer.

    Attributes
    ----------
    status : str
        ``"solved"``, ``"infeasible"`` or ``"unbounded"`` with a checked certificate, or what went wrong.
    lower_bound : float
        A lower bound on the minimum, to the solver's accuracy.
    duals : array or None
        The multipliers of the rows, then of the bounds (positive at an upper one).
    is_exact : bool
        Whether it came from an active-set method, and so needs no polishing.
    """

    status: str
    v: Floats = np.zeros(0)
    lower_bound: float = -np.inf
    duals: Floats | None = None
    is_exact: bool = False


class Solver(Protocol):
    """Solves one block again and again, as only its objective changes."""

    name: str

    def solve(self, curvature: Floats, slope: Floats) -> Solution:
        """Minimise ``curvature @ v**2 / 2 + slope @ v``."""


def is_feasible(conic: StandardForm, v: Floats, accuracy: float) -> bool:
    """Say whether a point satisfies a block's constraints, to an accuracy relative to its size."""
    if not np.isfinite(v).all():
        return False
    slack = accuracy * max(1.0, float(np.abs(v).max()))
    inside = (v >= conic.lower - slack).all() and (v <= conic.upper + slack).all()
    return bool(inside) and (
        not len(conic.rhs) or _in_cones(conic, conic.rhs - conic.small_matrix @ v, slack)
    )


def is_descent_ray(conic: StandardForm, ray: Floats, curvature: Floats, slope: Floats) -> bool:
    """Say whether the objective falls without end along a direction that stays in the block's set."""
    length = np.abs(ray).max()
    if not 0 < length < np.inf:
        return False
    ray = ray / length
    slack = min(1e-7, -1e-3 * float(slope @ ray))
    return bool(
        slack > 0
        and np.abs(curvature * ray).max() <= slack
        and (ray[conic.lower > -np.inf] >= -slack).all()
        and (ray[conic.upper < np.inf] <= slack).all()
        and _in_cones(conic, -(conic.matrix @ ray), slack)
    )


def _in_cones(conic: StandardForm, s: Floats, slack: float) -> bool:
    first = conic.equalities + conic.inequalities
    if (np.abs(s[: conic.equalities]) > slack).any() or (s[conic.equalities : first] < -slack).any():
        return False
    return all(
        near_cones(cones, s[lines].reshape(cones.count, -1), np.full(cones.count, slack)).all()
        for cones, lines in conic.cone_lines
    )
