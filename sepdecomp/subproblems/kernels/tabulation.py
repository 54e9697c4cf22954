"""Finds the blocks of a program that kernels can solve, and writes them as a table."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import (
    FIRST_SCALAR_TERM,
    FIRST_TERM,
    HALF_LINE_TERMS,
    ConeType,
    ConstraintTable,
)
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.subproblems.kernels import table as t
from sepdecomp.subproblems.kernels.table import Table
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, segment_ids, starts_of, sum_by


class Tabulated(NamedTuple):
    """A table, with a first guess of its variables and duals."""

    table: Table
    value: Floats
    dual: Floats


def _spread(groups: Ints, columns: Ints, count: int) -> tuple[Ints, Bools]:
    """Return one column of each group (or -1), and whether the group has others too."""
    some, several = np.full(count, -1), np.zeros(count, dtype=bool)
    some[groups] = columns
    several[groups[some[groups] != columns]] = True
    return some, several


def survey(form: BlockForm) -> tuple[Bools, Ints]:
    """Return whether each block is of the kernels' class, and how many rows it would have."""
    constraints, defined = form.constraints, form.constraints.defined()
    block_of, holder, kind = segment_ids(form.constraint_start), constraints.of_nonzero(), constraints.kind
    column, several = _spread(holder, constraints.matrix.indices, len(constraints))
    linear, scalar = kind <= ConeType.NONPOSITIVE, kind >= FIRST_SCALAR_TERM
    allowed = linear | ((column >= 0) & (scalar | ((kind == ConeType.MAXIMUM) & ~several)))
    allowed[holder[defined[constraints.matrix.indices]]] = False
    fits = np.ones(form.blocks, dtype=bool)
    fits[block_of[~allowed]] = False
    fits[form.owner[(form.lower > form.upper) | (defined & (form.cost < 0))]] = False

    # A convex use must be a quadratic function of one column.
    stands_for = np.where(defined, -1, np.arange(len(defined)))
    squares = (kind == ConeType.SQUARE) & ~several
    stands_for[constraints.column[squares]] = column[squares]
    entry, entry_block = segment_ids(form.use.indptr), segment_ids(form.entry_start)
    bent = np.zeros(len(entry_block), dtype=bool)
    bent[entry[defined[form.use.indices]]] = True
    column, wide = _spread(entry, stands_for[form.use.indices], len(entry_block))
    fits[entry_block[(bent != form.convex) | (bent & wide) | (column < 0)]] = False
    with_row = np.concatenate([block_of[linear | (scalar & several)], entry_block[wide]])
    return fits, np.bincount(with_row, minlength=form.blocks)


