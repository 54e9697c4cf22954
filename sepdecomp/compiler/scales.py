"""Estimates of how large things are. Each follows its quantity's units, so that units do not matter.

These are heuristics. They size penalties, scale the block solvers' data and put floors under the judge's
scales. An error of a few powers of ten costs only passes.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConeType, ConstraintTable, scalar_term
from sepdecomp.compiler.form import BlockForm
from sepdecomp.utilities.arrays import Bools, Floats, Ints, geometric_mean_by, max_by, segment_ids, sum_by

FLOOR_SHARE = 1e-3
"""The judge's floors, as a share of the typical size."""
HUGE_LIMIT = 1e6
"""From this size on, a limit may be a stand-in for infinity."""


def column_scales(form: BlockForm, rhs: Floats, inequality: Bools) -> tuple[Floats, Floats]:
    """Return an anchor for each column, and how far from it the column is likely to lie.

    The reach of a fixed column is zero.
    """
    anchor = np.minimum(np.maximum(0.0, form.lower), form.upper)
    box = np.maximum(np.maximum(form.upper - anchor, anchor - form.lower), 0.0)
    constraints, defined = form.constraints, form.constraints.defined()
    movable = (box > 0) & ~defined

    # Local lines and coupling rows alike say how far a column has to go to make a difference.
    use_row, line_kind = form.entry_row[segment_ids(form.use.indptr)], constraints.kind[constraints.of_row]
    use_offset = sum_by(form.entry_row, form.offset, len(rhs)) - rhs
    coupling = _Lines(use_row, form.use, use_offset, movable, anchor)
    local = _Lines(
        segment_ids(constraints.matrix.indptr), constraints.matrix, constraints.offset, movable, anchor
    )
    parts = [
        coupling.hints(~inequality),
        local.hints(line_kind == ConeType.ZERO),
        _balance_hints(form, defined),
    ]
    parts = [each.where(each.scale > 0) for each in parts]
    hints = _Hints._make(map(np.concatenate, zip(*parts, strict=True)))
    reach = _carried(_hinted_reach(hints, box), movable, coupling, local)

    # People write 1e9 or 1e20 for "no limit". See what the rest of the data says without such limits.
    is_huge = ~hints.must_reach & (hints.distance >= HUGE_LIMIT)
    if is_huge.any() or ((box >= HUGE_LIMIT) & (box < np.inf)).any():
        modest = hints.where(~is_huge), np.where(box < HUGE_LIMIT, box, np.inf)
        without = _carried(_hinted_reach(*modest), movable, coupling, local)
        reach = np.where((without > 0) & (reach > 300 * without), without, reach)
    unknown = movable & (reach == 0)
    if unknown.any():
        reach[unknown] = _last_resort(anchor, reach, coupling)[unknown]
    for layer in constraints.layers:
        anchor[layer.column], reach[layer.column] = _term_scales(layer, anchor, reach)
    return anchor, reach


class _Hints(NamedTuple):
    """How far columns might go, each hint with the distance in the data that it comes from."""

    column: Ints
    scale: Floats
    distance: Floats
    must_reach: Bools

    def where(self, kept: Bools) -> "_Hints":
        """Return the marked hints."""
        return self if kept.all() else _Hints._make(part[kept] for part in self)


def _hinted_reach(hints: _Hints, box: Floats) -> Floats:
    """Return the reach that the hints and the box give each column, or zero."""
    column, hint, count = hints.column, hints.scale, len(box)
    # A hint far below the column's largest is a rounding error in the data.
    largest = np.maximum(max_by(column, hint, count), np.where(box < np.inf, box, 0))
    column, hint, _, must_reach = hints.where(~(hint < 1e-13 * largest[column]))
    # A limit may never bind, so the smallest hint counts for more than the largest.
    least = -max_by(column, -hint, count, empty=-np.inf)
    reach = np.minimum(geometric_mean_by(column, hint, count), 30 * least)
    if must_reach.any():
        reach = np.maximum(reach, geometric_mean_by(column[must_reach], hint[must_reach], count) / 10)
    return np.where(box < np.inf, np.where(reach > 0, np.minimum(box, 10 * reach), box), reach)


def _carried(reach: Floats, movable: Bools, *lines: "_Lines") -> Floats:
    """Fill in the unknown reaches from those of other columns on the same lines."""
    for _ in range(20):
        unknown = movable & (reach == 0)
        if not unknown.any():
            break
        column, hint = map(np.concatenate, zip(*(each.carry(reach) for each in lines), strict=True))
        reach[unknown] = geometric_mean_by(column, hint, len(reach))[unknown]
        if not reach[unknown].any():
            break
    return reach


class _Lines:
    """The coefficients of some affine lines on the columns that can move."""

    def __init__(
        self, line: Ints, matrix: sp.csr_array, offset: Floats, movable: Bools, anchor: Floats
    ) -> None:
        self.distance = np.abs(offset + sum_by(line, matrix.data * anchor[matrix.indices], len(offset)))
        self.distance[self.distance < 1e-12 * np.abs(offset)] = 0.0
        kept = movable[matrix.indices]
        self.row, self.column, self.size = line[kept], matrix.indices[kept], np.abs(matrix.data[kept])

    def hints(self, is_equality: Bools) -> _Hints:
        """Return how far each column would go if the line's columns shared its distance from zero."""
        share = self.distance / np.sqrt(np.maximum(np.bincount(self.row, minlength=len(self.distance)), 1))
        return _Hints(
            self.column, share[self.row] / self.size, self.distance[self.row], is_equality[self.row]
        )

    def carry(self, reach: Floats) -> tuple[Ints, Floats]:
        """Return how far each column would go to match the known reaches on its line."""
        count, known = len(self.distance), reach[self.column] > 0
        typical = geometric_mean_by(self.row, self.size * reach[self.column], count)
        # A column that balances many others, as a total does, goes farther than any of them.
        crowd = sum_by(self.row, known + 0.0, count) / np.maximum(sum_by(self.row, ~known + 0.0, count), 1)
        typical *= np.maximum(crowd, 1) ** 0.75
        return self.column, typical[self.row] / self.size


