"""One smooth block of a separable problem, given by callables, and its convex model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_floats, as_vector, call, check_callable
from sepdecomp.finite_sum.functions.components import Component, Term
from sepdecomp.finite_sum.functions.curvature import UNDEFINED, Secants
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.proximal import inner_solve
from sepdecomp.finite_sum.functions.sums import Evaluation
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.utilities.arrays import Floats

DIFFERENCE_OF_SECANT = 1e-4
"""The share of a secant over which a central difference balances truncation against rounding."""


@dataclass(frozen=True, eq=False)
class Block:
    """The cost f_i and the use g_i of one block, both twice differentiable in the block's own vector.

    Parameters
    ----------
    value, gradient : callable
        ``value(x)`` is f_i(x), and ``gradient(x)`` is its gradient.
    use : matrix or callable, optional
        The block's part of the r constraints: ``use @ x`` or ``use(x)``. The default is x itself.
    jacobian : callable, optional
        The derivative of a callable `use`, r by n_i.
    domain : Box, optional
    name : str, optional
        The block's key in ``result.values`` and its name in errors, in place of its position.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> boiler = fs.Block(lambda p: p**2, lambda p: 2 * p, use=0.5, domain=fs.Box(0, 9), name="boiler")
    >>> fs.minimize_separable([boiler], [1], rhs=2).values["boiler"].round(3)
    array([4.])
    """

    value: Callable[[Floats], Any]
    gradient: Callable[[Floats], Any]
    _: KW_ONLY
    use: Any = None
    jacobian: Callable[[Floats], Any] | None = None
    domain: Box | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_callable("A block's value", self.value)
        check_callable("A block's gradient", self.gradient)
        if callable(self.use):
            check_callable("With a function as its use, a block's jacobian", self.jacobian)
        elif self.jacobian is not None:
            raise ModelError("A block's jacobian goes with a function as its use. A matrix needs none.")
        if not isinstance(self.domain, Box | None):
            raise ModelError(
                f"A block's domain must be Box(low, high) or Orthant(), not {self.domain!r:.60}."
            )


class PlacedBlock:
    """A block in its place in a problem, with all that it returns checked.

    Attributes
    ----------
    start : array
    rows : array
        The constraints that the block can touch. Its uses and prices run over these alone.
    prox_center, weight : array
        The paper's z and 1 / gamma, of the proximal term ``weight * (x - prox_center)**2 / 2``.
    diagonal : array
        The size of the Lagrangian's curvature along each coordinate, at the last `measure`.
    """

    prox_center: Floats
    weight: Floats
    diagonal: Floats

    def __init__(self, block: Block, key: str | int, start: Any) -> None:
        self.block = block
        self.key = key
        self.cost = Term(Component(block.value, block.gradient), key, "block")
        self.label = self.cost.label
        self.box = block.domain or Box(None, None)
        start = as_vector(f"The start of {self.label}", start)
        self.box.check(start.size, f"The box of {self.label}")
        self.start = self.box.project(start, np.ones(1))
        self.matrix = None if callable(block.use) else self._checked_matrix()
        if self.matrix is None:
            self.height = as_vector(f"The use of {self.label}", block.use(self.start.copy())).size
            self.rows = np.arange(self.height)
        else:
            self.height = len(self.matrix)
            touched = self.matrix.any(axis=1)
            self.rows = np.flatnonzero(touched) if touched.any() else np.arange(1)
            self.matrix = self.matrix[self.rows]
        self.prices = np.zeros(len(self.rows))
        priced_use = Component(lambda x: self.prices @ self.use(x), lambda x: self.prices @ self.jacobian(x))
        self.secants = Secants([self.cost, Term(priced_use, key, "block")], self.box)

    def _checked_matrix(self) -> Floats:
        what = f"The use of {self.label}"
        given = self.block.use
        size = self.start.size
        if given is None:
            return np.eye(size)
        matrix = as_floats(what, given.toarray() if sp.issparse(given) else given)
        if matrix.ndim < 2:
            matrix = matrix.reshape((-1, 1) if size == 1 else (1, -1))
        if matrix.ndim != 2 or matrix.shape[1] != size or not matrix.size:
            raise ModelError(f"{what} has shape {matrix.shape}, but needs {size} columns, one a coordinate.")
        if not np.isfinite(matrix).all():
            raise ModelError(f"{what} must be finite.")
        return matrix

    def use(self, x: Floats) -> Floats:
        """Return g(x)."""
        if self.matrix is not None:
            return self.matrix @ x
        return call(f"The use of {self.label}", self.block.use, (self.height,), x)

    def jacobian(self, x: Floats) -> Floats:
        """Return the derivative of g."""
        if self.matrix is not None:
            return self.matrix
        assert self.block.jacobian is not None
        return call(f"The jacobian of {self.label}", self.block.jacobian, (self.height, x.size), x)

    def range_of_use(self) -> tuple[Floats, Floats]:
        """Return bounds on g over the box. They are infinite for a curved use."""
        if self.matrix is None:
            return np.full(self.height, -np.inf), np.full(self.height, np.inf)
        ends = [
            self.matrix * np.where(self.matrix == 0, 0.0, bound) for bound in (self.box.low, self.box.high)
        ]
        return np.min(ends, axis=0).sum(axis=1), np.max(ends, axis=0).sum(axis=1)

    def lagrangian(self, x: Floats, prices: Floats) -> Evaluation:
        """Return the cost at x, with the gradient of the cost plus the priced use."""
        own = self.cost.gradient(x)
        jacobian = self.jacobian(x)
        size = np.abs(own) + np.abs(prices) @ np.abs(jacobian)
        return Evaluation(x, self.cost.value(x), own + prices @ jacobian, size)

    def measure(self, x: Floats, prices: Floats) -> None:
        """Measure the diagonal curvature near x."""
        self.prices = prices
        self.diagonal = self.secants.diagonal(self.lagrangian(x, prices))

    @property
    def secant_length(self) -> Floats:
        """How far along each coordinate the curvature was last measured."""
        assert self.secants.length is not None
        return self.secants.length

    def _around(self, x: Floats, measure: Callable[[Floats], Floats]) -> Floats:
        """Return the largest values of a measure at x and at two points nearby."""
        largest = measure(x)
        for sign in (-1, 1):
            with suppress(*UNDEFINED):
                largest = np.maximum(
                    largest, measure(self.box.project(x + sign * self.secant_length, np.ones(1)))
                )
        return largest

    def concavity(self, x: Floats) -> Floats:
        """Return a diagonal that makes the Lagrangian's Hessian positive semidefinite around x."""
        return self._around(x, self._concavity_at)

    def hessian(self, x: Floats, prices: Floats) -> Floats:
        """Return the Lagrangian's Hessian, by central differences of gradients within the box."""
        hessian = np.zeros((x.size, x.size))
        for j in np.flatnonzero(self.secant_length):
            move = DIFFERENCE_OF_SECANT * self.secant_length * (np.arange(x.size) == j)
            ends = [self.box.project(x + sign * move, np.ones(1)) for sign in (1, -1)]
            above, below = (self.cost.gradient(end) + prices @ self.jacobian(end) for end in ends)
            hessian[j] = (above - below) * (self.secant_length > 0) / (ends[0][j] - ends[1][j])
        return (hessian + hessian.T) / 2

    def _concavity_at(self, x: Floats) -> Floats:
        scaled = self.hessian(x, self.prices) / np.sqrt(np.outer(self.diagonal, self.diagonal))
        values, vectors = np.linalg.eigh(scaled)
        # The absolute row sums of the negative part dominate it, and spare the convex coordinates.
        return self.diagonal * np.abs(vectors * np.minimum(values, 0) @ vectors.T).sum(axis=1)

    def sensitivity(self) -> Floats:
        """Estimate how far each use moves for a unit of its price, with the proximal term in place."""
        # A curved use can be flat at the center and yet free to move.
        squares = self._around(self.prox_center, lambda x: self.jacobian(x) ** 2)
        return squares @ (1 / (self.diagonal + self.weight))

    def cost_scale(self) -> float:
        """Return the change of cost, from curvature alone, over the distance that it was measured across."""
        return float(np.mean(self.diagonal * self.secant_length**2))

    def convexified_cost(self, x: Floats) -> float:
        """Return the cost with its proximal term."""
        return self.cost.value(x) + float(self.weight @ (x - self.prox_center) ** 2) / 2

    def solve(self, subproblem: Subproblem, start: Floats, *, costs: bool = True) -> Floats:
        """Minimise the cost, the proximal term and the subproblem's quadratic penalty, from a start."""
        penalised = _Penalised(self, subproblem, costs)
        return inner_solve(penalised, self.box, self.prox_center, 1 / self.weight, start)[0]


class _Penalised:
    """A block's cost, plus the penalty on its use."""

    def __init__(self, block: PlacedBlock, subproblem: Subproblem, costs: bool) -> None:
        self.block = block
        self.subproblem = subproblem
        self.costs = costs
        self.label = block.label

    def value(self, x: Floats) -> float:
        excess = self.block.use(x) - self.subproblem.prox_center
        penalty = float((self.subproblem.price + self.subproblem.weight * excess / 2) @ excess)
        return penalty + (self.block.cost.value(x) if self.costs else 0.0)

    def gradient(self, x: Floats) -> Floats:
        marginal = self.subproblem.price + self.subproblem.weight * (
            self.block.use(x) - self.subproblem.prox_center
        )
        return marginal @ self.block.jacobian(x) + (self.block.cost.gradient(x) if self.costs else 0.0)
