"""Memory for the kernels' arrays."""

import math

import numpy as np

from sepdecomp.utilities.arrays import Floats

CACHE_LINE = 8
CHUNK = 1 << 22
"""In doubles. NumPy asks the system for huge pages only for large arrays."""


class Arena:
    """Hands out arrays from large chunks, each aligned so that no vector straddles two cache lines."""

    def __init__(self) -> None:
        self._free = np.empty(0)

    def zeros(self, shape: tuple[int, ...]) -> Floats:
        """Return a new array."""
        size = math.prod(shape)
        if size > len(self._free):
            chunk = np.empty(max(size, CHUNK) + CACHE_LINE)
            self._free = chunk[-(chunk.ctypes.data // chunk.itemsize) % CACHE_LINE :]
        array = self._free[:size]
        self._free = self._free[size + -size % CACHE_LINE :]
        array[:] = 0.0
        return array.reshape(shape)

    def copy(self, given: Floats) -> Floats:
        """Return a copy of an array."""
        array = self.zeros(given.shape)
        array[:] = given
        return array
