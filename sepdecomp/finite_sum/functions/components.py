"""One term of a sum, given by callables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sepdecomp.finite_sum.checks import call, check_callable
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True)
class Component:
    """One function f_i of the sum.

    Parameters
    ----------
    value : callable
        ``value(x)`` is f_i(x), for a vector x.
    gradient : callable
        ``gradient(x)`` is the gradient, or any subgradient where f_i has a kink.
    prox : callable, optional
        ``prox(z, step)`` minimises ``f_i(x) + sum((x - z)**2 / (2 * step))`` over all x. `step` is a
        number or has one entry a coordinate. Without it, a smooth f_i gets an inner solve.
    name : str, optional
        What errors call the component, in place of its position.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> parts = [fs.Component(lambda x, t=t: (x - t) ** 2, lambda x, t=t: 2 * (x - t)) for t in (1, 2, 6)]
    >>> fs.minimize(parts, 0.0).x.round(3)
    array([3.])
    """

    value: Callable[[Floats], Any]
    gradient: Callable[[Floats], Any]
    prox: Callable[[Floats, Any], Any] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_callable("A component's value", self.value)
        check_callable("A component's gradient", self.gradient)
        if self.prox is not None:
            check_callable("A component's prox", self.prox)


class Term:
    """A component in its place in a sum, with all that it returns checked."""

    def __init__(self, component: Component, key: str | int, noun: str = "component") -> None:
        self.component = component
        self.label = f"{noun} {key if component.name is None else component.name!r}"

    @property
    def has_prox(self) -> bool:
        """Whether the proximal step needs no inner solve by gradients."""
        return self.component.prox is not None

    def assign(self, x: Floats) -> None:
        """Give the point to the user's CVXPY variable, if the component has one."""

    def value(self, x: Floats) -> float:
        """Return f(x)."""
        return float(call(f"The value of {self.label}", self.component.value, (), x))

    def gradient(self, x: Floats) -> Floats:
        """Return a subgradient at x."""
        return call(f"The gradient of {self.label}", self.component.gradient, x.shape, x)

    def prox(self, z: Floats, step: Floats) -> Floats:
        """Return the unconstrained proximal point. A step of one entry is handed over as a number."""
        assert self.component.prox is not None
        given = float(step[0]) if step.size == 1 else step.copy()
        return call(f"The prox of {self.label}", self.component.prox, z.shape, z, given)
