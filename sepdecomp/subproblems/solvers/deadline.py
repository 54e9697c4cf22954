"""When a solver has to stop, also in the middle of a solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sepdecomp.interface.oracle import Halt


@dataclass(frozen=True)
class Deadline:
    """A flag for the solvers that can poll one, and a time for those that only take a limit.

    Attributes
    ----------
    halted : callable
        Says whether the run must stop at once.
    at : float or None
        The `time.time` at which the run's time is up.
    """

    halted: Callable[[], bool] = bool
    at: float | None = None

    def seconds_left(self) -> float:
        """Return the time limit to give a solver. It is positive, since some read zero as no limit."""
        return np.inf if self.at is None else max(self.at - time.time(), 0.0) + 0.01

    def has_passed(self) -> bool:
        """Say whether to stop."""
        return self.halted() or (self.at is not None and time.time() >= self.at)

    def check(self) -> None:
        """Raise `Halt` if it is time to stop."""
        if self.has_passed():
            raise Halt


NEVER = Deadline()
