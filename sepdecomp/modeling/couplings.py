"""A shared resource as declared."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_choice, suggestion

SENSES = ("==", "<=", ">=")


@dataclass(frozen=True, eq=False)
class Coupling:
    """The sum of all blocks' use, held against a right-hand side.

    Attributes
    ----------
    name, sense : str
    rhs : array or cvxpy.Expression
        An expression is a function of parameters, and is read at each solve.
    labels : tuple of str, or None
        The names of its rows, in C order.
    role : str or None
        For a coupling that a rewrite introduced, what its rows are, such as ``"copies"``.
    """

    name: str
    sense: str
    rhs: Any
    labels: tuple[str, ...] | None
    first_row: int
    role: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `rhs`, and of every use."""
        return self.rhs.shape

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.rhs.size)

    def current_rhs(self) -> Floats:
        """Return the right-hand side at the parameters' present values."""
        if not isinstance(self.rhs, cp.Expression):
            return self.rhs
        if self.rhs.value is None:
            raise ModelError(f"Coupling {self.name!r} has a parameter with no value; set its .value first.")
        return _finite_array(self.name, self.rhs.value).reshape(self.shape)

    def row_of(self, key: object, user: str) -> int:
        """Return the row that a label, an index or a tuple of indices stands for."""
        if isinstance(key, Integral) and not isinstance(key, bool) and -self.size <= int(key) < self.size:
            if self._rows_by_label.get(str(key), int(key)) != int(key):
                raise ModelError(
                    f"{user} uses row {key} of {self.name!r}, which is both an index and another row's "
                    f"label. Write the label as {str(key)!r}."
                )
            return int(key) % self.size
        if str(key) in self._rows_by_label:
            return self._rows_by_label[str(key)]
        if isinstance(key, tuple):
            try:
                return int(np.ravel_multi_index(key, self.shape))
            except (ValueError, TypeError):
                pass
        hint = suggestion(key, self.labels) if self.labels else f"It has shape {self.shape} and no labels."
        raise ModelError(f"{user} uses row {key!r} of {self.name!r}, which has no such row. {hint}")

    @cached_property
    def _rows_by_label(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.labels or ())}


def unused_name(name: str, taken: Container[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    numbered = (f"{name} ({number})" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def held_against(use: cp.Expression, sense: str, rhs: Any) -> cp.Constraint:
    """Return the constraint ``use sense rhs``."""
    return use == rhs if sense == "==" else use <= rhs if sense == "<=" else use >= rhs


def declare_coupling(
    name: str, sense: str, rhs: Any, labels: Iterable[Any] | None, first_row: int
) -> Coupling:
    """Check the arguments of `Model.add_coupling`, and return the coupling."""
    if not isinstance(name, str) or not name:
        raise ModelError(f"A coupling's name must be a non-empty string, not {name!r}.")
    check_choice(f"The sense of coupling {name!r}", sense, SENSES)
    if isinstance(rhs, cp.Expression):
        if rhs.variables():
            raise ModelError(
                f"Coupling {name!r} has a variable in its rhs. Move that term into a block's use."
            )
        if not rhs.parameters():
            rhs = rhs.value
    if not isinstance(rhs, cp.Expression):
        rhs = _finite_array(name, rhs)
    if rhs.size == 0:
        raise ModelError(f"Coupling {name!r} has an empty rhs; give it at least one row.")
    return Coupling(name, sense, rhs, _checked_labels(name, labels, rhs.shape), first_row)


def _finite_array(name: str, rhs: Any) -> Floats:
    try:
        given = np.asarray(rhs.toarray() if sp.issparse(rhs) else rhs)
        if given.dtype.kind in "cUS":
            raise TypeError
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ModelError(
            f"The rhs of coupling {name!r} must be a real number, an array of them or a cp.Parameter."
        ) from None
    if not np.isfinite(array).all():
        raise ModelError(
            f"The rhs of coupling {name!r} holds NaN or infinity. Give finite numbers, and leave out "
            "rows that have no limit."
        )
    array.flags.writeable = False
    return array


def _checked_labels(
    name: str, labels: Iterable[Any] | None, shape: tuple[int, ...]
) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise ModelError(f"The labels of coupling {name!r} must be a sequence with one label a row.")
    listed = list(labels)
    size = int(np.prod(shape))
    if len(listed) != size and np.array(listed, dtype=object).shape == shape:
        listed = list(np.array(listed, dtype=object).ravel())
    texts = tuple(str(label) for label in listed)
    if len(texts) != size:
        raise ModelError(f"Coupling {name!r} has {size} rows but {len(texts)} labels; give one for each row.")
    seen: set[str] = set()
    for text in texts:
        if text in seen:
            raise ModelError(f"Coupling {name!r} has the label {text!r} twice; labels must differ.")
        seen.add(text)
    return texts
