"""The options of a solve, checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sepdecomp.errors import ModelError
from sepdecomp.records.history import PassRecord
from sepdecomp.records.record import Record
from sepdecomp.solving.limits import DEFAULT_PASSES
from sepdecomp.solving.start import Start
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers.chain import check_solver
from sepdecomp.utilities.files import PathLike, check_writable
from sepdecomp.utilities.machine import cores
from sepdecomp.utilities.validation import check_choice, check_count, check_positive, check_tolerance
from sepdecomp.workers.placement import check_workers

DEFAULT_TOL = 1e-6
DEFAULT_INTEGER_TOL = 1e-4
MAX_THREADS = 8


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `Model.solve`, which documents them."""

    tol: float | None = None
    max_passes: int | None = None
    time_limit: float | None = None
    start: Start | Record | None = None
    seed: int = 0
    backend: str = "auto"
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    workers: Any = 1
    checkpoint: PathLike | None = None
    callback: Callable[[PassRecord], Any] | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            check_tolerance(self.tol)
        if self.max_passes is not None:
            check_count("max_passes", self.max_passes)
        if self.time_limit is not None:
            check_positive("time_limit", self.time_limit)
        if not isinstance(self.start, Start | Record | None):
            raise ModelError(
                f"start must be an earlier result or an sd.Start, not {type(self.start).__name__}."
            )
        check_count("seed", self.seed, least=0)
        check_choice("backend", self.backend, ("auto", "cvxpy"))
        if self.solver is not None:
            check_solver(self.solver)
        if not isinstance(self.solver_options, Mapping | None):
            raise ModelError(
                f"solver_options must be a mapping of option names, not {self.solver_options!r}."
            )
        check_workers(self.workers)
        if self.checkpoint is not None:
            check_writable(self.checkpoint)
        if self.callback is not None and not callable(self.callback):
            raise ModelError(f"callback must be a function of one history record, not {self.callback!r}.")
        if self.progress not in (None, True, False):
            raise ModelError(f"progress must be True, False or None, not {self.progress!r}.")

    def for_model(self, *, has_integers: bool) -> "Options":
        """Return the options with the default tolerance of a kind of model filled in."""
        return replace(self, tol=DEFAULT_INTEGER_TOL) if has_integers and self.tol is None else self

    @property
    def tolerance(self) -> float:
        """The tolerance that is in effect."""
        return DEFAULT_TOL if self.tol is None else float(self.tol)

    @property
    def passes(self) -> int:
        """The limit on passes that is in effect."""
        return DEFAULT_PASSES if self.max_passes is None else int(self.max_passes)

    def block_backend(self) -> Backend:
        """Return how blocks are to be solved. Naming a solver, or its options, goes through CVXPY."""
        through_cvxpy = self.backend == "cvxpy" or self.solver is not None or bool(self.solver_options)
        return Backend(
            solver=check_solver(self.solver or "CLARABEL") if through_cvxpy else None,
            options=dict(self.solver_options or {}),
            threads=min(cores(), MAX_THREADS),
        )

    def settings(self) -> dict[str, Any]:
        """Return the options in effect, as JSON values."""
        backend = self.block_backend()
        return {
            "tol": self.tolerance,
            "max_passes": self.passes,
            "time_limit": None if self.time_limit is None else float(self.time_limit),
            "seed": int(self.seed),
            "backend": self.backend,
            "solver": backend.solver,
            "solver_options": {str(name): as_setting(value) for name, value in backend.options.items()},
        }


def as_setting(value: Any) -> Any:
    """Return an option's value as a JSON value that reads the same in every process."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_setting(each) for each in value]
    if isinstance(value, bool | int | float | str | None):
        return value
    return getattr(value, "__name__", None) or repr(value)
