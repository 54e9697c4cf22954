"""How far a point is from the blocks' own rows, bounds, cones and domains, each beside its own terms."""

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_TERM, HALF_LINE_TERMS, ConeType, ConstraintTable
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.solving.termination.residuals import MIN_SHARE_OF_TERMS
from sepdecomp.subproblems.solvers.box import ROUNDING, ROUNDOFF
from sepdecomp.subproblems.solvers.cones import Cones, cone_distances
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, members, segment_ids

MIN_COLUMN_SIZE = 1e-3
"""A row whose terms all vanish is measured against this much of its column of least effect.

So at a tolerance of 1e-6, a move of 1e-9 in any one of its variables would make it hold. A column whose
estimated scale is below one gets less in proportion: an estimate can only make the check stricter.
"""
MAX_OVER_CONSTANT = 100.0
"""Terms that cancel make a row at most this many times as large as its constant."""
NOISE = 1e-4
"""A column may be moved by this share of its estimated scale. The check has the last word."""
REPAIR_ROUNDS = 20
DIFFERENCE_STEP = 1e-8
"""The relative step of the finite difference that gives a term's slope."""


def local_violation(program: ScaledProgram, x: Floats) -> float:
    """Return the largest relative violation of any block's own constraints, at tightened columns."""
    form = program.form
    if np.isnan(x).any():
        return np.inf
    outside = np.flatnonzero((x < form.lower) | (x > form.upper))
    nearest = np.clip(x[outside], form.lower[outside], form.upper[outside])
    size = np.maximum(np.abs(nearest) + np.abs(x[outside]), _min_sizes(program.scale[outside]))
    of_bounds = (np.abs(x[outside] - nearest) / size).max(initial=0.0)
    return float(_violations(program, x).max(initial=of_bounds))


def rounded(program: ScaledProgram, x: Floats, tol: float) -> tuple[Floats, float]:
    """Return a solver's columns without their noise, and their `local_violation`.

    Values a little outside their bounds move onto them. A row whose terms all tend to zero never holds
    beside those terms, nor does a big-M row whose switch is a little short. So small values are set to zero,
    or one column of each such row moves a little, if that makes every constraint hold.
    """
    form, constraints = program.form, program.form.constraints
    inside = np.clip(x, form.lower, form.upper)
    if (inside != x).any():
        x = np.where(np.abs(inside - x) <= NOISE * (program.scale + np.abs(inside)), inside, x)
        constraints.tighten(x, keep_finite=True)
    violation = local_violation(program, x)
    if violation <= tol or (inside != x)[~constraints.defined()].any():
        return x, violation
    for repair in _zero_small_values, _move_strongest_columns:
        trial = x.copy()
        for _ in range(REPAIR_ROUNDS):
            violations = _violations(program, trial)
            if not (violations > tol).any():
                return trial, float(violations.max(initial=0.0))
            if not repair(program, trial, violations > tol):
                break
            constraints.tighten(trial, keep_finite=True)
    return x, violation


def _zero_small_values(program: ScaledProgram, x: Floats, is_violated: Bools) -> bool:
    """Set the small values in the violated constraints to zero, and say whether there were any."""
    form, constraints = program.form, program.form.constraints
    involved = np.zeros(len(x), dtype=bool)
    involved[constraints.matrix.indices[is_violated[constraints.of_nonzero()]]] = True
    for layer in reversed(constraints.layers):
        involved[layer.matrix.indices[involved[layer.column][layer.of_nonzero()]]] = True
    is_small = (np.abs(x) <= NOISE * program.scale) & (form.lower <= 0) & (form.upper >= 0)
    chosen = involved & is_small & (x != 0) & ~constraints.defined()
    x[chosen] = 0.0
    return bool(chosen.any())


def _move_strongest_columns(program: ScaledProgram, x: Floats, is_violated: Bools) -> bool:
    """Mend each violated row by the column that needs the least move, and say whether any could."""
    form, constraints = program.form, program.form.constraints
    rows = constraints.start[:-1][is_violated & (constraints.kind <= ConeType.NONPOSITIVE)]
    matrix = constraints.matrix[rows]
    row, column = segment_ids(matrix.indptr), matrix.indices
    with np.errstate(all="ignore"):
        move = -(matrix @ x + constraints.offset[rows])[row] / matrix.data
        share = np.abs(move) / program.scale[column]
    moved = x[column] + move
    can_move = (moved >= form.lower[column]) & (moved <= form.upper[column]) & ~constraints.defined()[column]
    share = np.where(can_move & (share <= NOISE), share, np.inf)
    chosen = np.flatnonzero((share < np.inf) & (share == -max_by(row, -share, len(rows), -np.inf)[row]))
    chosen = chosen[np.unique(row[chosen], return_index=True)[1]]
    chosen = chosen[np.argsort(share[chosen])]  # Of several moves of one column, the largest is written last.
    x[column[chosen]] = moved[chosen]
    return bool(len(chosen))


def _min_sizes(scale: Floats) -> Floats:
    return MIN_COLUMN_SIZE * np.minimum(scale, 1.0)


def _least_effects(program: ScaledProgram, matrix: sp.csr_array) -> Floats:
    """Return the size of each row where all its terms vanish."""
    effect = np.abs(matrix.data) * _min_sizes(program.scale[matrix.indices])
    least = -max_by(
        segment_ids(matrix.indptr), np.where(effect > 0, -effect, -np.inf), matrix.shape[0], -np.inf
    )
    return np.where(least < np.inf, least, 0.0)


