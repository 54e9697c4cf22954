"""One component's proximal step: by its own prox where it has one, and otherwise by an inner solve."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.cvxpy_terms import ExpressionTerm
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.row_kernels import MIN_POSITIVE
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats

MAX_ITERATIONS = 5000
"""Of one inner solve. A well-posed one takes tens."""
ROUNDING, NEARLY_EXACT, ACCEPTABLE = 1e-14, 1e-7, 1e-6
"""Relative errors: that at which a solve ends, that below which it stalls on rounding, and the largest."""
PATIENCE_AT_ROUNDING, PATIENCE_NEARLY_EXACT, PATIENCE = 3, 30, 500
"""Iterations without a new least error before a solve ends. Spectral steps are far from monotone."""
MEMORY, BACKTRACK, MIN_STEP, VALUE_ROUNDING = 10, 4, 1e-16, 1e-12
"""The nonmonotone line search: values kept, the step's divisor, its least length, and a value's slack."""
MAX_CONCAVITY = 0.8
"""A spectral step takes negative curvature to cancel at most this share of the proximal term's."""
MAX_MIRROR_STEP = 2.0
"""The most that the argument of psi' grows in an iteration, so that an exponential cannot overflow."""


class Smooth(Protocol):
    """What the inner solve needs of a function."""

    label: str

    def value(self, x: Floats) -> float: ...

    def gradient(self, x: Floats) -> Floats: ...


class Mirror(NamedTuple):
    """The change of variables ``x = base * slope(w)``, where `slope` is the derivative of `penalty`."""

    base: Floats
    penalty: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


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


def nonquadratic_step(
    term: Term, penalty: PenaltyFunction | None, x: Floats, others: Floats, step: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """Solve ``y = x * psi'(-step * (gradient(y) + others))`` for y, and return it with its gradient.

    This is the optimality condition of the paper's nonquadratic IAP iteration, as the derivative of the
    conjugate psi* is the inverse of psi'. Without a penalty psi is exponential, and it is the entropy step.
    """
    mirror = Mirror(x, np.exp, np.exp) if penalty is None else Mirror(x, penalty, penalty.slope)
    return inner_solve(
        term, mirror, -step * others, step, np.minimum(-step * (others + guess), MAX_MIRROR_STEP)
    )


def _alternate(term: Term, domain: Domain, z: Floats, step: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """Join an unconstrained prox with a projection, by Dykstra's iteration with momentum."""
    free = z - step * guess
    normal = ahead = free - domain.project(free, step)
    streak = 0
    for _ in range(MAX_ITERATIONS):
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
    function: Smooth, space: Domain | Mirror, center: Floats, step: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Solve ``w = project(center - step * gradient(x))`` by the spectral projected gradient method.

    In a domain, x is w, and this is the proximal step from `center`. With a mirror, x is the image of w, and
    it is the nonquadratic step. Returns x and its gradient.
    """
    mirrored = isinstance(space, Mirror)

    def locate(w: Floats) -> tuple[Floats, Floats]:
        if isinstance(space, Mirror):
            return w, np.maximum(space.base * space.slope(w), MIN_POSITIVE)
        return (w := space.project(w, step)), w

    def merit(w: Floats, x: Floats) -> float:
        if isinstance(space, Mirror):
            # Fenchel's equality: psi*(psi'(w)) = w psi'(w) - psi(w).
            distance = x * (w - center) - space.base * space.penalty(w)
        else:
            distance = (x - center) ** 2 / 2
        return function.value(x) + float(np.sum(distance / step))

    accuracy = ROUNDING if isinstance(space, Mirror) else space.accuracy
    w, x = locate(start)
    gradient = function.gradient(x)
    length = 1.0
    stalled = 0
    best_error = np.inf
    best = (x, gradient)
    recent: deque[float] = deque(maxlen=MEMORY)
    for _ in range(MAX_ITERATIONS):
        direction = center - step * gradient - w
        if mirrored:
            length = min(length, MAX_MIRROR_STEP / max(direction.max(), MAX_MIRROR_STEP))
        w_next, x_next = locate(w + length * direction)
        size = 1 + np.abs(w).max() if mirrored else max(np.abs(x).max(), np.abs(center).max())
        error = np.abs(w_next - w).max() / (length * size) if size else np.abs(w_next).max()
        if error <= accuracy:
            return x, gradient
        # Values cost as much as gradients, so they are looked at only once progress falters.
        if recent or error > best_error / 2 or (mirrored and length < 1):
            if not recent:
                recent.append(merit(w, x))
            while (value := merit(w_next, x_next)) > max(recent) + VALUE_ROUNDING * abs(
                value
            ) and length > MIN_STEP:
                length /= BACKTRACK
                w_next, x_next = locate(w + length * direction)
            recent.append(value)
        stalled += 1
        if error < best_error:
            best_error = error
            best = (x, gradient)
            stalled = 0
        if stalled > _patience(best_error, accuracy):
            break
        gradient_next = function.gradient(x_next)
        curvature = float((gradient_next - gradient) @ (x_next - x))
        proximal = float(((w_next - w) / step) @ (x_next - x))
        if proximal > 0:
            length = proximal / (proximal + max(curvature, -MAX_CONCAVITY * proximal))
        w, x, gradient = w_next, x_next, gradient_next
    if best_error > ACCEPTABLE:
        raise ModelError(
            f"The inner solve for {function.label} did not converge. It needs a smooth function with a "
            "correct gradient; give one with a kink a prox, or use the method 'is' or 'ias'."
        )
    return best


def _patience(error: float, accuracy: float) -> int:
    if error < 100 * accuracy:
        return PATIENCE_AT_ROUNDING
    return PATIENCE_NEARLY_EXACT if error < NEARLY_EXACT else PATIENCE
