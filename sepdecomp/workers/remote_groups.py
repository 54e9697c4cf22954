"""The interior-point method's groups of blocks, on workers."""

from collections.abc import Callable, Sequence
from typing import Any

from sepdecomp.subproblems.lanes.execution import Groups, Totals, combined
from sepdecomp.workers.group import WorkerGroup

READ_ONLY_STEPS = frozenset({"get_iterate", "product_change"})
RESTART_STEP = "set_iterate"
"""After this step, a group no longer depends on any earlier one."""


class RemoteGroups(Groups):
    """Deals groups out in turn, so that every worker has a like mixture of patterns in every round.

    A group's state follows from the requests that it has had, and those hold only border vectors and
    scalars. So the iterate never travels for safety's sake: a replacement for a lost worker runs them again.

    Parameters
    ----------
    groups : sequence
    workers : WorkerGroup
    count : int
        The number of workers.
    checked : callable
        Returns the workers' replies, or raises the first error among them.
    """

    def __init__(
        self,
        groups: Sequence[Any],
        workers: WorkerGroup,
        count: int,
        checked: Callable[[dict[int, Any]], dict[int, Any]],
    ) -> None:
        self._workers = workers
        self._count = min(count, len(groups))
        self._checked = checked
        requests = [("hold_groups", groups[k :: self._count]) for k in range(self._count)]
        self._round(requests, is_replayed=True)

    def reduce(self, step: str, *arguments: Any) -> Totals:
        requests = [("reduce_groups", step, *arguments)] * self._count
        return combined(self._round(requests, is_replayed=step not in READ_ONLY_STEPS))

    def each(self, step: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        if step == RESTART_STEP:
            self._workers.shorten_logs(1)
        requests = [("each_group", step, arguments[k :: self._count]) for k in range(self._count)]
        results: list[Any] = [None] * len(arguments)
        for k, reply in enumerate(self._round(requests, is_replayed=step not in READ_ONLY_STEPS)):
            results[k :: self._count] = reply
        return results

    def close(self) -> None:
        self._workers.shorten_logs(0)

    def _round(self, requests: Sequence[tuple[Any, ...]], *, is_replayed: bool) -> list[Any]:
        for worker, request in enumerate(requests):
            self._workers.send(worker, *request, is_replayed=is_replayed)
        return list(self._checked(self._workers.gather(range(self._count))).values())
