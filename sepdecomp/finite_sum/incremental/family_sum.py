"""The methods over a family, in compiled code, with one stored number a component."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sepdecomp.finite_sum.checks import Overflow, check_size
from sepdecomp.finite_sum.functions import row_kernels
from sepdecomp.finite_sum.functions.curvature import largest_curvature
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.families import Family
from sepdecomp.finite_sum.functions.sums import Evaluation, Lipschitz, Sum
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.jit import compiled

BATCH_ENTRIES, MIN_BATCH = 5_000_000, 100
"""The matrix entries between two looks at the clock, some hundredths of a second, and the fewest rows."""


class FamilySum(Sum):
    """One family over a box.

    An aggregated method takes the ridge term's gradient at the current x, as one more component that is
    never out of date. Storing it with each row would take a vector a row.
    """

    smooth = True

    def __init__(self, family: Family, method: Method, domain: Box) -> None:
        self.family = family
        self.rule = method.rule
        self.domain = domain
        self.delay = method.delay
        matrix = family.matrix
        rule = method.rule
        self.count, size = matrix.shape
        self.sparse = sp.issparse(matrix)
        if self.sparse:
            self.rows = (matrix.data, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), False)
        else:
            values = np.require(matrix.ravel(), requirements="W")
            self.rows = (values, np.arange(self.count + 1) * size, np.arange(size), True)
        self.strong_convexity = family.ridge
        self.bounds = (np.full(size, domain.low), np.full(size, domain.high))
        self.ridge = family.ridge if rule.aggregated else family.ridge / self.count
        # Each batch ends by bringing every coordinate up to date, so sparse rows need long ones.
        skips_zeros = self.sparse and not rule.entropy and not callable(method.step)
        width = 1 + matrix.nnz // self.count if skips_zeros else size
        self.batch = max(BATCH_ENTRIES // width, MIN_BATCH)

    def _evaluate(self, x: Floats) -> tuple[Evaluation, Floats]:
        losses = np.empty(self.count)
        slopes = np.empty(self.count)
        ridge = self.family.ridge
        sums = compiled(row_kernels.evaluate)(
            self.rows, self.family.loss, self.family.targets, x, losses, slopes
        )
        objective = float(losses.sum() + ridge / 2 * (x @ x))
        if not np.isfinite(objective):
            raise Overflow("The sum overflows.")
        return Evaluation(x, objective, sums[0] + ridge * x, sums[1] + ridge * np.abs(x)), slopes

    def evaluate(self, x: Floats) -> Evaluation:
        return self._evaluate(x)[0]

    def _second_derivatives(self, at: Evaluation) -> Floats:
        return self.family.second_derivatives(self._evaluate(at.x)[1])

    def diagonal(self, at: Evaluation) -> Floats:
        matrix = self.family.matrix
        second_derivatives = self._second_derivatives(at)
        squares = (
            second_derivatives @ matrix.power(2)
            if self.sparse
            else np.einsum("i,ij,ij->j", second_derivatives, matrix, matrix)
        )
        diagonal = squares + self.family.ridge
        return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)

    def lipschitz(self, at: Evaluation, diagonal: Floats) -> Lipschitz:
        matrix = self.family.matrix
        second_derivatives = self._second_derivatives(at)
        ridge = self.family.ridge
        if self.sparse:
            lengths = matrix.power(2) @ (1 / diagonal)
        else:
            lengths = np.einsum("ij,ij,j->i", matrix, matrix, 1 / diagonal)
        whole = largest_curvature(
            lambda v: (second_derivatives * (matrix @ v)) @ matrix + ridge * v, diagonal, rounds=5
        )
        component = (second_derivatives * lengths).max() + ridge / self.count / diagonal.min()
        return Lipschitz(max(whole, component, 1.0), max(component, 1 / self.count))

    def hessian(self, at: Evaluation, diagonal: Floats) -> Callable[[Floats], Floats]:
        matrix = self.family.matrix
        weights = self.family.exact_second_derivatives(self._evaluate(at.x)[1])
        return lambda v: (weights * (matrix @ v)) @ matrix + self.family.ridge * v

    def restart(self, x: Floats) -> None:
        self.stored = self._evaluate(x)[1]
        self.pending = (np.full(self.delay + 1, -1), np.zeros(self.delay + 1), np.zeros(1, dtype=np.int64))
        self.resum()
        # Compiling the kernel now keeps that out of the first pass's time.
        self.iterate(x, np.arange(0), np.ones((1, 1)))

    def resum(self) -> None:
        matrix = self.family.matrix
        self.total = self.stored @ matrix if self.rule.aggregated else np.zeros(matrix.shape[1])

    def iterate(self, x: Floats, chosen: Ints, steps: Floats) -> Floats:
        x = x.copy()
        rule = self.rule
        family = self.family
        compiled(row_kernels.iterate)(
            self.rows,
            family.loss,
            family.targets,
            self.ridge,
            (rule.aggregated, rule.proximal, rule.entropy, self.domain.open),
            self.bounds,
            (self.stored, self.total, *self.pending),
            x,
            chosen,
            np.ascontiguousarray(steps),
            self._decay(steps),
        )
        check_size(x)
        return x

    def _decay(self, steps: Floats) -> Floats:
        """Return what the kernel needs to skip a sparse row's zeros, or nothing where it cannot."""
        shrinkage = np.broadcast_to(steps[0] * self.ridge, self.bounds[0].shape)
        implicit = self.rule.proximal and not self.rule.aggregated
        steady = len(steps) == 1 or not (self.rule.aggregated or self.ridge)
        if not (self.sparse and steady and not self.rule.entropy and (implicit or shrinkage.max() < 1)):
            return np.empty((0, 0))
        logarithm = -np.log1p(shrinkage) if implicit else np.log1p(-shrinkage)
        return np.array([logarithm, np.expm1(logarithm)])
