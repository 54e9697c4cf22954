"""A block's subproblem, and the interface of the oracles that solve it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.interface.layout import Layout
from sepdecomp.interface.pricing import BlockClasses, Proposals
from sepdecomp.utilities.arrays import Bools, Floats, Ints

LARGEST_EXPONENT = 200.0
"""Beyond exp(200), an exponential marginal price goes on as a straight line."""


class Penalty(IntEnum):
    """How an entry is charged, given by its marginal price at use u, with s = weight (u - prox_center)."""

    QUADRATIC = 0
    """price + s. A weight of zero leaves the bare price."""
    ONE_SIDED = 1
    """max(price + s, 0): the quadratic penalty with a slack, for inequality rows."""
    EXPONENTIAL = 2
    """exp(price + s). Here `price` is the multiplier's logarithm."""
    SPLICED = 3
    """exp(price + s) for s <= 0 and exp(price) (1 + s) beyond, with `price` a logarithm."""


@dataclass(frozen=True)
class Subproblem:
    """Minimise h(y) + the sum of each entry's penalty on its use, over y in Y, for each chosen block.

    The arrays run over the entries of the chosen blocks. A convex use is always charged one-sidedly.
    """

    price: Floats
    weight: Floats
    prox_center: Floats
    penalty: NDArray[np.int8] | None = None
    """Each entry's `Penalty`; None makes them all quadratic."""

    @classmethod
    def at_prices(cls, price: Floats) -> "Subproblem":
        """Return the subproblem with no penalty."""
        nothing = np.zeros(len(price))
        return cls(price, nothing, nothing)

    def __getitem__(self, entries: slice | Ints) -> "Subproblem":
        penalty = None if self.penalty is None else self.penalty[entries]
        return Subproblem(self.price[entries], self.weight[entries], self.prox_center[entries], penalty)

    def placed(self, entries: Ints, size: int) -> "Subproblem":
        """Return a quadratic subproblem on some entries as one on all, with nothing on the others."""
        arrays = np.zeros((3, size))
        arrays[:, entries] = self.price, self.weight, self.prox_center
        return Subproblem(*arrays)

    def lifted(self, usage: Floats, convex: Bools) -> Floats:
        """Return the u >= g(y) that a quadratic penalty charges: a convex use with its slack."""
        if not convex.any():
            return usage
        with np.errstate(divide="ignore", invalid="ignore"):
            free = np.where(convex & (self.weight > 0), self.prox_center - self.price / self.weight, -np.inf)
        return np.maximum(usage, free)


class Point(NamedTuple):
    """A point as the coordinator sees it: the use of each entry and the cost of each block.

    Costs leave out additive constants.
    """

    usage: Floats
    cost: Floats


class DualEvaluation(NamedTuple):
    """The blocks' terms of the dual function, from solutions that they do not keep.

    `lower_bound` bounds each block's minimum from below. It is minus infinity, and the block's usage and cost
    mean nothing, where the block is unbounded or no solver could say.
    """

    usage: Floats
    cost: Floats
    lower_bound: Floats


class Routes(NamedTuple):
    """What `auto` knows of the ways to solve a model's blocks.

    Attributes
    ----------
    semidefinite_block : int or None
        A block that the interior-point method does not take.
    has_users_solver, has_workers : bool
        Whether the user named a solver or the CVXPY back end, and whether the blocks live on workers.
    is_small : bool
        Whether one conic solver is likely to handle the whole model within seconds.
    kernels_win : callable
        Says, for a warm start or a cold one, whether kernels are likely to beat the interior-point method.
    sampled_multipliers : callable
        Returns the multipliers of a sample of the blocks, if there are enough for one.
    """

    semidefinite_block: int | None
    has_users_solver: bool
    has_workers: bool
    is_small: bool
    kernels_win: Callable[[bool], bool]
    sampled_multipliers: Callable[[], Floats | None] = lambda: None


