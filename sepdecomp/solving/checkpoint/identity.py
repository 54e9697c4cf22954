"""Tells whether a checkpoint belongs to a model and a method.

Within one release, the compiled arrays decide. Another release may compile the same model into other
arrays, so then the model must have the same outline, and give the stored values the same cost and use.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.recovery import columns_from, usage_table, value_table
from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Point
from sepdecomp.methods.base import Method
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.records.tables import ValueTable
from sepdecomp.records.versions import library_versions
from sepdecomp.solving.checkpoint.migration import RETUNED_METHODS, SAME_TUNING
from sepdecomp.solving.options import as_setting
from sepdecomp.utilities.arrays import Floats, sum_by

_STEPS_SAMPLED = (0, 1, 7)
ROUNDING = 1e-9
"""How closely two compilations must agree on the cost and use of the same values."""
ACCURACY = 1e-6
"""The same for figures that a block's solver gave."""


class Match(NamedTuple):
    """How much of the exact part of this solve's checkpoint holds here.

    Attributes
    ----------
    state : bool
        Whether the method's state means the same.
    columns : bool
        Whether the compiled arrays are the same, so that stored columns and warm starts do too.
    bound : bool
        Whether the release is the same as well, so that the stored dual bound needs no new proof.
    """

    state: bool
    columns: bool
    bound: bool


class Identity:
    """A solve's model and method. `content` is what a checkpoint stores of them."""

    def __init__(self, compiled: Compiled, method: Method, seed: int) -> None:
        self._compiled = compiled
        program = compiled.program
        self._table = value_table(compiled, program.shift)
        options = {field.name: _setting(getattr(method, field.name)) for field in fields(method)}
        self.content: dict[str, Any] = {
            "model": compiled.name,
            "outline": outline(compiled, self._table),
            "arrays": _digest(program.form, program.layout.rhs, compiled.partition.constant),
            "method": method.name,
            "options": options | {"seed": seed},
            "versions": library_versions(),
        }

    def portable(self, x: Floats) -> dict[str, Floats]:
        """Return the columns as values of the user's variables, with the cost and use that they give."""
        values = value_table(self._compiled, x).data
        return {"values": values, "totals": self._totals(self._evaluate(values))[0]}

    def columns(self, values: Floats) -> Floats:
        """Return the columns for some values of the user's variables."""
        x = self._compiled.program.origin()
        columns_from(self._compiled, replace(self._table, data=values), x)
        return x

    def check(self, content: dict[str, Any]) -> Match:
        """Refuse another model's or method's checkpoint, and say how much of it holds here.

        The state of a method with an explicit step is in the user's units, whatever the compiler does. That
        of a self-tuned one can change its meaning between releases and yet keep its fields.
        """
        stored, own = content["identity"], self.content
        same_arrays, same_release = (stored[key] == own[key] for key in ("arrays", "versions"))
        if stored["outline"] != own["outline"] or not (
            same_arrays or (not same_release and self._agrees(content))
        ):
            which = (
                "of the same name" if stored["model"] == own["model"] else f"named {stored['model']!r:.80}"
            )
            raise ModelError(f"It belongs to another model, {which}, whose blocks or data differ.")
        if stored["method"] != own["method"]:
            raise ModelError(f"It belongs to the method {stored['method']!r:.80}, not {own['method']!r}.")
        for name, now in own["options"].items():
            # A method may have gained an option since.
            if (then := stored["options"].get(name, now)) != now:
                raise ModelError(f"It belongs to a run whose {name} was {then!s:.80}, not {now!s:.80}.")
        is_literal = own["options"].get("step") is not None
        release = stored["versions"].get("sepdecomp")
        is_current = same_arrays and release == own["versions"]["sepdecomp"]
        is_tuned_alike = release in SAME_TUNING and own["method"] not in RETUNED_METHODS
        return Match(state=is_literal or is_current or is_tuned_alike, columns=same_arrays, bound=is_current)

    def _agrees(self, content: dict[str, Any]) -> bool:
        """Say whether the saved values have, in this model, the use and the objective that they had."""
        totals, sizes = self._totals(self._evaluate(content["point"]["values"]))
        sizes = np.nan_to_num(sizes)
        same = np.isclose(content["point"]["totals"], totals, ROUNDING, ROUNDING * sizes, equal_nan=True)
        # The stored totals are wrong where the writer could not work out a cone's columns from the values,
        # as for geo_mean in release 0.1.0. What its blocks reported then serves.
        with suppress(KeyError, IndexError, TypeError, ValueError):
            same |= np.isclose(self._reported_totals(content), totals, ACCURACY, ACCURACY * sizes)
        return bool(same.all())

    def _reported_totals(self, content: dict[str, Any]) -> Floats:
        average = content["exact"]["state"]["fields"]["average"]
        usage = (content["exact"]["holders"][0]["kept"] if average is None else average["fields"])["usage"]
        totals = np.full(self._compiled.program.layout.rows + 1, np.nan)
        if usage.shape == self._compiled.program.layout.row.shape:
            totals = self._totals(Point(usage, np.zeros(self._compiled.program.layout.blocks)))[0]
        totals[-1] = self._compiled.sign * content["history"]["objective"][-1]
        return totals

    def _evaluate(self, values: Floats) -> Point:
        with np.errstate(all="ignore"):
            return Point(*self._compiled.program.form.evaluate(self.columns(values)))

    def _totals(self, point: Point) -> tuple[Floats, Floats]:
        """Return each row's use and then the objective, and the size of the terms in each."""
        compiled = self._compiled
        rows = compiled.program.layout.rows
        with np.errstate(all="ignore"):
            table = usage_table(compiled, point.usage)
            terms = np.concatenate([table.amount, point.cost + compiled.partition.constant])
        places = np.concatenate([table.row, np.full(len(point.cost), rows)])
        return sum_by(places, terms, rows + 1), sum_by(places, np.abs(terms), rows + 1)


def outline(compiled: Compiled, table: ValueTable) -> str:
    """Return a digest of a model's blocks, couplings and variables."""
    couplings = [(each.name, each.sense, each.rhs + 0.0) for each in compiled.couplings]
    variables = table.keys, table.shapes, table.block_start, table.key, table.shape
    return _digest(compiled.sense, compiled.names.runs, couplings, variables)


def _setting(value: Any) -> Any:
    """Return an option as JSON. A step function has no name that lasts, so some of its steps stand for it."""
    if not callable(value) or isinstance(value, PenaltyFunction):
        return as_setting(value)
    steps = []
    with suppress(Exception):
        for iteration in _STEPS_SAMPLED:
            steps.append(float(value(iteration)))
    return f"a function with the steps {', '.join(f'{step:.12g}' for step in steps)}"


def _digest(*content: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(content):
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif sp.issparse(value):
        value = [value.indptr, value.indices, value.data]
    if isinstance(value, np.ndarray | np.generic):
        yield repr(value.shape).encode()
        yield value.astype("<f8").tobytes()
    elif isinstance(value, list | tuple) and not all(isinstance(item, str) for item in value):
        yield b"["
        for item in value:
            yield from _pieces(item)
        yield b"]"
    else:
        yield json.dumps(value).encode() + b","
