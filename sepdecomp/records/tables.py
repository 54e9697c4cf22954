"""A solution's numbers in flat arrays, in the user's units and signs."""

from dataclasses import dataclass

import numpy as np

from sepdecomp.utilities.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class CouplingInfo:
    """One coupling. Its rows are the entries of `rhs` in C order, from `first_row` of all rows on."""

    name: str
    sense: str
    rhs: Floats
    labels: tuple[str, ...] | None
    first_row: int

    @property
    def rows(self) -> slice:
        """Its rows among those of all couplings."""
        return slice(self.first_row, self.first_row + self.rhs.size)

    def describe(self, row: int) -> str:
        """Name one of its rows, counted from zero, for a message."""
        if self.labels is not None:
            return f"{self.name!r} row {self.labels[row]!r}"
        if self.rhs.ndim == 0:
            return repr(self.name)
        index = tuple(int(i) for i in np.unravel_index(row, self.rhs.shape))
        return f"{self.name!r} row {index[0] if len(index) == 1 else index}"


@dataclass(frozen=True, eq=False)
class UsageTable:
    """The use of each (block, row) pair that exists.

    Block i owns positions ``block_start[i]:block_start[i + 1]`` of `row` and `amount`, by rising row.
    """

    block_start: Ints
    row: Ints
    amount: Floats


@dataclass(frozen=True, eq=False)
class ValueTable:
    """The value of each (block, variable) pair, called a piece.

    Block i owns pieces ``block_start[i]:block_start[i + 1]``. Piece p is named ``keys[key[p]]``, has
    shape ``shapes[shape[p]]``, and holds ``data[start[p]:start[p + 1]]`` in C order.
    """

    keys: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    block_start: Ints
    key: Ints
    shape: Ints
    start: Ints
    data: Floats