def _rotated_violations(program: ScaledProgram, x: Floats, rows: Ints, z: Floats, sizes: Floats) -> Floats:
    """Return how far second-order cones are from ``p q >= r'r``.

    Here p and q are the sum and the difference of the first two rows. In the cone's own norm, a small one is
    lost beside a large one.
    """
    constraints, factors, terms = program.form.constraints, [], []
    columns = _column_sizes(constraints, x)
    for sign in 1.0, -1.0:
        matrix = constraints.matrix[rows[:, 0]] + sign * constraints.matrix[rows[:, 1]]
        offset = constraints.offset[rows[:, 0]] + sign * constraints.offset[rows[:, 1]]
        least = np.maximum(_least_effects(program, matrix), MIN_SHARE_OF_TERMS * sizes[rows[:, 0]])
        factors.append(np.maximum(matrix @ x + offset, 0.0))
        terms.append(np.maximum(abs(matrix) @ columns + np.abs(offset), least))
    rest = np.abs(z[rows[:, 2:]])
    excess = np.square(rest).sum(axis=1) - factors[0] * factors[1]
    return np.nan_to_num(excess / (terms[0] * terms[1] + (rest * sizes[rows[:, 2:]]).sum(axis=1)))


def _row_sizes(program: ScaledProgram, x: Floats, z: Floats) -> Floats:
    """Return what each row of the constraint table, whose value is z, is measured against."""
    form, constraints = program.form, program.form.constraints
    matrix = constraints.matrix
    sizes = abs(matrix) @ _column_sizes(constraints, x) + np.abs(constraints.offset)
    kind = constraints.kind[constraints.of_row]
    # A row that holds, or is off by no more than rounding, needs no more care.
    rows = np.flatnonzero(
        (kind != ConeType.SQUARE)
        & ~(np.where(kind == ConeType.NONPOSITIVE, z, np.abs(z)) <= ROUNDOFF * sizes)
    )
    matrix, terms = matrix[rows], sizes[rows]
    fixed = np.where(form.lower == form.upper, x, 0.0)
    largest = MAX_OVER_CONSTANT * np.abs(matrix @ fixed + constraints.offset[rows])
    is_capped = (kind[rows] <= ConeType.NONPOSITIVE) & (largest > MAX_OVER_CONSTANT * ROUNDING * terms)
    terms = np.where(is_capped, np.clip(largest, MIN_SHARE_OF_TERMS * terms, terms), terms)
    sizes[rows] = np.maximum(terms, _least_effects(program, matrix))
    return np.maximum(sizes, np.finfo(float).tiny)


def _violations(program: ScaledProgram, x: Floats) -> Floats:
    """Return the relative violation of each constraint, and of each term's domain."""
    constraints = program.form.constraints
    kind, first = constraints.kind, constraints.start[:-1]
    has_domain = np.isin(kind, HALF_LINE_TERMS)
    if not (has_domain | (kind < FIRST_TERM)).any():
        return np.zeros(len(kind))
    with np.errstate(all="ignore"):
        z = constraints.matrix @ x + constraints.offset
        if not (kind < FIRST_TERM).any() and (z[first][has_domain] >= 0).all():
            return np.zeros(len(kind))
        sizes = _row_sizes(program, x, z)
        relative = (z / sizes)[first]
        violations = np.select(
            [kind == ConeType.ZERO, kind == ConeType.NONPOSITIVE, has_domain],
            [np.abs(relative), relative, -relative],
        )
        violations[(z[first] == np.inf) & has_domain] = 0.0
        violations[(z[first] == -np.inf) & (kind == ConeType.NONPOSITIVE)] = 0.0
        is_cone, width = (kind > ConeType.NONPOSITIVE) & (kind < FIRST_TERM), np.diff(constraints.start)
        for each in np.unique((width * len(ConeType) + kind)[is_cone]).tolist():
            count, cone_type = divmod(each, len(ConeType))
            chosen = np.flatnonzero((kind == cone_type) & (width == count))
            rows = members(constraints.start, chosen).reshape(-1, count)
            s = z[rows] / sizes[rows].max(axis=1, keepdims=True)
            cones = Cones(cone_type, count, len(chosen), constraints.parameter[rows[:, :-1]])
            distances = cone_distances(cones, np.nan_to_num(s))
            if cone_type == ConeType.SECOND_ORDER and count > 2:
                distances = np.maximum(distances, _rotated_violations(program, x, rows, z, sizes) / 2)
            violations[chosen] = np.where(np.isfinite(s).all(axis=1), distances, np.inf)
    return np.where(np.isnan(violations), np.inf, np.maximum(violations, 0.0))


def _column_sizes(constraints: ConstraintTable, x: Floats) -> Floats:
    """Return abs(x), plus, for a term's column, its slope times the size of its argument's terms."""
    sizes = np.abs(x)
    if not constraints.defined()[constraints.matrix.indices].any():
        return sizes
    for layer in constraints.layers:
        z = layer.matrix @ x + layer.offset
        step = DIFFERENCE_STEP * (abs(layer.matrix) @ sizes + np.abs(layer.offset))
        away = np.where(z < 0, -step, step) if layer.kind[0] == ConeType.NORM else step
        change = np.abs(layer.term_values(z + away) - layer.term_values(z)) / DIFFERENCE_STEP
        sizes[layer.column] += np.where(np.isfinite(change), change, 0.0)
    return sizes
