"""The paper's primal methods, each as a choice of a few traits, and their options."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_step
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.methods.steps.orders import ORDERS
from sepdecomp.utilities.validation import check_choice, check_count

MAX_PASSES, DIMINISHING_MAX_PASSES = 10_000, 1_000
"""The default limits. A diminishing step gains little from further passes."""


class Rule(NamedTuple):
    """What one iteration does.

    Attributes
    ----------
    aggregated : bool
        Whether it adds the stored subgradients of the other components.
    proximal : bool
        Whether the chosen component enters through its proximal step, rather than a subgradient.
    mixed : bool
        Whether a component with no prox of its own enters through a subgradient all the same.
    entropy : bool
        Whether it multiplies x by a positive factor, rather than adding to it.
    penalised : bool
        Whether that factor comes from the user's penalty function, rather than the exponential.
    diminishing : bool
        Whether a self-tuned step must go to zero.
    local : bool
        Whether the problem may be non-convex, so that success is only ``stationary``.
    """

    aggregated: bool = False
    proximal: bool = False
    mixed: bool = False
    entropy: bool = False
    penalised: bool = False
    diminishing: bool = False
    local: bool = False


RULES = {
    "is": Rule(diminishing=True),
    "ip": Rule(proximal=True, diminishing=True),
    "is-ip": Rule(proximal=True, mixed=True, diminishing=True),
    "ias": Rule(aggregated=True, diminishing=True),
    "iag": Rule(aggregated=True),
    "iap": Rule(aggregated=True, proximal=True),
    "entropy-iag": Rule(aggregated=True, entropy=True),
    "entropy-iap": Rule(aggregated=True, proximal=True, entropy=True),
    "nonquadratic-iap": Rule(aggregated=True, proximal=True, entropy=True, penalised=True),
    "local-ip": Rule(proximal=True, diminishing=True, local=True),
    "local-iap": Rule(aggregated=True, proximal=True, local=True),
}


@dataclass(frozen=True)
class Method:
    """A primal method with its options, for `minimize` or `compare`.

    Parameters
    ----------
    name : str
    step, order, delay, penalty
        As in `minimize`.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> mean = fs.LeastSquares([[1], [1], [1]], [1, 2, 6])
    >>> fs.minimize(mean, [0], fs.Method("iag", step=0.1, delay=1)).x.round(3)
    array([3.])
    """

    name: str
    _: KW_ONLY
    step: Any = None
    order: str | None = None
    delay: int = 0
    penalty: PenaltyFunction | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.name, RULES)
        if self.order is not None:
            check_choice("order", self.order, ORDERS)
        check_count("delay", self.delay, least=0)
        if self.delay and not self.rule.aggregated:
            raise ModelError(
                f"The method {self.name!r} stores no subgradients, so it has none to delay. "
                "Use 'ias', 'iag' or 'iap'."
            )
        if self.penalty is not None and not self.rule.penalised:
            raise ModelError(f"The method {self.name!r} takes no penalty. Use 'nonquadratic-iap'.")
        if self.step is not None and not callable(self.step):
            object.__setattr__(self, "step", as_step("step", self.step))

    @property
    def rule(self) -> Rule:
        """What one iteration does."""
        return RULES[self.name]

    @property
    def chosen_order(self) -> str:
        """The order in effect. Independent draws let a constant step be far longer than a cycle does."""
        if self.order is not None:
            return self.order
        if self.step is not None:
            return "cyclic"
        return "shuffle" if self.rule.diminishing else "random"

    def checked(self) -> "Method":
        """Return this method, once all its options are in place."""
        if self.rule.penalised and not isinstance(self.penalty, PenaltyFunction):
            raise ModelError(
                f"The method {self.name!r} needs penalty=sd.PenaltyFunction(value, derivative), not "
                f"{self.penalty!r:.60}. For the exponential penalty, use 'entropy-iap'."
            )
        return self

    def with_options(self, **options: Any) -> "Method":
        """Return this method with those of the options that are not None."""
        return replace(self, **{name: value for name, value in options.items() if value is not None})

    def pass_limit(self, given: int | None) -> int:
        """Return the user's limit, or else the default."""
        if given is not None:
            return given
        return DIMINISHING_MAX_PASSES if self.rule.diminishing else MAX_PASSES


def as_method(method: "str | Method") -> Method:
    """Return the method that a name or an object stands for."""
    return method if isinstance(method, Method) else Method(method)
