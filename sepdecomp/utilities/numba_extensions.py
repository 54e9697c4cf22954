"""A disk cache that survives damaged files and says when compiling starts, and unsigned indexing.

This module imports Numba, and is the only one that uses its internals.
"""

import logging
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

from numba.core import ir, types
from numba.core.caching import FunctionCache
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.containers import BaseTuple

_logger = logging.getLogger("sepdecomp")


def enable_cache(dispatcher: Any, function: FunctionType, *, allocates: bool) -> None:
    """Keep a jitted function's machine code on disk, if any of Numba's cache folders can be written."""
    try:
        dispatcher._cache = _Cache(function, allocates)
    except RuntimeError:
        _announce(
            "sepdecomp is compiling its kernels, and has no folder to keep them in. "
            "Set NUMBA_CACHE_DIR to one that it can write, and this happens only once."
        )


class _Cache(FunctionCache):
    def __init__(self, function: FunctionType, allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None to have it compiled."""
        try:
            if self._allocates:
                loaded = super().load_overload(signature, context)
            else:
                # Numba first loads all that its compiler knows, which only its memory manager needs.
                loaded = self._load_overload(signature, context)
        except Exception:
            # Unpickling a damaged file can raise anything. A new index makes room for the new code.
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce(
                "sepdecomp is compiling its kernels. This happens only once: later runs load them from "
                "disk. `sepdecomp warm-up` does it ahead of time."
            )
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store compiled code. A full disk or a damaged index costs only the next run's time."""
        with suppress(Exception):
            super().save_overload(signature, result)


@cache
def _announce(message: str) -> None:
    _logger.warning(message)


class UnsignedIndexCompiler(CompilerBase):
    """Numba's pipeline, without the test for a negative index at each access to an array."""

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_UnsignedIndices, NopythonRewrites)
        pipeline.finalize()
        return [pipeline]


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    _name = "sepdecomp_unsigned_indices"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for node, signature in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or (isinstance(node, ir.Expr) and node.op == "getitem")
            if is_access and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, _unsigned(index), *value))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, BaseTuple):
        return BaseTuple.from_types([_unsigned(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) else index
