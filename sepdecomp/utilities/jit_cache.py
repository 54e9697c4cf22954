"""Numba's disk cache, made to survive damaged files and to say when compiling starts.

This module imports Numba, and is the only one that uses its internals.
"""

import logging
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

from numba.core.caching import FunctionCache

_logger = logging.getLogger("sepdecomp")


def enable_cache(dispatcher: Any, function: FunctionType, *, allocates: bool) -> None:
    """Keep a jitted function's machine code on disk, if any of Numba's cache folders can be written."""
    try:
        dispatcher._cache = _Cache(function, allocates)
    except RuntimeError:
        _announce(
            "sepdecomp is compiling its kernels, and has no folder to keep them in. "
            "Set NUMBA_CACHE_DIR to one that it can write, and this happens only once."
        )


class _Cache(FunctionCache):
    def __init__(self, function: FunctionType, allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None to have it compiled."""
        try:
            if self._allocates:
                loaded = super().load_overload(signature, context)
            else:
                # Numba first loads all that its compiler knows, which only its memory manager needs.
                loaded = self._load_overload(signature, context)
        except Exception:
            # Unpickling a damaged file can raise anything. A new index makes room for the new code.
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce(
                "sepdecomp is compiling its kernels. This happens only once: later runs load them from "
                "disk. `sepdecomp warm-up` does it ahead of time."
            )
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store compiled code. A full disk or a damaged index costs only the next run's time."""
        with suppress(Exception):
            super().save_overload(signature, result)


@cache
def _announce(message: str) -> None:
    _logger.warning(message)
