"""The methods over the rows of a data matrix, as plain Python that Numba compiles.

A row's gradient is one number times the row, so that number is all that is stored. `rows` is
``(values, starts, columns, dense)`` in CSR form; for a dense matrix `columns` just counts to n.
"""

import math
from typing import Any

import numpy as np

from sepdecomp.utilities.arrays import Floats, Ints

SQUARED, LOGISTIC = 0, 1

_FETCHED = 32

Search = tuple[float, float, float, float]
"""A trial slope, a bracket around the root, and the length of the last step, which is zero at the end."""

LEAST = 1e-300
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
    first, last = starts[i], starts[i + 1]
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
        return max(x * math.exp(min(move, 300.0)), LEAST)
    moved = (x + move) * shrink
    return low if moved < low else high if moved > high else moved


def _catch_up(columns: Ints, now: int, drift: Any) -> None:
    """Apply at once the iterations whose rows left these coordinates out.

    Each was x <- exp(fade) x - step total. That path is monotone, so clipping its end is exact.
    """
    x, done, step, fade, total, low, high = drift
    for j in columns:
        count = now - done[j]
        if count > 0:
            lost = math.expm1(count * fade[0, j])
            repeats = lost / fade[1, j] if fade[1, j] < 0 else float(count)
            x[j] = _moved(x[j], lost * x[j] - repeats * step[j] * total[j], 1.0, low[j], high[j], False)
            done[j] = now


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
    fade: Floats,
) -> None:
    """Do one iteration for each chosen row, changing x and `memory` in place.

    `fade` is empty to move every coordinate at every iteration. Otherwise an iteration touches only its
    row's coordinates, and `fade` holds the logarithm of the factor by which the ridge term shrinks each
    of the others, above that factor less one.
    """
    aggregated, proximal, entropy, unbounded = traits
    low, high = bounds
    stored, total, pending_row, pending_slope, sent = memory
    n, delay, lazy = len(x), len(pending_row) - 1, fade.size > 0
    implicit = ridge if proximal and not aggregated else 0.0
    explicit = ridge - implicit
    everything, spread_out, done = np.arange(n), np.zeros(n), np.zeros(n, dtype=np.int64)
    step, shrink, wide = np.empty(n), np.empty(n), int(steps.shape[1] > 1)
    for j in range(n):
        step[j] = steps[0, j * wide]
        shrink[j] = 1 / (1 + step[j] * implicit)
    scrap = np.zeros(1)
    drift = (x, done, step, fade, total, low, high)
    context = (x, step, shrink, total, low, high, explicit, entropy)

    for k in range(len(chosen)):
        if k % _FETCHED == 0:
            _fetch(rows, targets, stored, chosen[k : k + _FETCHED], scrap)
        i = chosen[k]
        row, columns = _row(rows, i)
        if lazy:
            _catch_up(columns, k, drift)
        elif len(row) < n:
            for j in range(n):
                spread_out[j] = 0.0
            for p in range(len(row)):
                spread_out[columns[p]] = row[p]
            row, columns = spread_out, everything
        if len(steps) > 1:
            for j in columns:
                step[j] = steps[k, j * wide]
                shrink[j] = 1 / (1 + step[j] * implicit)

        old = stored[i] if aggregated else 0.0
        if proximal and not unbounded:
            slope = _bounded_slope(row, columns, loss, targets[i], stored[i], old, context)
        elif proximal:
            margin = give = 0.0
            for p in range(len(row)):
                j = columns[p]
                margin += row[p] * shrink[j] * (x[j] - step[j] * (total[j] + explicit * x[j]))
                give += row[p] * shrink[j] * step[j] * row[p]
            slope = _free_slope(loss, targets[i], margin + give * old, give, stored[i])
        else:
            margin = 0.0
            for p in range(len(row)):
                margin += row[p] * x[columns[p]]
            slope = loss_slope(loss, margin, targets[i])

        own, arriving, change = slope - old, i, 0.0
        if aggregated:
            pending_row[sent[0]], pending_slope[sent[0]] = i, slope
            sent[0] = 0 if sent[0] == delay else sent[0] + 1
            arriving = pending_row[sent[0]]
            if arriving >= 0:
                change = pending_slope[sent[0]] - stored[arriving]
                stored[arriving] = pending_slope[sent[0]]
            if delay and not proximal:
                own = 0.0
                _take_in(rows, arriving, change, lazy, k, drift)
        else:
            stored[i] = slope

        prompt = change if delay == 0 else 0.0
        for p in range(len(row)):
            j = columns[p]
            move = -step[j] * (total[j] + explicit * x[j] + own * row[p])
            x[j] = _moved(x[j], move, shrink[j], low[j], high[j], entropy)
            total[j] += prompt * row[p]
            done[j] = k + 1
        if delay and proximal:
            _take_in(rows, arriving, change, lazy, k + 1, drift)

    if lazy:
        _catch_up(everything, len(chosen), drift)


