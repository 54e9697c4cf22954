"""Compiles plain Python functions with Numba on demand, and leaves the plain ones as they are.

Small models run the plain functions, and never wait for Numba.
"""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_lock = threading.Lock()
_made: dict[tuple[FunctionType, bool, bool], Any] = {}


def compiled(function: F, *, allocates: bool = True) -> F:
    """Return the compiled form of a function and of the package's functions that it calls.

    It is cached on disk, and releases the interpreter lock. Code that makes no arrays can say so with
    ``allocates=False``, which spares it the reference counting on each array that it passes on.
    """
    with _lock:
        return cast(F, _compile(cast(FunctionType, function), allocates, True))


def _helpers(function: FunctionType) -> dict[str, FunctionType]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: value
        for name, value in named.items()
        if isinstance(value, FunctionType) and value.__module__.startswith("sepdecomp.")
    }


def _sources(function: FunctionType) -> set[str]:
    """Return the text of every file that the function runs, and the numbers that it takes from others."""
    file = Path(function.__code__.co_filename)
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    own = {
        file.read_text(encoding="utf-8") if file.is_file() else function.__code__.co_code.hex(),
        repr([value for value in named if isinstance(value, int | float)]),
    }
    return own.union(*map(_sources, _helpers(function).values()))


def _compile(function: FunctionType, allocates: bool, entry: bool) -> Any:
    import numba

    key = function, allocates, entry
    if key not in _made:
        helpers = {name: _compile(each, allocates, False) for name, each in _helpers(function).items()}
        clone = FunctionType(
            function.__code__, function.__globals__ | helpers, function.__name__, function.__defaults__
        )
        # Numba's cache notices a change in the function's own file only, so the name carries the rest.
        digest = hashlib.sha256("".join(sorted(_sources(function))).encode()).hexdigest()[:12]
        clone.__qualname__ = f"{function.__qualname__}_{digest}"
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
        if not entry:
            # A call would copy the descriptors of all the table's arrays, which costs more than a block.
            options |= {"no_cpython_wrapper": True, "forceinline": True}
        try:
            _made[key] = numba.njit(clone, cache=entry, **options)
        except RuntimeError:  # No folder for the cache can be written.
            _made[key] = numba.njit(clone, **options)
    return _made[key]
