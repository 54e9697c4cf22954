"""Estimates of how large things are. Each follows its quantity's units, so that units do not matter.

These are heuristics. They size penalties, scale the block solvers' data and put a least size under the
scales of the termination check. An error of a few powers of ten costs only passes.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import (
    FIRST_SCALAR_TERM,
    FIRST_TERM,
    ConeType,
    ConstraintTable,
    scalar_term,
)
from sepdecomp.compiler.form import BlockForm, Slice, segment_sums
from sepdecomp.utilities.arrays import Bools, Floats, Ints, geometric_mean_by, max_by, segment_ids, sum_by

MIN_SCALE_SHARE = 1e-3
"""The least sizes of the termination check, as a share of the typical size."""
HUGE_LIMIT = 1e6
"""From this size on, a limit may be a placeholder for infinity,"""
HUGE_RATIO = 300
"""and it counts as one where it would make a scale this many times what the other data say."""
TINY_DISTANCE = 1e-8
"""A right-hand side this small may be the rounding error of a zero,"""
TINY_RATIO = 1e-8
"""and it counts as one where it would make a scale this share of what the other data say."""
ROUNDING = 1e-12
"""What is left of an offset below this share of it is cancellation."""
NEGLIGIBLE_HINT = 1e-13
"""A hint this far below its column's largest is a rounding error in the data."""
MAX_OVER_LEAST_HINT = 30
"""A limit may never bind, so a scale stays within this factor of the smallest hint."""
HINT_LEEWAY = 10
"""The factor by which a column may fall short of an equality's hint, or pass its hints towards a bound."""
MAX_PROPAGATIONS = 20
"""How many rows away from any datum a column may be and still get a scale from it."""
TOTAL_EXPONENT = 0.75
"""A column that balances n others moves n ** this as far: between independent (0.5) and aligned (1)."""
MAX_OVER_OTHERS = 3
"""An entry has no reason to move more than this many times what the rest of its row can make up for."""
NEGLIGIBLE = 1e-9
"""A share of a row's size that says nothing of its scale."""
FIXED_ENTRY_SHARE = 1e-6
"""The usage scale of an entry that cannot move, as a share of its row's."""
FIXED_TERM_SHARE = 1e-3
"""The scale of a term of fixed columns, as a share of its value, on which it still has to settle."""
MAX_EXPONENT = 300
MAX_TERM = 1e150
"""These two keep the squares of scales finite."""


def column_scales(form: BlockForm, rhs: Floats, inequality: Bools) -> tuple[Floats, Floats]:
    """Return a shift for each column, and how far from it the column is likely to lie.

    The scale of a fixed column is zero.
    """
    shift = np.clip(0.0, form.lower, form.upper)
    movable = (form.lower < form.upper) & ~form.constraints.defined()
    # Local rows and coupling rows alike say how far a column has to go to make a difference.
    coupling = _coupling_distances(form, rhs, shift, movable)

    def from_data(*, with_tiny: bool, with_huge: bool) -> tuple[Floats, bool, bool]:
        """Return the scales, and whether some distance in the data is tiny, or huge."""
        scale = np.empty(len(shift))

        def of_slice(part: Slice) -> tuple[bool, bool]:
            own, _, columns, _ = part
            box = np.maximum(np.maximum(own.upper - shift[columns], shift[columns] - own.lower), 0.0)
            hints = _hints(own, coupling, inequality, shift[columns], movable[columns])
            is_tiny = (hints.distance > 0) & (hints.distance <= TINY_DISTANCE)
            is_huge = ~hints.is_equality & (hints.distance >= HUGE_LIMIT)
            is_huge_box = (box >= HUGE_LIMIT) & (box < np.inf)
            if not (with_tiny and with_huge):
                hints = hints.where((with_tiny | ~is_tiny) & (with_huge | ~is_huge))
            scale[columns] = _hinted_scale(hints, box if with_huge else np.where(is_huge_box, np.inf, box))
            return bool(is_tiny.any()), bool(is_huge.any() or is_huge_box.any())

        has_tiny, has_huge = map(any, zip(*form.map_slices(of_slice), strict=True))
        return _propagated(form, scale, movable, len(rhs)), has_tiny, has_huge

    scale, has_tiny, has_huge = from_data(with_tiny=True, with_huge=True)
    if has_huge:
        # People write 1e9 or 1e20 for "no limit". See what the rest of the data say without such limits.
        modest = from_data(with_tiny=True, with_huge=False)[0]
        scale = np.where((modest > 0) & (scale > HUGE_RATIO * modest), modest, scale)
    if has_tiny:
        clean = from_data(with_tiny=False, with_huge=False)[0]
        scale = np.where(scale < TINY_RATIO * clean, clean, scale)
    if (unknown := movable & (scale == 0)).any():
        scale[unknown] = _last_resort(form, shift)[unknown]

    def scale_terms(part: Slice) -> None:
        own_shift, own_scale = shift[part.columns], scale[part.columns]
        for layer in part.form.constraints.layers:
            own_shift[layer.column], own_scale[layer.column] = _term_scales(layer, own_shift, own_scale)

    if form.constraints.kind.max(initial=0) >= FIRST_TERM:
        list(form.map_slices(scale_terms))
    return shift, scale