def _fetch(rows: Any, targets: Floats, stored: Floats, coming: Ints, scrap: Floats) -> None:
    """Read the start of each coming row, so that the cache misses of a random order overlap."""
    values, starts = rows[0], rows[1]
    for i in coming:
        scrap[0] += targets[i] + stored[i]
        for p in range(starts[i], min(starts[i + 1], starts[i] + 128), 8):
            scrap[0] += values[p]


def _take_in(rows: Any, i: int, change: float, lazy: bool, now: int, drift: Any) -> None:
    """Add a delayed change of row i's slope to the total. A negative i means that none has arrived."""
    if i >= 0:
        row, columns = _row(rows, i)
        if lazy:
            _catch_up(columns, now, drift)
        total = drift[4]
        for p in range(len(row)):
            total[columns[p]] += change * row[p]


def _free_slope(loss: int, target: float, margin: float, give: float, slope: float) -> float:
    """Find the slope s that the loss has at ``margin - give * s``, starting from a guess."""
    search = (slope, -math.inf, math.inf, math.inf)
    while search[3] > 0:
        moved = give * search[0]
        search = _newton(loss, target, margin - moved, abs(margin) + abs(moved), give, search)
    return search[0]


def _bounded_slope(
    row: Floats, columns: Ints, loss: int, target: float, slope: float, old: float, context: Any
) -> float:
    """Find the slope that the row's loss has at the clipped or entropy point that this slope leads to."""
    x, step, shrink, total, low, high, explicit, entropy = context
    search = (slope, -math.inf, math.inf, math.inf)
    while search[3] > 0:
        margin = size = give = 0.0
        for p in range(len(row)):
            j = columns[p]
            move = -step[j] * (total[j] + explicit * x[j] + (search[0] - old) * row[p])
            moved = _moved(x[j], move, shrink[j], low[j], high[j], entropy)
            margin += row[p] * moved
            size += abs(row[p] * moved)
            if low[j] < moved < high[j]:
                give += step[j] * row[p] * row[p] * (moved if entropy else shrink[j])
        search = _newton(loss, target, margin, size, give, search)
    return search[0]


def _newton(loss: int, target: float, margin: float, size: float, give: float, search: Search) -> Search:
    """Move a trial slope towards the loss's slope at its margin, by Newton's method inside a bracket.

    The margin falls by `give` for a unit of slope, and is a sum of terms of this total `size`. Every step
    halves either the last one or the bracket, so the search ends.
    """
    slope, below, above, last = search
    there = loss_slope(loss, margin, target)
    bend = 1.0 if loss == SQUARED else abs(there) * (1 - abs(there))
    if not abs(there - slope) > 1e-15 * (abs(slope) + bend * size):
        return slope, below, above, 0.0
    below, above = max(below, min(slope, there)), min(above, max(slope, there))
    change = (there - slope) / (1 + bend * give)
    if not below <= slope + change <= above or abs(change) > last / 2:
        change = (below + above) / 2 - slope
    return slope + change, below, above, abs(change) if abs(change) > 1e-15 * abs(slope) else 0.0
