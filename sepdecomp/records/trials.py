"""What a comparison leaves, and the one measure of error that all its runs are held to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from sepdecomp.records.history import History, PassRecord
from sepdecomp.records.status import Status
from sepdecomp.utilities.arrays import Floats

NOT_APPLICABLE = "not_applicable"
FAILED = "failed"
NOT_RUN = "not_run"


class RunResult(Protocol):
    """The fields that the result of any method has."""

    @property
    def status(self) -> Status: ...
    @property
    def message(self) -> str: ...
    @property
    def objective(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def violation(self) -> float: ...
    @property
    def passes(self) -> int: ...
    @property
    def block_solves(self) -> int: ...
    @property
    def history(self) -> History: ...


RunT = TypeVar("RunT", bound=RunResult)


@dataclass(frozen=True)
class Trial(Generic[RunT]):
    """One method with one seed.

    Attributes
    ----------
    label : str
    seed : int
    status : str
        The result's status, or ``"not_applicable"``, ``"failed"`` or ``"not_run"``.
    message : str
    result : Result or None
        What the run left. A run that failed can still have one.
    """

    label: str
    seed: int
    status: str
    message: str
    result: RunT | None = None

    @property
    def succeeded(self) -> bool:
        """Whether the run met the tolerance."""
        return self.result is not None and self.status in (Status.OPTIMAL, Status.STATIONARY)


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The optimum that errors are measured from.

    Attributes
    ----------
    objective : float or None
        None where no optimum is known. Each run's own gap then stands in for its distance from it.
    scale : float
        What that distance is relative to; the same for all runs.
    source : str
        One sentence on where the figure comes from, or on why there is none.
    resolution : float
        The least relative distance that the reference can tell. No error is given as smaller.
    """

    objective: float | None
    scale: float
    source: str
    resolution: float = 0.0

    def error(self, objective: Any, gap: Any, violation: Any) -> Floats:
        """Return the larger of the relative objective error and the violation. NaN counts as infinite."""
        with np.errstate(all="ignore"):
            distance = gap
            if self.objective is not None:
                distance = np.maximum(np.abs(objective - self.objective) / self.scale, self.resolution)
            error = np.maximum(distance, violation)
        return np.where(np.isnan(error), np.inf, error)

    def errors(self, history: History) -> Floats:
        """Return the error after each pass."""
        return self.error(*map(history.column, ("objective", "gap", "violation")))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonRecord(Generic[RunT]):
    """The fields of a comparison.

    Attributes
    ----------
    name : str
        The problem's name.
    tol : float
    trials : tuple of Trial
    reference : Reference
    settings, versions : dict
        The options that all runs shared, and the versions of the libraries, as JSON values.
    work : str
        What the runs' `block_solves` count, as a column heading.
    monolithic : frozenset of str
        The labels of the runs that solved the whole problem at once, and so did not decompose.
    baseline : str or None
        The label of the method ``monolithic``, against which decomposing has to pay.
    """

    name: str
    tol: float
    trials: tuple[Trial[RunT], ...]
    reference: Reference
    settings: dict[str, Any]
    versions: dict[str, str]
    work: str = "Block solves"
    monolithic: frozenset[str] = frozenset()
    baseline: str | None = None

    @property
    def undivided(self) -> frozenset[str]:
        """The name that release 0.1.0 gave `monolithic`."""
        return self.monolithic

    @property
    def accuracies(self) -> list[float]:
        """The errors that the work to reach is reported for, ending with `tol`."""
        return [*(level for level in (1e-2, 1e-4, 1e-6, 1e-8) if level > 2 * self.tol), self.tol]


def best_trial(trials: Sequence[Trial[RunT]]) -> Trial[RunT] | None:
    """Return the trial of the smallest gap and violation, preferring one that met the tolerance."""

    def rank(trial: Trial[RunT]) -> tuple[bool, float, float]:
        assert trial.result is not None
        gap, violation = np.nan_to_num([trial.result.gap, trial.result.violation], nan=math.inf)
        return not trial.succeeded, max(gap, violation), violation

    return min((trial for trial in trials if trial.result is not None), key=rank, default=None)


def first_within(history: History, errors: Floats, accuracy: float) -> PassRecord | None:
    """Return the pass from which the error stays within the accuracy, so that a lucky dip does not count."""
    above = np.flatnonzero(errors > accuracy)
    first = int(above[-1]) + 1 if len(above) else 0
    return history[first] if first < len(history) else None


def accuracy_name(accuracy: float) -> str:
    """Spell an accuracy the short way, as in ``1e-4``."""
    return np.format_float_scientific(accuracy, precision=2, trim="-", exp_digits=1)


def comparison_rows(record: ComparisonRecord[Any]) -> list[dict[str, Any]]:
    """Return the comparison's table, one trial a row. A figure that does not exist is None."""
    return [_row(record, trial) for trial in record.trials]


def _row(record: ComparisonRecord[Any], trial: Trial[Any]) -> dict[str, Any]:
    run = trial.result
    history = History() if run is None else run.history
    row = {
        "method": trial.label,
        "seed": trial.seed,
        "status": str(trial.status),
        "objective": getattr(run, "objective", None),
        "error": None
        if run is None
        else float(record.reference.error(run.objective, run.gap, run.violation)),
        **{field: getattr(run, field, None) for field in ("gap", "violation", "passes", "block_solves")},
        "seconds": history[-1].seconds if history else None,
    }
    errors = record.reference.errors(history)
    for accuracy in record.accuracies:
        reached = first_within(history, errors, accuracy)
        for field in ("passes", "block_solves", "seconds"):
            row[f"{field}_to_{accuracy_name(accuracy)}"] = None if reached is None else reached[field]
    return row | {"message": trial.message}
