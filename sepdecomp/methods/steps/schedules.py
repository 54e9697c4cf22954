"""Step sizes as functions of the iteration count, which starts at zero.

Source: Bertsekas (2015), section 1, on constant and diminishing step sizes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_positive, is_number

Step = float | Callable[[int], float]


@dataclass(frozen=True)
class Constant:
    """The step ``value`` at every iteration; the same as giving the number.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> sd.Constant(0.5)(100)
    0.5
    """

    value: float

    def __post_init__(self) -> None:
        check_positive("step", self.value)

    def __call__(self, iteration: int) -> float:
        return self.value


@dataclass(frozen=True)
class Diminishing:
    """The step ``initial / (1 + k / period) ** power`` at iteration k.

    The steps sum to infinity for every legal power, and their squares converge for a power above 1/2.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> [sd.Diminishing(6, period=2)(k) for k in (0, 2, 4)]
    [6.0, 3.0, 2.0]
    """

    initial: float
    power: float = 1.0
    period: float = 1.0

    def __post_init__(self) -> None:
        check_positive("initial", self.initial)
        check_positive("period", self.period)
        if not (is_number(self.power) and 0 < self.power <= 1):
            raise ModelError(f"power must lie in (0, 1], not {self.power!r}.")

    def __call__(self, iteration: int) -> float:
        return self.initial / (1 + iteration / self.period) ** self.power


def check_step(step: Step | None) -> None:
    """Refuse a step that is neither None, a positive number nor a function."""
    if step is not None and not callable(step):
        check_positive("step", step)


def step_at(step: Step, iteration: int) -> float:
    """Return the step of one iteration."""
    if not callable(step):
        return float(step)
    value = step(iteration)
    check_positive(f"step({iteration})", value)
    return float(value)


def steps_from(step: Step, first: int, count: int) -> Floats:
    """Return the steps of `count` consecutive iterations."""
    if isinstance(step, Diminishing):
        return np.asarray(step(np.arange(first, first + count)))  # type: ignore[arg-type]
    if isinstance(step, Constant) or not callable(step):
        return np.full(count, step_at(step, first))
    return np.array([step_at(step, iteration) for iteration in range(first, first + count)])
