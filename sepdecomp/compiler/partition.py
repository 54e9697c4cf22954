"""Sorts a lowered model into blocks. The declaration decides ownership; connectivity assigns the rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler.affine import Affine
from sepdecomp.compiler.constraints import FIRST_TERM, ConstraintTable
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.compiler.presolve import simplified, untangled
from sepdecomp.utilities.arrays import Bools, Floats, Ints, segment_ids, starts_of, sum_by


class NotSeparableError(Exception):
    """A constraint or term, `source`, involves two blocks."""

    def __init__(self, source: Any, first: int, second: int) -> None:
        super().__init__(source, first, second)
        self.source = source
        self.blocks = first, second


@dataclass(frozen=True, eq=False)
class Partition:
    """A block form, with what it leaves out: constants, and the way back to the user's variables.

    Attributes
    ----------
    constant : array
        Each block's additive constant.
    fixed_block, fixed_row, fixed_amount : array
        The uses that are constants.
    variables, helpers, definitions
        As in `LoweredModel`, over the form's columns.
    """

    form: BlockForm
    constant: Floats
    fixed_block: Ints
    fixed_row: Ints
    fixed_amount: Floats
    variables: list[ColumnMap]
    helpers: list[ColumnMap]
    definitions: ConstraintTable | None = None

    @cached_property
    def terms(self) -> ConstraintTable:
        """A table whose `tighten` sets every column that is a function of others."""
        constraints = self.form.constraints
        if self.definitions is None:
            return constraints
        return constraints.without(constraints.kind < FIRST_TERM) + self.definitions


def partition(lowered: LoweredModel, rows: int) -> Partition:
    """Presolve a model with nothing pending, and sort it by block. There are `rows` coupling rows."""
    count = len(lowered.owner)
    blocks = lowered.blocks
    objective, constants = _apart(lowered.objective)
    cost = sum_by(objective.column, objective.value, count)
    constant = sum_by(-1 - constants.column, constants.value, blocks)
    uses, constant_uses = _apart(lowered.uses)
    use = sp.csc_array((uses.value, (lowered.use_rows[uses.row], uses.column)), shape=(rows, count))
    use.eliminate_zeros()
    used = use.indptr[1:] > use.indptr[:-1]
    integer = np.zeros(count, dtype=bool)
    integer[lowered.integer] = True

    lower = lowered.lower.copy()
    upper = lowered.upper.copy()
    kept = used.copy()
    if lowered.definitions is not None:
        kept[lowered.definitions.matrix.indices] = True
    constraints = simplified(lowered.constraints(), lower, upper, cost, kept, integer)
    _fix_idle_columns(constraints, lower, upper, used | (cost != 0), lowered.definitions)
    owner, constraint_owner = _owners(lowered, constraints)
    nonlinear = _nonlinear(lowered, constraints) & used

    if not _is_sorted(constraint_owner):
        constraints = constraints.select(constraint_owner.argsort(kind="stable"))
    constraint_start = starts_of(np.bincount(constraint_owner, minlength=blocks))
    del constraint_owner
    column_start = starts_of(np.bincount(owner, minlength=blocks))
    variables, helpers, definitions = lowered.variables, lowered.helpers, lowered.definitions
    used_column: Ints = np.flatnonzero(used)
    if len(used_column) < use.nnz:
        used_column = segment_ids(use.indptr)
    entry_keys = owner[used_column]
    entry_keys *= rows
    entry_keys += use.indices
    if not _is_sorted(owner):
        order = owner.argsort(kind="stable")
        # One at a time, so that each can take the memory of the one before.
        lower = lower[order]
        upper = upper[order]
        cost = cost[order]
        integer = integer[order]
        nonlinear = nonlinear[order]
        column = _inverse(order)
        del order
        constraints = constraints.renumbered(column, count)
        used_column = column[used_column]
        variables = [each.renumbered(column) for each in variables]
        helpers = [each.renumbered(column) for each in helpers]
        definitions = None if definitions is None else definitions.renumbered(column, count)

    # An entry is a (block, row) pair, numbered in that order.
    pairs, matrix = _by_entry(entry_keys, used_column, use.data, count)
    constant_keys = (-1 - constant_uses.column) * rows + lowered.use_rows[constant_uses.row]
    constant_pairs, which = np.unique(constant_keys, return_inverse=True)
    amount = sum_by(which, constant_uses.value, len(constant_pairs))
    at = np.searchsorted(pairs, constant_pairs)
    has_entry = at < len(pairs)
    has_entry[has_entry] = pairs[at[has_entry]] == constant_pairs[has_entry]
    entry_block, entry_row = np.divmod(pairs, max(rows, 1))
    form = BlockForm(
        column_start=column_start,
        lower=lower,
        upper=upper,
        cost=cost,
        constraint_start=constraint_start,
        constraints=constraints,
        entry_start=starts_of(np.bincount(entry_block, minlength=blocks)),
        entry_row=entry_row,
        use=matrix,
        offset=sum_by(at[has_entry], amount[has_entry], len(pairs)),
        convex=abs(matrix) @ nonlinear > 0 if nonlinear.any() else np.zeros(len(pairs), dtype=bool),
        integer=integer,
    )
    fixed_block, fixed_row = np.divmod(constant_pairs[~has_entry], max(rows, 1))
    return Partition(
        form, constant, fixed_block, fixed_row, amount[~has_entry], variables, helpers, definitions
    )


def _apart(rows: Affine) -> tuple[Affine, Affine]:
    """Return the triplets of columns, and those of the blocks' constants."""
    is_constant = rows.column < 0
    if not is_constant.any():
        return rows, Affine.constant(rows.offset)
    variable, constant = (
        Affine(rows.row[kept], rows.column[kept], rows.value[kept], rows.offset)
        for kept in (~is_constant, is_constant)
    )
    return variable, constant


