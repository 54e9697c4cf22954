"""Reads the unit commitment cases of Power Grid Lib."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.problems.power import Commitment, PowerCase, Unit, hull_lines
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.text_files import read_text
from sepdecomp.utilities.validation import is_number

COMMITMENT_FIELDS = (
    "startup",
    "power_output_minimum",
    "power_output_maximum",
    "ramp_startup_limit",
    "ramp_shutdown_limit",
    "time_up_minimum",
    "time_down_minimum",
    "unit_on_t0",
    "time_up_t0",
    "time_down_t0",
    "power_output_t0",
)
"""What a thermal generator needs for unit commitment, and may lack for dispatch."""


def read_power_case(path: PathLike) -> PowerCase:
    """Read a Power Grid Lib unit commitment file, for `unit_commitment` or `power_dispatch`.

    `power_dispatch` leaves out reserves, start-ups and the initial state, and a file for it may too. There
    a thermal unit's cost is the lower convex hull of its production points. Unless it must run, the hull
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
    reserves = case.series("reserves", len(demand)) if "reserves" in case.content else None
    return PowerCase(Path(path).stem, demand, tuple(units), reserves)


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
        self.content = {key.lower(): value for key, value in content.items()}
        self.where = where

    def get(self, field: str, fits: Any, kind: str) -> Any:
        if not fits(self.content.get(field)):
            raise ModelError(f"{self.where} needs the field {field!r}, as {kind}.")
        return self.content[field]

    def number(self, field: str) -> float:
        return float(self.get(field, _is_finite, "a finite number"))

    def flag(self, field: str) -> bool:
        return bool(self.get(field, lambda value: value in (0, 1), "0 or 1"))

    def hours(self, field: str) -> int:
        def fits(value: Any) -> bool:
            return _is_finite(value) and 0 <= value < 2**31 and value == int(value)

        return int(self.get(field, fits, "a whole number of time periods"))

    def listed(self, field: str, item: str) -> list["_Fields"]:
        items = self.get(field, lambda value: isinstance(value, list) and value, f"a list of {item}s")
        return [_Fields(each, f"{self.where}, {item} {number}") for number, each in enumerate(items, 1)]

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
    listed = fields.listed("piecewise_production", "production point")
    points = sorted((point.number("mw"), point.number("cost")) for point in listed)
    corners = points if fields.flag("must_run") else [*points, (0.0, 0.0)]
    ramps = fields.number("ramp_up_limit"), fields.number("ramp_down_limit")
    commitment = _commitment(fields, points) if fields.content.keys() >= set(COMMITMENT_FIELDS) else None
    return Unit(name, min(corners)[0], max(corners)[0], hull_lines(corners), *ramps, commitment)


def _commitment(fields: _Fields, points: list[tuple[float, float]]) -> Commitment:
    starts = sorted((start.hours("lag"), start.number("cost")) for start in fields.listed("startup", "start"))
    if any(hot[0] == cold[0] for hot, cold in pairwise(starts)):
        raise ModelError(f"{fields.where} has two starts with one lag. Keep one of them.")
    was_on = fields.flag("unit_on_t0")
    return Commitment(
        minimum=fields.number("power_output_minimum"),
        maximum=fields.number("power_output_maximum"),
        points=tuple(points),
        starts=tuple(starts),
        start_limit=fields.number("ramp_startup_limit"),
        stop_limit=fields.number("ramp_shutdown_limit"),
        min_up=fields.hours("time_up_minimum"),
        min_down=fields.hours("time_down_minimum"),
        must_run=fields.flag("must_run"),
        was_on=was_on,
        hours_in_state=fields.hours("time_up_t0" if was_on else "time_down_t0"),
        output_before=fields.number("power_output_t0"),
    )
