"""The errors and the warning that sepdecomp raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class SepdecompError(Exception):
    """The base of every error that sepdecomp raises."""


class ModelError(SepdecompError, ValueError):
    """A bad model, file or option."""


class NotApplicableError(ModelError):
    """A method cannot solve this model. The message names one that can."""


class BlockError(SepdecompError):
    """A block's solve failed on every solver that was tried.

    Attributes
    ----------
    block : str
        The block's name.
    result : Result or None
        The run up to the failure.
    """

    def __init__(self, message: str, block: str = "", result: Any = None) -> None:
        super().__init__(message)
        self.block = block
        self.result = result


class OutOfMemoryError(SepdecompError, MemoryError):
    """The machine's memory ran out. The message says in which step, and what to try."""


@contextmanager
def explaining_memory(step: str, remedy: str) -> Iterator[None]:
    """Turn a bare `MemoryError` into one that names the step, such as ``"compiling model 'grid'"``."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise OutOfMemoryError(f"Memory ran out while {step}{detail}. {remedy}") from error


class SolveWarning(UserWarning):
    """A solve ended without success. The message says what to try."""
