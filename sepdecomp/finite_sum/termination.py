"""The termination check of the primal methods, which looks at the sum alone and never at a method's steps.

A point x passes if both of these are at most `tol`:

1. The projected gradient step, relative to the components' own gradients. Lengths are in the metric of the
   sum's diagonal curvature h: a move d has length ``norm(d * sqrt(h))``. This is cheap, and is an estimate.
2. ``(F(x) - F(y)) / |F|``, where y is the lowest point that `DescentSearch` finds. This holds no estimate of
   scale. Where the optimum is zero, x must instead agree with y entry by entry.
"""

import numpy as np
from scipy.optimize import nnls

from sepdecomp.finite_sum.descent import DescentSearch
from sepdecomp.finite_sum.functions.curvature import UNDEFINED
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.sums import Evaluation, Sum
from sepdecomp.utilities.arrays import Floats

ROUNDING = 2e-15
"""The relative error of a sum of floating-point terms: some ten units in the last place."""
SHARE_OF_X, SHARE_OF_START = 1e-4, 1e-9
"""Where all gradients vanish together, the step is relative to these shares of x and of the start."""
ZERO_ENTRY = 1e-13
"""An entry of a computed minimiser below this share of the largest is zero."""
INNER_SOLVE_ERROR = 1e-13
"""The relative error that a block's inner solve leaves in x."""
STALLED = 30
"""Subgradients are sampled once a pass moves x by less than this many tolerances."""
SAMPLING_INTERVAL = 1.1
"""Samplings are spaced geometrically, so that they take a bounded share of a long solve."""
MAX_SAMPLES = 200
"""Of subgradients at one point. A kink in n coordinates needs a few times n."""
SUFFICIENT_SLOPE = 0.9
"""A direction that keeps this share of its slope across the radius leads past no kink."""


def _scale(at: Evaluation, start: Floats, diagonal: Floats) -> float:
    """Return the size of the components' own gradients, which cancel at the optimum, capped by that of x."""
    root = np.sqrt(diagonal)
    here = root * np.abs(at.x)
    first = root * np.abs(start)
    balance = np.minimum(at.gradient_size / root, np.maximum(here, first))
    return float(np.linalg.norm(np.maximum(balance, np.maximum(SHARE_OF_X * here, SHARE_OF_START * first))))


