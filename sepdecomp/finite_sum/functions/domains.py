"""The set X that a sum is minimised over."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_floats
from sepdecomp.utilities.arrays import Floats


class Domain(ABC):
    """A closed set.

    Attributes
    ----------
    low, high : array
        Bounds that hold all over the set. No component is evaluated outside them.
    open : bool
        Whether the set is the whole space.
    accuracy : float
        The relative error to expect of a projection.
    """

    low: Floats = np.array(-np.inf)
    high: Floats = np.array(np.inf)
    open = False
    accuracy = 1e-14

    @abstractmethod
    def project(self, z: Floats, step: Floats) -> Floats:
        """Return the point of the set that minimises ``sum((x - z)**2 / step)``."""

    @abstractmethod
    def width(self, x: Floats) -> Floats:
        """Return roughly how far each coordinate can usefully move from x in a straight line."""

    def descent(self, x: Floats, gradient: Floats, step: Floats) -> Floats:
        """Return the move of one projected gradient step."""
        return self.project(x - step * gradient, step) - x

    def newton_step(self, x: Floats, gradient: Floats, factor: Floats) -> Floats:
        """Return the move d within the set that minimises ``gradient @ d + norm(factor @ d)**2 / 2``.

        A box has no need of it, as conjugate gradients handle bounds without a dense factor.
        """
        raise NotImplementedError

    def corrected(self, x: Floats, factor: Floats) -> Floats:
        """Return a point of such a step, moved back towards a curved set in the metric of the same factor."""
        return x

    def assign(self, x: Floats) -> None:  # noqa: B027
        """Give the point to the user's CVXPY variable, if the set has one."""

    def violation(self, x: Floats) -> float:
        """Return the relative amount by which a projected point still breaks a constraint."""
        return 0.0


class Box(Domain):
    """The set ``low <= x <= high``.

    Parameters
    ----------
    low, high : float or array
        One bound for all coordinates, or one each. None or an infinity leaves that side open.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> fs.minimize(fs.LeastSquares([[1, 0], [0, 1]], [3, -3]), [0, 0], domain=fs.Box(-1, 2)).x
    array([ 2., -1.])
    """

    def __init__(self, low: Any, high: Any) -> None:
        self.low = as_floats("A box's low", -np.inf if low is None else low)
        self.high = as_floats("A box's high", np.inf if high is None else high)
        shapes = {self.low.shape, self.high.shape} - {()}
        if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
            raise ModelError(
                "A box's bounds must be numbers or vectors of one length, "
                f"but have shapes {self.low.shape} and {self.high.shape}."
            )
        below, above = np.broadcast_arrays(*np.atleast_1d(self.low, self.high))
        valid = (below <= above) & (below < np.inf) & (above > -np.inf)
        if not valid.all():
            j = np.argmin(valid)
            raise ModelError(f"The box is empty: coordinate {j} must lie between {below[j]} and {above[j]}.")
        self.open = bool(np.isinf(below).all() and np.isinf(above).all())

    def __repr__(self) -> str:
        return f"Box({self.low}, {self.high})"

    @property
    def is_orthant(self) -> bool:
        """Whether the box is the set x >= 0."""
        return bool((self.low == 0).all() and np.isinf(self.high).all())

    def check(self, size: int, what: str = "The box") -> None:
        """Refuse a start with this many coordinates, if the box has another number."""
        for bound in (self.low, self.high):
            if bound.shape not in ((), (size,)):
                raise ModelError(f"{what} has {bound.size} coordinates, but the start has {size}.")

    def project(self, z: Floats, step: Floats) -> Floats:
        return z if self.open else np.minimum(np.maximum(z, self.low), self.high)

    def width(self, x: Floats) -> Floats:
        return np.broadcast_to(self.high - self.low, x.shape)

    def descent(self, x: Floats, gradient: Floats, step: Floats) -> Floats:
        # Clipping the move, not the point, keeps a move that is below the rounding of x.
        return np.clip(-step * gradient, self.low - x, self.high - x)


class Orthant(Box):
    """The set ``x >= 0``.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> fs.minimize(fs.LeastSquares([[1, 0], [0, 1]], [3, -3]), [1, 1], domain=fs.Orthant()).x.round(3)
    array([3., 0.])
    """

    def __init__(self) -> None:
        super().__init__(0.0, None)

    def __repr__(self) -> str:
        return "Orthant()"
