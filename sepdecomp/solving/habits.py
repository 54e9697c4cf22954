"""What users of CVXPY pass to a solve out of habit: `verbose`, a solver, and other solvers' options."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from typing import Any

from sepdecomp.errors import ModelError
from sepdecomp.records.history import PassRecord
from sepdecomp.solving.options import Options
from sepdecomp.utilities.validation import listing, suggestion

SOLVE_OPTIONS = (*(field.name for field in fields(Options)), "verbose")


def check_option_names(taker: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse an unknown option, with the nearest known one or else with all of them."""
    for name in given:
        if name not in known:
            hint = suggestion(name, known)
            if not hint.startswith("Did you mean"):
                hint = f"Its options are {listing(known, most=len(known))}."
            raise ModelError(f"{taker} has no option {name!r}. {hint}")


def printing_passes(callback: Callable[[PassRecord], Any] | None) -> Callable[[PassRecord], Any]:
    """Return a callback that prints each pass before it calls the user's."""
    print(f"{'pass':>6}{'objective':>17}{'bound':>17}{'gap':>10}{'violation':>11}{'seconds':>9}")

    def printing(record: PassRecord) -> Any:
        print(
            f"{record.passes:6}{record.objective:17.9g}{record.bound:17.9g}{record.gap:10.1e}"
            f"{record.violation:11.1e}{record.seconds:9.2f}"
        )
        return None if callback is None else callback(record)

    return printing


def warn_of_solver(solver: str) -> None:
    """Say what naming a solver costs."""
    warnings.warn(
        f"solver={solver!r} forces a CVXPY call for every block in every pass, which can be a hundred times "
        'slower. Leave it out, or pass backend="cvxpy" if you do want that.',
        stacklevel=level_of_user(),
    )


def level_of_user() -> int:
    """Return the `stacklevel` of the first frame outside this package and CVXPY, as seen from the caller."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()))
    packages = (
        (level, frame.f_globals.get("__name__", "").partition(".")[0]) for level, (frame, _) in frames
    )
    return next((level for level, package in packages if package not in ("sepdecomp", "cvxpy")), 1)
