"""The names of a model's blocks, without a Python object for each counted block."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import overload


class Names(Sequence[str]):
    """Block names in declaration order.

    Parameters
    ----------
    runs : iterable
        Each run is a sequence of names, or a count. A counted block is named by its position.
    """

    def __init__(self, runs: Iterable[int | Sequence[str]] = ()) -> None:
        self.runs: list[int | list[str]] = []
        self._starts = [0]
        self._positions: dict[str, int] = {}
        for run in runs:
            self.extend(run)

    def extend(self, run: int | Sequence[str]) -> None:
        """Append a run of names, which the caller has checked with `first_clash`."""
        first = len(self)
        if isinstance(run, int):
            self.runs.append(run)
            self._starts.append(first + run)
            return
        self._positions.update(zip(run, range(first, first + len(run)), strict=True))
        if self.runs and isinstance(self.runs[-1], list):
            self.runs[-1].extend(run)
            self._starts[-1] += len(run)
        else:
            self.runs.append(list(run))
            self._starts.append(first + len(run))

    def first_clash(self, run: int | Sequence[str]) -> str | None:
        """Return a name that would stand twice if the run were appended."""
        if isinstance(run, int):
            taken = range(len(self), len(self) + run)
            return next((name for name in self._positions if _as_position(name) in taken), None)
        seen: set[str] = set()
        for name in run:
            if name in seen or self.position(name) is not None:
                return name
            seen.add(name)
        return None

    def position(self, name: object) -> int | None:
        """Return a block's position, or None. A whole number stands for its decimal spelling."""
        if isinstance(name, Integral):
            name = str(name)
        if not isinstance(name, str):
            return None
        if name in self._positions:
            return self._positions[name]
        position = _as_position(name)
        return position if 0 <= position < len(self) and self[position] == name else None

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]
        number = bisect_right(self._starts, position) - 1
        run = self.runs[number]
        return str(position) if isinstance(run, int) else run[position - self._starts[number]]

    def __iter__(self) -> Iterator[str]:
        for first, run in zip(self._starts, self.runs, strict=False):
            yield from map(str, range(first, first + run)) if isinstance(run, int) else run

    def __contains__(self, name: object) -> bool:
        return self.position(name) is not None


def _as_position(name: str) -> int:
    return int(name) if len(name) < 19 and name.isascii() and name.isdigit() else -1
