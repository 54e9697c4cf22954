"""How far a point is from optimal, measured from the sum alone and never from the method's steps.

Lengths are measured in the metric of the sum's diagonal curvature h: a move d has length
``norm(d * sqrt(h))`` and a slope g has length ``norm(g / sqrt(h))``. Their ratios have no units.
"""

import numpy as np
from scipy.optimize import nnls

from sepdecomp.finite_sum.functions.curvature import UNDEFINED
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.sums import Evaluation, Sum
from sepdecomp.utilities.arrays import Floats

_ROUNDING = 2e-15


def _scale(at: Evaluation, start: Floats, diagonal: Floats) -> float:
    """Return the size of the components' own slopes, which cancel at the optimum, capped by the size of x.

    Where all the slopes vanish together, a small share of the size of x takes over.
    """
    root = np.sqrt(diagonal)
    here, first = root * np.abs(at.x), root * np.abs(start)
    balance = np.minimum(at.spread / root, np.maximum(here, first))
    return float(np.linalg.norm(np.maximum(balance, np.maximum(1e-4 * here, 1e-9 * first))))


def slope_gap(at: Evaluation, start: Floats, diagonal: Floats, domain: Domain) -> float:
    """Return the relative length of a projected gradient step, or the decrease that it promises if larger."""
    gradient = np.where(np.abs(at.gradient) <= _ROUNDING * at.spread, 0.0, at.gradient)
    move = domain.descent(at.x, gradient, 1 / diagonal)
    if not move.any():
        return 0.0
    scale = np.float64(_scale(at, start, diagonal))
    return float(np.maximum(np.linalg.norm(move * np.sqrt(diagonal)) / scale, -(gradient @ move) / scale**2))


