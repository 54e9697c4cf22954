"""The separable local proximal method: convexify around a center, solve by prices, move the center.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
(1.23) to (1.28). The method minimises the Moreau envelope

    phi(z) = min sum_i f_i(x_i) + |x_i - z_i|^2 / (2 gamma)   subject to   sum_i g_i(x_i) = rhs,

whose minimiser is x(z). The gradient form sets z+ = x(z). `newton` has the Newton form.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sepdecomp.finite_sum.checks import check_size
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.sums import Evaluation
from sepdecomp.finite_sum.loop import Algorithm, Metrics, Options
from sepdecomp.finite_sum.nonconvex.blocks import PlacedBlock
from sepdecomp.finite_sum.nonconvex.convexified import ConvexifiedBlocks
from sepdecomp.finite_sum.nonconvex.newton import NewtonSystem
from sepdecomp.finite_sum.termination import entrywise_stationarity, stationarity
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.records.status import Status
from sepdecomp.utilities.arrays import Floats

INNER_SHARE = 0.3
"""A self-tuned inner solve ends when its error is this share of the outer one."""
INNER_PASSES = 40
"""After this many passes, a self-tuned inner problem is taken to be too weakly convex."""
PROX_GROWTH, MIN_PROX_FACTOR = 4, 0.02
"""The proximal weight then grows by the first. Each inner solve halves it, to this share of the curvature."""
INITIAL_RADIUS, RADIUS_SHRINK = 1.0, 4
"""Newton's trust region starts at one secant. It doubles while the KKT error falls, and else shrinks so."""
SHARE_OF_X, SHARE_OF_START = 1e-3, 1e-6
"""A row whose uses all vanish is measured against what these shares of x and of the start would use."""
USE_ROUNDING = 1e-12
"""The relative error of the uses that inner solves leave."""


