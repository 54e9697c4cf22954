"""Runs one step on every group, in threads, and combines what the groups return in a fixed order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.subproblems.lanes.arena import Arena
from sepdecomp.utilities.arrays import Floats


class Totals(NamedTuple):
    """What a step returns: numbers to add over the groups, and numbers of which the largest counts."""

    sums: Floats
    maxima: Floats


def combined(parts: Sequence[Totals]) -> Totals:
    """Combine the even parts and the odd ones, so that 2, 4 or 8 workers round as one process does."""
    if len(parts) == 1:
        return parts[0]
    first = combined(parts[::2])
    second = combined(parts[1::2])
    return Totals(first.sums + second.sums, np.maximum(first.maxima, second.maxima))


class Groups(ABC):
    """Groups of blocks, wherever they live. A step is the name of one of their methods."""

    @abstractmethod
    def reduce(self, step: str, *arguments: Any) -> Totals:
        """Run a step with the same arguments on every group, and combine the results."""

    @abstractmethod
    def each(self, step: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Run a step on every group with arguments of its own, and return every result."""

    def close(self) -> None:  # noqa: B027
        """Release threads."""


class LocalGroups(Groups):
    """Groups in this process."""

    def __init__(self, groups: Sequence[Any], threads: int) -> None:
        self._groups = groups
        arena = Arena()
        for group in groups:
            group.allocate(arena)
        self._order = range(len(groups))
        self._helpers = min(threads, len(groups)) - 1
        self._pool = ThreadPoolExecutor(self._helpers, "sepdecomp-lanes") if self._helpers > 0 else None

    def reduce(self, step: str, *arguments: Any) -> Totals:
        return combined(self._map(lambda k: getattr(self._groups[k], step)(*arguments)))

    def each(self, step: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self._map(lambda k: getattr(self._groups[k], step)(*arguments[k]))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def _map(self, task: Callable[[int], Any]) -> list[Any]:
        """Let this thread and the pool's take the next group, each as it is free."""
        results: list[Any] = [None] * len(self._groups)
        # A round starts where the last one ended, as those groups are still in cache.
        self._order = self._order[::-1]
        waiting = iter(self._order)

        def work() -> None:
            with np.errstate(all="ignore"):
                for k in waiting:
                    results[k] = task(k)

        helpers = [] if self._pool is None else [self._pool.submit(work) for _ in range(self._helpers)]
        work()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results
