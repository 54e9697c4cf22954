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
from sepdecomp.methods.base import Method
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.records.versions import library_versions
from sepdecomp.solving.checkpoint.migration import RETUNED_METHODS, SAME_TUNING
from sepdecomp.solving.options import as_setting
from sepdecomp.utilities.arrays import Floats, sum_by

_STEPS_SAMPLED = (0, 1, 7)
TOTALS_TOLERANCE = 1e-9
"""How closely two compilations must agree on the cost and use of the same values: to rounding."""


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
        self._table = table = value_table(compiled, program.shift)
        couplings = [(each.name, each.sense, each.rhs + 0.0) for each in compiled.couplings]
        variables = table.keys, table.shapes, table.block_start, table.key, table.shape
        options = {field.name: _setting(getattr(method, field.name)) for field in fields(method)}
        self.content: dict[str, Any] = {
            "model": compiled.name,
            "outline": _digest(compiled.sense, compiled.names.runs, couplings, variables),
            "arrays": _digest(program.form, program.layout.rhs, compiled.partition.constant),
            "method": method.name,
            "options": options | {"seed": seed},
            "versions": library_versions(),
        }

    def portable(self, x: Floats) -> dict[str, Floats]:
        """Return the columns as values of the user's variables, with the cost and use that they give."""
        values = value_table(self._compiled, x).data
        return {"values": values, "totals": self._totals(values)[0]}

    def columns(self, values: Floats) -> Floats:
        """Return the columns for some values of the user's variables."""
        x = self._compiled.program.origin()
        columns_from(self._compiled, replace(self._table, data=values), x)
        return x

    def check(self, stored: dict[str, Any], portable: dict[str, Floats]) -> Match:
        """Refuse another model's or method's checkpoint, and say how much of it holds here.

        The state of a method with an explicit step is in the user's units, whatever the compiler does. That
        of a self-tuned one can change its meaning between releases and yet keep its fields.
        """
        own = self.content
        same_arrays, same_release = (stored[key] == own[key] for key in ("arrays", "versions"))
        if stored["outline"] != own["outline"] or not (
            same_arrays or (not same_release and self._agrees(portable))
        ):
            which = (
                "of the same name" if stored["model"] == own["model"] else f"named {stored['model']!r:.80}"
            )
            hint = "" if same_release else " Or another release divided the same model into other blocks."
            raise ModelError(f"It belongs to another model, {which}, whose blocks or data differ.{hint}")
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

    def _agrees(self, portable: dict[str, Floats]) -> bool:
        totals, sizes = self._totals(portable["values"])
        margin = TOTALS_TOLERANCE * np.nan_to_num(sizes)
        return bool(np.isclose(portable["totals"], totals, TOTALS_TOLERANCE, margin, equal_nan=True).all())

    def _totals(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each row's use and then the objective, and the size of the terms in each."""
        compiled = self._compiled
        rows = compiled.program.layout.rows
        with np.errstate(all="ignore"):
            usage, cost = compiled.program.form.evaluate(self.columns(values))
            table = usage_table(compiled, usage)
            terms = np.concatenate([table.amount, cost + compiled.partition.constant])
        places = np.concatenate([table.row, np.full(len(cost), rows)])
        return sum_by(places, terms, rows + 1), sum_by(places, np.abs(terms), rows + 1)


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
