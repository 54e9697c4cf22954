"""Read-only mappings over a record's flat arrays, which make a value only when it is asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from sepdecomp.records.block_names import Names
from sepdecomp.records.record import Record
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.validation import listing, suggestion

V = TypeVar("V")
Figure = Any
"""A float where the shape is scalar, and otherwise an array that belongs to the caller."""

_SHOWN = 8


class View(Mapping[str, V]):
    """A mapping from names to values that are made on demand.

    Parameters
    ----------
    what : str
        What a key names, for the message about an unknown one.
    known : Names
        The names that can be looked up.
    make : callable
        Returns the value at a position of `known`.
    listed : sequence of str, optional
        The names that count as members, where they are fewer than the known ones.
    """

    def __init__(
        self, what: str, known: Names, make: Callable[[int], V], listed: Sequence[str] | None = None
    ) -> None:
        self._what = what
        self._known = known
        self._make = make
        self._listed = known if listed is None else listed

    def __getitem__(self, name: str | int) -> V:
        position = self._known.position(name)
        if position is None:
            raise KeyError(f"There is no {self._what} {name!r}. {suggestion(name, self._known)}")
        return self._make(position)

    def __contains__(self, name: object) -> bool:
        return name in self._listed

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    def __repr__(self) -> str:
        items = [f"{name!r}: {self[name]!r}" for name in islice(self, _SHOWN)]
        if len(self) > _SHOWN:
            items.append(f"... {len(self) - _SHOWN:,} more")
        return "{" + ", ".join(items) + "}"

    def __reduce__(self) -> tuple[type, tuple[list[tuple[str, V]]]]:
        """Copy and pickle as a plain dictionary, without the whole result behind it."""
        return dict, (list(self.items()),)


class CouplingView(View[Figure]):
    """A figure for each coupling's rows, where a row's label also finds that one row.

    A ranged row is held as two, labelled ``name (upper)`` and ``name (lower)``. Its own name finds the figure
    of the side that binds.

    Parameters
    ----------
    rows_by_label : callable
        Returns, by label, the coupling of each such row and its place there.
    flat : callable
        Returns the figures of one coupling's rows.
    """

    def __init__(
        self,
        couplings: Names,
        infos: Sequence[CouplingInfo],
        rows_by_label: Callable[[], Mapping[str, list[tuple[CouplingInfo, int]]]],
        flat: Callable[[CouplingInfo], Floats],
    ) -> None:
        super().__init__("coupling", couplings, lambda i: shaped(flat(infos[i]), infos[i].rhs.shape))
        self._rows_by_label = rows_by_label
        self._flat = flat

    def __getitem__(self, name: str | int) -> Figure:
        if name in self or not isinstance(name, str):
            return super().__getitem__(name)
        by_label = self._rows_by_label()
        rows = by_label.get(name)
        if not rows:
            sides = [f"{name} ({side})" for side in ("upper", "lower")]
            if all(side in by_label for side in sides):
                return max((self[side] for side in sides), key=abs)
            return super().__getitem__(name)
        if len(rows) > 1:
            owners = listing(dict.fromkeys(info.name for info, _ in rows))
            raise KeyError(
                f"{len(rows)} rows have the label {name!r}, in {owners}. Look up the coupling instead."
            )
        info, row = rows[0]
        return float(self._flat(info)[row])


def shaped(flat: Floats, shape: tuple[int, ...]) -> Figure:
    """Return a float for a scalar, and otherwise a copy of that shape."""
    return flat.reshape(shape).copy() if shape else float(flat[0])


def block_values(record: Record, block: int) -> View[Figure]:
    """Return one block's variables."""
    table = record.value_table
    first, end = table.block_start[block : block + 2]

    def value(position: int) -> Figure:
        piece = first + position
        return shaped(
            table.data[table.start[piece] : table.start[piece + 1]], table.shapes[table.shape[piece]]
        )

    keys = Names([[table.keys[key] for key in table.key[first:end]]])
    return View(f"variable of block {record.block_names[block]!r} named", keys, value)


def block_usage(record: Record, couplings: Names, owner: Ints, block: int) -> View[Figure]:
    """Return one block's use of each coupling. `owner` gives the coupling of each row."""
    table = record.usage_table
    entries = slice(*table.block_start[block : block + 2])
    rows = table.row[entries]
    amounts = table.amount[entries]

    def use(position: int) -> Figure:
        info = record.coupling_info[position]
        within = slice(*np.searchsorted(rows, [info.rows.start, info.rows.stop]))
        flat = np.zeros(info.rhs.size)
        flat[rows[within] - info.first_row] = amounts[within]
        return shaped(flat, info.rhs.shape)

    return View("coupling", couplings, use, [couplings[position] for position in np.unique(owner[rows])])
