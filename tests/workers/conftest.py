import pytest

from tests.workers.threads import Threads


@pytest.fixture
def threads(monkeypatch):
    """Makes a count of workers mean threads, so that a test of the coordinator starts no process."""
    pool = Threads()
    monkeypatch.setattr("sepdecomp.workers.placement.Processes", pool)
    return pool
