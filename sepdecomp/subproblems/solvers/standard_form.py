"""One block in the standard form that solvers take, scaled so that its numbers are near one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.compiler.scales import argument_scales, typical_exponent
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.subproblems.solvers.box import ROUNDOFF, implied_bounds
from sepdecomp.subproblems.solvers.cones import Cones, cone_slices
from sepdecomp.subproblems.solvers.lagrangian import Lagrangian
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, segment_ids, sum_by

FAR = 1e5
"""A limit this far off in the scaled form is left out until it binds: solvers measure errors against it."""


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ``hessian @ v**2 / 2 + linear_cost @ v + constant`` in a box, with ``b - A v`` in cones.

    The first `equalities` rows of ``b - A v`` are zero, the next `inequalities` are not negative, and the
    rest belong to `cones`. Entry e is charged on ``entry_slope[e] * v[entry_column[e]] + entry_offset[e]``,
    so every subproblem leaves the Hessian diagonal. The block's columns are `shift`, moved by
    ``scale * v[:len(scale)]`` at the positions `moving`.
    """

    hessian: Floats
    linear_cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    matrix: sp.csr_array
    rhs: Floats
    equalities: int
    inequalities: int
    cones: list[Cones]
    entry_column: Ints
    entry_slope: Floats
    entry_offset: Floats
    shift: Floats
    moving: Ints
    scale: Floats
    known_bounds: tuple[Floats, Floats] | None = None
    """The bounds that proofs may use, in place of those that these rows imply."""

    @cached_property
    def small_matrix(self) -> Any:
        """A, as a dense array where that is faster."""
        rows, variables = self.matrix.shape
        return self.matrix.toarray() if variables <= 200 and rows <= 500 else self.matrix

    @property
    def linear_rows(self) -> int:
        """The number of rows before the cones'."""
        return self.equalities + self.inequalities

    @cached_property
    def row_lower(self) -> Floats:
        """The lower limits of the linear rows of ``A v``, whose upper limits are b."""
        return np.where(np.arange(self.linear_rows) < self.equalities, self.rhs[: self.linear_rows], -np.inf)

    @cached_property
    def cone_rows(self) -> list[tuple[Cones, slice]]:
        """Each group of cones, with its rows."""
        return cone_slices(self.cones, self.linear_rows)

    @cached_property
    def tight_bounds(self) -> tuple[Floats, Floats]:
        """The bounds of v, with those that the linear rows imply."""
        linear = self.linear_rows
        if self.known_bounds is not None or not linear:
            return self.known_bounds or (self.lower, self.upper)
        return implied_bounds(self.matrix[:linear], self.row_lower, self.rhs[:linear], self.lower, self.upper)

    @cached_property
    def lagrangian(self) -> Lagrangian:
        """What turns multipliers of the rows into a bound, or a certificate of infeasibility."""
        return Lagrangian(
            self.small_matrix, self.rhs, self.equalities, self.inequalities, *self.tight_bounds, self.cones
        )

    @cached_property
    def near(self) -> "StandardForm":
        """The same without its far limits, which no v of 1-norm below `FAR` meets; itself if it has none."""
        far = self.rhs > FAR
        far[: self.equalities] = far[self.equalities + self.inequalities :] = False
        lower, upper = (
            np.where(self.lower < -FAR, -np.inf, self.lower),
            np.where(self.upper > FAR, np.inf, self.upper),
        )
        if not far.any() and np.array_equal(lower, self.lower) and np.array_equal(upper, self.upper):
            return self
        kept, inequalities = np.flatnonzero(~far), self.inequalities - int(far.sum())
        return replace(
            self,
            lower=lower,
            upper=upper,
            matrix=self.matrix[kept],
            rhs=self.rhs[kept],
            inequalities=inequalities,
            known_bounds=self.tight_bounds,
        )

    @cached_property
    def without_far_bounds(self) -> "StandardForm":
        """The same rows, with only the bounds of `near`."""
        return replace(self, lower=self.near.lower, upper=self.near.upper, known_bounds=self.tight_bounds)

    def objective(self, subproblem: Subproblem, *, costs: bool) -> tuple[Floats, Floats, float]:
        """Return the Hessian, linear cost and constant with the subproblem's penalty added."""
        size, excess = len(self.linear_cost), self.entry_offset - subproblem.prox_center
        prox_gradient = subproblem.weight * excess
        return (
            costs * self.hessian + sum_by(self.entry_column, subproblem.weight * self.entry_slope**2, size),
            costs * self.linear_cost
            + sum_by(self.entry_column, (subproblem.price + prox_gradient) * self.entry_slope, size),
            costs * self.constant + float(subproblem.price @ self.entry_offset + prox_gradient @ excess / 2),
        )

    def linear_cost_terms(self, subproblem: Subproblem, *, costs: bool) -> Floats:
        """Return the sum of the absolute values that each linear cost of `objective` is added up from."""
        price = np.abs(subproblem.price) + np.abs(
            subproblem.weight * (self.entry_offset - subproblem.prox_center)
        )
        return costs * np.abs(self.linear_cost) + sum_by(
            self.entry_column, price * np.abs(self.entry_slope), len(self.linear_cost)
        )

    def constant_error(self, subproblem: Subproblem, *, costs: bool) -> float:
        """Return the roundoff in the constant of `objective`, whose terms cancel at a distant shift."""
        priced = float(np.abs(subproblem.price) @ np.abs(self.entry_offset))
        return ROUNDOFF / 4 * (costs * abs(self.constant) + priced)

    def columns(self, v: Floats) -> Floats:
        """Undo the scaling."""
        x = self.shift.copy()
        x[self.moving] += self.scale * v[: len(self.scale)]
        return x