class MonolithicSolution(NamedTuple):
    """What one solver made of the whole model: if ``"solved"``, columns, multipliers and a proven bound."""

    solver: str
    status: str
    is_last: bool
    values: Floats = np.zeros(0)
    multipliers: Floats = np.zeros(0)
    bound: float = -np.inf


class BlockFailure(Exception):
    """A block has no solution.

    `cause` is ``"infeasible"``, ``"unbounded"`` or ``"failed"``; ``"unsuitable"`` where the user's solver
    lacks its cones; ``"semidefinite"`` where the method does;
    or ``"lost"`` where its worker is gone.
    """

    def __init__(self, block: int, cause: str, detail: str = "") -> None:
        super().__init__(block, cause, detail)
        self.block = block
        self.cause = cause
        self.detail = detail


class Halt(Exception):
    """Time ran out, or the user interrupted, between two block solves."""


class Blocks(ABC):
    """A set of blocks, wherever they live. They keep their last solutions, and a running average.

    Attributes
    ----------
    layout : Layout
    point : Point
        The stored solutions. `solve` and `place` update its arrays in place; do not write to them.
    solved : array
        Whether each block's stored solution came from a solve, and so lies in its set.
    solves : int
        The block solves of `solve` so far.
    """

    layout: Layout
    point: Point
    solved: Bools
    solves: int

    @abstractmethod
    def solve(self, subproblem: Subproblem, blocks: Ints | None = None) -> Floats:
        """Solve some distinct blocks, or all. Keep the solutions, and return their usage.

        Raises `BlockFailure` or `Halt`; every block then holds either its old solution or its new one.
        """

    def solve_one(self, subproblem: Subproblem, block: int) -> Floats:
        """Solve one block, like `solve`."""
        return self.solve(subproblem, np.array([block]))

    @abstractmethod
    def evaluate_dual(
        self, subproblem: Subproblem, blocks: Ints | None = None, *, costs: bool = True
    ) -> DualEvaluation:
        """Solve a quadratic subproblem without keeping the solutions; with ``costs=False``, as if h = 0."""

    def classes(self) -> BlockClasses:
        """Return which blocks are identical."""
        raise NotImplementedError

    def propose(self, subproblem: Subproblem, blocks: Ints, *, costs: bool, max_nodes: int) -> Proposals:
        """Solve the pricing problems of some blocks, at the subproblem's prices alone.

        An unbounded block gives a ray if it is linear, and otherwise its solution under the subproblem's
        penalty. With ``costs=False``, h = 0 and a nonlinear block gives only its bound. `max_nodes` limits
        each block's branch and bound. The kept solutions may change.
        """
        raise NotImplementedError

    def sensitivity(self) -> Any | None:
        """Return minus the derivative of the rows' total lifted use in the multipliers, or None.

        It covers the blocks of the last `solve`, which must have been quadratic. It is a positive
        semidefinite matrix: dense for few rows, and sparse otherwise.
        """
        return None

    @abstractmethod
    def average(self, share: float) -> Point:
        """Move the running average by `share` of the way to the stored solutions, and return it."""

    @abstractmethod
    def values(self, *, averaged: bool = False) -> Floats:
        """Return the columns of the stored solutions, or of the running average."""

    @abstractmethod
    def place(self, values: Floats, *, averaged: bool = False) -> None:
        """Make these columns the stored solutions, or the running average. It leaves `solved` alone."""

    def routes(self) -> Routes:
        """Return what is known of the ways to solve these blocks."""
        raise NotImplementedError

    def barrier(self, *, rescaled: bool) -> BarrierBlocks:
        """Return the blocks' algebra for the interior-point method, under one of two scalings.

        It is the same object for as long as the same scaling is asked for.
        """
        raise NotImplementedError

    def solve_monolithic(self, attempt: int, tol: float) -> MonolithicSolution:
        """Solve the whole model with one of its solvers, counted from zero. The blocks do not keep it."""
        raise NotImplementedError

    def reset(self) -> None:
        """Put the blocks back at the point that a solve without a start begins from."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Release threads and processes."""
