"""The search for a lower point, which a point must withstand before a method may claim success.

A short gradient proves nothing where curvatures differ by many orders: one heavy row makes every coordinate
look stiff, while the sum still falls along the row's null space. So a few steps of a projected Newton method
are taken from the point, and the objective itself decides. The points found are never used as iterates.

Source: J. Nocedal and S. J. Wright, Numerical Optimization, 2006, sections 7.1 (Newton-CG) and 16.5 (active
sets).
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sepdecomp.finite_sum.functions.curvature import UNDEFINED
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.sums import Evaluation, Sum
from sepdecomp.utilities.arrays import Floats

MAX_NEWTON_STEPS = 6
"""At a minimiser the first step gains nothing, and ends the search."""
LINE_SEARCH_FACTOR, MAX_TRIALS = 4.0, 12
"""The line search is coarse, as it needs only to show a decrease."""
MAX_PRODUCTS, PRODUCTS_A_COORDINATE = 200, 20
"""The Hessian products of one Newton step. Each costs a gradient of the whole sum."""
MAX_STORED_ENTRIES = 10**7
"""The memory for earlier conjugate directions, in numbers."""
MIN_CURVATURE = 1e-18
"""The flattest direction that is searched, beside a unit diagonal: that beside a row of weight 1e9."""
MIN_DENSE_CURVATURE = 1e-15
"""Eigenvalues below this share of the largest are rounding."""


class DescentSearch:
    """Looks for a point that is lower than a given one by more than `tolerance`."""

    def __init__(self, total: Sum, diagonal: Floats, tolerance: float, *, convex: bool) -> None:
        self.sum = total
        self.diagonal = diagonal
        self.tolerance = tolerance
        self.convex = convex
        self._factor: Floats | None = None
        """The R of the last dense Hessian R'R."""

    def lowest(self, at: Evaluation, kink: tuple[Floats, Floats] | None) -> Evaluation:
        """Return the lowest point found. `kink` is a direction along a kink, with its subgradient."""
        best = at
        if kink is not None:
            best = self._along(at, *kink)
        for _ in range(MAX_NEWTON_STEPS):
            origin = best
            with suppress(*UNDEFINED):
                for direction in self._newton_directions(origin):
                    found = self._along(origin, direction, origin.gradient)
                    best = min(best, found, key=lambda point: point.objective)
            if origin.objective - best.objective <= self.tolerance:
                break
        return best

    def _along(self, at: Evaluation, direction: Floats, gradient: Floats) -> Evaluation:
        """Return the lowest point of a projected line search."""
        rate = -float(gradient @ direction)
        if not rate > 0:
            return at
        # No shorter step can gain the tolerance. Without convexity a long one may reach another basin.
        shortest = self.tolerance / rate
        length = max(1.0, LINE_SEARCH_FACTOR * shortest) if self.convex else 1.0
        best = self._lower_of(at, at.x + length * direction)
        longer = best is not at and self.convex
        for _ in range(MAX_TRIALS):
            length *= LINE_SEARCH_FACTOR if longer else 1 / LINE_SEARCH_FACTOR
            if length <= shortest:
                break
            found = self._lower_of(best, at.x + length * direction)
            if found is best and best is not at:
                break
            best = found
        return best

    def _lower_of(self, best: Evaluation, x: Floats) -> Evaluation:
        try:
            if self._factor is not None:
                x = self.sum.domain.corrected(x, self._factor)
            found = self.sum.evaluate(self.sum.domain.project(x, 1 / self.diagonal))
        except UNDEFINED:
            return best
        return found if found.objective < best.objective else best

    def _newton_directions(self, at: Evaluation) -> Iterator[Floats]:
        """Yield minimisers of the quadratic model over the domain. It is scaled to a unit diagonal."""
        domain = self.sum.domain
        root = np.sqrt(self.diagonal)
        hessian = self.sum.hessian(at, self.diagonal)

        def product(direction: Floats) -> Floats:
            return hessian(direction / root) / root

        if not isinstance(domain, Box) and at.x.size <= MAX_PRODUCTS:
            matrix = np.array([product(unit) for unit in np.eye(at.x.size)])
            values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
            values = np.maximum(np.abs(values), MIN_DENSE_CURVATURE * max(values.max(), 1.0))
            self._factor = np.sqrt(values)[:, None] * vectors.T * root
            yield domain.newton_step(at.x, at.gradient, self._factor)
            return
        gradient = at.gradient
        if not isinstance(domain, Box):
            gradient = -self.diagonal * domain.descent(at.x, gradient, 1 / self.diagonal)
        low = root * (domain.low - at.x)
        high = root * (domain.high - at.x)
        step, flat = _bounded_newton_step(product, gradient / root, low, high, self.tolerance)
        yield step / root
        if flat is not None and self.convex:
            yield flat / root


def _bounded_newton_step(
    product: Callable[[Floats], Floats], gradient: Floats, low: Floats, high: Floats, tolerance: float
) -> tuple[Floats, Floats | None]:
    """Minimise ``gradient @ d + d @ product(d) / 2`` within bounds, by conjugate directions on active sets.

    Returns d, and a direction of descent without curvature if the search ended at one.
    """
    free = (low < -gradient) & (-gradient < high)
    step = np.where(free, 0.0, np.clip(-gradient, low, high))
    slope = gradient + product(step) if step.any() else gradient
    earlier: deque[tuple[Floats, Floats]] = deque(maxlen=max(MAX_STORED_ENTRIES // (2 * step.size), 1))
    for _ in range(min(PRODUCTS_A_COORDINATE * step.size, MAX_PRODUCTS)):
        direction = -slope * free
        # Rounding destroys the short recurrence of conjugate gradients here. Twice is enough (Kahan).
        for old, image in [*earlier, *earlier]:
            direction = direction - (direction @ image) * old
        rate = -float(slope @ direction)
        if rate <= MIN_CURVATURE * tolerance or len(earlier) >= free.sum():
            released = ~free & (low < high) & np.where(step <= low, slope < 0, slope > 0)
            if not released.any():
                break
            free = free | released
            earlier.clear()
            continue
        image = product(direction)
        curvature = float(direction @ image)
        bound = np.where(direction > 0, high, low)
        room = np.divide(bound - step, direction, out=np.full(step.size, np.inf), where=direction != 0)
        length = min(rate / curvature if curvature > 0 else np.inf, room.min())
        if length == np.inf:
            return step, direction
        blocked = room <= length
        step = np.where(blocked, bound, step + length * direction)
        slope = slope + length * image
        if blocked.any():
            free = free & ~blocked
            earlier.clear()
        else:
            earlier.append((direction, image / curvature))
    return step, None
