"""Workers as threads of the test's own process. They start at once, and die when told."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

from sepdecomp.workers.host import Host
from sepdecomp.workers.link import Link, Pool, WorkerLost


class Threads(Pool):
    """`dies(link, request)` decides each request's fate, and `pause(link, request)` its extra seconds."""

    def __init__(self):
        self.links, self.requests = [], []
        self.dies = lambda link, request: False
        self.pause = lambda link, request: 0

    def __call__(self, size, threads):
        self.size = size
        return self

    def open(self):
        self.links.append(Thread(self, len(self.links)))
        return self.links[-1]

    def count(self, name):
        return sum(request[0] == name for request in self.requests)


class Thread(Link):
    threads = 1

    def __init__(self, pool, number):
        self.pool, self.number, self.host, self.closed = pool, number, Host(), False
        self.thread = ThreadPoolExecutor(1)

    def send(self, message):
        request = pickle.loads(message)
        self.pool.requests.append(request)
        return self.thread.submit(
            self.answer, message, self.pool.dies(self, request), self.pool.pause(self, request)
        )

    def answer(self, message, dies, pause):
        if dies or self.host is None:
            self.host = None
            raise WorkerLost("the test ended it")
        time.sleep(pause)
        return self.host.handle(message)

    def halt(self):
        if self.host is not None:
            self.host.halt()

    def close(self):
        self.closed = True
        self.thread.shutdown()