class _Nonzeros(NamedTuple):
    """The sizes of some rows' coefficients on the columns that can move."""

    row: Ints
    column: Ints
    size: Floats

    @classmethod
    def of(cls, matrix: sp.csr_array, movable: Bools, row_of: Ints | None = None) -> "_Nonzeros":
        row = segment_ids(matrix.indptr)
        kept = movable[matrix.indices]
        arrays = row if row_of is None else row_of[row], matrix.indices, np.abs(matrix.data)
        return cls._make(arrays if kept.all() else (array[kept] for array in arrays))


class _Distances(NamedTuple):
    """How far each row is from zero at the shift, and each column's share if they all help."""

    whole: Floats
    share: Floats

    @classmethod
    def of(cls, activity: Floats, offset: Floats, columns: Ints | Floats) -> "_Distances":
        distance = np.abs(offset + activity)
        distance[distance < ROUNDING * np.abs(offset)] = 0.0
        return cls(distance, distance / np.sqrt(np.maximum(columns, 1)))


class _Hints(NamedTuple):
    """How far columns might go, each hint with the distance in the data that it comes from."""

    column: Ints
    scale: Floats
    distance: Floats
    is_equality: Bools

    @classmethod
    def of(cls, nonzeros: _Nonzeros, distances: _Distances, is_equality: Bools) -> "_Hints":
        row, column, size = nonzeros
        return cls(column, distances.share[row] / size, distances.whole[row], is_equality[row])

    def where(self, kept: Bools) -> "_Hints":
        """Return the marked hints."""
        return self if kept.all() else _Hints._make(part[kept] for part in self)


def _coupling_distances(form: BlockForm, rhs: Floats, shift: Floats, movable: Bools) -> _Distances:
    rows = len(rhs)
    activity = sum_by(form.entry_row, form.use @ shift, rows)
    offset = sum_by(form.entry_row, form.offset, rows) - rhs
    columns = sum_by(form.entry_row, segment_sums(movable[form.use.indices] + 0.0, form.use.indptr), rows)
    return _Distances.of(activity, offset, columns)


def _hints(form: BlockForm, coupling: _Distances, inequality: Bools, shift: Floats, movable: Bools) -> _Hints:
    constraints = form.constraints
    nonzeros = _Nonzeros.of(constraints.matrix, movable)
    columns = np.bincount(nonzeros.row, minlength=len(constraints.offset))
    local = _Distances.of(constraints.matrix @ shift, constraints.offset, columns)
    parts = [
        _Hints.of(_Nonzeros.of(form.use, movable, form.entry_row), coupling, ~inequality),
        _Hints.of(nonzeros, local, constraints.kind[constraints.of_row] == ConeType.ZERO),
        _balance_hints(form),
    ]
    parts = [each.where(each.scale > 0) for each in parts]
    return _Hints._make(map(np.concatenate, zip(*parts, strict=True)))


def _balance_hints(form: BlockForm) -> _Hints:
    """Return where each scalar term's slope matches its column's linear cost."""
    constraints = form.constraints
    terms, at = form.costed_scalar_terms
    column = constraints.matrix.indices[at]
    slope = np.abs(constraints.matrix.data[at])
    kind = constraints.kind[terms]
    z = np.abs(form.cost[column]) / (form.cost[constraints.column[terms]] * slope)
    if (kind == ConeType.SQUARE).all():
        z /= 2
    else:
        power = np.where(kind == ConeType.SQUARE, 2.0, constraints.parameter[constraints.start[terms]])
        with np.errstate(divide="ignore", over="ignore"):
            z = np.where(kind >= ConeType.EXP, 1.0, (z / np.maximum(power, 1)) ** (1 / (power - 1)))
    scale = np.where(np.isfinite(z) & ~constraints.defined()[column], z / slope, 0.0)
    return _Hints(column, scale, np.zeros(len(column)), np.zeros(len(column), dtype=bool))


