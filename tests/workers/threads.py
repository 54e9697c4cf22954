"""Workers as threads of the test's own process. They start at once, and die when told."""

import pickle
import time

from sepdecomp.workers.connection import Pool, WorkerLost, failed
from sepdecomp.workers.in_process import InProcessWorker


class Threads(Pool):
    """`dies(link, request)` decides each request's fate, and `pause(link, request)` its extra seconds."""

    def __init__(self):
        self.links, self.requests, self.is_full = [], [], False
        self.dies = lambda link, request: False
        self.pause = lambda link, request: 0

    def __call__(self, size, threads):
        self.size = size
        return self

    def open(self):
        if self.is_full:
            raise WorkerLost("the test allows no more")
        self.links.append(Thread(self, len(self.links)))
        return self.links[-1]

    def has_room(self):
        return not self.is_full

    def count(self, name):
        return sum(request[0] == name for request in self.requests)


class Thread(InProcessWorker):
    def __init__(self, pool, number):
        super().__init__()
        self.pool, self.number, self.dead, self.closed = pool, number, False, False

    def send(self, message):
        request = pickle.loads(message)
        self.pool.requests.append(request)
        self.dead = self.dead or self.pool.dies(self, request)
        if self.dead:
            return failed(WorkerLost("the test ended it"))
        if pause := self.pool.pause(self, request):
            self.thread.submit(time.sleep, pause)
        return super().send(message)

    def close(self):
        self.closed = True
        super().close()
