"""The coordinator's side: it sends requests, waits for replies, and replaces workers that die."""

import pickle
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any

from sepdecomp.errors import SolveWarning
from sepdecomp.interface.oracle import Halt
from sepdecomp.workers.connection import Connection, Pool, WorkerLost, failed
from sepdecomp.workers.in_process import InProcessWorker
from sepdecomp.workers.worker import Shard, pack

MAX_DEATHS = 3
"""After so many deaths in a row, the blocks themselves are the likely cause."""
POLL = 0.02
"""The seconds between two looks at the clock and at Ctrl-C."""


class WorkerGroup:
    """Numbered workers, each with at most one request that is waited for.

    Parameters
    ----------
    shard : callable
        Returns what a worker is to hold, given its number and its threads.

    Attributes
    ----------
    traffic : dict
        So far, the ``"messages"``, their ``"bytes_sent"`` and ``"bytes_received"``, and the ``"deaths"``.
    """

    def __init__(self, pool: Pool, shard: Callable[[int, int], Shard], halted: Callable[[], bool]) -> None:
        self._pool = pool
        self._shard = shard
        self._halted = halted
        self._connections: dict[int, Connection] = {}
        self._pending: dict[int, tuple[bytes, bool, Future[bytes]]] = {}
        self._logs = defaultdict[int, list[bytes]](list)
        self._told: set[Connection] = set()
        self._in_process: set[int] = set()
        self._deaths = Counter[int]()
        self._given_up: dict[int, WorkerLost] = {}
        self.traffic = dict.fromkeys(("messages", "bytes_sent", "bytes_received", "deaths"), 0)

    def load(self, workers: Collection[int]) -> dict[int, Any]:
        """Give some workers their blocks, starting those that are not running. Return their replies."""
        for worker in workers:
            if worker not in self._connections:
                self._open(worker)
        for worker in workers:
            self.send(worker, *self._loading(worker))
        return self.gather(workers, patient=False)

    def send(self, worker: int, *request: Any, is_replayed: bool = False) -> None:
        """Send a request, which is the name of a method of `Worker` and its arguments.

        One that `is_replayed` is logged once it has its reply, and sent again to any replacement.
        """
        message = pack(request)
        self._pending[worker] = message, is_replayed, self._post(worker, message)

    def receive(self, workers: Collection[int], *, patient: bool = True) -> tuple[int, Any]:
        """Return the first of some workers to reply, and its reply.

        A reply can be an exception, and it is `WorkerLost` if no replacement could be kept alive. Once
        the run is halted, this raises `Halt` unless it is `patient`.
        """
        while True:
            worker = self._first(workers, patient=patient)
            message, is_replayed, future = self._pending.pop(worker)
            try:
                reply = future.result()
            except WorkerLost as loss:
                if worker in self._given_up:
                    return worker, loss
                self._replace(worker, loss)
                self._pending[worker] = message, is_replayed, self._post(worker, message)
            else:
                self._deaths[worker] = 0
                if is_replayed:
                    self._logs[worker].append(message)
                self.traffic["bytes_received"] += len(reply)
                return worker, pickle.loads(reply)

    def gather(self, workers: Collection[int], *, patient: bool = True) -> dict[int, Any]:
        """Return the replies of some workers, in the order given."""
        replies = dict.fromkeys(workers)
        waiting = set(workers)
        while waiting:
            worker, reply = self.receive(waiting, patient=patient)
            replies[worker] = reply
            waiting.remove(worker)
        return replies

    def shorten_logs(self, length: int) -> None:
        """Keep only the first requests of each worker's log."""
        for log in self._logs.values():
            del log[length:]

    def crowding(self, worker: int) -> int:
        """Return the number of workers that take turns in this one's process."""
        return self._connections[worker].crowding()

    def can_move(self, worker: int) -> bool:
        """Say whether a worker shares a process although another is free."""
        return (worker in self._in_process or self.crowding(worker) > 1) and self._pool.has_room()

    def move(self, worker: int) -> bool:
        """Give a worker a process of its own, if it can move, and say so. It then has to be loaded again."""
        if moves := self.can_move(worker):
            self._connections.pop(worker).close()
            self._open(worker)
            self._replay(worker)
        return moves

    def close(self) -> None:
        """Release every worker."""
        with ExitStack() as stack:
            while self._connections:
                stack.callback(self._connections.popitem()[1].close)

    def _open(self, worker: int) -> None:
        try:
            self._connections[worker] = self._pool.open()
        except WorkerLost as loss:
            if not self._in_process and not self._halted():
                text = f"No worker can be had ({loss}), so blocks are solved in this process until one can."
                warnings.warn(text, SolveWarning, stacklevel=1)
            self._connections[worker] = InProcessWorker()
            self._in_process.add(worker)
        else:
            self._in_process.discard(worker)

    def _loading(self, worker: int) -> tuple[str, Shard]:
        return "load", self._shard(worker, self._connections[worker].threads)

    def _post(self, worker: int, message: bytes) -> Future[bytes]:
        if worker in self._given_up:
            return failed(self._given_up[worker])
        self.traffic["messages"] += 1
        self.traffic["bytes_sent"] += len(message)
        return self._connections[worker].send(message)

    def _first(self, workers: Collection[int], *, patient: bool) -> int:
        futures = {self._pending[worker][-1]: worker for worker in workers}
        while not (done := wait(futures, POLL, FIRST_COMPLETED).done):
            if self._halted():
                for connection in set(self._connections.values()) - self._told:
                    connection.halt()
                    self._told.add(connection)
                if not patient:
                    raise Halt
        return min(futures[future] for future in done)

    def _replace(self, worker: int, loss: WorkerLost) -> None:
        self.traffic["deaths"] += 1
        self._deaths[worker] += 1
        self._connections.pop(worker).close()
        if self._deaths[worker] == MAX_DEATHS:
            self._given_up[worker] = WorkerLost(f"it died {MAX_DEATHS} times in a row; at last, {loss}")
            return
        self._open(worker)
        # A connection keeps its order, so the request that is sent again waits behind these.
        self._post(worker, pack(self._loading(worker)))
        self._replay(worker)

    def _replay(self, worker: int) -> None:
        for message in self._logs[worker]:
            self._post(worker, message)
