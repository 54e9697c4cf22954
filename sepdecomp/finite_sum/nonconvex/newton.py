"""The Newton form of the separable local proximal method.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015, (1.28):

    z+ = z - (Hessian of phi(z))^-1 (gradient of phi(z)),   gradient of phi(z) = (z - x(z)) / gamma.

Differentiating the optimality conditions of x(z) shows that z+ = x(z) + dx, where

    H dx + J' dlambda = -(gradient of the Lagrangian at x),   J dx = rhs - g(x).

H is the Lagrangian's Hessian, which is block diagonal, and J is the Jacobian of g. So each block factors its
own H_i, and only the Schur complement, the sum of J_i H_i^-1 J_i', joins them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sepdecomp.finite_sum.nonconvex.blocks import PlacedBlock
from sepdecomp.utilities.arrays import Floats

MIN_REGULARISATION = 1e-9
"""This share of the proximal weight is added to H_i, so that a linear block can be factored."""
REGULARISATIONS = (1e-6, 1e-3, 1e-2, 0.1, 0.3)
"""The shares that are tried until phi is convex. The whole weight would give the gradient form."""
RANK_TOLERANCE = 1e-13
"""Eigenvalues of the scaled Schur complement below this belong to dependent rows."""
AT_BOUND = 1e-12
"""A coordinate this near to a bound, relative to its own size, is on it."""


class NewtonStep(NamedTuple):
    """Each block's dx, and dlambda. `convex` says whether the Hessian of phi is positive semidefinite."""

    moves: list[Floats]
    multipliers: Floats
    convex: bool


class NewtonSystem:
    """The KKT system above. A coordinate on a bound stays there, as x(z) does for a small change of z."""

    def __init__(
        self, blocks: Sequence[PlacedBlock], xs: Sequence[Floats], multipliers: Floats, residual: Floats
    ) -> None:
        self.blocks = blocks
        self.xs = xs
        self.residual = residual
        pairs = list(zip(blocks, xs, strict=True))
        self.hessians = [block.hessian(x, multipliers[block.rows]) for block, x in pairs]
        self.gradients = [block.lagrangian(x, multipliers[block.rows]).gradient for block, x in pairs]
        self.jacobians = [block.jacobian(x) for block, x in pairs]
        self.free = [
            np.minimum(x - block.box.low, block.box.high - x) > AT_BOUND * np.abs(x) for block, x in pairs
        ]

    def solve(self, regularisation: float = MIN_REGULARISATION) -> NewtonStep:
        """Return the step, with this share of each proximal weight added to H."""
        rows = len(self.residual)
        schur = np.zeros((rows, rows))
        rhs = self.residual.copy()
        inverses = []
        negative = 0
        for i, block in enumerate(self.blocks):
            scale = self.free[i] / np.sqrt(block.weight)
            scaled = self.hessians[i] * np.outer(scale, scale) + regularisation * np.eye(len(scale))
            values, vectors = np.linalg.eigh(scaled)
            vectors = vectors * scale[:, None]
            inverses.append(vectors / values @ vectors.T)
            negative += int((values < 0).sum())
            schur[np.ix_(block.rows, block.rows)] += self.jacobians[i] @ inverses[i] @ self.jacobians[i].T
            rhs[block.rows] -= self.jacobians[i] @ inverses[i] @ self.gradients[i]
        size = np.sqrt(np.abs(np.diag(schur)))
        size[size == 0] = 1.0
        values, vectors = np.linalg.eigh(schur / np.outer(size, size))
        kept = np.abs(values) > RANK_TOLERANCE
        vectors = vectors[:, kept] / size[:, None]
        multipliers = vectors @ (rhs @ vectors / values[kept])
        moves = [
            -inverses[i] @ (self.gradients[i] + multipliers[block.rows] @ self.jacobians[i])
            for i, block in enumerate(self.blocks)
        ]
        # By Sylvester's law of inertia, H is then positive definite on the null space of J.
        return NewtonStep(moves, multipliers, convex=negative == (values[kept] < 0).sum())

    def safeguarded(self, radius: float) -> NewtonStep | None:
        """Return a step towards a minimum, within the boxes and a trust region, or None if there is none.

        `radius` is in units of the distance over which each coordinate's curvature was measured.
        """
        steps = map(self.solve, (MIN_REGULARISATION, *REGULARISATIONS))
        step = next((step for step in steps if step.convex), None)
        if step is None:
            return None
        length = 1.0
        for block, x, move in zip(self.blocks, self.xs, step.moves, strict=True):
            room = np.where(move > 0, block.box.high - x, x - block.box.low)
            room = np.minimum(room, radius * block.secant_length)
            length = min(length, np.min(room[move != 0] / np.abs(move[move != 0]), initial=1.0))
        return NewtonStep([length * move for move in step.moves], length * step.multipliers, convex=True)
