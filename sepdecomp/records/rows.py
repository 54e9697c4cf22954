"""Figures for each coupling row of a record, in the user's signs."""

import math
from dataclasses import dataclass

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.utilities.arrays import Floats, Ints, segment_ids, sum_by
from sepdecomp.utilities.validation import is_number

STATES = ("violated", "binding", "slack", "unknown")
VIOLATED, BINDING, SLACK, UNKNOWN = range(len(STATES))


@dataclass(frozen=True, eq=False)
class RowFigures:
    """One array for each figure, over the rows of all couplings.

    Attributes
    ----------
    owner : array
        The position of each row's coupling.
    slack : array
        The room left, negative where the row is violated. On an equality it is `rhs` less `use`.
    state : array
        A position in `STATES`.
    weight : array
        How much a row matters: its relative excess if it is violated, and otherwise its price times its size.
    """

    owner: Ints
    rhs: Floats
    use: Floats
    slack: Floats
    price: Floats
    state: Ints
    weight: Floats


def row_figures(record: Record) -> RowFigures:
    """Work out the use, slack, price and state of every row."""
    owner = row_owners(record)
    rhs = right_hand_sides(record)
    tol = tolerance(record)
    sense = np.array([info.sense for info in record.coupling_info], dtype=str)[owner]
    price = row_prices(record)
    use = sum_by(record.usage_table.row, record.usage_table.amount, len(rhs))
    with np.errstate(all="ignore"):
        slack = np.where(sense == ">=", use - rhs, rhs - use)
        room = np.where(slack == 0, 0.0, np.where(sense == "==", -np.abs(slack), slack) / record.row_sizes)
        worth = np.abs(price) * record.row_sizes
        # The gap limits price times slack, so a row with a price can bind with a little more room than tol.
        near = np.fmax(tol, np.minimum(worth / record.gap_scale, math.sqrt(tol)))
    state = np.select([room < -tol, room <= near, room > near], [VIOLATED, BINDING, SLACK], UNKNOWN)
    return RowFigures(owner, rhs, use, slack, price, state, np.where(state == VIOLATED, -room, worth))


def tolerance(record: Record) -> float:
    """Return the solve's tolerance."""
    tol = record.settings.get("tol", 0)
    return float(tol) if is_number(tol) and 1e-100 < tol < 1e100 else 1e-6


def right_hand_sides(record: Record) -> Floats:
    """Return every row's right-hand side."""
    return np.concatenate([np.empty(0), *(info.rhs.ravel() for info in record.coupling_info)])


def prices_of(record: Record, info: CouplingInfo) -> Floats:
    """Return the change of the optimal objective per unit of each row's right-hand side, flat."""
    multipliers = record.row_multipliers[info.rows]
    # Subtracting from zero, unlike negating, never gives -0.0.
    return multipliers if (info.sense == ">=") == (record.sense == "minimize") else 0.0 - multipliers


def row_prices(record: Record) -> Floats:
    """Return every row's price."""
    return np.concatenate([np.empty(0), *(prices_of(record, info) for info in record.coupling_info)])


def block_surplus(record: Record) -> Floats:
    """Return what each block gains when its use is valued at the prices."""
    table = record.usage_table
    with np.errstate(all="ignore"):
        worth = row_prices(record)[table.row] * table.amount
        value = sum_by(segment_ids(table.block_start), worth, len(record.block_costs))
        return value - record.block_costs if record.sense == "minimize" else record.block_costs - value


def row_owners(record: Record) -> Ints:
    """Return the position of the coupling that each row belongs to."""
    sizes = [info.rhs.size for info in record.coupling_info]
    return np.repeat(np.arange(len(sizes)), sizes)


def row_label(info: CouplingInfo, row: int) -> str:
    """Return the label of one of a coupling's rows, or else its index. A scalar's one row has none."""
    return index_label(info.rhs.shape, row) if info.labels is None else info.labels[row]


def index_label(shape: tuple[int, ...], position: int) -> str:
    """Spell a position in C order as an index into an array of this shape."""
    if len(shape) < 2:
        return str(position) if shape else ""
    return str([int(index) for index in np.unravel_index(position, shape)])
