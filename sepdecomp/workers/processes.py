"""Workers as child processes, which talk over a pair of pipes.

They are fresh interpreters that never import the user's main module, so scripts need no guard.
"""

import logging
import os
import queue
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO

from sepdecomp.workers.connection import Connection, Pool, WorkerLost
from sepdecomp.workers.worker import Worker

_GREETING = b"sepdecomp worker\n"
_HALT = b""
_PARENT_POLL = 0.5
"""The seconds that a worker may outlive a parent that was killed."""
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
# The pipes move off the standard streams. Whatever a library prints then goes to standard error, and not
# between the replies. And on Windows, a thread that waits on standard input would block every native module
# that loads meanwhile (NumPy issue 24290).
_BOOTSTRAP = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
requests, replies = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from sepdecomp.workers.processes import serve
serve(requests, replies)
"""


def _write(stream: IO[bytes], message: bytes) -> None:
    stream.write(len(message).to_bytes(8, "little"))
    stream.write(message)
    stream.flush()


def _read(stream: IO[bytes]) -> bytes:
    header = stream.read(8)
    size = int.from_bytes(header, "little")
    if len(header) < 8 or len(message := stream.read(size)) < size:
        raise EOFError
    return message


class Processes(Pool):
    """Starts local processes, whose kernels may each use so many threads."""

    def __init__(self, size: int, threads: int) -> None:
        self.size = size
        self._threads = threads

    def open(self) -> Connection:
        try:
            return _Child(self._threads)
        except OSError as error:
            raise WorkerLost(f"no process could be started ({error})") from None


class _Child(Connection):
    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
            # A terminal or a notebook interrupts a whole group, and only the coordinator is to hear it.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin is not None and process.stdout is not None
        self._requests, self._replies = process.stdin, process.stdout
        self._greeted = False
        self._writing = threading.Lock()
        # One thread waits for replies, and the other is free to send a halt meanwhile.
        self._talker, self._halter = (ThreadPoolExecutor(1, "sepdecomp-connection") for _ in range(2))

    def send(self, message: bytes) -> Future[bytes]:
        return self._talker.submit(self._exchange, message)

    def halt(self) -> None:
        self._halter.submit(self._post, _HALT)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for threads in self._talker, self._halter:
            threads.shutdown(cancel_futures=True)
        for stream in self._requests, self._replies:
            with suppress(OSError):
                stream.close()

    def _post(self, message: bytes) -> None:
        with self._writing:
            _write(self._requests, message)

    def _exchange(self, message: bytes) -> bytes:
        try:
            # A site's start-up code may have printed something before the worker took over.
            self._greeted = self._greeted or any(line.endswith(_GREETING) for line in self._replies)
            self._post(message)
            return _read(self._replies)
        except (OSError, EOFError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            raise WorkerLost(f"its process ended with exit code {self._process.returncode}") from None


def serve(request_descriptor: int, reply_descriptor: int) -> None:
    """Reply to the parent's requests, and end the process when the parent is gone."""
    # The coordinator says that kernels are being compiled, and once is enough.
    logging.getLogger("sepdecomp").setLevel(logging.ERROR)
    worker = Worker()
    inbox = queue.SimpleQueue[bytes]()

    def listen() -> None:
        try:
            with open(request_descriptor, "rb") as requests:
                while True:
                    if (message := _read(requests)) == _HALT:
                        worker.halt()
                    else:
                        inbox.put(message)
        finally:
            os._exit(0)

    def watch(parent: int) -> None:
        # A process that the parent forked can hold the pipe open after the parent has died.
        while os.getppid() == parent:
            time.sleep(_PARENT_POLL)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
    try:
        with suppress(BrokenPipeError), open(reply_descriptor, "wb") as replies:
            replies.write(_GREETING)
            replies.flush()
            while True:
                reply = worker.handle(inbox.get())
                sys.stdout.flush()
                _write(replies, reply)
    finally:
        # An orderly exit would wait for the lock that the listener holds on its pipe.
        os._exit(1)
