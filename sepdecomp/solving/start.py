"""Where a solve starts, as the user gives it and as the program needs it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.recovery import columns_from, has_structure, start_array
from sepdecomp.errors import ModelError
from sepdecomp.records.record import Record
from sepdecomp.records.views import block_values
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import suggestion


@dataclass(frozen=True)
class Start:
    """A starting point, in the shapes that `Result` uses. Whatever it leaves out starts at zero.

    Parameters
    ----------
    multipliers : mapping, optional
        By coupling name, like `Result.multipliers`. One number stands for all of a coupling's rows.
    values : mapping, optional
        By block name and then variable name, like `Result.values`.
    """

    multipliers: Mapping[str, Any] | None = None
    values: Mapping[str, Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        for field, keys in (("multipliers", "coupling"), ("values", "block")):
            if not isinstance(getattr(self, field), Mapping | None):
                raise ModelError(f"The start's {field} must be a mapping by {keys} name, as in a result.")


def starting_point(compiled: Compiled, start: Start | Record | None) -> tuple[Floats | None, Floats | None]:
    """Return the multipliers and the columns that the user gave, or None for either."""
    if start is None:
        return None, None
    if isinstance(start, Start):
        multipliers, values = start.multipliers, start.values
    else:
        multipliers, values = _from_result(compiled, start)
    x = None
    if values is not None:
        x = compiled.program.origin()
        columns_from(compiled, values, x)
    return None if multipliers is None else _flat_multipliers(compiled, multipliers), x


def _from_result(compiled: Compiled, result: Record) -> tuple[Mapping[str, Any], Any]:
    """Take what an earlier result has for this model, which may have gained or lost blocks since."""
    names = {coupling.name for coupling in compiled.couplings}
    flat = np.where(np.isfinite(result.row_multipliers), result.row_multipliers, 0.0)
    multipliers = {
        info.name: flat[info.rows].reshape(info.rhs.shape)
        for info in result.coupling_info
        if info.name in names
    }
    if result.block_names.runs == compiled.names.runs and has_structure(compiled, result.value_table):
        return multipliers, result.value_table
    shared = [(position, name) for position, name in enumerate(result.block_names) if name in compiled.names]
    if not shared or (names and not multipliers):
        raise ModelError(
            f"The start is a result of {result.name!r}, whose {'couplings' if shared else 'blocks'} this "
            "model does not have. Start from a result of this model, or give an sd.Start."
        )
    return multipliers, {name: block_values(result, position) for position, name in shared}


def _flat_multipliers(compiled: Compiled, given: Mapping[str, Any]) -> Floats:
    couplings = {coupling.name: coupling for coupling in compiled.couplings}
    flat = np.zeros(compiled.program.layout.rows)
    for name, value in given.items():
        if name not in couplings:
            raise ModelError(
                f"The start has multipliers for the unknown coupling {name!r}. {suggestion(name, couplings)}"
            )
        coupling = couplings[name]
        flat[coupling.rows] = start_array(value, coupling.rhs.shape, f"coupling {name!r}")
        if coupling.sense != "==" and (flat[coupling.rows] < 0).any():
            raise ModelError(
                f"The start has a negative multiplier for {name!r}, which is an inequality. "
                "Give multipliers, which are never negative there, rather than prices."
            )
    return flat