def _is_sorted(keys: Ints) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


def _inverse(order: Ints) -> Ints:
    inverse = np.empty(len(order), dtype=np.int64)
    inverse[order] = np.arange(len(order))
    return inverse


def _by_entry(keys: Ints, columns: Ints, values: Floats, count: int) -> tuple[Ints, sp.csr_array]:
    """Return the distinct keys in order, and the matrix with a row for each. A key's columns rise."""
    if not _is_sorted(keys):
        order = keys.argsort(kind="stable")
        keys, columns, values = keys[order], columns[order], values[order]
    is_start = np.ones(len(keys) + 1, dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_start[1:-1])
    indptr = np.flatnonzero(is_start)
    matrix = sp.csr_array((values, columns, indptr), shape=(len(indptr) - 1, count))
    return keys if len(indptr) > len(keys) else keys[indptr[:-1]], matrix


def _fix_idle_columns(
    constraints: ConstraintTable,
    lower: Floats,
    upper: Floats,
    outside: Bools,
    definitions: ConstraintTable | None,
) -> None:
    """Fix each column that appears nowhere at the value nearest to zero."""
    idle = ~(outside | constraints.defined()) & (lower <= upper)
    idle[constraints.matrix.indices] = False
    if definitions is not None:
        idle[definitions.column] = False
    lower[idle] = upper[idle] = np.clip(0.0, lower[idle], upper[idle])


def _nonlinear(lowered: LoweredModel, constraints: ConstraintTable) -> Bools:
    """Mark the columns that stand for a nonlinear function of the user's variables."""
    nonlinear = constraints.defined()
    for expression, columns in lowered.helpers:
        if not expression.is_affine():
            nonlinear[columns] = True
    return nonlinear


def _owners(lowered: LoweredModel, constraints: ConstraintTable) -> tuple[Ints, Ints]:
    """Return the block of each column and of each constraint, or raise `NotSeparableError`."""
    owner = lowered.owner
    if owner.min(initial=0) < 0:
        owner = _with_all_owners(owner, constraints)
    start = constraints.matrix.indptr[constraints.start]
    counts = np.diff(start)
    of_nonzero = owner[constraints.matrix.indices]
    if counts.all():
        constraint_owner = of_nonzero[start[:-1]]
    else:
        declared = np.array([group.block for group in lowered.runs], dtype=np.int64)
        constraint_owner = declared[constraints.source]
        constraint_owner[counts > 0] = of_nonzero[start[:-1][counts > 0]]
    is_term = constraints.kind >= FIRST_TERM
    constraint_owner[is_term] = owner[constraints.column[is_term]]
    linking = np.flatnonzero(constraint_owner.repeat(counts) != of_nonzero)
    if len(linking):
        constraint = np.searchsorted(start, linking[0], side="right") - 1
        first, second = sorted((int(constraint_owner[constraint]), int(of_nonzero[linking[0]])))
        raise NotSeparableError(lowered.runs[constraints.source[constraint]].source, first, second)
    return owner, constraint_owner


def _with_all_owners(owner: Ints, constraints: ConstraintTable) -> Ints:
    """Give each component that ownerless columns connect to a block that it touches."""
    terms = np.flatnonzero(constraints.kind >= FIRST_TERM)
    holder = np.concatenate([constraints.of_nonzero(), terms])
    columns = np.concatenate([constraints.matrix.indices, constraints.column[terms]])
    unknown = owner < 0
    loose = unknown[columns]
    size = len(constraints) + len(owner)
    edges = holder[loose], len(constraints) + columns[loose]
    graph = sp.coo_array((np.ones(loose.sum()), edges), (size, size))
    count, component = connected_components(graph, directed=False)
    component_owner = np.zeros(count, dtype=np.int64)
    component_owner[component[holder[~loose]]] = owner[columns[~loose]]
    return np.where(unknown, component_owner[component[len(constraints) :]], owner)


def check_separable(lowered: LoweredModel) -> None:
    """Raise `NotSeparableError` if a constraint or term involves two blocks, even one that can never bind."""
    if _may_link(lowered):
        _owners(lowered, untangled(lowered.constraints(), outside_columns(lowered)))


def outside_columns(lowered: LoweredModel) -> Bools:
    """Mark the columns that the objective or a coupling holds."""
    outside = np.zeros(len(lowered.owner), dtype=bool)
    for rows in lowered.objective, lowered.uses:
        outside[rows.column[(rows.column >= 0) & (rows.value != 0)]] = True
    return outside


def _may_link(lowered: LoweredModel) -> bool:
    if lowered.owner.min(initial=0) < 0:
        return True
    for group in lowered.runs:
        rows = group.rows
        if not (rows.plain and group.width == 1):
            constraint = rows.row if group.width == 1 else rows.row // group.width
            owner = lowered.owner[rows.column]
            some_owner = np.zeros(rows.size // group.width, dtype=np.int64)
            some_owner[constraint] = owner
            if (some_owner[constraint] != owner).any():
                return True
    return False
