"""Curvature measured from differences of gradients, whatever the units of x and of the objective."""

from collections.abc import Callable, Sequence

import numpy as np

from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.sums import Evaluation, Stiffness
from sepdecomp.utilities.arrays import Floats

UNDEFINED = (ValueError, ArithmeticError)
"""What a function raises at a trial point outside its own domain. The iterates may never go there."""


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


class Probes:
    """Measures components by secants that are long enough to change their slopes by about a tenth.

    Such secants give the curvature of a smooth function, and a useful stand-in for one with kinks.
    """

    def __init__(self, terms: Sequence[Term], domain: Domain) -> None:
        self.terms, self.domain = terms, domain
        self.reach: Floats | None = None
        self.floor_share = 0.0

    def slopes(self, x: Floats) -> Floats:
        """Return every component's subgradient at x, one a row."""
        return np.array([term.gradient(x) for term in self.terms])

    def _inside(self, x: Floats, reach: Floats) -> Floats:
        return np.clip(x, self.domain.low + 2 * reach, self.domain.high - 2 * reach)

    def diagonal(self, at: Evaluation) -> Floats:
        """Stretch each coordinate's secant until all take the same energy, and return their curvatures."""
        generator = np.random.default_rng(0)
        size = np.abs(at.x).max() or 1.0
        most = self.domain.width(at.x) / 4
        reach = np.where(at.x != 0, 0.1 * np.abs(at.x), size) if self.reach is None else self.reach
        measured, change, energy = np.minimum(reach, most), np.zeros_like(reach), 0.0
        bent = np.zeros(reach.shape, dtype=bool)
        for _ in range(12):
            reach = np.minimum(reach, most)
            centre, move = self._inside(at.x, reach), reach * generator.choice([-1.0, 1.0], reach.size)
            try:
                latest = np.abs(self.slopes(centre + move) - self.slopes(centre - move)).sum(axis=0) / 2
            except UNDEFINED:
                most = reach / 10
                continue
            latest[latest <= 1e-13 * at.spread] = 0.0
            # A slope that has levelled off would draw the secant out for ever.
            balanced_assignment = (change > 0) & (reach >= 2 * measured) & (latest < 1.2 * change)
            measured = reach = np.where(balanced_assignment, measured, reach)
            change, most = (
                np.where(balanced_assignment, change, latest),
                np.where(balanced_assignment, reach, most),
            )
            bent |= change > 0
            energies = (0.1 * at.spread * reach)[bent & (at.spread > 0)]
            energy = float(np.median(energies)) if energies.size else 0.0
            wanted = np.sqrt(energy / (change * reach)) if energy else np.ones_like(reach)
            stretch = np.where(change > 0, wanted, np.where(bent, 4.0, np.inf * (at.spread > 0)))
            stretch = np.clip(np.nan_to_num(stretch, nan=1.0), 0.01, 100)
            reach = np.minimum(np.maximum(reach * stretch, 1e-7 * np.abs(at.x)), most)
            if ((reach <= 2 * measured) & (2 * reach >= measured)).all():
                break
        # A coordinate that never bends has no scale but the domain's, or else its own.
        self.reach = np.where(bent, measured, np.minimum(most, 10 * size))
        least = 0.1 * np.where(bent, np.minimum(energy / self.reach, at.spread), at.spread)
        diagonal = np.maximum(change, least) / self.reach
        known = (diagonal > 0) & np.isfinite(diagonal)
        self.floor_share = float(np.max((least / self.reach / diagonal)[known], initial=0.0))
        return np.where(known, diagonal, diagonal[known].max() if known.any() else 1.0)

    def stiffness(self, at: Evaluation, diagonal: Floats) -> Stiffness:
        """Run power iterations on the sum and on each component, within the last secants' reach."""
        reach = self.reach
        assert reach is not None
        centre, free = self._inside(at.x, reach), reach > 0

        def hessian_of(terms: Sequence[Term]) -> Callable[[Floats], Floats]:
            base = sum(term.gradient(centre) for term in terms)

            def product(direction: Floats) -> Floats:
                length = 1 / np.max(np.abs(direction[free]) / reach[free], initial=1e-300)
                point = centre + length * direction * free
                return (sum(term.gradient(point) for term in terms) - base) * free / length

            return product

        try:
            whole = largest_curvature(hessian_of(self.terms), diagonal)
            component = max(largest_curvature(hessian_of([term]), diagonal, 3) for term in self.terms)
        except UNDEFINED:
            whole = component = float(diagonal.size)
        whole = max(whole, component, self.floor_share) or 1.0
        return Stiffness(whole, max(component, whole / len(self.terms)))
