"""A solution's figures as a reader is shown them: what is zero to the solve's accuracy is zero.

Showing a real figure as zero would be worse than showing noise. So a figure has to be negligible beside
others of its own unit, and not merely beside the model's largest number. Files for programs hold the
original figures.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sepdecomp.records.record import Record
from sepdecomp.records.rows import BINDING, SLACK, RowFigures, block_surplus, row_figures, tolerance
from sepdecomp.utilities.arrays import Floats, Ints, max_by, segment_ids, sum_by

MAX_ACCURACY = 1e-6
"""A looser tolerance hides no more than this one, as a rough solve still gets most small figures right."""
UNLIKE_UNITS = 1e-3
"""The further factor by which a figure must be small where it is compared with figures of other units."""
PRICE_ERROR = 10
"""Prices settle to this many times the tolerance, so a marginal block's surplus is zero to no better."""


class Displayed(NamedTuple):
    """A record, its rows' figures and its blocks' surplus, all without noise."""

    record: Record
    rows: RowFigures
    surplus: Floats


def without_noise(record: Record) -> Displayed:
    """Return the figures to show. Each row's state is still that of the original figures."""
    accuracy = min(tolerance(record), MAX_ACCURACY)
    rows = row_figures(record)
    usage = record.usage_table
    values = record.value_table
    with np.errstate(all="ignore"):
        amount = _cleaned(usage.amount, rows.owner[usage.row], accuracy)
        data = _cleaned(values.data, values.key[segment_ids(values.start)], accuracy)
        costs = _cleaned(record.block_costs, np.zeros(len(record.block_costs), dtype=np.int64), accuracy)
        shown = replace(
            record,
            block_costs=costs,
            usage_table=replace(usage, amount=amount),
            value_table=replace(values, data=data),
        )
        shown_rows = _cleaned_rows(shown, rows, accuracy)
        return Displayed(shown, shown_rows, _cleaned_surplus(record, shown, shown_rows, accuracy))


def _cleaned(figures: Floats, group: Ints, accuracy: float) -> Floats:
    """Zero the figures that are negligible both beside 1 and beside the largest of their group."""
    sizes = np.nan_to_num(np.abs(figures))
    largest = np.minimum(max_by(group, sizes, int(group.max(initial=0)) + 1), 1.0)
    scale = np.maximum(largest, UNLIKE_UNITS * largest.max())
    return _zeroed(figures, accuracy * scale[group])


def _cleaned_rows(shown: Record, rows: RowFigures, accuracy: float) -> RowFigures:
    table = shown.usage_table
    gross_use = sum_by(table.row, np.abs(table.amount), len(rows.use))
    use = np.where(gross_use == 0, 0.0, _zeroed(rows.use, accuracy * gross_use))
    slack = np.where(rows.state == BINDING, _zeroed(rows.slack, accuracy * shown.row_sizes), rows.slack)
    # A price is noise only if all of its row, bought at that price, is lost in the objective's error.
    worth = np.abs(rows.price) * shown.row_sizes / shown.gap_scale
    small = (rows.state == SLACK) | (_cleaned(rows.price, rows.owner, accuracy) == 0) | (worth <= accuracy**2)
    price = np.where(small & (worth <= accuracy), 0.0, rows.price)
    return replace(rows, use=use, slack=slack, price=price)


def _cleaned_surplus(record: Record, shown: Record, rows: RowFigures, accuracy: float) -> Floats:
    table = shown.usage_table
    payments = np.abs(rows.price[table.row] * table.amount)
    turnover = np.abs(shown.block_costs) + sum_by(
        segment_ids(table.block_start), payments, len(shown.block_costs)
    )
    return np.where(turnover == 0, 0.0, _zeroed(block_surplus(record), PRICE_ERROR * accuracy * turnover))


def _zeroed(figures: Floats, threshold: Floats) -> Floats:
    return np.where(np.isfinite(threshold) & (np.abs(figures) <= threshold), 0.0, figures)
