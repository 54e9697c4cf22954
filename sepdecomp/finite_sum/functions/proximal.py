"""One component's proximal step: by its own prox where it has one, and otherwise by an inner solve."""

from collections import deque
from typing import Protocol

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.cvxpy_terms import ExpressionTerm
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.row_kernels import LEAST
from sepdecomp.utilities.arrays import Floats

_ROUNDING = 1e-14
_MAX_ITERATIONS = 5000


class Smooth(Protocol):
    """What the inner solve needs of a function."""

    label: str

    def value(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...


def proximal_step(
    term: Term, domain: Domain, z: Floats, step: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """Minimise ``f(x) + sum((x - z)**2 / (2 * step))`` over the domain.

    Returns the minimiser and a subgradient of f there. `guess` is a guess at that subgradient.
    """
    if isinstance(term, ExpressionTerm):
        x = np.clip(term.prox_over_domain(z, step), domain.low, domain.high)
        return x, (z - x) / step if domain.open else term.gradient(x)
    if term.component.prox is None:
        return inner_solve(term, domain, z, step, z - step * guess)
    if domain.open:
        x = term.prox(z, step)
        return x, (z - x) / step
    return _alternate(term, domain, z, step, guess)


def entropy_step(term: Term, x: Floats, others: Floats, step: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """Solve ``log(y / x) = -step * (gradient(y) + others)`` for y, and return it with its gradient."""
    centre = np.log(x) - step * others
    return inner_solve(term, None, centre, step, np.minimum(centre - step * guess, np.log(x) + 2))


def _alternate(term: Term, domain: Domain, z: Floats, step: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """Join an unconstrained prox with a projection, by Dykstra's iteration with momentum."""
    free = z - step * guess
    normal = ahead = free - domain.project(free, step)
    streak = 0
    for _ in range(_MAX_ITERATIONS):
        free = term.prox(z - ahead, step)
        slope = (z - ahead - free) / step
        x = domain.project(free + ahead, step)
        change = free + ahead - x - normal
        if np.abs(free - x).max() <= domain.accuracy * max(np.abs(z).max(), np.abs(x).max()):
            return x, slope
        streak = streak + 1 if (free - x) @ (change / step) > 0 else 0
        normal = normal + change
        ahead = normal + max(streak - 1, 0) / (streak + 2) * change
    return inner_solve(term, domain, z, step, x)


def inner_solve(
    function: Smooth, domain: Domain | None, centre: Floats, step: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Solve ``w = project(centre - step * gradient(x))`` by the spectral projected gradient method.

    With a domain, x is w, and this is the proximal step from `centre`. With None, x is exp(w), and it is
    the entropy step. Returns x and its gradient.
    """

    def locate(w: Floats) -> tuple[Floats, Floats]:
        if domain is None:
            return w, np.maximum(np.exp(w), LEAST)
        return (w := domain.project(w, step)), w

    def merit(w: Floats, x: Floats) -> float:
        distance = x * (w - centre - 1) if domain is None else (x - centre) ** 2 / 2
        return function.value(x) + float(np.sum(distance / step))

    accuracy = _ROUNDING if domain is None else domain.accuracy
    w, x = locate(start)
    gradient = function.gradient(x)
    share, stalled, least, best = 1.0, 0, np.inf, (x, gradient)
    recent: deque[float] = deque(maxlen=10)
    for _ in range(_MAX_ITERATIONS):
        pull = centre - step * gradient - w
        if domain is None:
            share = min(share, 2 / max(pull.max(), 2))
        w_next, x_next = locate(w + share * pull)
        size = 1 + np.abs(w).max() if domain is None else max(np.abs(x).max(), np.abs(centre).max())
        error = np.abs(w_next - w).max() / (share * size) if size else np.abs(w_next).max()
        if error <= accuracy:
            return x, gradient
        # Values cost as much as gradients, so they are looked at only once progress falters.
        if recent or error > 0.5 * least or (domain is None and share < 1):
            if not recent:
                recent.append(merit(w, x))
            while (level := merit(w_next, x_next)) > max(recent) + 1e-12 * abs(level) and share > 1e-16:
                share /= 4
                w_next, x_next = locate(w + share * pull)
            recent.append(level)
        stalled += 1
        if error < least:
            least, best, stalled = error, (x, gradient), 0
        if stalled > (3 if least < 100 * accuracy else 30 if least < 1e-7 else 500):
            break
        gradient_next = function.gradient(x_next)
        bend = float((gradient_next - gradient) @ (x_next - x))
        base = float(((w_next - w) / step) @ (x_next - x))
        share = base / (base + max(bend, -0.8 * base)) if base > 0 else share
        w, x, gradient = w_next, x_next, gradient_next
    if least > 1e-6:
        raise ModelError(
            f"The inner solve for {function.label} did not converge. It needs a smooth function with a "
            "correct gradient; give one with a kink a prox, or use the method 'is' or 'ias'."
        )
    return best
