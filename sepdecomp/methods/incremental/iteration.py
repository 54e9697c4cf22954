"""The books of an incremental pass, in which each block's question depends on the answers before it.

Every multiplier update moves every row. A row that no block touches meanwhile moves at a constant rate, so
it is brought up to date only when it is next read, and an iteration costs what its block touches.

The functions are plain loops that Numba can compile. Compiled passes and interpreted ones both run them.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sepdecomp.interface.oracle import Penalty
from sepdecomp.utilities.arrays import Floats, Ints

LEVEL, RESIDUAL, STAMP, RATE, PENALTY, LEAST, MOST = range(7)
STORED, PULL, PAID = range(3)
ROW_FIELDS, ENTRY_FIELDS = 7, 3
SPLICED = int(Penalty.SPLICED)


class IterationArrays(NamedTuple):
    """One pass's arrays. Updates are counted from the start of the pass.

    Attributes
    ----------
    start, row : array
        As in the layout.
    kind : array
        Each row's `Penalty`.
    rows : array
        For each row: its multiplier, or that one's logarithm, as it stood after `STAMP` updates; the residual
        of the stored usage; the factors on the step that give the multiplier's step (`RATE`) and the
        penalty; and the limits of the level.
    entries : array
        For each entry: the stored usage, the weight of a proximal term around it, and the level at which
        the block's last answer is optimal.
    steps, clock : array
        Each update's step, and the sum of the steps before each.
    fixed_start, fixed_row, fixed_amount : array
        Constants that a block adds to rows it does not touch, at its own updates only. They may be empty.
    batch, lead : int
        The block solves between two updates, and how many of the first batch an earlier pass made.
    even : bool
        Whether all the steps are equal.
    stores : bool
        Whether an answer replaces the stored usage at once.
    """

    start: Ints
    row: Ints
    kind: NDArray[np.int8]
    rows: Floats
    entries: Floats
    steps: Floats
    clock: Floats
    fixed_start: Ints
    fixed_row: Ints
    fixed_amount: Floats
    batch: int
    lead: int
    even: bool
    stores: bool


class PosedSubproblem(NamedTuple):
    """The arrays of one block's question. They may be longer than it needs."""

    price: Floats
    weight: Floats
    prox_center: Floats
    penalty: NDArray[np.int8]

    @classmethod
    def blank(cls, entries: int) -> "PosedSubproblem":
        """Return room for a question."""
        return cls(np.zeros(entries), np.zeros(entries), np.zeros(entries), np.zeros(entries, dtype=np.int8))


@runtime_checkable
class Sweeper(Protocol):
    """Blocks that can run a stretch of an incremental pass by themselves."""

    def sweep(self, ledger: IterationArrays, posed: PosedSubproblem, order: Ints, position: int) -> int:
        """Pose, solve and post some of ``order[position:]``, maybe none, and return the position reached."""


def updates_before(ledger: IterationArrays, position: int) -> int:
    """Return how many multiplier updates precede the block solve at this position of the pass."""
    return position if ledger.batch == 1 else (ledger.lead + position) // ledger.batch


def pose(ledger: IterationArrays, block: int, position: int, posed: PosedSubproblem) -> None:
    """Write the block's question: the augmented Lagrangian, with the other blocks at their stored usage."""
    rows, entries, first = ledger.rows, ledger.entries, ledger.start[block]
    update = updates_before(ledger, position)
    for entry in range(first, ledger.start[block + 1]):
        j, at = ledger.row[entry], entry - first
        _catch_up(ledger, j, update)
        penalty = ledger.steps[update] * rows[j, PENALTY]
        weight = penalty + entries[entry, PULL]
        posed.price[at], posed.weight[at] = rows[j, LEVEL], weight
        posed.prox_center[at] = (
            entries[entry, STORED] - penalty / weight * rows[j, RESIDUAL] if weight else 0.0
        )
        posed.penalty[at] = ledger.kind[j] if weight else 0


def post(ledger: IterationArrays, block: int, position: int, posed: PosedSubproblem, usage: Floats) -> None:
    """Enter the block's answer, and update the multipliers if it ends a batch."""
    entries, first, update = ledger.entries, ledger.start[block], updates_before(ledger, position)
    following = updates_before(ledger, position + 1)
    for entry in range(first, ledger.start[block + 1]):
        j, at = ledger.row[entry], entry - first
        push = posed.weight[at] * (usage[at] - posed.prox_center[at])
        entries[entry, PAID] = posed.price[at] + _change(ledger.kind[j], push)
        if following > update:
            _update(ledger, j, update, usage[at] - entries[entry, STORED])
    if len(ledger.fixed_row) and following > update:
        for k in range(ledger.fixed_start[block], ledger.fixed_start[block + 1]):
            _update(ledger, ledger.fixed_row[k], update, ledger.fixed_amount[k])
    if ledger.stores:
        store(ledger, block, position + 1, usage)


def store(ledger: IterationArrays, block: int, position: int, usage: Floats) -> None:
    """Replace the block's stored usage, ahead of the block solve at this position."""
    first, update = ledger.start[block], updates_before(ledger, position)
    for entry in range(first, ledger.start[block + 1]):
        j = ledger.row[entry]
        _catch_up(ledger, j, update)
        ledger.rows[j, RESIDUAL] += usage[entry - first] - ledger.entries[entry, STORED]
        ledger.entries[entry, STORED] = usage[entry - first]


def settle(ledger: IterationArrays, position: int) -> None:
    """Bring every row up to date."""
    update = updates_before(ledger, position)
    for j in range(len(ledger.rows)):
        _catch_up(ledger, j, update)


def _change(kind: int, push: float) -> float:
    """Return the change of a level, given its step times its residual."""
    return np.log1p(push) if kind == SPLICED and push > 0 else push


def _move(rows: Floats, j: int, change: float, stamp: int) -> None:
    rows[j, LEVEL], rows[j, STAMP] = min(max(rows[j, LEVEL] + change, rows[j, LEAST]), rows[j, MOST]), stamp


def _update(ledger: IterationArrays, j: int, update: int, surprise: float) -> None:
    """Make one update of a row, at a residual that is `surprise` above the stored one."""
    _catch_up(ledger, j, update)
    push = ledger.steps[update] * ledger.rows[j, RATE] * (ledger.rows[j, RESIDUAL] + surprise)
    _move(ledger.rows, j, _change(ledger.kind[j], push), update + 1)


def _catch_up(ledger: IterationArrays, j: int, update: int) -> None:
    """Make the updates that a row has missed. They all go one way, so one projection serves for all."""
    since = int(ledger.rows[j, STAMP])
    if since >= update:
        return
    kind, drift = ledger.kind[j], ledger.rows[j, RATE] * ledger.rows[j, RESIDUAL]
    if ledger.even:
        change = (update - since) * _change(kind, ledger.steps[0] * drift)
    elif kind == SPLICED and drift > 0:
        change = 0.0
        for missed in range(since, update):
            change += _change(kind, ledger.steps[missed] * drift)
    else:
        change = (ledger.clock[update] - ledger.clock[since]) * drift
    _move(ledger.rows, j, change, update)
