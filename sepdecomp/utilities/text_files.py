"""Reading text files as people save them: in any common encoding, with any line ends, packed or not."""

import bz2
import codecs
import gzip
import os
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from sepdecomp.errors import ModelError
from sepdecomp.utilities.files import PathLike, as_path, reading

MAX_BYTES = 2 * 2**30
"""The most text that a file may hold."""
MAX_GROWTH, SMALL_BYTES = 100, 64 * 2**20
"""What has been read of a packed file may grow this many times, or to this size if that is more."""

_STEP, _QUOTED = 2**18, 300
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# The UTF-32 marks come first, as one of them starts like a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: PathLike) -> str:
    """Return a file's text, with every line ending in a line feed alone.

    The file may be packed with gzip or bzip2, whatever its name. It may be UTF-8, UTF-16 or UTF-32, with or
    without a byte-order mark. Anything else is read as Latin-1. Split the text at ``"\\n"``: `str.splitlines`
    also breaks at characters that Latin-1 comments can hold.

    Raises
    ------
    ModelError
        For a file that is missing, damaged, too large or not text.
    """
    name = str(as_path(path))
    with reading(path) as stream:
        content = _unpacked(stream, name)
    text = _decoded(content, name)
    if "\0" in text:
        raise ModelError(f"'{name}' is not a text file. Of packed files, only gzip and bzip2 are read.")
    # Joined files have marks inside, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines up to the last that is not blank. A list would take many times the text's size."""
    return (match[0] for match in re.finditer("^.*", text.rstrip(), re.MULTILINE))


def line_error(path: PathLike, line: int, fault: str) -> ModelError:
    """Return the error for a fault on a line, counted from 1."""
    if len(fault) > 2 * _QUOTED:
        fault = f"{fault[:_QUOTED]} ... {fault[-_QUOTED:]}"
    return ModelError(f"'{as_path(path)}', line {line}: {fault}")


def _unpacked(stream: BinaryIO, name: str) -> bytes:
    size = os.fstat(stream.fileno()).st_size
    head = stream.read(16)
    stream.seek(0)
    if size > MAX_BYTES:
        raise ModelError(f"'{name}' is larger than the limit of {MAX_BYTES // 2**20:,} MiB.")
    unpack = next((opener for magic, opener in _UNPACKERS.items() if head.startswith(magic)), None)
    if unpack is None:
        return stream.read()
    try:
        with unpack(stream, "rb") as inner:
            # Measuring first keeps nothing, so a refusal costs no memory.
            while inner.read(_STEP):
                most = min(MAX_BYTES, max(SMALL_BYTES, MAX_GROWTH * stream.tell()))
                if inner.tell() > most:
                    raise ModelError(
                        f"'{name}' unpacks to more than {most // 2**20:,} MiB from its first "
                        f"{stream.tell():,} bytes, which is past the limit. If it is sound, unpack it first: "
                        f"plain files may have {MAX_BYTES // 2**20:,} MiB."
                    )
            inner.seek(0)
            return inner.read()
    except (EOFError, OSError, zlib.error) as error:
        raise ModelError(f"'{name}' is a truncated or damaged archive: {error}.") from error


def _decoded(content: bytes, name: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = encoding or _unmarked_wide_encoding(content[:4096])
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        raise ModelError(
            f"'{name}' is truncated or damaged {encoding.upper()} text: {error.reason}."
        ) from error


def _unmarked_wide_encoding(head: bytes) -> str | None:
    """Tell UTF-16 and UTF-32 by where the zero bytes of their ASCII characters fall."""
    zeros = tuple(2 * head[place::4].count(0) > len(head[place::4]) for place in range(4))
    encodings: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return encodings.get(zeros)
