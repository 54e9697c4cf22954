"""Checks of option values, with errors that give the field and its legal range."""

import difflib
import math
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real

from sepdecomp.errors import ModelError


def is_number(value: object) -> bool:
    """Say whether the value is a real number. Booleans are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_positive(field: str, value: object) -> None:
    """Refuse anything but a positive finite number."""
    if not (is_number(value) and 0 < value < math.inf):  # type: ignore[operator]
        raise ModelError(f"{field} must be a positive finite number, not {value!r}.")


def check_tolerance(value: float) -> None:
    """Refuse anything but a relative error between 0 and 1."""
    check_positive("tol", value)
    if value >= 1:
        raise ModelError(f"tol is a relative error, so it must be below 1, not {value!r}.")


def check_count(field: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{field} must be a whole number of at least {least}, not {value!r}.")


def check_choice(field: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{field} must be one of {listing(choices, most=20)}, not {value!r}.")


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names for a message."""
    first = [repr(name) for name in islice(names, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists some."""
    candidates = list(islice(known, 2000))
    close = difflib.get_close_matches(str(name), candidates, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"The known ones are {listing(candidates)}." if candidates else "There are none yet."