def _balance_hints(form: BlockForm, defined: Bools) -> _Hints:
    """Return where each scalar term's slope matches its column's linear cost."""
    constraints = form.constraints
    terms, at = form.costed_scalar_terms
    column, slope, kind = (
        constraints.matrix.indices[at],
        np.abs(constraints.matrix.data[at]),
        constraints.kind[terms],
    )
    power = np.where(kind == ConeType.SQUARE, 2.0, constraints.parameter[constraints.start[terms]])
    ratio = np.abs(form.cost[column]) / (form.cost[constraints.column[terms]] * slope)
    with np.errstate(divide="ignore", over="ignore"):
        z = np.where(kind >= ConeType.EXP, 1.0, (ratio / np.maximum(power, 1)) ** (1 / (power - 1)))
    reach = np.where(np.isfinite(z) & ~defined[column], z / slope, 0.0)
    return _Hints(column, reach, np.zeros(len(column)), np.zeros(len(column), dtype=bool))


def _last_resort(anchor: Floats, reach: Floats, coupling: _Lines) -> Floats:
    """Where no datum gives a size, take the anchor's, or a unit of use."""
    by_use = geometric_mean_by(coupling.column, 1 / coupling.size, len(reach))
    return np.where(anchor != 0, np.abs(anchor), np.where(by_use > 0, by_use, 1.0))


def argument_scales(
    constraints: ConstraintTable, anchor: Floats, reach: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each line's value at the anchor, how far it can move, and its typical size, never zero."""
    matrix = constraints.matrix
    z = matrix @ anchor + constraints.offset
    radius = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape) @ reach
    size = np.abs(z) + radius
    return z, radius, np.where(size > 0, size, 1.0)


def typical_exponent(z: Floats, radius: Floats) -> Floats:
    """Return where an exponential is likely to be evaluated: as near to exp(0) as it can get."""
    return np.clip(np.clip(0.0, z - radius, z + radius), -300, 300)


def _term_scales(layer: ConstraintTable, anchor: Floats, reach: Floats) -> tuple[Floats, Floats]:
    z, radius, size = argument_scales(layer, anchor, reach)
    kind, power = layer.kind[0], layer.parameter
    if kind < FIRST_SCALAR_TERM:
        value, span = layer.term_values(z), np.maximum.reduceat(radius, layer.start[:-1])
    elif kind == ConeType.EXP:
        value = np.exp(typical_exponent(z, radius))
        span = value * np.minimum(radius, 1.0)
    elif kind == ConeType.NEGATIVE_LOG:
        value, span = -np.log(size), radius / size
    elif kind == ConeType.NEGATIVE_ENTROPY:
        value, span = scalar_term(kind, z, power), radius * (1 + np.abs(np.log(size)))
    elif kind == ConeType.LOGISTIC:
        value, span = scalar_term(kind, z, power), radius
    elif kind == ConeType.SQUARE:
        value, span = z * z, radius * size
    else:
        with np.errstate(over="ignore"):
            value = scalar_term(kind, np.where(power > 1, z, size), power)
            span = radius * size ** (power - 1)
    value = np.clip(value, -1e150, 1e150)
    # A term of fixed columns still has to be able to settle on its value.
    return value, np.where(span > 0, np.minimum(span, 1e150), np.where(value != 0, np.abs(value), 1.0) * 1e-3)


def entry_scales(
    form: BlockForm, anchor: Floats, reach: Floats, rhs: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Return the `usage_scale`, `price_scale`, `min_row_scale` and `min_cost_scale` of a layout."""
    use, row, rows = form.use, form.entry_row, len(rhs)
    entry = segment_ids(use.indptr)
    # Columns seldom all move one way, so their reaches add up as squares.
    span = np.sqrt(sum_by(entry, (use.data * reach[use.indices]) ** 2, len(row)))
    # An entry has no reason to go much beyond what the rest of its row can make up for.
    room = sum_by(row, span, rows) + np.abs(rhs - sum_by(row, use @ anchor + form.offset, rows))
    others = room[row] - span
    span = np.where(others > 1e-9 * span, np.minimum(span, 3 * others), span)
    row_span = geometric_mean_by(row, span, rows)
    at_rest = np.maximum(np.abs(rhs), max_by(row, np.abs(form.offset), rows))
    row_span = np.where(row_span > 0, row_span, np.where(at_rest > 0, at_rest, 1.0))

    variation = np.abs(form.cost) * reach
    counts = np.diff(form.entry_start)
    worth = (sum_by(form.owner, variation, form.blocks) / np.maximum(counts, 1)).repeat(counts)
    price = geometric_mean_by(row, np.divide(worth, span, out=np.zeros(len(row)), where=span > 0), rows)
    costed = variation[variation > 0]
    typical = float(np.exp(np.log(costed).mean())) if len(costed) else 1.0
    price = np.where(price > 0, price, typical / row_span)

    floor = FLOOR_SHARE * row_span
    floor = np.where(np.abs(rhs) > 1e-9 * floor, np.minimum(floor, np.abs(rhs)), floor)
    min_cost_scale = FLOOR_SHARE * float(np.quantile(costed, 0.25, method="lower")) if len(costed) else 1.0
    return np.where(span > 0, span, 1e-6 * row_span[row]), price, floor, min_cost_scale
