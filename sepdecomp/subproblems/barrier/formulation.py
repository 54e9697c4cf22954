"""Writes a compiled model in graph form, with its cones and terms as smooth functions.

The model's columns come first, and its coupling rows are the first rows. With the perspective P[f](z, s):

- t >= max(z) is a row for each piece;
- t >= norm(z) is the sum of P[square](z_i, t) <= t;
- z1 exp(z0 / z1) <= z2 is z0 + P[negative entropy](z1, z2) <= 0;
- the product of z_i ** a_i >= t >= 0 is the sum of a_i P[negative entropy](t, z_i) <= 0.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, HALF_LINE_TERMS, ConeType, ConstraintTable
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.subproblems.barrier.problem import BORDER, GraphForm
from sepdecomp.subproblems.barrier.terms import OBJECTIVE, SmoothTerms
from sepdecomp.utilities.arrays import Bools, Floats, Ints, segment_ids, sum_by

_ACTIVITY = 1 << 40
"""Until the columns are counted, the activity of row i is variable ``_ACTIVITY + i``."""


class _Rows(NamedTuple):
    """Affine functions ``matrix @ x + offset``, each of one block."""

    matrix: sp.csr_array
    offset: Floats
    block: Ints

    def take(self, rows: Ints) -> "_Rows":
        return _Rows(self.matrix[rows], self.offset[rows], self.block[rows])

    def plus(self, columns: Ints, coefficient: Any) -> "_Rows":
        """Add a multiple of one column to each."""
        width = max(self.matrix.shape[1], int(columns.max(initial=0)) + 1)
        count = len(columns)
        extra = sp.csr_array((coefficient * np.ones(count), columns, np.arange(count + 1)), (count, width))
        return self._replace(matrix=_widened(self.matrix, width) + extra)


class _Argument(NamedTuple):
    """``slope * v[variable] + offset``."""

    variable: Ints
    slope: Floats
    offset: Floats

    def take(self, places: Ints) -> "_Argument":
        return _Argument(self.variable[places], self.slope[places], self.offset[places])


def graph_form(program: ScaledProgram) -> GraphForm:
    """Return a program, which has no semidefinite cone, in graph form."""
    return _Builder(program).finish()


def _widened(matrix: sp.csr_array, width: int) -> sp.csr_array:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def _nothing(block: Ints) -> _Rows:
    return _Rows(sp.csr_array((len(block), 1)), np.zeros(len(block)), block)


class _Builder:
    def __init__(self, program: ScaledProgram) -> None:
        self.form, self.layout = program.form, program.layout
        self.column_blocks = [self.form.owner]
        self.columns = len(self.form.cost)
        self.matrices: list[sp.csr_array] = []
        self.row_parts: list[tuple[Floats, Floats, Ints]] = []
        self.rows = 0
        self.terms: list[SmoothTerms] = []
        self.nonnegative: list[_Argument] = []
        self.substituted = np.zeros(self.columns, dtype=bool)

    def add_columns(self, block: Ints) -> Ints:
        self.column_blocks.append(block)
        self.columns += len(block)
        return np.arange(self.columns - len(block), self.columns)

    def add_rows(self, rows: _Rows, lower: Any = -np.inf, upper: Any = 0.0) -> Ints:
        self.matrices.append(rows.matrix)
        self.row_parts.append((lower - rows.offset, upper - rows.offset, rows.block))
        self.rows += len(rows.block)
        return np.arange(self.rows - len(rows.block), self.rows)

    def argument(self, rows: _Rows, *, positive: bool, as_column: bool = True) -> _Argument:
        """Return each function as one of a single variable, adding a variable where it has several."""
        matrix = rows.matrix
        counts = np.diff(matrix.indptr)
        single = counts == 1
        variable, slope = np.zeros(len(counts), dtype=np.int64), np.zeros(len(counts))
        variable[single] = matrix.indices[matrix.indptr[:-1][single]]
        slope[single] = matrix.data[matrix.indptr[:-1][single]]
        if len(lifted := np.flatnonzero(counts > 1)):
            linear = rows.take(lifted)._replace(offset=np.zeros(len(lifted)))
            slope[lifted] = 1.0
            if as_column:
                variable[lifted] = self.add_columns(linear.block)
                self.add_rows(linear.plus(variable[lifted], -1.0), 0.0, 0.0)
            else:
                variable[lifted] = _ACTIVITY + self.add_rows(linear, -np.inf, np.inf)
        argument = _Argument(variable, slope, rows.offset)
        if positive:
            self.nonnegative.append(argument)
        return argument

    def add_terms(
        self, function: int, row: Any, weight: Any, z: _Argument, s: _Argument | None, power: Any = 0.0
    ) -> None:
        count = len(z.variable)
        s = s or _Argument(z.variable, np.zeros(count), np.ones(count))
        ones = np.ones(count, dtype=np.int64)
        self.terms.append(
            SmoothTerms(
                function=function * ones,
                power=1.0 * power * ones,
                row=row * ones,
                weight=1.0 * weight * ones,
                variable=np.where(z.slope == 0, s.variable, z.variable),
                slope=z.slope,
                offset=z.offset,
                divisor=np.where(s.slope == 0, z.variable, s.variable),
                divisor_slope=s.slope,
                divisor_offset=s.offset,
            )
        )

    def add_magnitudes(self, z: _Rows) -> Ints:
        """Return new columns that are at least abs(z)."""
        columns = self.add_columns(z.block)
        self.add_rows(z.plus(columns, -1.0))
        self.add_rows(z.plus(columns, 1.0), 0.0, np.inf)
        return columns

    def add_second_order(self, head: _Rows, tail: _Rows, cone: Ints) -> None:
        s = self.argument(head, positive=True)
        rows = self.add_rows(_Rows(-head.matrix, -head.offset, head.block))
        self.add_terms(ConeType.SQUARE, rows[cone], 1.0, self.argument(tail, positive=False), s.take(cone))

    def add_cones(self, kind: int, table: ConstraintTable, block: Ints) -> None:
        z = _Rows(table.matrix, table.offset, block[table.of_row])
        first, last = table.start[:-1], table.start[1:] - 1
        if kind == ConeType.MAXIMUM:
            self.add_rows(z.plus(table.column[table.of_row], -1.0))
        elif kind == ConeType.NORM:
            self.add_second_order(_nothing(block).plus(table.column, 1.0), z, table.of_row)
        elif kind == ConeType.SECOND_ORDER:
            rest = np.delete(np.arange(len(z.block)), first)
            self.add_second_order(z.take(first), z.take(rest), table.of_row[rest])
        elif kind == ConeType.EXPONENTIAL_CONE:
            top, bottom = (self.argument(z.take(first + k), positive=True) for k in (1, 2))
            self.add_terms(ConeType.NEGATIVE_ENTROPY, self.add_rows(z.take(first)), 1.0, top, bottom)
        else:
            rest = np.delete(np.arange(len(z.block)), last)
            size = self.add_magnitudes(z.take(last))
            top = self.argument(_nothing(block).plus(size, 1.0), positive=True)
            bottom = self.argument(z.take(rest), positive=True)
            cone = table.of_row[rest]
            rows = self.add_rows(_nothing(block))[cone]
            self.add_terms(ConeType.NEGATIVE_ENTROPY, rows, table.parameter[rest], top.take(cone), bottom)

    def add_scalar_terms(self, kind: int, table: ConstraintTable, block: Ints, uses: sp.csc_array) -> None:
        """Put each term in the place of its column where it is `substituted`, and under it otherwise."""
        z = _Rows(table.matrix, table.offset, block)
        if kind == ConeType.ABSOLUTE_POWER and (table.parameter < 2).any():
            # Newton's method cycles around the infinite curvature at zero, unless a bound stands there.
            z, kind = _nothing(block).plus(self.add_magnitudes(z), 1.0), ConeType.POWER
        direct = self.substituted[table.column]
        in_rows = ~direct | (np.diff(uses.indptr)[table.column] > 0)
        for as_column in (False, True):
            if not len(terms := np.flatnonzero(in_rows == as_column)):
                continue
            some = z if len(terms) == len(block) else z.take(terms)
            argument = self.argument(some, positive=kind in HALF_LINE_TERMS, as_column=as_column)
            column, power = table.column[terms], table.parameter[terms]
            cost = self.form.cost[column]
            k = np.flatnonzero(direct[terms] & (cost > 0))
            self.add_terms(kind, OBJECTIVE, cost[k], argument.take(k), None, power[k])
            if as_column:
                k = np.flatnonzero(direct[terms])
                places = uses[:, column[k]].tocoo()
                k = k[places.col]
                self.add_terms(kind, places.row, places.data, argument.take(k), None, power[k])
                k = np.flatnonzero(~direct[terms])
                rows = self.add_rows(_nothing(block[terms[k]]).plus(column[k], -1.0))
                self.add_terms(kind, rows, 1.0, argument.take(k), None, power[k])

    def stacked(self) -> sp.csr_array:
        return sp.vstack([_widened(matrix, self.columns) for matrix in self.matrices], format="csr")

    def substitutable(self, matrix: sp.csr_array) -> Bools:
        """Mark the scalar terms' columns that only add to the objective, or to rows with no lower bound."""
        table = self.form.constraints
        scalar = table.kind >= FIRST_SCALAR_TERM
        marked = np.zeros(self.columns, dtype=bool)
        marked[table.column[scalar]] = self.form.cost[table.column[scalar]] >= 0
        has_lower = np.concatenate([lower for lower, _, _ in self.row_parts]) > -np.inf
        marked[matrix.indices[has_lower[segment_ids(matrix.indptr)] | (matrix.data < 0)]] = False
        marked[table.matrix.indices[scalar[table.of_nonzero()]]] = False
        for terms in self.terms:
            marked[terms.variable[terms.slope != 0]] = False
            marked[terms.divisor[terms.divisor_slope != 0]] = False
        own = marked[: len(self.form.cost)]
        return own & (self.form.lower == -np.inf) & (self.form.upper == np.inf)

    def add_all(self) -> None:
        form, layout, table = self.form, self.layout, self.form.constraints
        entries = len(form.entry_row)
        total = sp.csr_array((np.ones(entries), (form.entry_row, np.arange(entries))), (layout.rows, entries))
        coupling = _Rows(total @ form.use, layout.residual(form.offset), np.full(layout.rows, BORDER))
        self.add_rows(coupling, np.where(layout.inequality, -np.inf, 0.0))
        block = segment_ids(form.constraint_start)
        linear = np.flatnonzero(table.kind <= ConeType.NONPOSITIVE)
        part = table if len(linear) == len(table) else table.select(linear)
        lower = np.where(part.kind == ConeType.ZERO, 0.0, -np.inf)
        self.add_rows(_Rows(part.matrix, part.offset, block[linear]), lower)
        uses = None
        for kind in np.flatnonzero(np.bincount(table.kind)).tolist():
            chosen = np.flatnonzero(table.kind == kind)
            if kind >= FIRST_SCALAR_TERM:
                if uses is None:
                    matrix = self.stacked()
                    self.substituted, uses = self.substitutable(matrix), matrix.tocsc()
                self.add_scalar_terms(kind, table.select(chosen), block[chosen], uses)
            elif kind > ConeType.NONPOSITIVE:
                self.add_cones(kind, table.select(chosen), block[chosen])

    def finish(self) -> GraphForm:
        self.add_all()
        form, matrix = self.form, self.stacked()
        matrix.data[np.pad(self.substituted, (0, self.columns - len(form.cost)))[matrix.indices]] = 0.0
        matrix.eliminate_zeros()
        row_lower, row_upper, row_block = (np.concatenate(each) for each in zip(*self.row_parts, strict=True))
        added = np.full(self.columns - len(form.cost), np.inf)
        lower = np.concatenate([np.where(self.substituted, 0.0, form.lower), -added, row_lower])
        upper = np.concatenate([np.where(self.substituted, 0.0, form.upper), added, row_upper])
        cost = np.zeros(len(lower))
        cost[: len(form.cost)] = np.where(self.substituted, 0.0, form.cost)

        def placed(variable: Ints) -> Ints:
            return np.where(variable >= _ACTIVITY, variable - _ACTIVITY + self.columns, variable)

        for variable, slope, offset in self.nonnegative:
            np.maximum.at(lower, placed(variable[slope > 0]), -offset[slope > 0] / slope[slope > 0])
            np.minimum.at(upper, placed(variable[slope < 0]), -offset[slope < 0] / slope[slope < 0])
        terms = SmoothTerms.joined(self.terms)
        terms = replace(terms, variable=placed(terms.variable), divisor=placed(terms.divisor))
        is_quadratic = (terms.function == ConeType.SQUARE) & (terms.row == OBJECTIVE)
        squares = terms.take(np.flatnonzero(is_quadratic))
        twice = 2 * squares.weight * squares.slope
        return GraphForm(
            matrix=matrix,
            cost=cost + sum_by(squares.variable, twice * squares.offset, len(cost)),
            quadratic=sum_by(squares.variable, twice * squares.slope, len(cost)),
            constant=float(squares.weight @ squares.offset**2),
            lower=lower,
            upper=upper,
            block=np.concatenate([*self.column_blocks, row_block]),
            terms=terms.take(np.flatnonzero(~is_quadratic)),
        )
