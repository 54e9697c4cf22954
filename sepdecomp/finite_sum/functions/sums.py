"""What a method needs of a sum: its value, its curvature, and some iterations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.utilities.arrays import Floats, Ints


class Evaluation(NamedTuple):
    """The whole sum at x. `gradient_size` sums the components' absolute gradients, by coordinate."""

    x: Floats
    objective: float
    gradient: Floats
    gradient_size: Floats


class Lipschitz(NamedTuple):
    """The largest curvature of the whole sum, and of any one component, relative to a diagonal."""

    whole: float
    component: float


class Sum(ABC):
    """The components, bound to a method and a domain, with the subgradients that the method stores.

    Attributes
    ----------
    count : int
        The number of components, m.
    batch : int
        How many iterations to run between two looks at the clock.
    smooth : bool
        Whether every component is known to be differentiable.
    strong_convexity : float
        A proven modulus of strong convexity of the sum, or zero.
    """

    count: int
    batch: int
    domain: Domain
    smooth = False
    strong_convexity = 0.0

    @abstractmethod
    def evaluate(self, x: Floats) -> Evaluation:
        """Evaluate every component at x."""

    def gradient(self, x: Floats) -> Floats:
        """Return a subgradient of the whole sum."""
        return self.evaluate(x).gradient

    def assign(self, x: Floats) -> None:
        """Give the point to the user's CVXPY variables."""
        self.domain.assign(x)

    @abstractmethod
    def diagonal(self, at: Evaluation) -> Floats:
        """Return a positive estimate of the curvature along each coordinate, near a point."""

    @abstractmethod
    def lipschitz(self, at: Evaluation, diagonal: Floats) -> Lipschitz:
        """Estimate the largest curvatures near the point that `diagonal` was measured at."""

    def confirmed(self, at: Evaluation, diagonal: Floats) -> Floats:
        """Return that diagonal with any overestimate removed, at whatever cost."""
        return diagonal

    @abstractmethod
    def hessian(self, at: Evaluation, diagonal: Floats) -> Callable[[Floats], Floats]:
        """Return the product with the Hessian, near the point that `diagonal` was measured at."""

    @abstractmethod
    def restart(self, x: Floats) -> None:
        """Store every component's subgradient at x, and drop those that are still delayed."""

    @abstractmethod
    def resum(self) -> None:
        """Add the stored subgradients afresh, to shed the rounding of a running total."""

    @abstractmethod
    def iterate(self, x: Floats, chosen: Ints, steps: Floats) -> Floats:
        """Do one iteration for each chosen component, and return the new x.

        `steps` has one row for each iteration or one for all, and likewise a column for each coordinate.
        """
