"""The separable local proximal method: convexify around a centre, solve by prices, move the centre."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sepdecomp.finite_sum.checks import check_size
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.sums import Evaluation
from sepdecomp.finite_sum.loop import Metrics, Options, Run
from sepdecomp.finite_sum.nonconvex.blocks import PlacedBlock
from sepdecomp.finite_sum.nonconvex.convexified import ConvexifiedBlocks
from sepdecomp.finite_sum.termination import slope_gap
from sepdecomp.methods.base import InitialPoint, Method
from sepdecomp.records.status import Status
from sepdecomp.utilities.arrays import Floats

_INNER_SHARE = 0.3
"""A self-tuned inner solve ends when its error is this share of the pull of the proximal term."""
_INNER_PASSES = 40
"""After this many passes, a self-tuned inner problem is taken to be too weakly convex."""
_MIN_FIRMNESS = 0.02


class LocalProximalRun(Run):
    """Repeats ``z <- argmin sum(f_i(x_i) + ||x_i - z_i||^2 / (2 gamma))`` subject to sum g_i(x_i) = rhs.

    A pass is one pass of the coordinator on that inner problem. With gamma given, the centre z moves once
    the inner problem meets the tolerance. Without it, each block's weight 1 / gamma is twice its measured
    concavity or more, and the centre moves early.
    """

    success = Status.STATIONARY

    def __init__(
        self,
        blocks: Sequence[PlacedBlock],
        rhs: Floats,
        method: Method[Any],
        gamma: float | None,
        options: Options,
        halted: Callable[[], bool],
    ) -> None:
        self.blocks, self.method, self.gamma, self.options = blocks, method, gamma, options
        self.inner = ConvexifiedBlocks(blocks, rhs, halted)
        self.start = self.inner.values()
        self.box = Box(
            np.concatenate([np.full(block.start.size, block.box.low) for block in blocks]),
            np.concatenate([np.full(block.start.size, block.box.high) for block in blocks]),
        )
        self.firmness, self.centres, self.inner_solved = 1.0, 0, False
        self.settings = {"method": "local-proximal", "inner": repr(method), "step": gamma}
        self._measure(np.zeros(len(rhs)))
        self._recentre(self._first_multipliers())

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
        gram, pull = np.zeros((rows, rows)), np.zeros(rows)
        for block in self.blocks:
            jacobian = block.jacobian(block.start)
            gram[np.ix_(block.rows, block.rows)] += jacobian / block.diagonal @ jacobian.T
            pull[block.rows] -= jacobian / block.diagonal @ block.cost.gradient(block.start)
        return np.asarray(np.linalg.lstsq(gram, pull)[0], dtype=float)

    def _recentre(self, multipliers: Floats) -> None:
        """Centre the proximal terms on the current point, and start the coordinator on the new problem."""
        self._measure(multipliers)
        for block, x in zip(self.blocks, self.inner.x, strict=True):
            block.centre = x
            if self.gamma is None:
                block.weight = np.maximum(2 * block.concavity(x), self.firmness * block.diagonal)
            else:
                block.weight = np.full(x.size, 1 / self.gamma)
        self.inner.lay_out(multipliers)
        self.method.check(self.inner.layout)
        origin = InitialPoint(
            multipliers=multipliers.copy(),
            warm=self.centres > 0,
            offset=np.zeros(len(self.inner.row)),
            seed=self.options.seed + self.centres,
            tol=self.options.tol,
        )
        self.state = self.method.init(self.inner, origin)
        self.centres += 1

    def advance(self, passes: int) -> None:
        stuck = self.gamma is None and self.state.passes >= _INNER_PASSES * max(self.firmness, 1.0)
        if self.inner_solved or stuck:
            self.firmness = max(self.firmness / 2, _MIN_FIRMNESS) if self.inner_solved else 4 * self.firmness
            self._recentre(self.state.multipliers)
        self.method.iterate(self.state, self.inner)
        self.state.passes += 1

    def termination(self) -> Metrics:
        multipliers, pairs = self.state.multipliers, list(zip(self.blocks, self.inner.x, strict=True))
        check_size(self.inner.values())
        xs, costs, gradients, spreads = zip(
            *(block.lagrangian(x, multipliers[block.rows]) for block, x in pairs), strict=True
        )
        at = Evaluation(np.concatenate(xs), sum(costs), np.concatenate(gradients), np.concatenate(spreads))
        residual = self.inner.layout.residual(self.inner.point.usage)
        violation = float(np.max(np.abs(residual) / self._row_sizes()))
        gap = self._gap(at, at.gradient)
        if max(gap, violation) <= self.options.tol:
            # Curvature from far away could excuse a large slope here.
            self._measure(multipliers)
            gap = self._gap(at, at.gradient)

        pull = np.concatenate([block.weight * (x - block.centre) for block, x in pairs])
        inner_error = max(self._gap(at, at.gradient + pull), violation)
        wanted = self.options.tol / 2 if self.gamma is not None else _INNER_SHARE * min(gap, 1.0)
        self.inner_solved = self.state.passes > 0 and inner_error <= wanted
        self.multipliers = multipliers.copy()
        return Metrics(at.x, at.objective, gap, violation)

    def _gap(self, at: Evaluation, gradient: Floats) -> float:
        return slope_gap(at._replace(gradient=gradient), self.start, self.diagonal, self.box)

    def _row_sizes(self) -> Floats:
        """Return the larger of each row's rhs and its summed absolute use, with a floor in its units."""
        floors = [
            np.abs(block.jacobian(x)) @ (1e-3 * np.abs(x) + 1e-6 * np.abs(block.start))
            for block, x in zip(self.blocks, self.inner.x, strict=True)
        ]
        used = self.inner.layout.total(np.abs(self.inner.point.usage))
        sizes = np.max([np.abs(self.inner.rhs), used, self.inner.total(floors)], axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def advice(self, status: Status) -> str:
        given = "" if self.gamma is None else "Leave the step out so that the method tunes it. "
        limit = "" if status == Status.DIVERGED else "Raise the limit, or start nearer to a solution. "
        return f"{given}{limit}Check that the constraints can hold, and that the derivatives are right."

    def finish(self, standing: Metrics) -> dict[str, Any]:
        vectors = np.split(standing.x, self.inner.columns[1:-1])
        values = {block.key: x for block, x in zip(self.blocks, vectors, strict=True)}
        return {"multipliers": self.multipliers, "values": values}