class LocalProximal(Algorithm):
    """Repeats ``z <- argmin sum(f_i(x_i) + ||x_i - z_i||^2 / (2 gamma))`` subject to sum g_i(x_i) = rhs.

    A pass is one pass of the coordinator on that inner problem. With gamma given, the center z moves once
    the inner problem meets the tolerance. Without it, each block's weight 1 / gamma is twice its measured
    concavity or more, and the center moves early.
    """

    success = Status.STATIONARY

    def __init__(
        self,
        blocks: Sequence[PlacedBlock],
        rhs: Floats,
        method: Method[Any],
        gamma: float | None,
        newton: bool,
        options: Options,
        halted: Callable[[], bool],
    ) -> None:
        self.blocks = blocks
        self.method = method
        self.gamma = gamma
        self.newton = newton
        self.radius = INITIAL_RADIUS
        self.error = self.error_at_center = np.inf
        self.options = options
        self.inner = ConvexifiedBlocks(blocks, rhs, halted)
        self.start = self.inner.values()
        self.box = Box(
            np.concatenate([np.full(block.start.size, block.box.low) for block in blocks]),
            np.concatenate([np.full(block.start.size, block.box.high) for block in blocks]),
        )
        self.prox_factor = 1.0
        self.centers = 0
        self.inner_solved = False
        self.settings = {"method": "local-proximal", "inner": repr(method), "step": gamma, "newton": newton}
        self._measure(np.zeros(len(rhs)))
        self._recenter(self.inner.x, self._first_multipliers())

    @property
    def solves(self) -> int:
        return self.inner.solves

    def _measure(self, multipliers: Floats) -> None:
        for block, x in zip(self.blocks, self.inner.x, strict=True):
            block.measure(x, multipliers[block.rows])
        self.diagonal = np.concatenate([block.diagonal for block in self.blocks])

    def _first_multipliers(self) -> Floats:
        """Return the multipliers that make the start most nearly stationary, by least squares."""
        rows = len(self.inner.rhs)
        gram = np.zeros((rows, rows))
        rhs = np.zeros(rows)
        for block in self.blocks:
            jacobian = block.jacobian(block.start)
            gram[np.ix_(block.rows, block.rows)] += jacobian / block.diagonal @ jacobian.T
            rhs[block.rows] -= jacobian / block.diagonal @ block.cost.gradient(block.start)
        return np.asarray(np.linalg.lstsq(gram, rhs)[0], dtype=float)

    def _recenter(self, centers: Sequence[Floats], multipliers: Floats) -> None:
        """Move the proximal terms to new centers, and start the coordinator on the new problem."""
        self.inner.x = [
            block.box.project(z, np.ones(1)) for block, z in zip(self.blocks, centers, strict=True)
        ]
        self._measure(multipliers)
        for block, z, x in zip(self.blocks, centers, self.inner.x, strict=True):
            block.prox_center = z
            if self.gamma is None:
                block.weight = np.maximum(2 * block.concavity(x), self.prox_factor * block.diagonal)
            else:
                block.weight = np.full(x.size, 1 / self.gamma)
        self.inner.lay_out(multipliers)
        self.method.check(self.inner.layout)
        initial = InitialPoint(
            multipliers=multipliers.copy(),
            warm=self.centers > 0,
            offset=np.zeros(len(self.inner.row)),
            seed=self.options.seed + self.centers,
            tol=self.options.tol,
        )
        self.state = self.method.init(self.inner, initial)
        self.centers += 1

    def iterate(self, passes: int) -> None:
        if self.inner_solved:
            self.prox_factor = max(self.prox_factor / 2, MIN_PROX_FACTOR)
            if self.newton:
                self._recenter(*self._newton_point())
            else:
                # The gradient form (1.26): z+ = z - gamma * (gradient of phi) = x(z).
                self._recenter(self.inner.x, self.state.multipliers)
        elif self.gamma is None and self.state.passes >= INNER_PASSES * max(self.prox_factor, 1.0):
            self.prox_factor *= PROX_GROWTH
            self._recenter(self.inner.x, self.state.multipliers)
        self.method.iterate(self.state, self.inner)
        self.state.passes += 1

    def _newton_point(self) -> tuple[Sequence[Floats], Floats]:
        """Return the z+ of the Newton form (1.28), and the multipliers that go with it."""
        xs, multipliers = self.inner.x, self.state.multipliers
        system = NewtonSystem(
            self.blocks, xs, multipliers, self.inner.layout.residual(self.inner.point.usage)
        )
        if self.gamma is None:
            self.radius *= 2 if self.error < self.error_at_center else 1 / RADIUS_SHRINK
            self.error_at_center = min(self.error, self.error_at_center)
        step = system.safeguarded(self.radius) if self.gamma is None else system.solve()
        if step is None:
            return xs, multipliers
        centers = [x + move for x, move in zip(xs, step.moves, strict=True)]
        check_size(np.concatenate(centers))
        return centers, multipliers + step.multipliers

    def metrics(self) -> Metrics:
        multipliers = self.state.multipliers
        pairs = list(zip(self.blocks, self.inner.x, strict=True))
        check_size(self.inner.values())
        xs, costs, gradients, sizes = zip(
            *(block.lagrangian(x, multipliers[block.rows]) for block, x in pairs), strict=True
        )
        at = Evaluation(np.concatenate(xs), sum(costs), np.concatenate(gradients), np.concatenate(sizes))
        residual = self.inner.layout.residual(self.inner.point.usage)
        violation = float(np.max(np.abs(residual) / self._row_sizes()))
        gap = self._gap(at, at.gradient)
        if max(gap, violation) <= self.options.tol:
            # Curvature from far away could excuse a large slope here.
            self._measure(multipliers)
            gap = self._gap(at, at.gradient)

        prox_gradient = np.concatenate([block.weight * (x - block.prox_center) for block, x in pairs])
        inner_error = max(self._gap(at, at.gradient + prox_gradient), violation)
        wanted = self.options.tol / 2 if self.gamma is not None else INNER_SHARE * min(gap, 1.0)
        self.inner_solved = self.state.passes > 0 and inner_error <= wanted
        self.multipliers = multipliers.copy()
        self.error = max(gap, violation)
        return Metrics(at.x, at.objective, gap, violation)

    def _gap(self, at: Evaluation, gradient: Floats) -> float:
        at = at._replace(gradient=gradient)
        entrywise = entrywise_stationarity(at, self.start, self.diagonal, self.box, self.options.tol)
        return max(stationarity(at, self.start, self.diagonal, self.box), entrywise)

    def _row_sizes(self) -> Floats:
        """Return each row's rhs, so that large uses that cancel hide nothing. For zero, its summed uses."""
        vanishing = [
            np.abs(block.jacobian(x)) @ (SHARE_OF_X * np.abs(x) + SHARE_OF_START * np.abs(block.start))
            for block, x in zip(self.blocks, self.inner.x, strict=True)
        ]
        used = self.inner.layout.total(np.abs(self.inner.point.usage))
        sizes = np.maximum(used, self.inner.total(vanishing))
        rhs = np.abs(self.inner.rhs)
        sizes = np.where(rhs > 0, np.maximum(rhs, sizes * min(USE_ROUNDING / self.options.tol, 1.0)), sizes)
        return np.where(sizes > 0, sizes, 1.0)

    def advice(self, status: Status) -> str:
        given = "" if self.gamma is None else "Leave the step out so that the method tunes it. "
        limit = "" if status == Status.DIVERGED else "Raise the limit, or start nearer to a solution. "
        return f"{given}{limit}Check that the constraints can hold, and that the derivatives are right."

    def finish(self, metrics: Metrics) -> dict[str, Any]:
        vectors = np.split(metrics.x, self.inner.columns[1:-1])
        values = {block.key: x for block, x in zip(self.blocks, vectors, strict=True)}
        return {"multipliers": self.multipliers, "values": values}
