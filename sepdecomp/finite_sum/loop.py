"""The loop that runs every primal method: limits, history, progress and the status."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.errors import ModelError, SolveWarning
from sepdecomp.finite_sum.checks import Overflow, check_callable
from sepdecomp.finite_sum.result import Result
from sepdecomp.interface.oracle import Halt
from sepdecomp.records.history import History, PassRecord
from sepdecomp.records.status import Status
from sepdecomp.reports.wording import counted
from sepdecomp.solving.limits import Limits, asks_to_stop
from sepdecomp.solving.progress import Progress
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count, check_positive, check_tolerance


class Metrics(NamedTuple):
    """A point, with the figures of the termination check."""

    x: Floats
    objective: float
    gap: float
    violation: float


class Algorithm(ABC):
    """A method at work on a problem.

    Attributes
    ----------
    success : Status
        What it means to meet the tolerance.
    settings : dict
        The method's options, as JSON values.
    """

    success: Status
    settings: dict[str, Any]

    @property
    @abstractmethod
    def solves(self) -> int:
        """The single iterations or block solves so far."""

    @abstractmethod
    def iterate(self, passes: int) -> None:
        """Do the pass that follows this many. Raises `Halt` to stop early, and `Overflow` on divergence."""

    @abstractmethod
    def metrics(self) -> Metrics:
        """Check the current point. Raises `Overflow` on divergence."""

    @abstractmethod
    def advice(self, status: Status) -> str:
        """Return a sentence on what to try after divergence, or at a limit."""

    @abstractmethod
    def finish(self, metrics: Metrics) -> dict[str, Any]:
        """End at this point, and return the fields of the result that only some problems have."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that no method interprets for itself."""

    tol: float
    max_passes: int
    time_limit: float | None
    seed: int
    callback: Callable[[PassRecord], Any] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_tolerance(self.tol)
        check_count("max_passes", self.max_passes)
        check_count("seed", self.seed, least=0)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)
        if self.callback is not None:
            check_callable("callback", self.callback)


def drive(begin: Callable[[Callable[[], bool]], Algorithm], options: Options) -> Result:
    """Run a method to its end, and warn if that is no success.

    `begin` makes the algorithm. It is handed a function that says whether to stop in mid-pass.
    """
    history = History()
    # Overflow is looked for after each step, and is reported as divergence.
    with Limits(options.max_passes, options.time_limit) as limits, np.errstate(all="ignore"):
        try:
            algorithm = begin(limits.halted)
            metrics = algorithm.metrics()
        except Overflow as overflow:
            raise ModelError(f"{overflow} Choose a start at which every function is finite.") from None
        progress = Progress(options.progress, algorithm.settings["method"])
        try:
            status, metrics, cause = _loop(algorithm, metrics, options, limits, progress, history)
        finally:
            progress.close()
        details = algorithm.finish(metrics)
    message = _message(status, metrics, len(history), options) + cause
    if not status.succeeded:
        advice = "" if status == Status.INTERRUPTED else f" {algorithm.advice(status)}"
        warnings.warn(message + advice, SolveWarning, stacklevel=3)
    shared = {name: getattr(options, name) for name in ("tol", "max_passes", "time_limit", "seed")}
    return Result(
        **metrics._asdict(),
        **details,
        status=status,
        message=message,
        passes=len(history),
        block_solves=algorithm.solves,
        history=history,
        settings=algorithm.settings | shared,
    )


def _loop(
    algorithm: Algorithm,
    metrics: Metrics,
    options: Options,
    limits: Limits,
    progress: Progress,
    history: History,
) -> tuple[Status, Metrics, str]:
    """Return the status, the last point that was checked, and what showed a divergence."""
    seconds = 0.0
    while not (metrics.gap <= options.tol and metrics.violation <= options.tol):
        if (status := limits.reached(len(history))) is not None:
            return status, metrics, ""
        try:
            began = time.perf_counter()
            try:
                algorithm.iterate(len(history))
            except Halt:
                metrics = algorithm.metrics()
                continue
            seconds += time.perf_counter() - began
            metrics = algorithm.metrics()
        except Overflow as overflow:
            return Status.DIVERGED, metrics, f" {overflow}"
        _, objective, gap, violation = metrics
        record = PassRecord(len(history) + 1, objective, -math.inf, gap, violation, seconds, algorithm.solves)
        history.append(record)
        progress.update(record)
        if options.callback is not None and asks_to_stop(options.callback(record)):
            limits.interrupt()
    return algorithm.success, metrics, ""


def _message(status: Status, metrics: Metrics, passes: int, options: Options) -> str:
    after = f"after {counted(passes, 'pass')}"
    if status.succeeded:
        caveat = "; the point need not be a minimum" if status == Status.STATIONARY else ""
        return f"The first-order conditions hold within {options.tol:g} {after}{caveat}."
    if status == Status.DIVERGED:
        return f"Diverged {after}; the result holds the last point that was checked."
    reason = {
        Status.PASS_LIMIT: "Reached the pass limit",
        Status.TIME_LIMIT: "Reached the time limit",
        Status.INTERRUPTED: "Interrupted",
    }[status]
    violation = f" and a violation of {metrics.violation:.1e}" if metrics.violation > options.tol else ""
    return f"{reason} {after}, with a gap of {metrics.gap:.1e}{violation}."
