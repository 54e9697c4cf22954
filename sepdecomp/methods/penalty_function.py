"""A nonquadratic penalty function psi that the user gives, and the checks of its properties.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
section 4, properties (i) to (iv).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.utilities.arrays import Floats

Function = Callable[[Any], Any]

GRID = np.linspace(-8.0, 8.0, 513)
"""Where smoothness and convexity are checked. Farther out, rounding hides the curvature of a flat tail."""
FAR, FARTHER = 1e6, 1e12
"""The arguments whose values stand for a limit at infinity."""
LIMIT_TOLERANCE = 0.05
"""A function has a finite limit if it changes by less than this share from `FAR` to `FARTHER`."""
DIFFERENCE_STEP = 1e-6
"""The relative step of the central difference that stands in for a second derivative."""
DERIVATIVE_TOLERANCE = 1e-3
"""How closely Simpson's rule on a derivative must give the function's change over a cell of the grid."""
BISECTIONS, JUMP_TOLERANCE = 10, 0.02
"""A second derivative jumps if it changes by this share over a cell that was halved so many times."""


@dataclass(frozen=True, repr=False)
class PenaltyFunction:
    """A penalty psi for inequality constraints, in place of the exponential exp(s) - 1.

    It must have the paper's four properties, which are checked on sample points:

    (i) psi is twice differentiable, and psi'' > 0;
    (ii) psi(0) = 0 and psi'(0) = 1;
    (iii) psi is bounded below;
    (iv) psi' tends to 0 at minus infinity, and to infinity at infinity.

    Parameters
    ----------
    value, derivative : callable
        psi and psi', elementwise on a NumPy array, or on one number.
    second_derivative : callable, optional
        psi''. Left out, it is a central difference of psi'.

    Raises
    ------
    ModelError
        If psi lacks a property. The message names it.

    Examples
    --------
    A hyperbola for s < 0, joined to a parabola:

    >>> import numpy as np
    >>> import sepdecomp as sd
    >>> psi = sd.PenaltyFunction(
    ...     lambda s: np.where(s < 0, s / (1 - s), s + s**2),
    ...     lambda s: np.where(s < 0, 1 / (1 - s) ** 2, 1 + 2 * s),
    ... )
    >>> psi.slope(np.array([-1.0, 0.0, 1.0])).tolist()
    [0.25, 1.0, 3.0]
    """

    value: Function
    derivative: Function
    second_derivative: Function | None = None

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if not callable(function) and not (function is None and name == "second_derivative"):
                raise ModelError(f"The penalty's {name} must be a function of s, not {function!r}.")
        try:
            with np.errstate(all="ignore"):
                faults = list(_faults(self))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ModelError(
                f"The penalty function lacks property (i): it must be defined for every real s, but it "
                f"raised {error!r}."
            ) from error
        if faults:
            raise ModelError(f"The penalty function {'; it also '.join(faults)}.")

    def __repr__(self) -> str:
        # Functions have no name that lasts, so results and checkpoints know a penalty by some values.
        values = ", ".join(f"psi({s:g})={self(np.array([s]))[0]:.10g}" for s in (-3.0, -0.5, 0.5, 3.0))
        return f"PenaltyFunction({values})"

    def __call__(self, s: Floats) -> Floats:
        """Return psi(s)."""
        return _elementwise(self.value, s)

    def slope(self, s: Floats) -> Floats:
        """Return psi'(s), the factor on a multiplier."""
        return _elementwise(self.derivative, s)

    def log_slope(self, s: Floats) -> Floats:
        """Return log psi'(s), the change of a multiplier's logarithm. It is finite, whatever s is."""
        limits = np.finfo(np.float64)
        return np.log(np.clip(self.slope(s), limits.tiny, limits.max))

    def curvature(self, s: Floats) -> Floats:
        """Return psi''(s)."""
        if self.second_derivative is not None:
            return _elementwise(self.second_derivative, s)
        step = DIFFERENCE_STEP * np.maximum(np.abs(s), 1.0)
        with np.errstate(invalid="ignore", over="ignore"):
            return (self.slope(s + step) - self.slope(s - step)) / (2 * step)


