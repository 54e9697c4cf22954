"""The methods over the rows of a data matrix, as plain Python that Numba compiles.

A row's gradient is one number times the row, so that number is all that is stored. `rows` is
``(values, starts, columns, dense)`` in CSR form; for a dense matrix `columns` just counts to n.
"""

import math
from typing import Any

import numpy as np

from sepdecomp.utilities.arrays import Floats, Ints

SQUARED, LOGISTIC = 0, 1

PREFETCHED_ROWS, PREFETCHED_ENTRIES, CACHE_LINE = 32, 128, 8
"""How many coming rows are read ahead, how far into each, and the numbers that one read loads."""
MAX_EXPONENT = 300.0
"""Caps an entropy step, so that divergence shows as a huge number and never as NaN."""
ROUNDING = 1e-15
"""The relative error at which the search for a row's slope ends."""

Search = tuple[float, float, float, float]
"""A trial slope, a bracket around the root, and the length of the last step, which is zero at the end."""

MIN_POSITIVE = 1e-300
"""The entropy methods hold x here, since a coordinate that underflows to zero could never grow again."""


def loss_value(loss: int, margin: float, target: float) -> float:
    """Return one row's loss."""
    if loss == SQUARED:
        return (margin - target) * (margin - target) / 2
    return max(-target * margin, 0.0) + math.log1p(math.exp(-abs(margin)))


def loss_slope(loss: int, margin: float, target: float) -> float:
    """Return the derivative of one row's loss in its margin."""
    if loss == SQUARED:
        return margin - target
    small = math.exp(-abs(margin))
    return -target * (small if target * margin > 0 else 1.0) / (1 + small)


def _row(rows: Any, i: int) -> tuple[Floats, Ints]:
    values, starts, columns, dense = rows
    first = starts[i]
    last = starts[i + 1]
    return values[first:last], columns if dense else columns[first:last]


def evaluate(rows: Any, loss: int, targets: Floats, x: Floats, losses: Floats, slopes: Floats) -> Floats:
    """Fill in each row's loss and slope, and return the sums of the gradients and of their sizes."""
    sums = np.zeros((2, len(x)))
    for i in range(len(targets)):
        row, columns = _row(rows, i)
        margin = 0.0
        for p in range(len(row)):
            margin += row[p] * x[columns[p]]
        losses[i] = loss_value(loss, margin, targets[i])
        slope = slopes[i] = loss_slope(loss, margin, targets[i])
        for p in range(len(row)):
            sums[0, columns[p]] += slope * row[p]
            sums[1, columns[p]] += abs(slope * row[p])
    return sums


def _moved(x: float, move: float, shrink: float, low: float, high: float, entropy: bool) -> float:
    if entropy:
        return max(x * math.exp(min(move, MAX_EXPONENT)), MIN_POSITIVE)
    moved = (x + move) * shrink
    return low if moved < low else high if moved > high else moved


def _lazy_update(columns: Ints, now: int, lazy_state: Any) -> None:
    """Apply at once the iterations whose rows left these coordinates out.

    Each was x <- exp(decay) x - step total. That path is monotone, so clipping its end is exact.
    """
    x, last_updated, step, decay, total, low, high = lazy_state
    for j in columns:
        count = now - last_updated[j]
        if count > 0:
            lost = math.expm1(count * decay[0, j])
            repeats = lost / decay[1, j] if decay[1, j] < 0 else float(count)
            x[j] = _moved(x[j], lost * x[j] - repeats * step[j] * total[j], 1.0, low[j], high[j], False)
            last_updated[j] = now


