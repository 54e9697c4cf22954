"""A thread of the coordinator's own process, which stands in where no worker can be had."""

from concurrent.futures import Future, ThreadPoolExecutor

from sepdecomp.workers.connection import Connection
from sepdecomp.workers.worker import Worker


class InProcessWorker(Connection):
    """Runs a host in a thread."""

    threads = 1

    def __init__(self) -> None:
        self.host, self.thread = Worker(), ThreadPoolExecutor(1, "sepdecomp-stand-in")

    def send(self, message: bytes) -> Future[bytes]:
        return self.thread.submit(self.host.handle, message)

    def halt(self) -> None:
        self.host.halt()

    def close(self) -> None:
        self.halt()
        self.thread.shutdown(cancel_futures=True)
