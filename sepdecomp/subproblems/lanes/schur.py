"""Factors the Schur complement on the border, as a dense matrix or as a sparse one."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sepdecomp.subproblems.barrier.kkt import SingleFactor
from sepdecomp.subproblems.lanes.packing import Layout
from sepdecomp.utilities.arrays import Floats

MIN_DENSE_SHARE = 0.2
"""With this share of its entries, the factor is all but full, and LAPACK is the faster."""


class SchurComplement:
    """The border's own matrix plus the blocks' parts, -B K^-1 B'."""

    def __init__(self, layout: Layout) -> None:
        self._keys = layout.schur_keys
        self._diagonal_places = layout.diagonal_places
        self._border_places = layout.border_places
        self.size = size = len(layout.components.border)
        self.entries = len(layout.schur_keys)
        self._sparse = None
        if not size or self.entries < MIN_DENSE_SHARE * size * size / 2:
            start = np.searchsorted(layout.schur_keys, np.arange(size + 1) * size)
            pattern = sp.csc_array(
                (np.ones(self.entries), layout.schur_keys % max(size, 1), start), (size, size)
            )
            self._sparse = SingleFactor(pattern, *np.zeros((2, size), dtype=np.int64))

    def factor(self, of_blocks: Floats, diagonal: Floats, off_diagonal: Floats) -> bool:
        """Factor the sum of the blocks' parts and the border's own entries, and say if that succeeded."""
        values = of_blocks.copy()
        values[self._diagonal_places] += diagonal
        values[self._border_places] += off_diagonal
        if not np.isfinite(values).all():
            return False
        if self._sparse is not None:
            return self._sparse.factor(values)
        matrix = np.zeros(self.size * self.size)
        matrix[self._keys] = values
        upper = matrix.reshape(self.size, self.size).T
        self._factor, self._pivots, info = lapack.dsytrf(upper, lwork=64 * self.size, overwrite_a=True)
        return bool(info == 0)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""
        if self._sparse is not None:
            return self._sparse.solve(rhs)
        return lapack.dsytrs(self._factor, self._pivots, rhs)[0]
