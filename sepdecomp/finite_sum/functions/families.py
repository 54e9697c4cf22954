"""Ready-made sums over the rows of a data matrix."""

from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_floats, as_vector
from sepdecomp.finite_sum.functions import row_kernels
from sepdecomp.finite_sum.functions.components import Component
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import is_number

MIN_LOGISTIC_CURVATURE = 1e-8
"""Keeps the step finite where every row is classified beyond doubt."""


class Family:
    """The sum over the rows a_i of ``loss(a_i @ x, target_i)``, plus ``ridge / 2 * x @ x``."""

    loss: ClassVar[int]

    def __init__(self, matrix: Any, targets: Any, ridge: float) -> None:
        self.matrix = _as_matrix(matrix)
        self.targets = as_vector("The targets", targets)
        if len(self.targets) != self.matrix.shape[0]:
            raise ModelError(
                f"The matrix has {self.matrix.shape[0]} rows, but there are {len(self.targets)} targets."
            )
        if not (is_number(ridge) and 0 <= ridge < np.inf):
            raise ModelError(f"ridge must be a finite number of at least 0, not {ridge!r}.")
        self.ridge = float(ridge)

    def __len__(self) -> int:
        return len(self.targets)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} by {self.matrix.shape[1]}, ridge={self.ridge:g}>"

    def second_derivatives(self, slopes: Floats) -> Floats:
        """Return a cautious estimate of each row's second derivative, from its first."""
        if self.loss == row_kernels.SQUARED:
            return np.ones_like(slopes)
        return np.clip(np.abs(slopes), MIN_LOGISTIC_CURVATURE, 0.25)

    def exact_second_derivatives(self, slopes: Floats) -> Floats:
        """Return each row's second derivative, from its first."""
        if self.loss == row_kernels.SQUARED:
            return np.ones_like(slopes)
        return np.abs(slopes) * (1 - np.abs(slopes))

    def components(self) -> list[Component]:
        """Return one `Component` a row, each with an equal share of the ridge term."""
        return [self._component(i) for i in range(len(self))]

    def _component(self, i: int) -> Component:
        if sp.issparse(self.matrix):
            entries = slice(self.matrix.indptr[i], self.matrix.indptr[i + 1])
            row = self.matrix.data[entries]
            columns = self.matrix.indices[entries]
        else:
            row = self.matrix[i]
            columns = slice(None)
        target = self.targets[i]
        ridge = self.ridge / len(self)

        def value(x: Floats) -> float:
            return row_kernels.loss_value(self.loss, row @ x[columns], target) + ridge / 2 * float(x @ x)

        def gradient(x: Floats) -> Floats:
            slope = ridge * x
            slope[columns] += row_kernels.loss_slope(self.loss, row @ x[columns], target) * row
            return slope

        return Component(value, gradient)


class LeastSquares(Family):
    """The sum ``||matrix @ x - targets||^2 / 2 + ridge / 2 * ||x||^2``, with one component a row.

    Parameters
    ----------
    matrix : array or sparse matrix
        m by n.
    targets : array
        Of length m.
    ridge : float
        The weight of the ridge term in the whole sum.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> line = fs.LeastSquares([[1, 0], [1, 1], [1, 2]], [1, 2, 6])
    >>> fs.minimize(line, [0, 0]).x.round(3)
    array([0.5, 2.5])
    """

    loss = row_kernels.SQUARED

    def __init__(self, matrix: Any, targets: Any, *, ridge: float = 0.0) -> None:
        super().__init__(matrix, targets, ridge)


class Logistic(Family):
    """The sum ``sum(log(1 + exp(-labels * (matrix @ x)))) + ridge / 2 * ||x||^2``, one component a row.

    Parameters
    ----------
    matrix : array or sparse matrix
        m by n. Add a column of ones for an intercept.
    labels : array
        Of length m: either -1 and 1, or 0 and 1, where 0 counts as -1.
    ridge : float
        The weight of the ridge term in the whole sum.

    Examples
    --------
    An intercept alone gives the log odds, here of three to one:

    >>> from sepdecomp import finite_sum as fs
    >>> fs.minimize(fs.Logistic([[1], [1], [1], [1]], [1, 1, 1, 0]), [0]).x.round(3)
    array([1.099])
    """

    loss = row_kernels.LOGISTIC

    def __init__(self, matrix: Any, labels: Any, *, ridge: float = 0.0) -> None:
        super().__init__(matrix, labels, ridge)
        negative = 0.0 if (self.targets == 0).any() and not (self.targets == -1).any() else -1.0
        valid = (self.targets == 1) | (self.targets == negative)
        if not valid.all():
            row = np.argmin(valid)
            raise ModelError(f"Labels must be -1 and 1, or 0 and 1, but row {row} has {self.targets[row]:g}.")
        self.targets = np.where(self.targets == 1, 1.0, -1.0)


def _as_matrix(given: Any) -> Any:
    """Return the data as C-ordered floats or as CSR, without a copy where they already are."""
    if sp.issparse(given):
        matrix = sp.csr_array(given, copy=True)
        matrix.data = as_floats("The matrix", matrix.data)
        matrix.sum_duplicates()
    else:
        ready = type(given) is np.ndarray and given.dtype == np.float64
        matrix = np.ascontiguousarray(given if ready else as_floats("The matrix", given))
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ModelError(f"The matrix must have rows and columns, but has shape {matrix.shape}.")
    finite = np.isfinite(matrix @ np.ones(matrix.shape[1]))
    if not finite.all():
        raise ModelError(f"The matrix must be finite, but its row {np.argmin(finite)} is not.")
    return matrix