def _hinted_scale(hints: _Hints, box: Floats) -> Floats:
    """Return the scale that the hints and the box give each column, or zero."""
    count = len(box)
    bounded = box < np.inf
    largest = np.where(bounded, box, 0.0)
    np.maximum.at(largest, hints.column, hints.scale)
    column, hint, _, is_equality = hints.where(~(hints.scale < NEGLIGIBLE_HINT * largest[hints.column]))
    least = np.full(count, np.inf)
    np.minimum.at(least, column, hint)
    scale = np.minimum(geometric_mean_by(column, hint, count), MAX_OVER_LEAST_HINT * least)
    if is_equality.any():
        needed = geometric_mean_by(column[is_equality], hint[is_equality], count)
        scale = np.maximum(scale, needed / HINT_LEEWAY)
    return np.where(bounded, np.where(scale > 0, np.minimum(box, HINT_LEEWAY * scale), box), scale)


def _propagated(form: BlockForm, scale: Floats, movable: Bools, rows: int) -> Floats:
    """Fill in the unknown scales from those of other columns on the same rows."""
    unknown = movable & (scale == 0)
    if not unknown.any():
        return scale
    coupling = _Nonzeros.of(form.use, movable, form.entry_row)
    local = _Nonzeros.of(form.constraints.matrix, movable)
    row = np.concatenate([coupling.row, local.row + rows])
    column = np.concatenate([coupling.column, local.column])
    size = np.concatenate([coupling.size, local.size])
    count = rows + len(form.constraints.offset)
    missing = np.flatnonzero(unknown)
    place = np.empty(len(scale), dtype=np.int64)
    for _ in range(MAX_PROPAGATIONS):
        # Only the rows that hold an unknown column matter, and they grow fewer.
        is_open = np.zeros(count, dtype=bool)
        is_open[row[unknown[column]]] = True
        kept = np.flatnonzero(is_open[row])
        row, column, size = (np.cumsum(is_open) - 1)[row[kept]], column[kept], size[kept]
        count = int(is_open.sum())
        wanted = unknown[column]
        known = ~wanted
        typical = geometric_mean_by(row[known], size[known] * scale[column[known]], count)
        known_count = np.bincount(row[known], minlength=count)
        typical *= np.maximum(known_count / np.bincount(row[wanted], minlength=count), 1) ** TOTAL_EXPONENT
        place[missing] = np.arange(len(missing))
        found = geometric_mean_by(place[column[wanted]], typical[row[wanted]] / size[wanted], len(missing))
        scale[missing] = found
        if found.all() or not found.any():
            break
        unknown[missing] = found == 0
        missing = missing[found == 0]
    return scale


def _last_resort(form: BlockForm, shift: Floats) -> Floats:
    """Where no datum gives a size, take that of the shift, or a unit of use."""
    by_use = geometric_mean_by(form.use.indices, 1 / np.abs(form.use.data), len(shift))
    return np.where(shift != 0, np.abs(shift), np.where(by_use > 0, by_use, 1.0))


def argument_scales(
    constraints: ConstraintTable, shift: Floats, scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's value at the shift, how far it can move, and its typical size, never zero."""
    matrix = constraints.matrix
    z = matrix @ shift + constraints.offset
    radius = sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape) @ scale
    size = np.abs(z) + radius
    return z, radius, np.where(size > 0, size, 1.0)


def typical_exponent(z: Floats, radius: Floats) -> Floats:
    """Return where an exponential is likely to be evaluated: as near to exp(0) as it can get."""
    return np.clip(np.clip(0.0, z - radius, z + radius), -MAX_EXPONENT, MAX_EXPONENT)


