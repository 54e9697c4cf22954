"""A versioned zip file that holds a tree of JSON values and plain arrays.

``manifest.json`` holds the file's kind, its version and the tree. In the tree, ``{"$array": 3}`` stands
for the member ``3.npy``, ``{"$float": "inf"}`` for a number that JSON lacks, and ``{"$dict": [[key,
value], ...]}`` for a dictionary that would otherwise look like one of these.

Members are written uncompressed. So a reader can refuse whatever unpacks to much more than the file's own
size, and no honest file, however large, meets that limit.
"""

import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO, TypeVar

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.utilities.files import PathLike, as_path, reading, replacing

MANIFEST = "manifest.json"
GROWTH_ALLOWED = 4 * 2**20
"""The bytes by which a file may grow when unpacked, which lets a small one be zipped again by hand."""

_ARRAY_KINDS = "biuf"
_TAGS = ("$array", "$float", "$dict")

T = TypeVar("T")


def write_archive(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Store a tree of dictionaries with string keys, lists, JSON scalars and numeric arrays.

    Infinite and NaN figures survive, tuples come back as lists, and equal content gives equal bytes.
    """
    arrays: list[np.ndarray] = []
    manifest = {"format": f"sepdecomp {kind}", "version": version, "content": _encode(content, arrays)}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(path: PathLike, kind: str, readers: Mapping[int, Callable[[dict[str, Any]], T]]) -> T:
    """Read a file of this kind, and hand its tree to the reader of its version.

    Raises
    ------
    ModelError
        For any file that cannot be read, and in place of any exception that the reader raises.
    """
    with reading(path) as stream:
        try:
            return _read(stream, kind, readers)
        # zipfile, json and NumPy raise a dozen unrelated types on damaged input, and document few.
        except Exception as error:
            reason = str(error) if isinstance(error, ModelError) else f"It is damaged ({error!r:.200})."
            raise ModelError(f"Cannot load '{as_path(path)}' as a sepdecomp {kind}. {reason}") from error


def _read(stream: BinaryIO, kind: str, readers: Mapping[int, Callable[[dict[str, Any]], T]]) -> T:
    size = stream.seek(0, io.SEEK_END)
    if not zipfile.is_zipfile(stream):
        raise ModelError("It is another kind of file, or was cut short.")
    with zipfile.ZipFile(stream) as archive:
        _check_growth(archive, size)
        manifest = json.loads(_member(archive, MANIFEST)) if MANIFEST in archive.namelist() else {}
        found = manifest.get("format")
        if found != f"sepdecomp {kind}":
            raise ModelError(f"It holds a {found!s:.40}." if found else "It is another kind of zip file.")
        version = manifest["version"]
        if type(version) is not int or version not in readers:
            raise ModelError(
                f"It has format version {version!r:.20}, and the newest that this release reads is "
                f"{max(readers)}. Upgrade sepdecomp."
            )
        return readers[version](_decode(manifest["content"], archive, set()))


def _check_growth(archive: zipfile.ZipFile, size: int) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > size + GROWTH_ALLOWED:
        raise ModelError(
            f"Its {size:,} bytes would unpack to {unpacked:,}, and the limit is its own size plus "
            f"{GROWTH_ALLOWED >> 20} MiB. If you trust it, zip its members again without compression."
        )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    # zipfile bounds its output by the size asked for only with these two methods.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ModelError(f"Its member {name!r} is compressed in a way that is not supported.")
    with archive.open(info) as member:
        return member.read(info.file_size)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read an array without ever allocating what its header merely claims."""
    data = _member(archive, name)
    header = io.BytesIO(data)
    np.lib.format.read_magic(header)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(header)
    if dtype.kind not in _ARRAY_KINDS:
        raise ModelError(f"Its member {name!r} is not an array of numbers.")
    flat = np.frombuffer(data, dtype=dtype, offset=header.tell())
    return flat.reshape(shape, order="F" if fortran else "C").astype(dtype.newbyteorder("="))


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS:
        arrays.append(value)
        return {"$array": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        encoded = {key: _encode(item, arrays) for key, item in value.items()}
        return {"$dict": list(encoded.items())} if any(tag in value for tag in _TAGS) else encoded
    raise ModelError(f"Only JSON values and numeric arrays can be stored, not {value!r:.80}.")


def _decode(value: Any, archive: zipfile.ZipFile, seen: set[str]) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive, seen) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        name = f"{value['$array']}.npy"
        if name in seen:
            # Repeated references would multiply the memory that the file takes.
            raise ModelError(f"It refers to its member {name!r} twice.")
        seen.add(name)
        return _array(archive, name)
    if "$float" in value:
        return float(value["$float"])
    return {key: _decode(item, archive, seen) for key, item in dict(value.get("$dict", value)).items()}
