"""Writes the blocks that kernels can solve as their table."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, FIRST_TERM, HALF_LINE_TERMS, ConeType
from sepdecomp.compiler.form import BlockForm, Slice
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.subproblems.kernels import table as t
from sepdecomp.subproblems.kernels.knots import piecewise_linear
from sepdecomp.subproblems.kernels.suitability import one_column, survey
from sepdecomp.subproblems.kernels.table import Table
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, segment_ids, starts_of, sum_by

MAX_OVER_SMALLEST_TERM = 1e3
"""A row's scale is at most this times its smallest term, so that a big M does not loosen its tolerance,"""
MIN_SHARE_OF_LARGEST_TERM = 1e-9
"""but at least this share of its largest, below which a coefficient may be noise."""
SPARE_ROOM = 1.25
"""An array is made this many times as long as the blocks so far suggest, to spare copying it."""


class Tabulated(NamedTuple):
    """A table, with a first guess of its variables and duals."""

    table: Table
    value: Floats
    dual: Floats


def tabulate(program: ScaledProgram, chosen: Bools, threads: int = 1) -> Tabulated:
    """Return the table of those of the chosen blocks that fit."""
    form = program.form
    chosen = chosen & survey(form).fits

    def of_slice(part: Slice) -> tuple[Tabulated, slice, slice]:
        own, blocks, columns, entries = part
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            tabulation = _Tabulation(own, program.shift[columns], program.scale[columns], chosen[blocks])
            return tabulation.finish(), columns, entries

    whole = _Concatenation()
    for table, columns, entries in form.map_slices(of_slice, threads):
        if len(table.table.block_cost) == form.blocks:
            return table
        whole.append(table, columns.start, entries.start, columns.stop / len(form.cost))
    return whole.finish()


