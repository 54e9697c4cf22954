"""Fixtures shared by all tests."""

import gc
import os
import signal
from pathlib import Path

import pytest

# Tests run in one process a core, where BLAS threads would only spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts a background job with Ctrl-C ignored, and some tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(os.environ.get("SEPDECOMP_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_finish():
    # The garbage collector would otherwise walk all that was imported, again and again.
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of public data files."""
    if not DATA.is_dir():
        pytest.skip("The public data files are absent; set SEPDECOMP_DATA to their folder.")
    return DATA
