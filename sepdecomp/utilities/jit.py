"""Compiles plain Python functions with Numba on demand, and leaves the plain ones as they are.

Importing this module does not import Numba, so a model that needs no compiled code never waits for it.
"""

import gc
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


class _Options(NamedTuple):
    allocates: bool
    fused: bool
    wraparound: bool


_lock = threading.Lock()
_dispatchers: dict[tuple[FunctionType, _Options, bool], Any] = {}
_numba_forms: dict[Callable[..., Any], Callable[[], Any]] = {}


def compiled(function: F, *, allocates: bool = True, fused: bool = False, wraparound: bool = True) -> F:
    """Return the compiled form of a function and of the package's functions that it calls.

    It is cached on disk, and releases the interpreter lock.

    Parameters
    ----------
    function : callable
        A module-level function in Numba's subset of Python. Its helpers are inlined.
    allocates : bool
        False for code that makes no arrays, which spares it the reference counting on each array that it
        passes on, and loads faster.
    fused : bool
        Whether a product and a sum may be fused into one instruction, which changes the rounding.
    wraparound : bool
        False for code that never counts an index from the end, which spares a test at each access.
    """
    with _lock:
        _import_numba()
        return cast(
            F, _compile(cast(FunctionType, function), _Options(allocates, fused, wraparound), entry=True)
        )


def compiled_as(make: Callable[[], Any]) -> Callable[[F], F]:
    """Return a decorator that makes compiled code call ``make()`` in place of a plain helper.

    `make` imports Numba itself and returns an intrinsic or a jitted function. It is called at most once.
    """

    def register(helper: F) -> F:
        _numba_forms[helper] = make
        return helper

    return register


def is_cached(function: Callable[..., Any]) -> bool:
    """Say, without importing Numba, whether a function's compiled form is in the disk cache.

    This is a forecast: code that was cached for other argument types or another processor counts too.
    """
    plain = cast(FunctionType, function)
    source = Path(plain.__code__.co_filename)
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    pattern = f"{source.stem}.{_cache_name(plain)}-*.{version}*.nbi"
    return any(
        index.stat().st_size > 0 and index.with_suffix(".1.nbc").is_file()
        for folder in _cache_folders(source)
        for index in folder.glob(pattern)
    )


def is_loaded(function: Callable[..., Any] | None = None) -> bool:
    """Say whether this process has already run a function's compiled form or, by default, any."""
    return any(
        entry and (function is None or plain is function) and getattr(dispatcher, "signatures", True)
        for (plain, _, entry), dispatcher in list(_dispatchers.items())
    )


def _import_numba() -> None:
    """Import Numba with garbage collection paused, which would walk all of a large model to no end."""
    if "numba" not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            import_module("sepdecomp.utilities.numba_extensions")
        finally:
            gc.enable()


def _cache_folders(source: Path) -> Iterator[Path]:
    """Yield the folders where Numba keeps a source file's compiled code."""
    folder = Path(os.path.abspath(source)).parent
    subfolder = f"{folder.name}_{hashlib.sha1(str(folder).encode()).hexdigest()}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, subfolder)
        return
    yield folder / "__pycache__"
    if sys.platform == "win32":
        yield Path(os.environ.get("LOCALAPPDATA", ""), "numba", "Cache", subfolder)
    else:
        default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        yield Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME", default)), "numba", subfolder)


def _helpers(function: FunctionType) -> dict[str, FunctionType]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: value
        for name, value in named.items()
        if isinstance(value, FunctionType) and value.__module__.startswith("sepdecomp.")
    }


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""


@cache
def _sources(function: FunctionType) -> frozenset[str]:
    """Return a digest of every file that the function runs, and the numbers that it takes from others."""
    code = function.__code__
    named = [function.__globals__.get(name) for name in code.co_names]
    own = frozenset(
        [
            _file_digest(code.co_filename) or code.co_code.hex(),
            repr([value for value in named if isinstance(value, int | float)]),
        ]
    )
    if function in _numba_forms:
        return own | {_file_digest(_numba_forms[function].__code__.co_filename)}
    return own.union(*map(_sources, _helpers(function).values()))


@cache
def _cache_name(function: FunctionType) -> str:
    """Return a name that changes with the code. Numba itself watches only the function's own file."""
    numba = find_spec("numba")
    release = _file_digest(str(Path(numba.origin).with_name("_version.py"))) if numba and numba.origin else ""
    digest = hashlib.sha256("".join([release, *sorted(_sources(function))]).encode()).hexdigest()
    return f"{function.__qualname__}_{digest[:12]}"


def _compile(function: FunctionType, chosen: _Options, *, entry: bool) -> Any:
    key = function, chosen, entry
    if key in _dispatchers:
        return _dispatchers[key]
    if function in _numba_forms:
        return _made_once(_numba_forms[function])

    import numba

    from sepdecomp.utilities.numba_extensions import UnsignedIndexCompiler, enable_cache

    helpers = {name: _compile(helper, chosen, entry=False) for name, helper in _helpers(function).items()}
    clone = FunctionType(
        function.__code__, function.__globals__ | helpers, function.__name__, function.__defaults__
    )
    clone.__qualname__ = _cache_name(function)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options["_nrt"] = chosen.allocates
    if not chosen.wraparound:
        options["pipeline_class"] = UnsignedIndexCompiler
    if chosen.fused:
        options["fastmath"] = {"contract"}
    if not entry:
        # A call would copy the descriptors of all its arrays, which can cost more than the helper's work.
        options |= {"no_cpython_wrapper": True, "forceinline": True}
    _dispatchers[key] = dispatcher = numba.njit(clone, **options)
    if entry:
        enable_cache(dispatcher, clone, allocates=chosen.allocates)
    return dispatcher


@cache
def _made_once(make: Callable[[], Any]) -> Any:
    return make()