def standard_form(block: ScaledProgram, one_sided: Bools) -> StandardForm:
    """Return a one-block program in standard form. A `one_sided` entry is charged on its use plus a slack."""
    return _Builder(block).finish(one_sided)


def _rows_of(matrix: sp.csr_array, offset: Floats) -> Affine:
    return Affine(segment_ids(matrix.indptr), matrix.indices.astype(np.int64), matrix.data, offset)


class _Builder:
    def __init__(self, block: ScaledProgram) -> None:
        form, constraints = block.form, block.form.constraints
        self.block = block
        # A square that only the objective needs goes into the Hessian, and its column is left out.
        needed = np.zeros(len(form.cost), dtype=bool)
        needed[constraints.matrix.indices] = needed[form.use.indices] = True
        self.in_hessian = (
            (constraints.kind == ConeType.SQUARE) & ~needed[constraints.column]
            if len(needed)
            else constraints.kind < 0
        )
        self.left_out = block.scale == 0
        self.left_out[constraints.column[self.in_hessian]] = True
        self.moving = np.flatnonzero(~self.left_out)
        self.position = np.cumsum(~self.left_out) - 1
        self.size = len(self.moving)
        self.zero: list[Affine] = []
        self.nonnegative: list[Affine] = []
        self.cones: list[tuple[Cones, Affine]] = []

    def scaled(self, rows: Affine) -> Affine:
        """Rewrite rows over the block's columns as rows over v."""
        shift, scale = self.block.shift, self.block.scale
        offset = rows.offset + sum_by(rows.row, rows.value * shift[rows.column], rows.size)
        kept = ~self.left_out[rows.column]
        column = rows.column[kept]
        # What is left of an offset after cancellation is rounding, and must not make a row infeasible.
        offset[np.abs(offset) < 1e-14 * np.abs(rows.offset)] = 0.0
        return Affine(rows.row[kept], self.position[column], rows.value[kept] * scale[column], offset)

    def isolated(self, rows: Affine, one_sided: Bools) -> tuple[Ints, Floats, Floats]:
        """Return each row as a slope on one variable and an offset, adding a variable where it has many."""
        column, slope = np.zeros(rows.size, dtype=np.int64), np.zeros(rows.size)
        column[rows.row], slope[rows.row] = rows.column, rows.value
        lifted = np.flatnonzero((np.bincount(rows.row, minlength=rows.size) > 1) | one_sided)
        if len(lifted):
            size = np.sqrt(sum_by(rows.row, rows.value**2, rows.size))[lifted]
            slope[lifted], column[lifted] = np.where(size > 0, size, 1.0), self.size + np.arange(len(lifted))
            self.size += len(lifted)
            moves = rows._replace(offset=np.zeros(rows.size)).take(lifted).times(-1 / slope[lifted])
            slack = added([Affine.of_columns(column[lifted]), moves])
            self.zero.append(slack.take(np.flatnonzero(~one_sided[lifted])))
            self.nonnegative.append(slack.take(np.flatnonzero(one_sided[lifted])))
        return column, slope, rows.offset

    def add_cones(self, kind: int, rows: Affine, width: int, parameter: Floats | None = None) -> None:
        count = rows.size // width
        exponents = np.zeros((count, 0)) if parameter is None else parameter.reshape(count, width)[:, :-1]
        self.cones.append((Cones(kind, width, count, exponents), _normalised(rows, width)))

    def add_triples(self, kind: int, *parts: Affine, alpha: Floats | None = None) -> None:
        order = np.arange(3 * parts[0].size).reshape(3, -1).T.ravel()
        parameter = None if alpha is None else np.column_stack([alpha, 1 - alpha, alpha]).ravel()
        self.add_cones(kind, stacked(parts).take(order), 3, parameter)

    def add_constraints(self, constraints: ConstraintTable) -> None:
        """Add constraints or terms of one kind and, unless they are maxima, one width."""
        kind, width = constraints.kind[0], int(constraints.start[1])
        z = self.scaled(_rows_of(constraints.matrix, constraints.offset))
        if kind == ConeType.ZERO:
            self.zero.append(z)
        elif kind == ConeType.NONPOSITIVE:
            self.nonnegative.append(z.times(-1.0))
        elif kind < FIRST_TERM:
            self.add_cones(kind, z, width, constraints.parameter if kind == ConeType.POWER_CONE else None)
        else:
            t = self.scaled(Affine.of_columns(constraints.column))
            if kind == ConeType.MAXIMUM:
                self.nonnegative.append(added([t.take(constraints.of_row), z.times(-1.0)]))
            elif kind == ConeType.NORM:
                order = np.column_stack([np.arange(t.size), t.size + np.arange(z.size).reshape(-1, width)])
                self.add_cones(ConeType.SECOND_ORDER, stacked([t, z]).take(order.ravel()), width + 1)
            else:
                self.add_scalar_terms(constraints, t, z)

    def add_scalar_terms(self, constraints: ConstraintTable, t: Affine, z: Affine) -> None:
        """Write t >= f(z) as cones, with z in units of its typical size."""
        kind, power, one = constraints.kind[0], constraints.parameter, Affine.constant(np.ones(t.size))
        at_shift, radius, size = argument_scales(constraints, self.block.shift, self.block.scale)
        unit = z.times(1 / size)
        if kind == ConeType.SQUARE:
            t = t.times(size**-2)
            self.add_triples(
                ConeType.SECOND_ORDER, added([t, one]), added([t, one.times(-1.0)]), unit.times(2.0)
            )
        elif kind == ConeType.NEGATIVE_LOG:
            self.add_triples(
                ConeType.EXPONENTIAL_CONE, added([t, one.times(np.log(size))]).times(-1.0), one, unit
            )
        elif kind == ConeType.EXP:
            exponent = typical_exponent(at_shift, radius)
            self.add_triples(
                ConeType.EXPONENTIAL_CONE, added([z, one.times(-exponent)]), one, t.times(np.exp(-exponent))
            )
        elif kind == ConeType.NEGATIVE_ENTROPY:
            entropy = added([t.times(-1 / size), unit.times(np.log(size))])
            self.add_triples(ConeType.EXPONENTIAL_CONE, entropy, unit, one)
        elif kind == ConeType.LOGISTIC:
            # exp(-t) <= u and exp(z - t) <= 1 - u
            u = Affine.of_columns(self.size + np.arange(t.size))
            self.size += t.size
            self.add_triples(ConeType.EXPONENTIAL_CONE, t.times(-1.0), one, u)
            self.add_triples(
                ConeType.EXPONENTIAL_CONE, added([z, t.times(-1.0)]), one, added([one, u.times(-1.0)])
            )
        else:
            t = t.times(size**-power)
            for chosen, parts, alpha in (
                (power > 1, (t, one, unit), 1 / power),
                ((power > 0) & (power < 1), (unit, one, t), power),
                (power < 0, (t, unit, one), 1 / (1 - power)),
            ):
                if len(some := np.flatnonzero(chosen)):
                    self.add_triples(
                        ConeType.POWER_CONE, *(part.take(some) for part in parts), alpha=alpha[some]
                    )

    def finish(self, one_sided: Bools) -> StandardForm:
        block, form, constraints = self.block, self.block.form, self.block.form.constraints
        width = np.where(constraints.kind == ConeType.MAXIMUM, 0, np.diff(constraints.start))
        family = np.where(self.in_hessian, -1, width * len(ConeType) + constraints.kind)
        for each in np.unique(family[family >= 0]):
            self.add_constraints(constraints.select(np.flatnonzero(family == each)))
        squares = constraints.select(np.flatnonzero(self.in_hessian))
        roots = self.scaled(_rows_of(squares.matrix, squares.offset))
        column, slope, offset = self.isolated(roots, np.zeros(roots.size, dtype=bool))
        entries = self.isolated(self.scaled(_rows_of(form.use, form.offset)), one_sided)

        # A block with nothing to choose still gives its solver one variable, held between bounds.
        size, moving = max(self.size, 1), self.moving
        lower, upper = (
            np.full(size, -np.inf if self.size else 0.0),
            np.full(size, np.inf if self.size else 1.0),
        )
        shift, scale = block.shift[moving], block.scale[moving]
        lower[: len(moving)] = (form.lower[moving] - shift) / scale
        upper[: len(moving)] = (form.upper[moving] - shift) / scale
        weight, linear = form.cost[squares.column], form.cost.copy()
        linear[squares.column] = 0.0
        cost = sum_by(column, 2 * weight * slope * offset, size)
        cost[: len(moving)] += linear[moving] * scale

        zero, nonnegative = (_normalised(stacked(parts), 1) for parts in (self.zero, self.nonnegative))
        rows = stacked([zero, nonnegative, *(rows for _, rows in self.cones)])
        return StandardForm(
            sum_by(column, 2 * weight * slope**2, size),
            cost,
            float(linear @ block.shift + weight @ offset**2),
            lower,
            upper,
            sp.csr_array((-rows.value, (rows.row, rows.column)), shape=(rows.size, size)),
            rows.offset,
            zero.size,
            nonnegative.size,
            [cones for cones, _ in self.cones],
            *entries,
            block.shift,
            moving,
            scale,
        )


def _normalised(rows: Affine, width: int) -> Affine:
    """Scale each cone by its largest coefficient, or by its offset where it has none."""
    count = rows.size // width
    size = max_by(rows.row // width, np.abs(rows.value), count)
    offsets = np.abs(rows.offset).reshape(count, width).max(axis=1)
    size = np.where(size > 0, size, offsets) if width == 1 else np.maximum(size, offsets)
    return rows.times((1 / np.where(size > 0, size, 1.0)).repeat(width))