def iterate(
    rows: Any,
    loss: int,
    targets: Floats,
    ridge: float,
    traits: tuple[bool, bool, bool, bool],
    bounds: tuple[Floats, Floats],
    memory: Any,
    x: Floats,
    chosen: Ints,
    steps: Floats,
    decay: Floats,
) -> None:
    """Do one iteration for each chosen row, changing x and `memory` in place.

    `decay` is empty to move every coordinate at every iteration. Otherwise an iteration touches only its
    row's coordinates, and `decay` holds the logarithm of the factor by which the ridge term shrinks each
    of the others, above that factor less one.
    """
    aggregated, proximal, entropy, unbounded = traits
    low, high = bounds
    stored, total, pending_row, pending_slope, sent = memory
    n = len(x)
    delay = len(pending_row) - 1
    lazy = decay.size > 0
    implicit = ridge if proximal and not aggregated else 0.0
    explicit = ridge - implicit
    everything = np.arange(n)
    dense_row = np.zeros(n)
    last_updated = np.zeros(n, dtype=np.int64)
    step = np.empty(n)
    shrink = np.empty(n)
    wide = int(steps.shape[1] > 1)
    for j in range(n):
        step[j] = steps[0, j * wide]
        shrink[j] = 1 / (1 + step[j] * implicit)
    sink = np.zeros(1)
    lazy_state = (x, last_updated, step, decay, total, low, high)
    context = (x, step, shrink, total, low, high, explicit, entropy)

    for k in range(len(chosen)):
        if k % PREFETCHED_ROWS == 0:
            _prefetch(rows, targets, stored, chosen[k : k + PREFETCHED_ROWS], sink)
        i = chosen[k]
        row, columns = _row(rows, i)
        if lazy:
            _lazy_update(columns, k, lazy_state)
        elif len(row) < n:
            for j in range(n):
                dense_row[j] = 0.0
            for p in range(len(row)):
                dense_row[columns[p]] = row[p]
            row = dense_row
            columns = everything
        if len(steps) > 1:
            for j in columns:
                step[j] = steps[k, j * wide]
                shrink[j] = 1 / (1 + step[j] * implicit)

        old = stored[i] if aggregated else 0.0
        if proximal and not unbounded:
            slope = _bounded_slope(row, columns, loss, targets[i], stored[i], old, context)
        elif proximal:
            margin = sensitivity = 0.0
            for p in range(len(row)):
                j = columns[p]
                margin += row[p] * shrink[j] * (x[j] - step[j] * (total[j] + explicit * x[j]))
                sensitivity += row[p] * shrink[j] * step[j] * row[p]
            slope = _free_slope(loss, targets[i], margin + sensitivity * old, sensitivity, stored[i])
        else:
            margin = 0.0
            for p in range(len(row)):
                margin += row[p] * x[columns[p]]
            slope = loss_slope(loss, margin, targets[i])

        own = slope - old
        arriving = i
        change = 0.0
        if aggregated:
            pending_row[sent[0]] = i
            pending_slope[sent[0]] = slope
            sent[0] = 0 if sent[0] == delay else sent[0] + 1
            arriving = pending_row[sent[0]]
            if arriving >= 0:
                change = pending_slope[sent[0]] - stored[arriving]
                stored[arriving] = pending_slope[sent[0]]
            if delay and not proximal:
                own = 0.0
                _receive_delayed(rows, arriving, change, lazy, k, lazy_state)
        else:
            stored[i] = slope

        prompt = change if delay == 0 else 0.0
        for p in range(len(row)):
            j = columns[p]
            move = -step[j] * (total[j] + explicit * x[j] + own * row[p])
            x[j] = _moved(x[j], move, shrink[j], low[j], high[j], entropy)
            total[j] += prompt * row[p]
            last_updated[j] = k + 1
        if delay and proximal:
            _receive_delayed(rows, arriving, change, lazy, k + 1, lazy_state)

    if lazy:
        _lazy_update(everything, len(chosen), lazy_state)


def _prefetch(rows: Any, targets: Floats, stored: Floats, coming: Ints, sink: Floats) -> None:
    """Read the start of each coming row, so that the cache misses of a random order overlap."""
    values = rows[0]
    starts = rows[1]
    for i in coming:
        sink[0] += targets[i] + stored[i]
        for p in range(starts[i], min(starts[i + 1], starts[i] + PREFETCHED_ENTRIES), CACHE_LINE):
            sink[0] += values[p]


def _receive_delayed(rows: Any, i: int, change: float, lazy: bool, now: int, lazy_state: Any) -> None:
    """Add a delayed change of row i's slope to the total. A negative i means that none has arrived."""
    if i >= 0:
        row, columns = _row(rows, i)
        if lazy:
            _lazy_update(columns, now, lazy_state)
        total = lazy_state[4]
        for p in range(len(row)):
            total[columns[p]] += change * row[p]


def _free_slope(loss: int, target: float, margin: float, sensitivity: float, slope: float) -> float:
    """Find the slope s that the loss has at ``margin - sensitivity * s``, starting from a guess."""
    search = (slope, -math.inf, math.inf, math.inf)
    while search[3] > 0:
        moved = sensitivity * search[0]
        search = _newton(loss, target, margin - moved, abs(margin) + abs(moved), sensitivity, search)
    return search[0]


def _bounded_slope(
    row: Floats, columns: Ints, loss: int, target: float, slope: float, old: float, context: Any
) -> float:
    """Find the slope that the row's loss has at the clipped or entropy point that this slope leads to."""
    x, step, shrink, total, low, high, explicit, entropy = context
    search = (slope, -math.inf, math.inf, math.inf)
    while search[3] > 0:
        margin = size = sensitivity = 0.0
        for p in range(len(row)):
            j = columns[p]
            move = -step[j] * (total[j] + explicit * x[j] + (search[0] - old) * row[p])
            moved = _moved(x[j], move, shrink[j], low[j], high[j], entropy)
            margin += row[p] * moved
            size += abs(row[p] * moved)
            if low[j] < moved < high[j]:
                sensitivity += step[j] * row[p] * row[p] * (moved if entropy else shrink[j])
        search = _newton(loss, target, margin, size, sensitivity, search)
    return search[0]


def _newton(
    loss: int, target: float, margin: float, size: float, sensitivity: float, search: Search
) -> Search:
    """Move a trial slope towards the loss's slope at its margin, by Newton's method inside a bracket.

    The margin falls by `sensitivity` for a unit of slope, and is a sum of terms of this total `size`.
    Every step halves either the last one or the bracket, so the search ends.
    """
    slope, below, above, last = search
    there = loss_slope(loss, margin, target)
    curvature = 1.0 if loss == SQUARED else abs(there) * (1 - abs(there))
    if not abs(there - slope) > ROUNDING * (abs(slope) + curvature * size):
        return slope, below, above, 0.0
    below = max(below, min(slope, there))
    above = min(above, max(slope, there))
    change = (there - slope) / (1 + curvature * sensitivity)
    if not below <= slope + change <= above or abs(change) > last / 2:
        change = (below + above) / 2 - slope
    return slope + change, below, above, abs(change) if abs(change) > ROUNDING * abs(slope) else 0.0
