"""Curvature measured from differences of gradients, whatever the units of x and of the objective."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.sums import Evaluation, Lipschitz
from sepdecomp.utilities.arrays import Floats

UNDEFINED = (ValueError, ArithmeticError)
"""What a function raises at a trial point outside its own domain. The iterates may never go there."""

SECANT_SHARE = 0.1
"""A secant starts at this share of x, and is sized to change the gradients by this share."""
MAX_ROUNDS, MAX_STRETCH = 12, 100
"""Secants are resized this often, each time by at most this factor: enough for any units."""
MIN_SECANT, ROUNDING = 1e-7, 1e-13
"""A secant below this share of x, and a change below that share of the gradients, would measure rounding."""
SATURATION = 1.2
"""A gradient has levelled off if a secant of twice the length changes it by less than this factor more."""
STRETCH_WHEN_FLAT, SHRINK_WHEN_UNDEFINED = 4.0, 10
"""The factors on a secant that missed a known kink, and on one that left a function's domain."""
DIFFERENCE_OF_SECANT, DIFFERENCE_OF_X = 1e-2, 1e-4
"""Hessian products are differences over the longer of these shares. A heavy row makes secants too short."""
MAX_GROUPS = 50
"""The diagonal is confirmed one coordinate at a time, or in this many groups."""


def largest_curvature(product: Callable[[Floats], Floats], diagonal: Floats, rounds: int = 8) -> float:
    """Estimate by power iteration the largest eigenvalue of a Hessian, relative to a diagonal."""
    root = np.sqrt(diagonal)
    direction = np.random.default_rng(0).standard_normal(diagonal.size)
    largest = 0.0
    for _ in range(rounds):
        direction = product(direction / np.linalg.norm(direction) / root) / root
        length = float(np.linalg.norm(direction))
        if not 0 < length < np.inf:
            break
        largest = max(largest, length)
    return largest