def _term_scales(layer: ConstraintTable, shift: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Return the shift and the scale of the epigraph columns of terms of one type."""
    z, radius, size = argument_scales(layer, shift, scale)
    kind = layer.kind[0]
    power = layer.parameter
    if kind < FIRST_SCALAR_TERM:
        value = layer.term_values(z)
        change = np.maximum.reduceat(radius, layer.start[:-1])
    elif kind == ConeType.EXP:
        value = np.exp(typical_exponent(z, radius))
        change = value * np.minimum(radius, 1.0)
    elif kind == ConeType.NEGATIVE_LOG:
        value = -np.log(size)
        change = radius / size
    elif kind == ConeType.NEGATIVE_ENTROPY:
        value = scalar_term(kind, z, power)
        change = radius * (1 + np.abs(np.log(size)))
    elif kind == ConeType.LOGISTIC:
        value = scalar_term(kind, z, power)
        change = radius
    elif kind == ConeType.SQUARE:
        value = z * z
        change = radius * size
    else:
        with np.errstate(over="ignore"):
            value = scalar_term(kind, np.where(power > 1, z, size), power)
            change = radius * size ** (power - 1)
    value = np.clip(value, -MAX_TERM, MAX_TERM)
    change = np.minimum(change, MAX_TERM)
    fixed = ~(change > 0)
    change[fixed] = np.where(value[fixed] != 0, np.abs(value[fixed]), 1.0) * FIXED_TERM_SHARE
    return value, change


def entry_scales(
    form: BlockForm, shift: Floats, scale: Floats, rhs: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Return the `usage_scale`, `price_scale`, `min_row_scale` and `min_cost_scale` of a layout."""
    row = form.entry_row
    rows = len(rhs)
    usage_scale = _usage_scales(form, shift, scale, rhs)
    typical_use = geometric_mean_by(row, usage_scale, rows)
    if not typical_use.all():
        at_rest = np.maximum(np.abs(rhs), max_by(row, np.abs(form.offset), rows))
        typical_use = np.where(typical_use > 0, typical_use, np.where(at_rest > 0, at_rest, 1.0))

    # A price is what a block's cost varies by, shared among its entries, over what their use varies by.
    variation = np.abs(form.cost)
    variation *= scale
    counts = np.diff(form.entry_start)
    ratio = (segment_sums(variation, form.column_start) / np.maximum(counts, 1)).repeat(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio /= usage_scale
    price = geometric_mean_by(row, ratio, rows)
    costed = variation if variation.all() else variation[variation > 0]
    if not price.all():
        typical_cost = float(np.exp(np.log(costed).mean())) if len(costed) else 1.0
        price = np.where(price > 0, price, typical_cost / typical_use)

    min_row_scale = MIN_SCALE_SHARE * typical_use
    has_rhs = np.abs(rhs) > NEGLIGIBLE * min_row_scale
    min_row_scale = np.where(has_rhs, np.minimum(min_row_scale, np.abs(rhs)), min_row_scale)
    min_cost_scale = 1.0
    if len(costed):
        lower_quartile = (len(costed) - 1) // 4
        costed.partition(lower_quartile)
        min_cost_scale = MIN_SCALE_SHARE * float(costed[lower_quartile])
    fixed = ~(usage_scale > 0)
    usage_scale[fixed] = FIXED_ENTRY_SHARE * typical_use[row[fixed]]
    return usage_scale, price, min_row_scale, min_cost_scale


def _usage_scales(form: BlockForm, shift: Floats, scale: Floats, rhs: Floats) -> Floats:
    """Return how far each entry is likely to move, which is zero for one that cannot."""
    use = form.use
    row = form.entry_row
    # Columns seldom all move one way, so their scales add up as squares.
    moves = scale[use.indices]
    moves *= use.data
    usage_scale = segment_sums(np.square(moves, out=moves), use.indptr)
    np.sqrt(usage_scale, out=usage_scale)
    at_shift = sum_by(row, use @ shift, len(rhs)) + sum_by(row, form.offset, len(rhs))
    room = sum_by(row, usage_scale, len(rhs)) + np.abs(rhs - at_shift)
    dominant = np.flatnonzero(usage_scale > (room * MAX_OVER_OTHERS / (1 + MAX_OVER_OTHERS))[row])
    own = usage_scale[dominant]
    others = room[row[dominant]] - own
    usage_scale[dominant] = np.where(
        others > NEGLIGIBLE * own, np.minimum(own, MAX_OVER_OTHERS * others), own
    )
    return usage_scale
