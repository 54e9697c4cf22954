"""What ends a run from outside: a count of passes, the clock, or Ctrl-C."""

import signal
import threading
import time
from typing import Self

import numpy as np

from sepdecomp.records.status import Status

DEFAULT_PASSES = 2000


def asks_to_stop(returned: object) -> bool:
    """Say whether a callback returned True. Another value, such as a count of bytes written, does not ask."""
    return isinstance(returned, bool | np.bool_) and bool(returned)


class Limits:
    """The limits of one run, whose clock starts now.

    As a context manager it turns the first Ctrl-C into a flag, so that the run stops between two block
    solves with its state whole. A second one raises `KeyboardInterrupt` as usual.

    Attributes
    ----------
    spent : float
        Seconds that count against the limit although they passed before now.
    """

    def __init__(self, max_passes: int, time_limit: float | None) -> None:
        self.max_passes = max_passes
        self.time_limit = time_limit
        self.spent = 0.0
        self._began = time.perf_counter()
        self._interrupted = self._listening = False

    def __enter__(self) -> Self:
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_signal)
            self._listening = True
        return self

    def __exit__(self, *_: object) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self._listening = False

    def _on_signal(self, *_: object) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self.interrupt()

    def interrupt(self) -> None:
        """Ask the run to stop."""
        self._interrupted = True

    def elapsed(self) -> float:
        """Return the run's seconds so far."""
        return self.spent + time.perf_counter() - self._began

    def deadline(self) -> float | None:
        """Return the `time.time` at which the time limit is reached, if there is one."""
        return None if self.time_limit is None else time.time() + self.time_limit - self.elapsed()

    def halted(self) -> bool:
        """Say whether the run must stop at once."""
        return self._interrupted or (self.time_limit is not None and self.elapsed() >= self.time_limit)

    def cause_of_halt(self) -> Status:
        """Return why a step was cut short. A solver's clock may reach the time limit before this one."""
        return self.reached(0) or (Status.INTERRUPTED if self.time_limit is None else Status.TIME_LIMIT)

    def reached(self, passes: int) -> Status | None:
        """Return the limit that stops a run of this many passes, if any."""
        if self._interrupted:
            return Status.INTERRUPTED
        if passes >= self.max_passes:
            return Status.PASS_LIMIT
        return Status.TIME_LIMIT if self.halted() else None


class InnerLimits(Limits):
    """The clock and Ctrl-C of a run, for an auxiliary run whose passes do not count."""

    def __init__(self, outer: Limits) -> None:
        super().__init__(DEFAULT_PASSES, outer.time_limit)
        self._outer = outer

    def elapsed(self) -> float:
        return self._outer.elapsed()

    def halted(self) -> bool:
        return self._outer.halted()

    def reached(self, passes: int) -> Status | None:
        return self._outer.reached(0) or super().reached(passes)
