"""The iteration of IAAL, IAALI, IAL and IADG with lazy updates: an optimisation, held equal by a test.

Every multiplier update moves every row. A row that no block touches meanwhile moves at a constant rate, so
it is brought up to date only when it is next read, as in sparse implementations of SAG. An iteration then
costs what its block touches. The functions are plain loops that Numba can compile.

Source: Bertsekas (2015), formulas (2.31), (2.32), (4.11) and (4.12), of which IAL and IADG are special cases.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sepdecomp.interface.oracle import Penalty
from sepdecomp.utilities.arrays import Floats, Ints

# The columns of `rows` and `entries`. Checkpoints store both arrays whole, so the order must not change.
THETA, RESIDUAL, LAST_UPDATED, DUAL_STEP, PENALTY, LOWER, UPPER = range(7)
STORED_USAGE, PROX_WEIGHT, BLOCK_THETA = range(3)
ROW_FIELDS = 7
ENTRY_FIELDS = 3
SPLICED = int(Penalty.SPLICED)


class IterationArrays(NamedTuple):
    """One pass's arrays. Multiplier updates are counted from the start of the pass.

    Attributes
    ----------
    start, row : array
        As in the layout.
    penalty_type : array
        Each row's `Penalty`.
    rows : array
        For each row: theta, its multiplier or that one's logarithm, as it stood after `LAST_UPDATED`
        updates; the residual of the stored usage; the factors on the step that give the dual step and the
        penalty parameter; and the bounds on theta.
    entries : array
        For each entry: the stored usage, the weight of a proximal term around it, and the theta at which
        the block's last solution is stationary.
    steps, step_sums : array
        Each update's step, and the sum of the steps before each.
    fixed_start, fixed_row, fixed_amount : array
        Constants that a block adds to rows it does not touch, at its own updates only. They may be empty.
    batch, batch_offset : int
        The block solves between two updates, and how many of the first batch an earlier pass made.
    constant_step : bool
        Whether all the steps are equal.
    stores_at_once : bool
        Whether a block's new usage replaces the stored one with no delay.
    """

    start: Ints
    row: Ints
    penalty_type: NDArray[np.int8]
    rows: Floats
    entries: Floats
    steps: Floats
    step_sums: Floats
    fixed_start: Ints
    fixed_row: Ints
    fixed_amount: Floats
    batch: int
    batch_offset: int
    constant_step: bool
    stores_at_once: bool


class PosedSubproblem(NamedTuple):
    """A buffer for one block's `Subproblem`. Its arrays may be longer than the block needs."""

    price: Floats
    weight: Floats
    prox_center: Floats
    penalty: NDArray[np.int8]

    @classmethod
    def blank(cls, entries: int) -> "PosedSubproblem":
        """Return a buffer for so many entries."""
        return cls(np.zeros(entries), np.zeros(entries), np.zeros(entries), np.zeros(entries, dtype=np.int8))


@runtime_checkable
class Sweeper(Protocol):
    """Blocks that can run a part of an incremental pass by themselves."""

    def sweep(self, arrays: IterationArrays, buffer: PosedSubproblem, order: Ints, position: int, /) -> int:
        """Make the first few iterations of ``order[position:]``, maybe none. Return the position reached."""


def updates_before(arrays: IterationArrays, position: int) -> int:
    """Return how many multiplier updates precede the block solve at this position of the pass."""
    return position if arrays.batch == 1 else (arrays.batch_offset + position) // arrays.batch


def form_subproblem(arrays: IterationArrays, block: int, position: int, buffer: PosedSubproblem) -> None:
    """Write the block's augmented Lagrangian, with the other blocks at their stored usage."""
    rows = arrays.rows
    entries = arrays.entries
    first = arrays.start[block]
    update = updates_before(arrays, position)
    for entry in range(first, arrays.start[block + 1]):
        j = arrays.row[entry]
        at = entry - first
        _lazy_update(arrays, j, update)
        penalty = arrays.steps[update] * rows[j, PENALTY]
        weight = penalty + entries[entry, PROX_WEIGHT]
        buffer.price[at] = rows[j, THETA]
        buffer.weight[at] = weight
        buffer.prox_center[at] = (
            entries[entry, STORED_USAGE] - penalty / weight * rows[j, RESIDUAL] if weight else 0.0
        )
        buffer.penalty[at] = arrays.penalty_type[j] if weight else 0


