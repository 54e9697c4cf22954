"""Figures for each coupling row of a record, in the user's signs."""

import numpy as np

from sepdecomp.arrays import Floats, Ints, sum_by
from sepdecomp.results.record import Record
from sepdecomp.results.tables import CouplingInfo


def right_hand_sides(record: Record) -> Floats:
    """Return every row's right-hand side."""
    return np.concatenate([np.empty(0), *(info.rhs.ravel() for info in record.coupling_info)])


def total_use(record: Record) -> Floats:
    """Return every row's use, summed over the blocks."""
    return sum_by(record.usage_table.row, record.usage_table.amount, len(record.row_multipliers))


def prices_of(record: Record, info: CouplingInfo) -> Floats:
    """Return the change of the optimal objective per unit of each row's right-hand side, flat."""
    sign = 1.0 if (info.sense == ">=") == (record.sense == "minimize") else -1.0
    # Adding zero turns -0.0 into 0.0.
    return sign * record.row_multipliers[info.rows] + 0.0


def row_owners(record: Record) -> Ints:
    """Return the position of the coupling that each row belongs to."""
    sizes = [info.rhs.size for info in record.coupling_info]
    return np.repeat(np.arange(len(sizes)), sizes)
