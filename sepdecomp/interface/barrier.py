"""The block algebra of the interior-point method, as its coordinator sees it: steps that return scalars.

The problem is in graph form and scaled. Its variables are v = (x, w), where w = A x holds the rows'
activities. Each finite bound of a variable that is not fixed has a slack s > 0 and a multiplier z > 0, and
the rows have multipliers y. A Newton direction for a change c of the products s z solves

    [ Theta_x + rho          A'            ] [dx]   [ h_x                  ]
    [      A         -(1 / Theta_w + rho)  ] [dy] = [ h_w / Theta_w - r_p  ]

with Theta = H + sum of z / s, h = -r_d + sum of sign * c / s, and the residuals r_p = A x - w and
r_d = gradient + (A'y, -y) - sum of sign * z. The sign is 1 at a lower bound and -1 at an upper one.

Among thousands of blocks, a few always want a short primal step. So a block that holds no shared variable
takes a step of its own where the common one would cross a bound. That costs only some of the progress on the
coupling rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sepdecomp.utilities.arrays import Floats


@dataclass
class Iterate:
    """A primal-dual point: v, y, s and z. The lower bounds come first, and then the upper ones.

    Each smooth term is linearised at a tangent point, which follows its argument.
    """

    variables: Floats
    multipliers: Floats
    slacks: Floats
    bound_multipliers: Floats
    tangent_points: Floats = field(default_factory=lambda: np.zeros(0))


class KKTResiduals(NamedTuple):
    """How far an iterate is from the KKT conditions of the scaled problem.

    Attributes
    ----------
    primal, dual : float
        The largest entry of r_p over 1 + abs(w), and of r_d over 1 + abs(gradient).
    complementarity : float
        The mean of s z, mu. It is zero where there is no bound.
    objective : float
        The scaled objective, without its constant.
    gap : float
        The sum of s z, plus abs(y' r_p) and abs(v' r_d): an estimate of the duality gap.
    """

    primal: float
    dual: float
    complementarity: float
    objective: float
    gap: float


class Direction(NamedTuple):
    """The longest steps along a direction, and the relative error of the linear solve.

    `dual` keeps z from being negative. `primal` does so for s, but in blocks with steps of their own.
    """

    primal: float
    dual: float
    error: float


class Candidate(NamedTuple):
    """A point in the model's own columns and coupling rows, with a proven bound or minus infinity."""

    values: Floats
    multipliers: Floats
    bound: float


class BarrierBlocks(ABC):
    """The blocks' parts of one primal-dual iterate and of its KKT system, wherever they live.

    Attributes
    ----------
    route : str
        How the KKT system is solved, for the result's settings.
    is_linear : bool
        Whether the problem is a linear program, so that primal and dual steps may differ.
    is_quadratic : bool
        Whether it has no smooth term but squares in the objective.
    bounds : int
        The number of pairs of s and z.
    is_consistent : bool
        False if some limits cross, so that there is no interior to start in.
    objective_constant, objective_scale : float
        The model's objective is the scaled one plus the first, times the second.
    is_started : bool
        Whether it holds an iterate.
    """

    route: str
    is_linear: bool
    is_quadratic: bool
    bounds: int
    is_consistent: bool
    objective_constant: float
    objective_scale: float
    is_started: bool = False

    @abstractmethod
    def start(self, guess: tuple[Floats, Floats] | None) -> None:
        """Make a first iterate: near the model's columns and coupling multipliers, if those are given."""

    @abstractmethod
    def restore(self, iterate: Iterate) -> None:
        """Go on from an iterate."""

    @abstractmethod
    def iterate(self) -> Iterate:
        """Return a copy of the iterate."""

    @abstractmethod
    def residuals(self) -> KKTResiduals:
        """Return the residuals of the iterate."""

    @abstractmethod
    def factor(self, regularisation: float) -> bool:
        """Factor the KKT matrix at the iterate, and say whether that succeeded."""

    @abstractmethod
    def predictor(self) -> Direction:
        """Make the affine-scaling direction, c = -s z, the present one."""

    @abstractmethod
    def corrector(self, target: float) -> Direction:
        """Replace the present direction by that for c = target - s z - ds dz."""

    @abstractmethod
    def centrality_corrector(self, primal: float, dual: float, lower: float, upper: float) -> Direction:
        """Return a trial direction that moves the products at these steps into [lower, upper].

        Its c is that of the present direction, plus each product's distance to that interval, but at least
        minus `upper`.
        """

    @abstractmethod
    def accept_trial(self) -> None:
        """Make the trial direction the present one."""

    @abstractmethod
    def complementarity(self, primal: float, dual: float) -> float:
        """Return the mean of s z after these steps along the present direction."""

    @abstractmethod
    def move(self, primal: float, dual: float) -> None:
        """Take these steps along the present direction."""

    @abstractmethod
    def interim_bound(self) -> float:
        """Return the iterate's dual bound in the model's units if it costs little, or minus infinity."""

    @abstractmethod
    def candidate(self, tol: float | None, *, only_purified: bool = False) -> Candidate | None:
        """Return the iterate in the model's terms.

        Given `tol`, it is purified: each variable that tends to a bound is put on it. If the rows then miss
        `tol`, it stays as it is, or with `only_purified` there is none.
        """

    def close(self) -> None:  # noqa: B027
        """Release threads."""