class Secants:
    """Measures components by secants that are long enough to change their slopes by about a tenth.

    Such secants give the curvature of a smooth function, and a useful substitute for one with kinks.
    """

    def __init__(self, terms: Sequence[Term], domain: Domain) -> None:
        self.terms = terms
        self.domain = domain
        self.length: Floats | None = None
        self.min_curvature_share = 0.0

    def slopes(self, x: Floats) -> Floats:
        """Return every component's subgradient at x, one a row."""
        return np.array([term.gradient(x) for term in self.terms])

    def _inside(self, x: Floats, length: Floats) -> Floats:
        return np.clip(x, self.domain.low + 2 * length, self.domain.high - 2 * length)

    def diagonal(self, at: Evaluation) -> Floats:
        """Stretch each coordinate's secant until all change the sum alike, and return their curvatures."""
        generator = np.random.default_rng(0)
        size = np.abs(at.x).max() or 1.0
        max_length = self.domain.width(at.x) / 4
        length = (
            np.where(at.x != 0, SECANT_SHARE * np.abs(at.x), size) if self.length is None else self.length
        )
        measured = np.minimum(length, max_length)
        change = np.zeros_like(length)
        decrease = 0.0
        curved = np.zeros(length.shape, dtype=bool)
        for _ in range(MAX_ROUNDS):
            length = np.minimum(length, max_length)
            center = self._inside(at.x, length)
            move = length * generator.choice([-1.0, 1.0], length.size)
            try:
                latest = np.abs(self.slopes(center + move) - self.slopes(center - move)).sum(axis=0) / 2
            except UNDEFINED:
                max_length = length / SHRINK_WHEN_UNDEFINED
                continue
            latest[latest <= ROUNDING * at.gradient_size] = 0.0
            # A slope that has levelled off would draw the secant out for ever.
            saturated = (change > 0) & (length >= 2 * measured) & (latest < SATURATION * change)
            measured = length = np.where(saturated, measured, length)
            change = np.where(saturated, change, latest)
            max_length = np.where(saturated, length, max_length)
            curved |= change > 0
            decreases = (SECANT_SHARE * at.gradient_size * length)[curved & (at.gradient_size > 0)]
            decrease = float(np.median(decreases)) if decreases.size else 0.0
            wanted = np.sqrt(decrease / (change * length)) if decrease else np.ones_like(length)
            stretch = np.where(
                change > 0, wanted, np.where(curved, STRETCH_WHEN_FLAT, np.inf * (at.gradient_size > 0))
            )
            stretch = np.clip(np.nan_to_num(stretch, nan=1.0), 1 / MAX_STRETCH, MAX_STRETCH)
            length = length * stretch
            # All are raised together. Otherwise the change that a long secant causes in another coordinate
            # would shorten that one's secant without end.
            shortfall = np.max(MIN_SECANT * np.abs(at.x[length > 0]) / length[length > 0], initial=1.0)
            length = np.minimum(length * shortfall, max_length)
            if ((length <= 2 * measured) & (2 * length >= measured)).all():
                break
        # A coordinate without curvature has no scale but the domain's, or else its own.
        self.length = np.where(curved, measured, np.minimum(max_length, size / SECANT_SHARE))
        min_change = SECANT_SHARE * np.where(
            curved, np.minimum(decrease / self.length, at.gradient_size), at.gradient_size
        )
        diagonal = np.maximum(change, min_change) / self.length
        known = (diagonal > 0) & np.isfinite(diagonal)
        self.min_curvature_share = float(np.max((min_change / self.length / diagonal)[known], initial=0.0))
        return np.where(known, diagonal, diagonal[known].max() if known.any() else 1.0)

    def lipschitz(self, at: Evaluation, diagonal: Floats) -> Lipschitz:
        """Run power iterations on the sum and on each component, within the last secants' length."""
        assert self.length is not None
        try:
            whole = largest_curvature(self._differences(self.terms, at.x, self.length), diagonal)
            component = max(
                largest_curvature(self._differences([term], at.x, self.length), diagonal, rounds=3)
                for term in self.terms
            )
        except UNDEFINED:
            whole = component = float(diagonal.size)
        whole = max(whole, component, self.min_curvature_share) or 1.0
        return Lipschitz(whole, max(component, whole / len(self.terms)))

    def confirmed(self, at: Evaluation, diagonal: Floats) -> Floats:
        """Return the diagonal, lowered where a move of one coordinate alone shows less curvature.

        `diagonal` moves all at once, so a heavy component can charge one coordinate with another's change.
        """
        size = np.where(at.x != 0, np.abs(at.x), np.abs(at.x).max() or 1.0)
        length = np.minimum(DIFFERENCE_OF_X * size, self.domain.width(at.x) / 4)
        assert self.length is not None
        length = np.maximum(length, DIFFERENCE_OF_SECANT * self.length)
        move = np.where(at.x + length <= self.domain.high, length, -length)
        base = self.slopes(at.x)
        change = np.zeros_like(length)
        for group in range(min(at.x.size, MAX_GROUPS)):
            moved = np.arange(at.x.size) % MAX_GROUPS == group
            with suppress(*UNDEFINED):
                change[moved] = np.abs(self.slopes(at.x + move * moved) - base).sum(axis=0)[moved]
        seen = change > ROUNDING * at.gradient_size
        return np.minimum(diagonal, np.divide(change, length, out=diagonal.copy(), where=seen))

    def hessian(self, at: Evaluation, diagonal: Floats) -> Callable[[Floats], Floats]:
        """Return the product with the sum's Hessian, by differences of gradients."""
        assert self.length is not None
        root = np.sqrt(diagonal)
        short = DIFFERENCE_OF_SECANT * self.length
        long = np.clip(DIFFERENCE_OF_X * np.abs(root * at.x).max() / root, short, self.domain.width(at.x) / 4)

        def product(direction: Floats) -> Floats:
            with suppress(*UNDEFINED):
                return differences(True)(direction)
            return differences(False)(direction)

        @cache
        def differences(over_long: bool) -> Callable[[Floats], Floats]:
            return self._differences(self.terms, at.x, long if over_long else short)

        return product

    def _differences(self, terms: Sequence[Term], x: Floats, length: Floats) -> Callable[[Floats], Floats]:
        """Return the Hessian product of some terms, by a difference inside the domain's bounds."""
        center = self._inside(x, length)
        free = length > 0
        base = [term.gradient(center) for term in terms]

        def product(direction: Floats) -> Floats:
            scale = 1 / np.max(np.abs(direction[free]) / length[free], initial=1e-300)
            point = center + scale * direction * free
            # Subtracting term by term keeps a large gradient from swamping the change of a small one.
            return (
                sum(term.gradient(point) - own for term, own in zip(terms, base, strict=True)) * free / scale
            )

        return product
