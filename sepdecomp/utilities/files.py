"""Opening files with clear errors, and writing them so that a failure leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sepdecomp.errors import ModelError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's path with ``~`` expanded, or refuse what is no path."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise ModelError(f"The path must be a file name, as a string or a pathlib.Path, not {path!r}.")
    return Path(os.path.expanduser(text))


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    """Open a regular file for reading. A failure of the system becomes a `ModelError`."""
    source = as_path(path)
    try:
        if source.exists() and not source.is_file():
            raise ModelError(f"Cannot read '{source}': it is a folder or a device, not a file.")
        with source.open("rb") as stream:
            yield stream
    except OSError as error:
        raise ModelError(f"Cannot read '{source}': {error.strerror or error}.") from error


def check_writable(path: PathLike) -> Path:
    """Return the file that a write to this path would replace, or say why it would fail."""
    given = as_path(path)
    # A link is followed, so that the write replaces its target and the link survives.
    target = Path(os.path.realpath(given))
    if not os.path.isdir(target.parent):
        fault = f"the folder '{given.parent}' does not exist. Create it, or choose another path"
    elif os.path.exists(target) and not os.path.isfile(target):
        fault = "it is a folder or a device. Give the name of a file"
    elif not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        fault = "permission is denied. Choose another path"
    else:
        return target
    raise ModelError(f"Cannot write '{given}': {fault}.")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a stream whose content replaces the file only once all of it is on disk.

    A failure of the system becomes a `ModelError`. After any failure, the old file is as it was.
    """
    target = check_writable(path)
    temporary = target.with_name(f".sepdecomp-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise ModelError(f"Cannot write '{as_path(path)}': {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
