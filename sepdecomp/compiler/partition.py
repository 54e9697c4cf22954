"""Cuts a draft into blocks. The declaration decides ownership; connected parts assign what is left."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler.constraints import FIRST_TERM, ConstraintTable
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.compiler.presolve import renumbered, simplified, untangled
from sepdecomp.utilities.arrays import Bools, Floats, Ints, starts_of, sum_by


class NotSeparableError(Exception):
    """A constraint or term, `source`, involves two blocks."""

    def __init__(self, source: Any, first: int, second: int) -> None:
        super().__init__(source, first, second)
        self.source, self.blocks = source, (first, second)


@dataclass(frozen=True, eq=False)
class Partition:
    """A form, with what it leaves out: constants, and the way back to the user's variables."""

    form: BlockForm
    constant: Floats
    """Each block's additive constant."""
    fixed_block: Ints
    fixed_row: Ints
    fixed_amount: Floats
    variables: list[ColumnMap]
    helpers: list[ColumnMap]


def partition(lowered: LoweredModel, rows: int) -> Partition:
    """Simplify a draft with nothing pending, and sort it by block. There are `rows` coupling rows."""
    count, blocks = len(lowered.owner), lowered.blocks
    objective, uses = lowered.objective, lowered.uses
    moving = objective.column >= 0
    cost = sum_by(objective.column[moving], objective.value[moving], count)
    constant = sum_by(-1 - objective.column[~moving], objective.value[~moving], blocks)
    moving, row = uses.column >= 0, lowered.use_rows[uses.row]
    use = sp.csc_array((uses.value[moving], (row[moving], uses.column[moving])), shape=(rows, count))
    use.eliminate_zeros()
    used = np.diff(use.indptr) > 0

    lower, upper = lowered.lower.copy(), lowered.upper.copy()
    integer = np.zeros(count, dtype=bool)
    integer[lowered.integer] = True
    constraints = simplified(lowered.constraints(), lower, upper, cost, used, integer)
    idle = ~(used | (cost != 0) | constraints.defined())
    idle[constraints.matrix.indices] = False
    idle &= lower <= upper
    lower[idle] = upper[idle] = np.clip(0.0, lower[idle], upper[idle])
    owner, constraint_owner = _owners(lowered, constraints)

    order = owner.argsort(kind="stable")
    column = np.empty(count, dtype=np.int64)
    column[order] = np.arange(count)
    constraints = renumbered(constraints.select(constraint_owner.argsort(kind="stable")), column, count)

    # An entry is a (block, row) pair, numbered in that order.
    held = use.tocoo()
    pairs, entry = _numbered(owner[held.col] * rows + held.row)
    matrix = sp.csr_array((held.data, (entry, column[held.col])), shape=(len(pairs), count))
    constant_pairs, which = _numbered((-1 - uses.column[~moving]) * rows + row[~moving])
    amount = sum_by(which, uses.value[~moving], len(constant_pairs))
    at = np.searchsorted(pairs, constant_pairs)
    joins = np.append(pairs, -1)[at] == constant_pairs
    entry_block, entry_row = np.divmod(pairs, max(rows, 1))
    form = BlockForm(
        column_start=starts_of(np.bincount(owner, minlength=blocks)),
        lower=lower[order],
        upper=upper[order],
        cost=cost[order],
        constraint_start=starts_of(np.bincount(constraint_owner, minlength=blocks)),
        constraints=constraints,
        entry_start=starts_of(np.bincount(entry_block, minlength=blocks)),
        entry_row=entry_row,
        use=matrix,
        offset=sum_by(at[joins], amount[joins], len(pairs)),
        convex=abs(matrix) @ _nonlinear(lowered, constraints, column) > 0,
        integer=integer[order],
    )
    fixed_block, fixed_row = np.divmod(constant_pairs[~joins], max(rows, 1))
    variables, helpers = (
        [ColumnMap(expression, np.where(columns < 0, -1, column[columns])) for expression, columns in mirrors]
        for mirrors in (lowered.variables, lowered.helpers)
    )
    return Partition(form, constant, fixed_block, fixed_row, amount[~joins], variables, helpers)


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys in order, and each key's place among them."""
    if (np.diff(keys) > 0).all():
        return keys, np.arange(len(keys))
    return np.unique(keys, return_inverse=True)


def _nonlinear(lowered: LoweredModel, constraints: ConstraintTable, column: Ints) -> Floats:
    """Mark the columns that stand for a nonlinear function of the user's variables."""
    nonlinear = constraints.defined().astype(float)
    for expression, columns in lowered.helpers:
        if not expression.is_affine():
            nonlinear[column[columns]] = 1.0
    return nonlinear


def _owners(lowered: LoweredModel, constraints: ConstraintTable) -> tuple[Ints, Ints]:
    """Return the block of each column and of each bundle, or raise `NotSeparableError`."""
    terms = np.flatnonzero(constraints.kind >= FIRST_TERM)
    holder = np.concatenate([constraints.of_nonzero(), terms])
    columns = np.concatenate([constraints.matrix.indices, constraints.column[terms]])
    owner = lowered.owner.copy()
    unknown = owner < 0
    if unknown.any():
        # Bundles that share an ownerless column form one part, which belongs to a block that it touches.
        size, loose = len(constraints) + len(owner), unknown[columns]
        links = sp.coo_array(
            (np.ones(loose.sum()), (holder[loose], len(constraints) + columns[loose])), (size, size)
        )
        count, part = connected_components(links, directed=False)
        part_owner = np.zeros(count, dtype=np.int64)
        part_owner[part[holder[~loose]]] = owner[columns[~loose]]
        owner[unknown] = part_owner[part[len(constraints) :][unknown]]
    constraint_owner = np.array([run.block for run in lowered.runs], dtype=np.int64)[constraints.source]
    constraint_owner[holder] = owner[columns]
    tied = np.flatnonzero(constraint_owner[holder] != owner[columns])
    if len(tied):
        bundle = holder[tied[0]]
        first, second = sorted((int(constraint_owner[bundle]), int(owner[columns[tied[0]]])))
        raise NotSeparableError(lowered.runs[constraints.source[bundle]].source, first, second)
    return owner, constraint_owner


def check_ties(lowered: LoweredModel) -> None:
    """Raise `NotSeparableError` if a constraint or term involves two blocks, even one that can never bind."""
    if _may_tie(lowered):
        _owners(lowered, untangled(lowered.constraints(), outside_columns(lowered)))


def outside_columns(lowered: LoweredModel) -> Bools:
    """Mark the columns that the objective or a coupling holds."""
    outside = np.zeros(len(lowered.owner), dtype=bool)
    for lines in lowered.objective, lowered.uses:
        outside[lines.column[(lines.column >= 0) & (lines.value != 0)]] = True
    return outside


def _may_tie(lowered: LoweredModel) -> bool:
    if (lowered.owner < 0).any():
        return True
    for run in lowered.runs:
        if not (run.rows.plain and run.width == 1):
            bundle, owner = run.rows.row // run.width, lowered.owner[run.rows.column]
            some_owner = np.zeros(run.rows.size // run.width, dtype=np.int64)
            some_owner[bundle] = owner
            if (some_owner[bundle] != owner).any():
                return True
    return False