def _gradient_step(at: Evaluation, diagonal: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """Return the gradient less its rounding, and the move of a projected step along it."""
    gradient = np.where(np.abs(at.gradient) <= ROUNDING * at.gradient_size, 0.0, at.gradient)
    return gradient, domain.descent(at.x, gradient, 1 / diagonal)


def stationarity(at: Evaluation, start: Floats, diagonal: Floats, domain: Domain) -> float:
    """Return the relative length of a projected gradient step, or the decrease that it promises if larger."""
    gradient, move = _gradient_step(at, diagonal, domain)
    if not move.any():
        return 0.0
    scale = np.float64(_scale(at, start, diagonal))
    return float(np.maximum(np.linalg.norm(move * np.sqrt(diagonal)) / scale, -(gradient @ move) / scale**2))


def entrywise_stationarity(at: Evaluation, start: Floats, diagonal: Floats, box: Domain, tol: float) -> float:
    """Return the largest entry of the projected gradient, each relative to its own terms."""
    residual = np.abs(_gradient_step(at, diagonal, box)[1]) * diagonal
    if not residual.any():
        return 0.0
    # Where an entry's terms vanish together, it must be no more than an inner solve's error in x can cause.
    share = min(SHARE_OF_X, INNER_SOLVE_ERROR / tol)
    vanishing = diagonal * np.maximum(share * np.abs(at.x), SHARE_OF_START * np.abs(start))
    rounding = np.sqrt(diagonal) * _scale(at, start, diagonal) * ROUNDING / tol
    size = np.max([at.gradient_size, vanishing, rounding], axis=0)
    return float(np.max(residual[residual > 0] / size[residual > 0]))


class Termination:
    """Gives each point a relative gap, which is at most `tol` only if the point passes both tests.

    Attributes
    ----------
    diagonal : array
        The curvature h, near the point of the last `measure`.
    lower_point : Evaluation or None
        The y of the last search. While it refutes the iterates, no new search is needed.
    """

    def __init__(self, total: Sum, start: Evaluation, tol: float, *, convex: bool) -> None:
        self.sum = total
        self.start = start
        self.tol = tol
        self.convex = convex
        self.diagonal = total.diagonal(start)
        self.lower_point: Evaluation | None = None
        self._measured_at = self._previous = start.x
        self._shortest_subgradient: Floats | None = None
        self._checks = self._next_sampling = 0

    def measure(self, at: Evaluation) -> Floats:
        """Take the metric from the curvature near this point, and return it."""
        if at.x is not self._measured_at:
            self.diagonal = self.sum.diagonal(at)
            self._measured_at = at.x
        return self.diagonal

    def gap(self, at: Evaluation) -> float:
        """Return the point's relative gap."""
        gap = self._first_order(at)
        if gap <= self.tol and self.excess(at) <= self.tol and at.x is not self._measured_at:
            # Curvature from far away could excuse a large gradient here.
            self.measure(at)
            gap = self._first_order(at)
        if gap <= self.tol:
            if self.excess(at) <= self.tol:
                self._search(at)
            gap = max(gap, self.excess(at))
        self._previous = at.x
        self._checks += 1
        return gap

    def descent(self, at: Evaluation, gradient: Floats | None = None) -> Floats:
        """Return the move of a projected gradient step that is scaled by the curvature."""
        return self.sum.domain.descent(at.x, at.gradient if gradient is None else gradient, 1 / self.diagonal)

    def excess(self, at: Evaluation) -> float:
        """Return the relative amount by which the objective exceeds that of `lower_point`."""
        lower = self.lower_point
        if lower is None:
            return 0.0
        # By convexity the tangent bounds the decrease, and it is free of the values' own cancellation.
        # Without convexity it keeps a lower point in another basin from refuting a stationary one.
        tangent = at.gradient if self.convex else -self.diagonal * self.descent(at)
        decrease = min(at.objective - lower.objective, float(tangent @ (at.x - lower.x))) - self._rounding(at)
        if not decrease > 0:
            return 0.0
        relative = decrease / max(abs(at.objective), abs(lower.objective))
        if abs(lower.objective) <= np.sqrt(self.tol) * decrease:
            # An optimum of zero leaves the objective no relative error, so x is compared in its place.
            relative = self._entrywise_error(at.x, lower.x)
        return float(max(relative, decrease / np.float64(self._variation(at))))

    def _entrywise_error(self, x: Floats, y: Floats) -> float:
        """Return the largest relative error of an entry. One that is zero in y is held to tol squared."""
        largest = np.abs(y).max()
        rounding = ROUNDING * max(largest, np.abs(self.start.x).max())
        allowed = rounding + np.where(np.abs(y) <= ZERO_ENTRY * largest, self.tol**2 * largest, 0.0)
        return float(np.max(np.abs(x - y) / (np.abs(y) + allowed / self.tol)))

    def _variation(self, at: Evaluation) -> float:
        """Estimate how much the objective varies, to tighten the test where a constant makes it large."""
        return _scale(at, self.start.x, self.diagonal) ** 2 / (2 * at.x.size)

    def _rounding(self, at: Evaluation) -> float:
        """Return the change of the objective that rounding its value, or projecting x, can cause."""
        first_order = self.sum.domain.accuracy * (at.gradient_size @ np.abs(at.x))
        return float(ROUNDING * abs(at.objective) + first_order + ROUNDING**2 * (self.diagonal @ at.x**2))

    def _search(self, at: Evaluation) -> None:
        tolerance = self.tol * min(abs(at.objective), self._variation(at)) + self._rounding(at)
        self.lower_point = None
        if modulus := self.sum.strong_convexity:
            # The sum lies above this quadratic, whose minimum over the domain is then a proven bound.
            move = self.sum.domain.descent(at.x, at.gradient, np.array([1 / modulus]))
            if -(at.gradient @ move) - modulus / 2 * (move @ move) <= tolerance:
                return
        search = DescentSearch(self.sum, self.sum.confirmed(at, self.diagonal), tolerance, convex=self.convex)
        shortest = self._shortest_subgradient
        self.lower_point = search.lowest(
            at, None if shortest is None else (self.descent(at, shortest), shortest)
        )

    def _first_order(self, at: Evaluation) -> float:
        self._shortest_subgradient = None
        gap = self._stationarity(at, at.gradient)
        radius = self.tol * _scale(at, self.start.x, self.diagonal)
        stalled = np.linalg.norm(np.sqrt(self.diagonal) * (at.x - self._previous)) <= STALLED * radius
        due = self._checks >= self._next_sampling or at.x is self._measured_at
        if gap > self.tol and stalled and due and self.convex and not self.sum.smooth:
            self._next_sampling = int(SAMPLING_INTERVAL * self._checks) + 1
            gap = min(gap, self._sampled_gap(at, radius))
        return gap

    def _stationarity(self, at: Evaluation, gradient: Floats) -> float:
        return stationarity(at._replace(gradient=gradient), self.start.x, self.diagonal, self.sum.domain)

    def _sampled_gap(self, at: Evaluation, radius: float) -> float:
        """Return the gap of the shortest convex combination of subgradients from within a radius.

        At a kink no single subgradient is short, however near the optimum the point is.
        """
        root = np.sqrt(self.diagonal)
        subgradients = [at.gradient]
        normals = []
        shortest = at.gradient
        for _ in range(min(4 * at.x.size + 10, MAX_SAMPLES)):
            move = self.descent(at, shortest)
            length = np.linalg.norm(move * root)
            try:
                nearby = self.sum.gradient(at.x + move * min(radius / length, 1.0))
            except UNDEFINED:
                break
            if nearby @ move <= -SUFFICIENT_SLOPE * length**2:
                break
            subgradients.append(nearby)
            if not self.sum.domain.open:
                normals.append(-move * self.diagonal - shortest)
            columns = (
                np.array(subgradients + normals).T / root[:, None] / np.linalg.norm(at.gradient_size / root)
            )
            convex = np.arange(columns.shape[1]) < len(subgradients)
            weights = nnls(np.vstack([columns, convex]), np.append(np.zeros(at.x.size), 1.0))[0][convex]
            shortest = weights @ np.array(subgradients) / weights.sum()
            if (gap := self._stationarity(at, shortest)) <= self.tol:
                self._shortest_subgradient = shortest
                return gap
        return np.inf