def _elementwise(function: Function, s: Floats) -> Floats:
    """Apply a user's function to an array, one number at a time if it takes no arrays."""
    s = np.asarray(s, dtype=np.float64)
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(function(s.copy()), dtype=np.float64), s.shape)
        except (TypeError, ValueError, OverflowError):
            return np.array([_at(function, each) for each in s.ravel().tolist()]).reshape(s.shape)


def _at(function: Function, s: float) -> float:
    try:
        return float(function(s))
    except OverflowError:
        return np.inf


def _faults(psi: PenaltyFunction) -> Iterator[str]:
    """Yield a clause for each property that psi lacks."""
    if (fault := _smoothness_fault(psi)) is not None:
        yield fault
    value, slope = psi(np.zeros(1))[0], psi.slope(np.zeros(1))[0]
    if not np.allclose([value, slope], [0, 1], rtol=0, atol=1e-9):
        yield f"lacks property (ii), psi(0) = 0 and psi'(0) = 1: they are {value:.6g} and {slope:.6g}"
    tail = np.array([FAR, FARTHER])
    far, farther = psi(-tail)
    if farther == -np.inf or far - farther > LIMIT_TOLERANCE * abs(far):
        yield f"lacks property (iii), that psi is bounded below: psi({-FARTHER:g}) is {farther:.6g}"
    if abs(slope := psi.slope(-tail)[1]) > 1 / np.sqrt(FAR):
        yield f"lacks property (iv), that psi' tends to 0 on the left: psi'({-FARTHER:g}) is {slope:.6g}"
    far, farther = psi.slope(tail)
    if farther < (1 + LIMIT_TOLERANCE) * far:
        yield f"lacks property (iv), that psi' tends to infinity: psi'({FARTHER:g}) is {farther:.6g}"


def _smoothness_fault(psi: PenaltyFunction) -> str | None:
    """Return how psi lacks property (i), or how its derivatives are not its own."""
    lacks = "lacks property (i), that psi is twice differentiable with psi'' > 0"
    value, slope, curvature = psi(GRID), psi.slope(GRID), psi.curvature(GRID)
    if (bad := ~np.isfinite(value + slope + curvature)).any():
        return f"{lacks}: psi or a derivative is not finite at s = {GRID[bad][0]:.4g}"
    if (bad := curvature <= 0).any():
        nearest = np.flatnonzero(bad)[np.abs(GRID[bad]).argmin()]
        return f"{lacks}: psi''({GRID[nearest]:.4g}) is {curvature[nearest]:.4g}"
    if (jump := _jump_of(psi.curvature)) is not None:
        return f"{lacks}: psi'' jumps at s = {round(jump, 3) + 0.0:g}"
    for name, function, derivative in (
        ("derivative", psi, psi.slope),
        ("second_derivative", psi.slope, psi.curvature),
    ):
        if (place := _mismatch(function, derivative)) is not None:
            return f"{lacks}, or its {name} is wrong: it does not match the change near s = {place:.4g}"
    return None


def _jump_of(function: Function) -> float | None:
    """Return a point of the grid's range where a positive function is discontinuous, if any."""
    left, right = GRID[:-1], GRID[1:]
    for _ in range(BISECTIONS):
        middle = (left + right) / 2
        at_middle = function(middle)
        in_left = np.abs(at_middle - function(left)) > np.abs(function(right) - at_middle)
        left, right = np.where(in_left, left, middle), np.where(in_left, middle, right)
    before, after = function(left), function(right)
    # The constant keeps the rounding of a difference quotient from counting in a flat tail.
    jumps = np.abs(after - before) > JUMP_TOLERANCE * np.maximum(before, after) + 1e-7
    return float(left[jumps][0]) if jumps.any() else None


def _mismatch(function: Function, derivative: Function) -> float | None:
    """Return a point near which the derivative's integral is not the function's change, if any."""
    left, right = GRID[:-1], GRID[1:]
    integral = (
        (right - left) / 6 * (derivative(left) + 4 * derivative((left + right) / 2) + derivative(right))
    )
    change = function(right) - function(left)
    wrong = np.abs(integral - change) > DERIVATIVE_TOLERANCE * np.abs(change) + 1e-9
    return float(left[wrong][np.abs(left[wrong]).argmin()]) if wrong.any() else None
