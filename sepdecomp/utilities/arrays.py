"""Array types, and operations on flat arrays that are split into consecutive segments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def starts_of(counts: Ints) -> Ints:
    """Return where segments of these lengths start, followed by their total length."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def are_single(starts: Ints) -> bool:
    """Say whether position i is segment i, as it is for scalar blocks. That makes most operations trivial."""
    return bool(starts[0] == 0 and starts[-1] == len(starts) - 1 and (starts[1:] > starts[:-1]).all())


def segment_ids(starts: Ints) -> Ints:
    """Return the segment that each position lies in."""
    ids = np.arange(len(starts) - 1)
    return ids if are_single(starts) else np.repeat(ids, np.diff(starts))


def members(starts: Ints, segments: Ints) -> Ints:
    """Return the positions that the given segments cover, one segment after another."""
    if 4 * len(segments) > len(starts) and are_single(starts):
        return segments.astype(np.int64)
    counts = starts[segments + 1] - starts[segments]
    packed = starts_of(counts)
    return np.repeat(starts[segments] - packed[:-1], counts) + np.arange(packed[-1])


def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Sum the values of each group."""
    if count == 1:
        return np.array([values.sum()], dtype=np.float64)
    return np.bincount(groups, weights=values, minlength=count).astype(np.float64, copy=False)


def max_by(groups: Ints, values: Floats, count: int, empty: float = 0.0) -> Floats:
    """Return the largest value of each group, and at least `empty`."""
    if count == 1:
        return np.array([values.max(initial=empty)], dtype=np.float64)
    largest = np.full(count, empty, dtype=np.float64)
    np.maximum.at(largest, groups, values)
    return largest


def largest_size(values: Floats) -> float:
    """Return the largest absolute value, or zero, without making an array of them."""
    return float(np.maximum(values.max(initial=0.0), -values.min(initial=0.0))) + 0.0


def geometric_mean_by(groups: Ints, values: Floats, count: int) -> Floats:
    """Return the geometric mean of each group's positive finite values, and zero where it has none."""
    valid = (values > 0) & np.isfinite(values)
    if not valid.all():
        groups, values = groups[valid], values[valid]
    counts = np.array([len(groups)]) if count == 1 else np.bincount(groups, minlength=count)
    return np.where(counts > 0, np.exp(sum_by(groups, np.log(values), count) / np.maximum(counts, 1)), 0.0)