class _Concatenation:
    """Puts the tables of consecutive blocks together, without holding them all at once."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.lengths = dict.fromkeys((*Table._fields, "value", "dual"), 0)

    def append(self, part: Tabulated, first_column: int, first_entry: int, share_done: float) -> None:
        table = part.table
        before = self.lengths
        table.block[:] += np.array([before["variable"], before["rhs"], first_entry], dtype=np.int32)
        lifted = table.link[:, t.COLUMN] < 0
        shifts = first_column, before["knot"], before["curve"], before["use"], before["nonzero"]
        table.link[:] += np.array(shifts, dtype=np.int32)
        table.link[lifted, t.COLUMN] = -1
        table.use_entry[:] += first_entry
        for name, array in zip(self.lengths, (*table, part.value, part.dual), strict=True):
            # The row for the ends gives way to the next table's first.
            start = max(self.lengths[name] - 1, 0) if name in ("block", "link") else self.lengths[name]
            self._room(name, array, start, share_done)[start : start + len(array)] = array
            self.lengths[name] = start + len(array)

    def _room(self, name: str, array: Any, start: int, share_done: float) -> Any:
        needed = start + len(array)
        if name not in self.arrays or needed > len(self.arrays[name]):
            longer = np.empty(
                (int(SPARE_ROOM * needed / max(share_done, 0.01)), *array.shape[1:]), dtype=array.dtype
            )
            longer[:start] = self.arrays.get(name, array)[:start]
            self.arrays[name] = longer
        return self.arrays[name]

    def finish(self) -> Tabulated:
        *table, value, dual = (self.arrays[name][:length] for name, length in self.lengths.items())
        return Tabulated(Table._make(table), value, dual)


class _Tabulation:
    def __init__(self, form: BlockForm, shift: Floats, scale: Floats, chosen: Bools) -> None:
        constraints = form.constraints
        self.form = form
        self.scale = scale
        self.defined = constraints.defined()
        self.constraint_block = segment_ids(form.constraint_start)
        self.taken = chosen[self.constraint_block]
        self.costed = self.taken & (constraints.kind >= FIRST_TERM)
        self.costed[self.costed] = form.cost[constraints.column[self.costed]] > 0
        self.scalars = np.flatnonzero(self.costed & (constraints.kind >= FIRST_SCALAR_TERM))
        entry_block = segment_ids(form.entry_start)
        self.entries = np.flatnonzero(chosen[entry_block])
        self.constant = np.zeros(form.blocks)

        # Rows of several columns, of terms and then of uses, each get a variable.
        rows = constraints.start[self.scalars]
        self.wide_term = np.diff(constraints.matrix.indptr)[rows] > 1
        self.wide_use = (np.diff(form.use.indptr) > 1)[self.entries] & ~form.convex[self.entries]
        wide_entries = self.entries[self.wide_use]
        self.lifted = _stacked(constraints.matrix[rows[self.wide_term]], form.use[wide_entries])
        self.lifted_block = np.concatenate(
            [self.constraint_block[self.scalars[self.wide_term]], entry_block[wide_entries]]
        )
        plain = np.flatnonzero(chosen[form.owner] & ~self.defined)
        block = np.concatenate([form.owner[plain], self.lifted_block])
        self.count = len(block)
        order = block.argsort(kind="stable") if len(self.lifted_block) else slice(None)
        self.block = block[order]
        place = np.empty(self.count, dtype=np.int64)
        place[order] = np.arange(self.count)
        self.variable_of = np.full(len(form.cost), -1)
        self.variable_of[plain] = place[: len(plain)]
        self.lifted_variable = place[len(plain) :]

        def laid_out(of_columns: Floats, of_lifted: float | Floats) -> Floats:
            lifted = np.broadcast_to(of_lifted, len(self.lifted_block))
            return np.concatenate([of_columns[plain], lifted])[order]

        self.variable = variable = np.zeros((self.count, 6))
        variable[:, t.LOW] = laid_out(form.lower, -np.inf)
        variable[:, t.HIGH] = laid_out(form.upper, np.inf)
        variable[:, t.LINEAR] = laid_out(form.cost, 0.0)
        scale = laid_out(scale, np.sqrt(self.lifted.power(2) @ scale**2))
        self.moves = scale > 0
        self.value = laid_out(shift, self.lifted @ shift)
        variable[:, t.SCALE] = np.where(self.moves, scale, np.where(self.value != 0, np.abs(self.value), 1.0))
        self.link = np.zeros((self.count + 1, 5), dtype=np.int32)
        self.link[:-1, t.COLUMN] = np.concatenate([plain, np.full(len(self.lifted_block), -1)])[order]
        self.link[-1, t.COLUMN] = -1

    def by_variable(self, field: int, variable: Ints) -> Ints | slice:
        """Record where each variable's items start, and return the order that sorts them so."""
        if len(variable):
            self.link[:, field] = starts_of(np.bincount(variable, minlength=self.count))
        return slice(None) if (variable[1:] >= variable[:-1]).all() else variable.argsort(kind="stable")

    def curves(self) -> Floats:
        """Add up each variable's squares, and return the other scalar terms."""
        constraints = self.form.constraints
        table = self.variable
        rows = constraints.start[self.scalars]
        kind = constraints.kind[self.scalars]
        at = constraints.matrix.indptr[rows]
        variable = self.variable_of[constraints.matrix.indices[at]]
        variable[self.wide_term] = self.lifted_variable[: self.wide_term.sum()]
        slope = np.where(self.wide_term, 1.0, constraints.matrix.data[at])
        factor = self.form.cost[constraints.column[self.scalars]]
        root = -constraints.offset[rows] / slope

        square = kind == ConeType.SQUARE
        owner = variable[square]
        curvature = 2 * (factor * slope**2)[square]
        table[:, t.QUADRATIC] = total = sum_by(owner, curvature, self.count)
        if (center := root[square]).any():
            table[:, t.CENTER] = sum_by(owner, curvature / total[owner] * center, self.count)
            rest = curvature * (center - table[owner, t.CENTER]) ** 2 / 2
            self.constant += sum_by(self.block[owner], rest, self.form.blocks)

        wide = np.flatnonzero(self.wide_term)
        half_line = wide[np.isin(kind[wide], HALF_LINE_TERMS)]
        table[variable[half_line], t.LOW] = root[half_line]
        others = np.flatnonzero(~square)
        others = others[self.by_variable(t.FIRST_CURVE, variable[others])]
        rows = rows[others]
        fields = (
            kind[others],
            factor[others],
            slope[others],
            constraints.offset[rows],
            constraints.parameter[rows],
        )
        return np.stack(fields, axis=1)

    def knots(self) -> Floats:
        """Add each maximum's base piece to its variable's cost, and return the knots."""
        constraints = self.form.constraints
        table = self.variable
        chosen = np.flatnonzero(self.costed & (constraints.kind == ConeType.MAXIMUM))
        if not len(chosen):
            return np.zeros((0, 5))
        maxima = constraints.select(chosen)
        variable = self.variable_of[one_column(maxima.matrix.indptr[maxima.start], maxima.matrix.indices)[0]]
        factor = self.form.cost[maxima.column]
        pieces = piecewise_linear(maxima, factor, variable, table[variable, t.LOW], table[variable, t.HIGH])
        table[:, t.LINEAR] += sum_by(variable, pieces.slope, self.count)
        self.constant += sum_by(self.block[variable], pieces.constant, self.form.blocks)
        return pieces.knot[self.by_variable(t.FIRST_KNOT, pieces.variable)]

    def uses(self) -> tuple[Floats, Ints]:
        """Return each entry's use as a function of one variable, and the entries in that order."""
        form = self.form
        constraints = form.constraints
        count = len(self.entries)
        matrix = form.use if count == form.use.shape[0] else form.use[self.entries]
        column = matrix.indices
        amount = matrix.data
        use = np.zeros((count, 3))
        use[:, 2] = form.offset[self.entries]
        squared = self.defined[column]
        if squared.any():
            entry = segment_ids(matrix.indptr)
            row_of = np.zeros(len(form.cost), dtype=np.int64)
            squares = constraints.kind == ConeType.SQUARE
            row_of[constraints.column[squares]] = constraints.start[:-1][squares]
            row = row_of[column[squared]]
            at = constraints.matrix.indptr[row]
            shift = constraints.offset[row]
            slope = constraints.matrix.data[at]
            use[:, 1] = sum_by(entry[squared], 2 * amount[squared] * slope**2, count)
            use[:, 2] += sum_by(entry[squared], amount[squared] * shift**2, count)
            column, amount = column.copy(), amount.copy()
            column[squared] = constraints.matrix.indices[at]
            amount[squared] *= 2 * slope * shift
        total = amount if len(amount) == count else np.add.reduceat(amount, matrix.indptr[:-1])
        use[:, 0] = np.where(self.wide_use, 1.0, total)
        variable = self.variable_of[column[matrix.indptr[:-1]]]
        variable[self.wide_use] = self.lifted_variable[self.wide_term.sum() :]
        order = self.by_variable(t.FIRST_USE, variable)
        return use[order], self.entries[order].astype(np.int32)

    def rows(self) -> tuple[sp.csc_array, Floats, Ints, Ints]:
        """Return the scaled rows, their right-hand sides and `Table.row`, and where each block's start."""
        constraints = self.form.constraints
        lifted = len(self.lifted_block)
        local = np.flatnonzero(self.taken & (constraints.kind <= ConeType.NONPOSITIVE))
        count = len(local) + lifted
        block = np.concatenate([self.constraint_block[local], self.lifted_block])
        starts = starts_of(np.bincount(block, minlength=self.form.blocks))
        if not count:
            return sp.csc_array((0, self.count)), np.zeros(0), np.zeros((0, 3), dtype=np.int32), starts
        written = _stacked(constraints.matrix[constraints.start[local]], self.lifted)
        row = np.concatenate([segment_ids(written.indptr), np.arange(len(local), count)])
        variable = np.concatenate([self.variable_of[written.indices], self.lifted_variable])
        value = np.concatenate([written.data, np.full(lifted, -1.0)])
        scale = _row_scales(
            row, np.abs(value) * self.variable[variable, t.SCALE], self.moves[variable], count
        )
        # Sorting by last variable makes chains banded, and leaves rows over everything for the end.
        order = np.lexsort((np.bincount(row, minlength=count), max_by(row, variable + 0.0, count), block))
        rank = np.empty(count, dtype=np.int64)
        rank[order] = np.arange(count)
        matrix = sp.csc_array((value / scale[row], (rank[row], variable)), shape=(count, self.count))
        matrix.sort_indices()
        self.link[:, t.FIRST_NONZERO] = matrix.indptr

        top = starts[block[order]]
        envelope = np.arange(count)
        first_row = matrix.indices[matrix.indptr[segment_ids(matrix.indptr)]]
        np.minimum.at(envelope, matrix.indices, first_row.astype(np.int64, copy=False))
        stored = starts_of(np.arange(count) - envelope + 1)
        inequality = np.append(constraints.kind[local] == ConeType.NONPOSITIVE, np.zeros(lifted, dtype=bool))
        figures = np.column_stack([envelope - top, stored[1:] - stored[top] - 1, inequality[order]])
        rhs = np.concatenate([-constraints.offset[constraints.start[local]], np.zeros(lifted)]) / scale
        return matrix, rhs[order], figures.astype(np.int32), starts

    def first_duals(self, matrix: sp.csc_array, curve: Floats) -> Floats:
        """Return duals at which the variable of each lifted logarithm takes a likely value."""
        dual = np.zeros(matrix.shape[0])
        if not self.wide_term.any():
            return dual
        owner = segment_ids(self.link[:, t.FIRST_CURVE])
        logs = (curve[:, t.KIND] == ConeType.NEGATIVE_LOG) & (self.link[owner, t.COLUMN] < 0)
        variable = owner[logs]
        likely = np.abs(self.value[variable] + curve[logs, t.SHIFT]) + self.variable[variable, t.SCALE]
        at = matrix.indptr[variable]
        dual[matrix.indices[at]] = curve[logs, t.FACTOR] / likely / matrix.data[at]
        return dual

    def finish(self) -> Tabulated:
        form = self.form
        curve = self.curves()
        knot = self.knots()
        use, use_entry = self.uses()
        matrix, rhs, row, row_start = self.rows()
        variable_start = starts_of(np.bincount(self.block, minlength=form.blocks))
        cost_scale = max_by(form.owner, np.abs(form.cost) * self.scale, form.blocks)
        row_in_block = matrix.indices - row_start[self.block].repeat(np.diff(matrix.indptr))
        table = Table(
            np.column_stack([variable_start, row_start, form.entry_start]).astype(np.int32),
            np.column_stack([self.constant, cost_scale]),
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


def _stacked(top: sp.csr_array, bottom: sp.csr_array) -> sp.csr_array:
    if not top.shape[0] or not bottom.shape[0]:
        return top if top.shape[0] else bottom
    return sp.vstack([top, bottom], format="csr")


def _row_scales(row: Ints, sizes: Floats, moves: Bools, count: int) -> Floats:
    """Return a size for each row, from those of its terms whose variables can move, if it has any."""
    largest = max_by(row, sizes * moves, count)
    smallest = -max_by(row, np.where(moves, -sizes, -np.inf), count, empty=-np.inf)
    scale = np.clip(MAX_OVER_SMALLEST_TERM * smallest, MIN_SHARE_OF_LARGEST_TERM * largest, largest)
    if not scale.all():
        scale = np.where(scale > 0, scale, max_by(row, sizes, count))
        scale[scale == 0] = 1.0
    return scale
