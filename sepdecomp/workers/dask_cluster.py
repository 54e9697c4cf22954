"""Workers as actors on a Dask cluster. It uses the client that it is given, and never imports Dask."""

import asyncio
import copy
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from sepdecomp.errors import ModelError
from sepdecomp.version import __version__
from sepdecomp.workers.connection import Connection, Pool, WorkerLost, failed
from sepdecomp.workers.worker import Worker

PATIENCE = 60.0
"""The seconds to wait for a cluster that has no worker, as one has that is starting or restarting."""
SIGN_OF_LIFE = 5.0
"""The seconds between two empty tasks. A scheduler counts only tasks as work, and may close when idle."""
_POLL = 0.1


def is_client(value: object) -> bool:
    """Say whether the value is a Dask client."""
    return isinstance(value, getattr(sys.modules.get("distributed"), "Client", ()))


def check_client(client: Any) -> None:
    """Refuse a client that a solve cannot use."""
    if client.asynchronous:
        raise ModelError("workers is an asynchronous Dask client. Give one made without asynchronous=True.")
    if client.status != "running":
        raise ModelError(f"workers is a Dask client that is {client.status}. Give one that is running.")


class Actor:
    """A `Worker` as Dask runs it. Dask calls plain methods in a thread, and coroutines beside that."""

    def __init__(self, version: str) -> None:
        if version != __version__:
            raise ImportError(f"it has sepdecomp {__version__}")
        self._worker = Worker()

    def handle(self, message: bytes) -> bytes:
        """Return the reply to a message."""
        return self._worker.handle(message)

    async def halt(self) -> None:
        """Stop the solve in progress, and all later ones."""
        self._worker.halt()


class Cluster(Pool):
    """Puts one actor on each of a client's workers. `halted` ends a wait for the first of them."""

    def __init__(self, client: Any, halted: Callable[[], bool]) -> None:
        self.client = client
        self._halted = halted
        self.connections = Counter[str]()
        """The number of open connections on each worker."""
        self.suspects: set[str] = set()
        """The workers that a connection has lost, which the scheduler may list for a while yet."""
        self._threads: dict[str, int] = {}
        self._deadline: float | None = None
        self._last_sign = time.monotonic()
        self._look(wait=True)
        if not self._threads:
            raise ModelError(
                "The Dask cluster has no running worker. Start some, and call client.wait_for_workers first."
            )
        self.size = len(self._threads)

    def open(self) -> Connection:
        self._look(wait=True)
        if not self._threads:
            raise WorkerLost(f"the cluster has no worker left, and the client is {self.client.status}")
        address = min(sorted(self._threads), key=lambda each: (each in self.suspects, self.connections[each]))
        return _ActorConnection(self, address, self._threads[address])

    def has_room(self) -> bool:
        self._look(wait=False)
        return any(not self.connections[address] for address in self._threads.keys() - self.suspects)

    async def running(self) -> dict[str, int]:
        """Return the threads of each worker that takes tasks, which one paused for its memory does not."""
        # Client.nthreads lists those too. Client.scatter asks the scheduler in this way.
        if (scheduler := self.client.scheduler) is None:
            raise ConnectionError("the client has no scheduler")
        return await scheduler.ncores_running()

    def show_life(self) -> None:
        """Keep the scheduler from taking the cluster for idle."""
        if time.monotonic() >= self._last_sign + SIGN_OF_LIFE:
            self._last_sign = time.monotonic()
            self._sign = self.client.submit(int, pure=False)

    def _look(self, *, wait: bool) -> None:
        while self.client.status == "running":
            with suppress(OSError):
                self._threads = self.client.sync(self.running)
            self._deadline = None if self._threads else self._deadline or time.monotonic() + PATIENCE
            if self._deadline is None or not wait or self._halted() or time.monotonic() > self._deadline:
                return
            time.sleep(_POLL)
        self._threads = {}


class _ActorConnection(Connection):
    """One actor. Its coroutines run in the client's event loop."""

    def __init__(self, cluster: Cluster, address: str, threads: int) -> None:
        self._cluster = cluster
        self._client = cluster.client
        self._address = address
        self.threads = threads
        self._task = self._client.submit(
            Actor, __version__, key=f"sepdecomp-{uuid.uuid4().hex}", workers=[address], actor=True
        )
        self._actor: Any = None
        self._turn = asyncio.Lock()
        self._closed = False
        self._halting = False
        cluster.connections[address] += 1

    def send(self, message: bytes) -> Future[bytes]:
        if self._client.status != "running":
            return failed(WorkerLost(f"the Dask client is {self._client.status}"))
        return asyncio.run_coroutine_threadsafe(self._exchange(message), self._client.loop.asyncio_loop)

    def halt(self) -> None:
        self._halting = True
        if self._actor is not None and self._client.status == "running":
            with suppress(RuntimeError):
                self._actor.halt()

    def close(self) -> None:
        self.halt()
        self._closed = True
        self._actor = None
        self._cluster.connections[self._address] -= 1
        if self._client.status == "running":
            with suppress(OSError):
                self._task.cancel()

    def crowding(self) -> int:
        return self._cluster.connections[self._address]

    async def _exchange(self, message: bytes) -> bytes:
        async with self._turn:
            try:
                self._cluster.show_life()
                if self._actor is None:
                    await self._connect()
                return await self._while_alive(self._actor.handle(message))
            except ImportError as error:
                raise ModelError(
                    f"The Dask worker at {self._address} cannot take part ({error}). Install sepdecomp "
                    f"{__version__} on every worker."
                ) from None
            # A worker replies with its own errors, so any other is the connection's. Dask has many types.
            except (Exception, asyncio.CancelledError) as error:
                self._cluster.suspects.add(self._address)
                raise WorkerLost(f"the Dask worker at {self._address} was lost: {error!r:.200}") from None

    async def _connect(self) -> None:
        actor = await self._while_alive(self._client.gather(self._task, asynchronous=True))
        # A handle attaches itself to the current client, which need not be the one that asked for it.
        with self._client.as_current():
            self._actor = copy.copy(actor)
        if self._halting:
            self.halt()

    async def _while_alive(self, awaitable: Any) -> Any:
        """Wait only while the scheduler has the worker. Dask alone would go on calling a dead one."""
        waiting = asyncio.ensure_future(awaitable)
        try:
            while not (await asyncio.wait([waiting], timeout=_POLL))[0]:
                if self._closed or not await self._is_alive():
                    raise ConnectionError("it left the cluster")
                self._cluster.show_life()
            return waiting.result()
        finally:
            waiting.cancel()

    async def _is_alive(self) -> bool:
        if self._actor is not None:
            return bool(self._task.status == "finished")
        return self._task.done() or self._address in await self._cluster.running()