def tabulate(program: ScaledProgram, chosen: Bools) -> Tabulated:
    """Return the table of the chosen blocks, which `survey` has found to fit."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return _Tabulation(program, chosen).finish()


class _Tabulation:
    def __init__(self, program: ScaledProgram, chosen: Bools) -> None:
        self.program, self.form = program, program.form
        form, constraints = program.form, program.form.constraints
        self.defined = constraints.defined()
        self.bundle_block = segment_ids(form.constraint_start)
        self.taken = chosen[self.bundle_block]
        self.costed = self.taken & (constraints.kind >= FIRST_TERM)
        self.costed[self.costed] = form.cost[constraints.column[self.costed]] > 0
        self.scalars = np.flatnonzero(self.costed & (constraints.kind >= FIRST_SCALAR_TERM))
        entry_block = segment_ids(form.entry_start)
        self.entries = np.flatnonzero(chosen[entry_block])

        # Lines of several columns, of terms and then of uses, each get a variable.
        lines = constraints.start[self.scalars]
        self.wide_term = np.diff(constraints.matrix.indptr)[lines] > 1
        self.wide_use = (np.diff(form.use.indptr) > 1)[self.entries] & ~form.convex[self.entries]
        self.lifted = sp.vstack(
            [constraints.matrix[lines[self.wide_term]], form.use[self.entries[self.wide_use]]], format="csr"
        )
        self.lifted_block = np.concatenate(
            [self.bundle_block[self.scalars[self.wide_term]], entry_block[self.entries[self.wide_use]]]
        )
        plain = np.flatnonzero(chosen[form.owner] & ~self.defined)
        block = np.concatenate([form.owner[plain], self.lifted_block])
        order = block.argsort(kind="stable")
        self.count, self.block = len(order), block[order]
        place = np.empty(self.count, dtype=np.int64)
        place[order] = np.arange(self.count)
        self.variable_of, self.lifted_variable = np.full(len(form.cost), -1), place[len(plain) :]
        self.variable_of[plain] = place[: len(plain)]

        def laid_out(of_columns: Floats, of_lifted: float | Floats) -> Floats:
            return np.concatenate([of_columns[plain], np.broadcast_to(of_lifted, len(self.lifted_block))])[
                order
            ]

        self.variable = variable = np.zeros((self.count, 6))
        variable[:, t.LOW], variable[:, t.HIGH] = laid_out(form.lower, -np.inf), laid_out(form.upper, np.inf)
        variable[:, t.LINEAR] = laid_out(form.cost, 0.0)
        reach = laid_out(program.scale, np.sqrt(self.lifted.power(2) @ program.scale**2))
        self.moves = reach > 0
        self.value = laid_out(program.shift, self.lifted @ program.shift)
        variable[:, t.REACH] = np.where(self.moves, reach, np.where(self.value != 0, np.abs(self.value), 1.0))
        self.link = np.zeros((self.count + 1, 5), dtype=np.int32)
        self.link[:-1, t.COLUMN] = np.concatenate([plain, np.full(len(self.lifted_block), -1)])[order]
        self.constant = np.zeros(form.blocks)

    def by_variable(self, field: int, variable: Ints, order: Ints | None = None) -> Ints:
        """Record where each variable's items start, and return the order that sorts them so."""
        self.link[:, field] = starts_of(np.bincount(variable, minlength=self.count))
        return variable.argsort(kind="stable") if order is None else order

    def curves(self) -> Floats:
        """Add up each variable's squares, and return the other scalar terms."""
        constraints, table = self.form.constraints, self.variable
        lines, kind = constraints.start[self.scalars], constraints.kind[self.scalars]
        at = constraints.matrix.indptr[lines]
        variable, slope = self.variable_of[constraints.matrix.indices[at]], constraints.matrix.data[at]
        variable[self.wide_term], slope[self.wide_term] = self.lifted_variable[: self.wide_term.sum()], 1.0
        factor, root = self.form.cost[constraints.column[self.scalars]], -constraints.offset[lines] / slope

        square = kind == ConeType.SQUARE
        owner, curvature = variable[square], 2 * (factor * slope**2)[square]
        table[:, t.QUADRATIC] = total = sum_by(owner, curvature, self.count)
        table[:, t.CENTRE] = sum_by(owner, curvature / total[owner] * root[square], self.count)
        rest = curvature * (root[square] - table[owner, t.CENTRE]) ** 2 / 2
        self.constant += sum_by(self.block[owner], rest, self.form.blocks)

        half_line = np.isin(kind, HALF_LINE_TERMS) & self.wide_term
        table[variable[half_line], t.LOW] = root[half_line]
        others = np.flatnonzero(~square)
        others = others[self.by_variable(t.FIRST_CURVE, variable[others])]
        lines = lines[others]
        fields = (
            kind[others],
            factor[others],
            slope[others],
            constraints.offset[lines],
            constraints.parameter[lines],
        )
        return np.stack(fields, axis=1)

    def knots(self) -> Floats:
        """Write each maximum as its first piece and the jumps of slope that follow."""
        constraints, table = self.form.constraints, self.variable
        maxima = constraints.select(np.flatnonzero(self.costed & (constraints.kind == ConeType.MAXIMUM)))
        variable = self.variable_of[_spread(maxima.of_nonzero(), maxima.matrix.indices, len(maxima))[0]]
        factor = self.form.cost[maxima.column]
        term, slope, intercept = _upper_envelopes(maxima)
        follows = np.flatnonzero(term[1:] == term[:-1]) + 1
        rise = slope[follows] - slope[follows - 1]
        position, owner = (intercept[follows - 1] - intercept[follows]) / rise, variable[term[follows]]
        # The first piece is the one that holds at the lower bound.
        passed = position <= table[owner, t.LOW]
        first = starts_of(np.bincount(term, minlength=len(maxima)))[:-1]
        first += np.bincount(term[follows[passed]], minlength=len(maxima))
        table[:, t.LINEAR] += sum_by(variable, factor * slope[first], self.count)
        self.constant += sum_by(self.block[variable], factor * intercept[first], self.form.blocks)
        inside = ~passed & (position < table[owner, t.HIGH])
        knots, owner = np.column_stack([position, factor[term[follows]] * rise])[inside], owner[inside]
        return knots[self.by_variable(t.FIRST_KNOT, owner, np.lexsort((knots[:, 0], owner)))]

    def uses(self) -> tuple[Floats, Ints]:
        """Return each entry's use as a function of one variable, and the entries in that order."""
        form, constraints, count = self.form, self.form.constraints, len(self.entries)
        matrix = form.use if count == form.use.shape[0] else form.use[self.entries]
        entry, column, amount = segment_ids(matrix.indptr), matrix.indices.copy(), matrix.data.copy()
        use = np.zeros((count, 3))
        use[:, 2] = form.offset[self.entries]
        bent = self.defined[column]
        if bent.any():
            line_of = np.zeros(len(form.cost), dtype=np.int64)
            squares = constraints.kind == ConeType.SQUARE
            line_of[constraints.column[squares]] = constraints.start[:-1][squares]
            line = line_of[column[bent]]
            at, shift = constraints.matrix.indptr[line], constraints.offset[line]
            slope = constraints.matrix.data[at]
            use[:, 1] = sum_by(entry[bent], 2 * amount[bent] * slope**2, count)
            use[:, 2] += sum_by(entry[bent], amount[bent] * shift**2, count)
            column[bent], amount[bent] = constraints.matrix.indices[at], 2 * amount[bent] * slope * shift
        use[:, 0] = np.where(self.wide_use, 1.0, sum_by(entry, amount, count))
        variable = self.variable_of[column[matrix.indptr[:-1]]]
        variable[self.wide_use] = self.lifted_variable[self.wide_term.sum() :]
        order = self.by_variable(t.FIRST_USE, variable)
        return use[order], self.entries[order]

    def rows(self) -> tuple[sp.csc_array, Floats, Ints, Ints]:
        """Return the scaled rows, their right-hand sides and figures, and where each block's start."""
        constraints, lifted = self.form.constraints, len(self.lifted_block)
        local = np.flatnonzero(self.taken & (constraints.kind <= ConeType.NONPOSITIVE))
        lines = sp.vstack([constraints.matrix[constraints.start[local]], self.lifted], format="csr")
        count, block = len(local) + lifted, np.concatenate([self.bundle_block[local], self.lifted_block])
        line = np.concatenate([segment_ids(lines.indptr), np.arange(len(local), count)])
        variable = np.concatenate([self.variable_of[lines.indices], self.lifted_variable])
        value = np.concatenate([lines.data, np.full(lifted, -1.0)])
        sizes = np.abs(value) * self.variable[variable, t.REACH]
        scale = max_by(line, sizes * self.moves[variable], count)
        scale = np.where(scale > 0, scale, max_by(line, sizes, count))
        scale[scale == 0] = 1.0
        # Sorting by last variable makes chains banded, and leaves rows over everything for the end.
        order = np.lexsort((np.bincount(line, minlength=count), max_by(line, variable + 0.0, count), block))
        rank = np.empty(count, dtype=np.int64)
        rank[order] = np.arange(count)
        matrix = sp.csc_array((value / scale[line], (rank[line], variable)), shape=(count, self.count))
        matrix.sort_indices()
        self.link[:, t.FIRST_NONZERO] = matrix.indptr

        starts = starts_of(np.bincount(block, minlength=self.form.blocks))
        top, envelope = starts[block[order]], np.arange(count)
        np.minimum.at(envelope, matrix.indices, matrix.indices[matrix.indptr[segment_ids(matrix.indptr)]])
        stored = starts_of(np.arange(count) - envelope + 1)
        inequality = np.concatenate(
            [constraints.kind[local] == ConeType.NONPOSITIVE, np.zeros(lifted, dtype=bool)]
        )
        figures = np.column_stack([envelope - top, stored[1:] - stored[top] - 1, inequality[order]])
        rhs = np.concatenate([-constraints.offset[constraints.start[local]], np.zeros(lifted)]) / scale
        return matrix, rhs[order], figures.astype(np.int32), starts

    def first_duals(self, matrix: sp.csc_array, curve: Floats) -> Floats:
        """Return duals at which the variable of each lifted logarithm takes a likely value."""
        owner = segment_ids(self.link[:, t.FIRST_CURVE])
        logs = (curve[:, t.KIND] == ConeType.NEGATIVE_LOG) & (self.link[owner, t.COLUMN] < 0)
        variable, dual = owner[logs], np.zeros(matrix.shape[0])
        likely = np.abs(self.value[variable] + curve[logs, t.SHIFT]) + self.variable[variable, t.REACH]
        at = matrix.indptr[variable]
        dual[matrix.indices[at]] = curve[logs, t.FACTOR] / likely / matrix.data[at]
        return dual

    def finish(self) -> Tabulated:
        form = self.form
        curve, knot = self.curves(), self.knots()
        use, use_entry = self.uses()
        matrix, rhs, row, row_start = self.rows()
        variable_start = starts_of(np.bincount(self.block, minlength=form.blocks))
        worth = max_by(form.owner, np.abs(form.cost) * self.program.scale, form.blocks)
        row_in_block = matrix.indices - row_start[self.block].repeat(np.diff(matrix.indptr))
        table = Table(
            np.column_stack([variable_start, row_start, form.entry_start]),
            np.column_stack([self.constant, worth]),
            self.variable,
            self.link,
            knot,
            curve,
            use,
            use_entry,
            matrix.data,
            row_in_block.astype(np.int32),
            rhs,
            row,
        )
        value = np.clip(self.value, self.variable[:, t.LOW], self.variable[:, t.HIGH])
        return Tabulated(
            Table._make(map(np.ascontiguousarray, table)), value, self.first_duals(matrix, curve)
        )


def _upper_envelopes(maxima: ConstraintTable) -> tuple[Ints, Floats, Floats]:
    """Return the term, slope and intercept of each line that is somewhere the largest, by rising slope."""
    term, slope = maxima.of_row, np.asarray(maxima.matrix.sum(axis=1), dtype=float)
    order = np.lexsort((maxima.offset, slope, term))
    term, slope, intercept = term[order], slope[order], maxima.offset[order]
    hidden = np.append((term[1:] == term[:-1]) & (slope[1:] == slope[:-1]), False)[: len(term)]
    while True:
        term, slope, intercept = term[~hidden], slope[~hidden], intercept[~hidden]
        crossing = -np.diff(intercept) / np.diff(slope)
        hidden = np.zeros(len(term), dtype=bool)
        hidden[1:-1] = (term[:-2] == term[2:]) & (crossing[:-1] >= crossing[1:])
        if not hidden.any():
            return term, slope, intercept