def update_multipliers(
    arrays: IterationArrays, block: int, position: int, buffer: PosedSubproblem, usage: Floats
) -> None:
    """Record the block's new usage, and update the multipliers if it ends a batch."""
    entries = arrays.entries
    first = arrays.start[block]
    update = updates_before(arrays, position)
    ends_batch = updates_before(arrays, position + 1) > update
    for entry in range(first, arrays.start[block + 1]):
        j = arrays.row[entry]
        at = entry - first
        s = buffer.weight[at] * (usage[at] - buffer.prox_center[at])
        entries[entry, BLOCK_THETA] = buffer.price[at] + _theta_change(arrays.penalty_type[j], s)
        if ends_batch:
            _update_row(arrays, j, update, usage[at] - entries[entry, STORED_USAGE])
    if len(arrays.fixed_row) and ends_batch:
        for k in range(arrays.fixed_start[block], arrays.fixed_start[block + 1]):
            _update_row(arrays, arrays.fixed_row[k], update, arrays.fixed_amount[k])
    if arrays.stores_at_once:
        store_usage(arrays, block, position + 1, usage)


def store_usage(arrays: IterationArrays, block: int, position: int, usage: Floats) -> None:
    """Replace the block's stored usage, ahead of the block solve at this position."""
    first = arrays.start[block]
    update = updates_before(arrays, position)
    for entry in range(first, arrays.start[block + 1]):
        j = arrays.row[entry]
        _lazy_update(arrays, j, update)
        arrays.rows[j, RESIDUAL] += usage[entry - first] - arrays.entries[entry, STORED_USAGE]
        arrays.entries[entry, STORED_USAGE] = usage[entry - first]


def flush(arrays: IterationArrays, position: int) -> None:
    """Bring every row up to date."""
    update = updates_before(arrays, position)
    for j in range(len(arrays.rows)):
        _lazy_update(arrays, j, update)


def _theta_change(penalty_type: int, s: float) -> float:
    """Return the change of theta, where s is the row's dual step times its residual."""
    return np.log1p(s) if penalty_type == SPLICED and s > 0 else s


def _move_theta(rows: Floats, j: int, change: float, updates: int) -> None:
    rows[j, THETA] = min(max(rows[j, THETA] + change, rows[j, LOWER]), rows[j, UPPER])
    rows[j, LAST_UPDATED] = updates


def _update_row(arrays: IterationArrays, j: int, update: int, usage_change: float) -> None:
    """Make one update of a row, at a residual that is `usage_change` above the stored one."""
    _lazy_update(arrays, j, update)
    s = arrays.steps[update] * arrays.rows[j, DUAL_STEP] * (arrays.rows[j, RESIDUAL] + usage_change)
    _move_theta(arrays.rows, j, _theta_change(arrays.penalty_type[j], s), update + 1)


def _lazy_update(arrays: IterationArrays, j: int, update: int) -> None:
    """Make the updates that a row has missed. They all go one way, so one projection serves for all."""
    since = int(arrays.rows[j, LAST_UPDATED])
    if since >= update:
        return
    penalty_type = arrays.penalty_type[j]
    rate = arrays.rows[j, DUAL_STEP] * arrays.rows[j, RESIDUAL]
    if arrays.constant_step:
        change = (update - since) * _theta_change(penalty_type, arrays.steps[0] * rate)
    elif penalty_type == SPLICED and rate > 0:
        change = 0.0
        for missed in range(since, update):
            change += _theta_change(penalty_type, arrays.steps[missed] * rate)
    else:
        change = (arrays.step_sums[update] - arrays.step_sums[since]) * rate
    _move_theta(arrays.rows, j, change, update)
