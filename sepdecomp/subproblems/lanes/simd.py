"""The few operations that kernels need to work on several blocks at once.

An array of shape ``(n, WIDTH)`` holds n numbers of each of `WIDTH` blocks, interleaved, and one of shape
``(n,)`` those of a single block. A kernel reads as if it handled one block, and is compiled for either
shape. The functions here define the operations in NumPy; compiled code uses those of `intrinsics`.
"""

from typing import Any

import numpy as np

from sepdecomp.subproblems.lanes.intrinsics import WIDTH, intrinsic_named
from sepdecomp.utilities.jit import compiled_as

__all__ = ["WIDTH", "at", "flat", "lane_sum", "larger", "smaller", "where_positive", "width"]


@compiled_as(intrinsic_named("at"))
def at(array: Any, start: int) -> Any:
    """Return a contiguous array, or a result of `at`, from a row on. Compiled, it is a bare pointer."""
    return array[start:]


@compiled_as(intrinsic_named("flat"))
def flat(rows: Any) -> Any:
    """Return a result of `at` as single numbers: lane k of row i is at ``i * width(rows) + k``."""
    return rows.reshape(-1)


@compiled_as(intrinsic_named("width"))
def width(rows: Any) -> int:
    """Return the number of lanes in a result of `at`."""
    return WIDTH if rows.ndim == 2 else 1


@compiled_as(intrinsic_named("lane_sum"))
def lane_sum(a: Any) -> Any:
    """Return the sum over the lanes."""
    return np.sum(a)


@compiled_as(intrinsic_named("larger"))
def larger(a: Any, b: Any) -> Any:
    """Return the larger in each lane, and `b` where either is NaN."""
    return np.where(a > b, a, b)


@compiled_as(intrinsic_named("smaller"))
def smaller(a: Any, b: Any) -> Any:
    """Return the smaller in each lane, and `b` where either is NaN."""
    return np.where(a < b, a, b)


@compiled_as(intrinsic_named("where_positive"))
def where_positive(test: Any, a: Any, b: Any) -> Any:
    """Return `a` in the lanes where `test` is positive, and `b` in the others."""
    return np.where(test > 0, a, b)
