"""Reads the unit commitment cases of Power Grid Lib as convex dispatch cases."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.problems.power import PowerCase, Unit, hull_lines
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.text_files import read_text
from sepdecomp.utilities.validation import is_number


def read_power_case(path: PathLike) -> PowerCase:
    """Read a Power Grid Lib unit commitment file, leaving out reserves, start-ups and the initial state.

    A thermal unit's cost is the lower convex hull of its production points. Unless it must run, the hull
    starts at zero output and zero cost.

    Raises
    ------
    ModelError
        With the file and the line or the field, if it is not such a case.
    """
    text = read_text(path)
    try:
        case = _Fields(json.loads(text, object_pairs_hook=_distinct), f"{path}: the case")
    except json.JSONDecodeError as error:
        raise ModelError(f"{path}, line {error.lineno}: {error.msg}. Is the file whole, and JSON?") from None
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: {error}") from None
    demand = case.series("demand", case.number("time_periods") if "time_periods" in case.content else None)
    units = [_thermal(name, fields) for name, fields in case.group("thermal_generators", path)]
    if "renewable_generators" in case.content:
        for name, fields in case.group("renewable_generators", path):
            low, high = (fields.series(f"power_output_{end}", len(demand)) for end in ("minimum", "maximum"))
            units.append(Unit(name, low, high))
    if not units:
        raise ModelError(f"{path}: the case has no generators.")
    return PowerCase(Path(path).stem, demand, tuple(units))


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the name {key!r} stands twice in one object. Rename one.")
        content[key] = value
    return content


def _is_finite(value: Any) -> bool:
    return is_number(value) and abs(value) < 1e300 and math.isfinite(value)


class _Fields:
    """A JSON object, whose errors say where it is. Field names may be in any case."""

    def __init__(self, content: Any, where: str) -> None:
        if not isinstance(content, dict):
            raise ModelError(f"{where} must be a JSON object.")
        self.content, self.where = {key.lower(): value for key, value in content.items()}, where

    def get(self, field: str, fits: Any, kind: str) -> Any:
        if not fits(self.content.get(field)):
            raise ModelError(f"{self.where} needs the field {field!r}, as {kind}.")
        return self.content[field]

    def number(self, field: str) -> float:
        return float(self.get(field, _is_finite, "a finite number"))

    def series(self, field: str, hours: float | None) -> Floats:
        def fits(value: Any) -> bool:
            return (
                isinstance(value, list)
                and 0 < len(value) == (hours or len(value))
                and all(map(_is_finite, value))
            )

        return np.array(
            self.get(field, fits, "a list of one finite number for each time period"), dtype=float
        )

    def group(self, field: str, path: PathLike) -> list[tuple[str, "_Fields"]]:
        named = self.get(field, lambda value: isinstance(value, dict), "an object of generators by name")
        return [(name, _Fields(content, f"{path}: generator {name!r}")) for name, content in named.items()]


def _thermal(name: str, fields: _Fields) -> Unit:
    listed = fields.get(
        "piecewise_production", lambda value: isinstance(value, list) and value, "a list of points"
    )
    each = [
        _Fields(point, f"{fields.where}, production point {number}") for number, point in enumerate(listed, 1)
    ]
    points = [(point.number("mw"), point.number("cost")) for point in each]
    if not fields.get("must_run", lambda value: value in (0, 1), "0 or 1"):
        points.append((0.0, 0.0))
    ramps = fields.number("ramp_up_limit"), fields.number("ramp_down_limit")
    return Unit(name, min(points)[0], max(points)[0], hull_lines(points), *ramps)
