"""A thread of the coordinator's own process, which takes the place of a worker if none can be had."""

from concurrent.futures import Future, ThreadPoolExecutor

from sepdecomp.workers.connection import Connection
from sepdecomp.workers.worker import Worker


class InProcessWorker(Connection):
    """Runs a `Worker` in a thread."""

    threads = 1

    def __init__(self) -> None:
        self.worker = Worker()
        self.thread = ThreadPoolExecutor(1, "sepdecomp-in-process")

    def send(self, message: bytes) -> Future[bytes]:
        return self.thread.submit(self.worker.handle, message)

    def halt(self) -> None:
        self.worker.halt()

    def close(self) -> None:
        self.halt()
        self.thread.shutdown(cancel_futures=True)