class Termination:
    """Gives each point a relative gap, which is at most `tol` only if the point passes every test."""

    def __init__(self, total: Sum, start: Evaluation, tol: float, *, convex: bool) -> None:
        self.sum, self.start, self.tol, self.convex = total, start, tol, convex
        self.diagonal = total.diagonal(start)
        self.measured_at = self.previous = start.x
        self.witness: tuple[Floats, Floats] | None = None
        self.calls = self.next_sampling = 0

    def measure(self, at: Evaluation) -> Floats:
        """Take the metric from the curvature near this point, and return it."""
        if at.x is not self.measured_at:
            self.diagonal, self.measured_at = self.sum.diagonal(at), at.x
        return self.diagonal

    def gap(self, at: Evaluation) -> float:
        """Return the point's relative gap."""
        gap = self._first_order(at)
        if gap <= self.tol and at.x is not self.measured_at:
            # Curvature from far away could excuse a large slope here.
            self.measure(at)
            gap = self._first_order(at)
        if self.convex and gap <= self.tol:
            if self._excess(at) <= self.tol:
                self._look_downhill(at)
            gap = max(gap, self._excess(at))
        self.previous, self.calls = at.x, self.calls + 1
        return gap

    def scale(self, at: Evaluation) -> float:
        """Return the length that slopes and distances are relative to."""
        return _scale(at, self.start.x, self.diagonal)

    def stake(self, at: Evaluation) -> float:
        """Return the amount of the objective that its excess is relative to."""
        return self.scale(at) ** 2 / (2 * at.x.size)

    def descent(self, at: Evaluation, gradient: Floats | None = None) -> Floats:
        """Return the move of a projected gradient step that is scaled by the curvature."""
        return self.sum.domain.descent(at.x, at.gradient if gradient is None else gradient, 1 / self.diagonal)

    def _first_order(self, at: Evaluation) -> float:
        gap, root, scale = self._slope_gap(at, at.gradient), np.sqrt(self.diagonal), self.scale(at)
        slow = np.linalg.norm(root * (at.x - self.previous)) <= 30 * self.tol * scale
        due = self.calls >= self.next_sampling or at.x is self.measured_at
        if gap > self.tol and slow and due and self.convex and not self.sum.smooth:
            self.next_sampling = int(1.1 * self.calls) + 1
            gap = min(gap, self._sampled_gap(at, self.tol * scale))
        return gap

    def _slope_gap(self, at: Evaluation, gradient: Floats) -> float:
        return slope_gap(at._replace(gradient=gradient), self.start.x, self.diagonal, self.sum.domain)

    def _sampled_gap(self, at: Evaluation, radius: float) -> float:
        """Return the gap of the shortest average of subgradients that are taken within a radius.

        At a kink no single subgradient is short, however near the optimum the point is.
        """
        root, domain = np.sqrt(self.diagonal), self.sum.domain
        slopes, normals, mixed = [at.gradient], [], at.gradient
        for _ in range(min(4 * at.x.size + 10, 200)):
            move = self.descent(at, mixed)
            length = np.linalg.norm(move * root)
            try:
                nearby = self.sum.gradient(at.x + move * min(radius / length, 1.0))
            except UNDEFINED:
                break
            if nearby @ move <= -0.9 * length**2:
                break
            slopes.append(nearby)
            if not domain.open:
                normals.append(-move * self.diagonal - mixed)
            columns = np.array(slopes + normals).T / root[:, None] / np.linalg.norm(at.spread / root)
            is_slope = np.arange(columns.shape[1]) < len(slopes)
            weights = nnls(np.vstack([columns, is_slope]), np.append(np.zeros(at.x.size), 1.0))[0][is_slope]
            mixed = weights @ np.array(slopes) / weights.sum()
            if (gap := self._slope_gap(at, mixed)) <= self.tol:
                return gap
        return np.inf

    def _excess(self, at: Evaluation) -> float:
        """Return the relative amount by which the objective is proven to exceed the witness's."""
        if self.witness is None:
            return 0.0
        point, gradient = self.witness
        proven = gradient @ (at.x - point) - _ROUNDING * (at.spread @ np.abs(at.x - point))
        # Halfway to the minimum of a parabola, the tangent shows half of the excess.
        return float(2 * proven / np.float64(self.stake(at))) if proven > 0 else 0.0

    def _look_downhill(self, at: Evaluation) -> None:
        """Keep the point along a Newton direction that best proves this one to be too high.

        A short slope can still fall a long way, down a nearly flat valley.
        """
        domain, radius = self.sum.domain, np.sqrt(max(self.tol, 1e-10)) * self.scale(at)
        if radius == 0:
            return
        try:
            direction = self._newton_direction(at, radius)
        except UNDEFINED:
            return
        best, most = None, 0.0
        for share in 0.5 * 0.1 ** np.arange(8):
            if -2 * share * (at.gradient @ direction) <= max(self.tol, most) * self.stake(at):
                break
            point = domain.project(at.x + share * direction, 1 / self.diagonal)
            try:
                self.witness = point, self.sum.gradient(point)
            except UNDEFINED:
                continue
            if self._excess(at) > most:
                best, most = self.witness, self._excess(at)
        self.witness = best

    def _newton_direction(self, at: Evaluation, radius: float) -> Floats:
        """Run conjugate gradients, on differences of gradients, over the coordinates off their bounds."""
        root, domain = np.sqrt(self.diagonal), self.sum.domain
        room = root * np.minimum(at.x - domain.low, domain.high - at.x)
        free = room > radius
        residual = search = free * root * self.descent(at)
        solution, first = np.zeros_like(at.x), residual @ residual
        for _ in range(min(int(free.sum()) + 2, 40)):
            size = residual @ residual
            if size <= 1e-8 * first:
                break
            length = radius / np.linalg.norm(search)
            product = free * (self.sum.gradient(at.x + length * search / root) - at.gradient) / root / length
            least = 1e-14 * (search @ search)
            share = size / max(search @ product, least)
            solution = solution + share * search
            if search @ product <= least:
                break
            residual = residual - share * product
            search = residual + (residual @ residual) / size * search
        return solution / root
