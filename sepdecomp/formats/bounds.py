"""The bounds of columns, from the statements of a file."""

from typing import NamedTuple

import numpy as np

from sepdecomp.formats.matrices import Doubt, Entries, LineError, as_limits
from sepdecomp.utilities.arrays import Bools, Floats, Ints

LOWER, UPPER = 0, 1
"""The side of a bound, which a statement holds in place of a row."""


class _Side(NamedTuple):
    value: Floats
    line: Ints
    """Zero where the file gives no bound."""


def column_bounds(
    statements: Entries,
    names: list[str],
    doubts: list[Doubt],
    *,
    binary: Bools,
    semicontinuous: Bools,
    negative_upper_frees: bool,
) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds. The default is [0, inf), and a column's last statement holds.

    With `negative_upper_frees`, a column with a negative upper bound and no lower one is free below.
    """
    lower = _side(statements.where(statements.row == LOWER), "lower", names, doubts)
    upper = _side(statements.where(statements.row == UPPER), "upper", names, doubts)
    if negative_upper_frees:
        lower.value[(lower.line == 0) & (upper.value < 0)] = -np.inf
    low = np.where(binary, np.maximum(lower.value, 0.0), lower.value)
    high = np.where(binary, np.minimum(upper.value, 1.0), upper.value)
    low = np.where(semicontinuous, np.minimum(low, 0.0), low)
    high = np.where(semicontinuous, np.maximum(high, 0.0), high)
    for column in np.flatnonzero(low > high)[:1]:
        name = names[column]
        fault = (
            f"column {name!r} has crossed bounds, so the model is infeasible: its lower bound "
            f"{low[column]:.15g} is above its upper bound {high[column]:.15g}."
        )
        if binary[column]:
            fault += " It is binary."
        elif not lower.line[column]:
            fault += (
                f" The lower bound is the default. For none, write -inf <= {name} <= {high[column]:.15g}."
            )
        raise LineError(max(lower.line[column], upper.line[column]), fault)
    return low, high


def _side(statements: Entries, side: str, names: list[str], doubts: list[Doubt]) -> _Side:
    order = np.lexsort((statements.line, statements.column))
    column = statements.column[order]
    value = as_limits(statements.value[order])
    line = statements.line[order]
    for at in np.flatnonzero(value == (np.inf if side == "lower" else -np.inf))[:1]:
        fault = f"column {names[column[at]]!r} cannot reach its {side} bound, which counts as infinite."
        raise LineError(line[at], fault)
    replaced = np.flatnonzero(column[:-1] == column[1:])
    # Solvers differ on which of two finite bounds holds. After an infinite one, all take the second.
    contradicted = replaced[np.isfinite(value[replaced]) & (value[replaced] != value[replaced + 1])]
    for at in contradicted[:1]:
        doubt = (
            f"column {names[column[at]]!r} gets the {side} bound {value[at + 1]:.15g}, which replaces "
            f"{value[at]:.15g} of line {line[at]}. The last bound holds; the file replaces "
            f"{len(contradicted):,} in all."
        )
        doubts.append((int(line[at + 1]), doubt))
    found = _Side(
        np.full(len(names), 0.0 if side == "lower" else np.inf), np.zeros(len(names), dtype=np.int64)
    )
    last = np.delete(np.arange(len(column)), replaced)
    found.value[column[last]] = value[last]
    found.line[column[last]] = line[last]
    return found
