"""Checks of the numbers that users pass in and that their callables return."""

from collections.abc import Callable, Sized
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_positive

HUGE = 1e100
"""Past this size, a point or a value is taken to be on its way to infinity."""


class Overflow(ModelError):
    """What a callable returned left the floating-point range. After the start, it means divergence."""


def as_floats(what: str, values: Any) -> Floats:
    """Return a copy of the values as real numbers."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must hold real numbers, not {values!r:.60}.") from None


def as_vector(what: str, values: Any) -> Floats:
    """Return a copy of a number or a sequence as a finite vector."""
    vector = np.atleast_1d(as_floats(what, values))
    if vector.ndim != 1 or vector.size == 0:
        raise ModelError(f"{what} must be a vector with at least one entry, but has shape {vector.shape}.")
    if not np.isfinite(vector).all():
        entry = np.argmin(np.isfinite(vector))
        raise ModelError(f"{what} must be finite, but its coordinate {entry} is {vector[entry]}.")
    return vector


def as_step(what: str, step: Any) -> float | tuple[float, ...]:
    """Return a positive number, or a tuple of them."""
    if isinstance(step, np.ndarray):
        step = step.tolist()
    if isinstance(step, str) or not isinstance(step, Sized):
        check_positive(what, step)
        return float(step)
    vector = as_vector(what, step)
    if vector.min() <= 0:
        raise ModelError(f"{what} must be positive, but is {vector.min():g} at coordinate {vector.argmin()}.")
    return tuple(vector.tolist())


def check_size(x: Floats) -> None:
    """Raise `Overflow` for a point that is on its way to infinity."""
    if not np.abs(x).max() < HUGE:
        raise Overflow(f"Coordinate {np.argmin(np.abs(x) < HUGE)} of x is beyond {HUGE:g}.")


def check_callable(what: str, function: object) -> None:
    """Refuse anything that cannot be called."""
    if not callable(function):
        raise ModelError(f"{what} must be a function, not {function!r:.60}.")


def call(what: str, function: Callable[..., Any], shape: tuple[int, ...], x: Floats, *rest: Any) -> Floats:
    """Return ``function(x, *rest)`` as a finite array of the given shape, or name `what` in an error."""
    try:
        # The function may write to its argument, or hand back a buffer that it reuses.
        returned = function(x.copy(), *rest)
    except (OverflowError, FloatingPointError) as error:
        raise Overflow(f"{what} overflowed at x = {_brief(x)}.") from error
    except Exception as error:
        error.add_note(f"{what} raised this at x = {_brief(x)}.")
        raise
    values = as_floats(what, returned)
    if values.shape != shape:
        needed = tuple(length for length in shape if length != 1)
        if values.ndim > max(len(shape), 1) or values.squeeze().shape != needed:
            wanted = f"shape {shape}" if shape else "one number"
            raise ModelError(f"{what} returned shape {values.shape}, but must return {wanted}.")
        values = values.reshape(shape)
    if not np.isfinite(values).all():
        if np.isnan(values).any() and np.abs(x).max() < HUGE:
            raise ModelError(f"{what} returned NaN at x = {_brief(x)}. Correct it, or narrow the domain.")
        raise Overflow(f"{what} returned infinity at x = {_brief(x)}.")
    return values


def _brief(x: Floats) -> str:
    return np.array2string(x, threshold=6, precision=6)
