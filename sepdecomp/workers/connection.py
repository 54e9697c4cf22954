"""The connection to one worker, whatever carries it."""

from abc import ABC, abstractmethod
from concurrent.futures import Future


class WorkerLost(Exception):
    """A worker has died, or cannot be reached. The message says what is known of it."""


def failed(loss: WorkerLost) -> Future[bytes]:
    """Return the reply of a worker that is known to be gone."""
    future = Future[bytes]()
    future.set_exception(loss)
    return future


class Connection(ABC):
    """A worker that runs one `Worker`. It takes messages in the order sent.

    Attributes
    ----------
    threads : int
        The most threads that its kernels may use.
    """

    threads: int

    @abstractmethod
    def send(self, message: bytes) -> Future[bytes]:
        """Return the future reply, which fails with `WorkerLost`."""

    @abstractmethod
    def halt(self) -> None:
        """Make the worker stop between two block solves, and start no more."""

    @abstractmethod
    def close(self) -> None:
        """Release the worker, whatever it is doing."""

    def crowding(self) -> int:
        """Return the number of connections that take turns on this one's worker."""
        return 1


class Pool(ABC):
    """Where workers come from.

    Attributes
    ----------
    size : int
        The number of workers to use.
    """

    size: int

    @abstractmethod
    def open(self) -> Connection:
        """Return a new connection, to the worker that has least to do, or raise `WorkerLost`."""

    def has_room(self) -> bool:
        """Say whether a new connection would have a worker to itself."""
        return True
