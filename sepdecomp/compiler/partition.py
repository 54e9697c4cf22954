"""Cuts a draft into blocks. The declaration decides ownership; connected parts assign what is left."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.compiler.constraints import FIRST_TERM, Bundles
from sepdecomp.compiler.form import Form
from sepdecomp.compiler.lowered import Draft, Mirror
from sepdecomp.compiler.presolve import renumbered, simplified, untangled
from sepdecomp.utilities.arrays import Bools, Floats, Ints, starts_of, sum_by


class TieError(Exception):
    """A constraint or term, `source`, involves two blocks."""

    def __init__(self, source: Any, first: int, second: int) -> None:
        super().__init__(source, first, second)
        self.source, self.blocks = source, (first, second)


@dataclass(frozen=True, eq=False)
class Cut:
    """A form, with what it leaves out: constants, and the way back to the user's variables."""

    form: Form
    constant: Floats
    """Each block's additive constant."""
    fixed_block: Ints
    fixed_row: Ints
    fixed_amount: Floats
    variables: list[Mirror]
    helpers: list[Mirror]


def cut(draft: Draft, rows: int) -> Cut:
    """Simplify a draft with nothing pending, and sort it by block. There are `rows` coupling rows."""
    count, blocks = len(draft.owner), draft.blocks
    objective, uses = draft.objective, draft.uses
    moving = objective.column >= 0
    cost = sum_by(objective.column[moving], objective.value[moving], count)
    constant = sum_by(-1 - objective.column[~moving], objective.value[~moving], blocks)
    moving, row = uses.column >= 0, draft.use_rows[uses.line]
    use = sp.csc_array((uses.value[moving], (row[moving], uses.column[moving])), shape=(rows, count))
    use.eliminate_zeros()
    used = np.diff(use.indptr) > 0

    lower, upper = draft.lower.copy(), draft.upper.copy()
    bundles = simplified(draft.bundles(), lower, upper, cost, used)
    idle = ~(used | (cost != 0) | bundles.defined())
    idle[bundles.matrix.indices] = False
    idle &= lower <= upper
    lower[idle] = upper[idle] = np.clip(0.0, lower[idle], upper[idle])
    owner, bundle_owner = _owners(draft, bundles)

    order = owner.argsort(kind="stable")
    column = np.empty(count, dtype=np.int64)
    column[order] = np.arange(count)
    bundles = renumbered(bundles.select(bundle_owner.argsort(kind="stable")), column, count)

    # An entry is a (block, row) pair, numbered in that order.
    held = use.tocoo()
    pairs, entry = _numbered(owner[held.col] * rows + held.row)
    matrix = sp.csr_array((held.data, (entry, column[held.col])), shape=(len(pairs), count))
    constant_pairs, which = _numbered((-1 - uses.column[~moving]) * rows + row[~moving])
    amount = sum_by(which, uses.value[~moving], len(constant_pairs))
    at = np.searchsorted(pairs, constant_pairs)
    joins = np.append(pairs, -1)[at] == constant_pairs
    entry_block, entry_row = np.divmod(pairs, max(rows, 1))
    form = Form(
        column_start=starts_of(np.bincount(owner, minlength=blocks)),
        lower=lower[order],
        upper=upper[order],
        cost=cost[order],
        bundle_start=starts_of(np.bincount(bundle_owner, minlength=blocks)),
        bundles=bundles,
        entry_start=starts_of(np.bincount(entry_block, minlength=blocks)),
        entry_row=entry_row,
        use=matrix,
        offset=sum_by(at[joins], amount[joins], len(pairs)),
        convex=abs(matrix) @ _nonlinear(draft, bundles, column) > 0,
    )
    fixed_block, fixed_row = np.divmod(constant_pairs[~joins], max(rows, 1))
    variables, helpers = (
        [Mirror(expression, np.where(columns < 0, -1, column[columns])) for expression, columns in mirrors]
        for mirrors in (draft.variables, draft.helpers)
    )
    return Cut(form, constant, fixed_block, fixed_row, amount[~joins], variables, helpers)


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys in order, and each key's place among them."""
    if (np.diff(keys) > 0).all():
        return keys, np.arange(len(keys))
    return np.unique(keys, return_inverse=True)


def _nonlinear(draft: Draft, bundles: Bundles, column: Ints) -> Floats:
    """Mark the columns that stand for a nonlinear function of the user's variables."""
    nonlinear = bundles.defined().astype(float)
    for expression, columns in draft.helpers:
        if not expression.is_affine():
            nonlinear[column[columns]] = 1.0
    return nonlinear


def _owners(draft: Draft, bundles: Bundles) -> tuple[Ints, Ints]:
    """Return the block of each column and of each bundle, or raise `TieError`."""
    terms = np.flatnonzero(bundles.kind >= FIRST_TERM)
    holder = np.concatenate([bundles.of_nonzero(), terms])
    columns = np.concatenate([bundles.matrix.indices, bundles.column[terms]])
    owner = draft.owner.copy()
    unknown = owner < 0
    if unknown.any():
        # Bundles that share an ownerless column form one part, which belongs to a block that it touches.
        size, loose = len(bundles) + len(owner), unknown[columns]
        links = sp.coo_array(
            (np.ones(loose.sum()), (holder[loose], len(bundles) + columns[loose])), (size, size)
        )
        count, part = connected_components(links, directed=False)
        part_owner = np.zeros(count, dtype=np.int64)
        part_owner[part[holder[~loose]]] = owner[columns[~loose]]
        owner[unknown] = part_owner[part[len(bundles) :][unknown]]
    bundle_owner = np.array([run.block for run in draft.runs], dtype=np.int64)[bundles.source]
    bundle_owner[holder] = owner[columns]
    tied = np.flatnonzero(bundle_owner[holder] != owner[columns])
    if len(tied):
        bundle = holder[tied[0]]
        first, second = sorted((int(bundle_owner[bundle]), int(owner[columns[tied[0]]])))
        raise TieError(draft.runs[bundles.source[bundle]].source, first, second)
    return owner, bundle_owner


def check_ties(draft: Draft) -> None:
    """Raise `TieError` if a constraint or term involves two blocks, even one that can never bind."""
    if _may_tie(draft):
        _owners(draft, untangled(draft.bundles(), outside_columns(draft)))


def outside_columns(draft: Draft) -> Bools:
    """Mark the columns that the objective or a coupling holds."""
    outside = np.zeros(len(draft.owner), dtype=bool)
    for lines in draft.objective, draft.uses:
        outside[lines.column[(lines.column >= 0) & (lines.value != 0)]] = True
    return outside


def _may_tie(draft: Draft) -> bool:
    if (draft.owner < 0).any():
        return True
    for run in draft.runs:
        if not (run.lines.plain and run.width == 1):
            bundle, owner = run.lines.line // run.width, draft.owner[run.lines.column]
            some_owner = np.zeros(run.lines.size // run.width, dtype=np.int64)
            some_owner[bundle] = owner
            if (some_owner[bundle] != owner).any():
                return True
    return False
