"""Rewrites the maxima, terms, cones and rows that span blocks, so that only coupling rows do.

A maximum is replaced by its epigraph: t >= max_k z_k becomes z_k - t <= 0. Any other function of a total,
f(a'x + b), becomes f(y + b) with the coupling row a'x - y == 0. Where a'x holds convex terms, DCP makes f
monotone in it, and the row is an inequality.
"""

import numpy as np

from sepdecomp.compiler.affine import Affine
from sepdecomp.compiler.constraints import FIRST_TERM, HALF_LINE_TERMS, ConeType, ConstraintTable
from sepdecomp.rewriting.ownership import MANY_ROWS, constraint_range
from sepdecomp.rewriting.tables import rows_of, table_of, with_entries
from sepdecomp.rewriting.workspace import ARGUMENT, PIECES, Workspace, difference
from sepdecomp.utilities.arrays import Bools, Floats, max_by, sum_by


def level_columns(table: ConstraintTable, is_variable: Bools) -> Bools:
    """Mark the levels of atoms that are written as many small cones or terms, as `log_sum_exp` is."""
    appearances = np.bincount(table.matrix.indices, minlength=len(is_variable))
    return (appearances > MANY_ROWS) & ~is_variable & ~table.defined()


def copy_levels(space: Workspace, levels: Bools) -> None:
    """Give each block that holds one of these shared columns its own copy, and share them no longer."""
    table = space.table
    z, holder = rows_of(table), table.of_nonzero()
    first, last = constraint_range(table, np.where(space.shared, -1, space.owner))
    block = np.where(first == last, last, space.master)[holder]
    entries = np.flatnonzero(levels[z.column] & (block != space.owner[z.column]))
    space.shared = space.shared & ~levels
    column = z.column.copy()
    column[entries] = space.copies(z.column[entries], block[entries], table.source[holder[entries]])
    space.exchange(np.ones(len(table), dtype=bool), with_entries(table, z.row, column, z.value))


def open_maxima(space: Workspace, constrained: Bools) -> None:
    """Replace each spanning maximum by rows. If many lie in one block each, the blocks copy its level."""
    chosen = space.spanning() & (space.table.kind == ConeType.MAXIMUM)
    if not chosen.any():
        return
    terms = space.table.select(np.flatnonzero(chosen))
    level = terms.column[terms.of_row]
    source = terms.source[terms.of_row]
    block = space.row_blocks(terms)
    copying = (block >= 0) & (block != space.owner[level])
    copying &= (np.bincount(terms.of_row[copying], minlength=len(terms)) > MANY_ROWS)[terms.of_row]
    original = level[copying]
    level[copying] = space.copies(original, block[copying], source[copying])
    space.exchange(chosen, table_of(ConeType.NONPOSITIVE, difference(rows_of(terms), level), source))
    space.definitions.append(terms.without(constrained[terms.column]))
    copies, first = np.unique(level[copying], return_index=True)
    exact = ~constrained[original[first]]
    space.define(copies[exact], Affine.of_columns(original[first[exact]]))


def lift_arguments(space: Workspace, constrained: Bools) -> None:
    """Give each spanning term and cone new columns in place of the other blocks' part of its rows."""
    table, spanning = space.table, space.spanning()
    chosen = spanning & (table.kind > ConeType.NONPOSITIVE)
    if not chosen.any():
        return
    defined = table.defined()
    terms = table.select(np.flatnonzero(chosen))
    domain_rows, has_domain = _domain_rows(table, spanning, terms)
    terms = _with_repeated_terms_copied(space, _without_roundoff(terms), defined)
    home = np.where(terms.column < 0, space.master, space.owner[terms.column])[terms.of_row]
    z = rows_of(terms)
    away = space.owner[z.column] != home[z.row]
    is_lifted = np.bincount(z.row[away & ~space.shared[z.column]], minlength=z.size) > 0
    away &= is_lifted[z.row]
    lifted = np.flatnonzero(is_lifted)
    totals = Affine(z.row[away], z.column[away], z.value[away], np.zeros(z.size)).take(lifted)
    y = space.new_columns(home[lifted])
    curvature = np.sign(sum_by(totals.row, np.sign(totals.value) * defined[totals.column], len(y)))
    rows = difference(totals, y).times(np.where(curvature < 0, -1.0, 1.0))
    for sense, part in ("==", np.flatnonzero(curvature == 0)), ("<=", np.flatnonzero(curvature)):
        space.link(ARGUMENT, sense, rows.take(part), terms.source[terms.of_row[lifted[part]]])
    defines = terms.column[terms.of_row[lifted]]
    exact = np.flatnonzero((defines >= 0) & ~constrained[defines])
    space.define(y[exact], totals.take(exact))
    terms = with_entries(
        terms,
        np.append(z.row[~away], lifted),
        np.append(z.column[~away], y),
        np.append(z.value[~away], np.ones(len(y))),
    )
    bounded = terms.select(np.flatnonzero(has_domain))
    domains = table_of(ConeType.NONPOSITIVE, rows_of(bounded).times(-1.0), bounded.source)
    space.exchange(chosen | domain_rows, terms, domains)


def lift_rows(space: Workspace) -> None:
    """Make a coupling row of each row that still spans blocks."""
    table, spanning = space.table, space.spanning()
    for kind, sense in (ConeType.ZERO, "=="), (ConeType.NONPOSITIVE, "<="):
        rows = table.select(np.flatnonzero(spanning & (table.kind == kind)))
        space.link(PIECES, sense, rows_of(rows), rows.source)
    space.exchange(spanning)


def _domain_rows(table: ConstraintTable, spanning: Bools, terms: ConstraintTable) -> tuple[Bools, Bools]:
    """Mark the spanning rows that only state the domain of one of `terms`, and the terms that have one."""
    marked = np.zeros(len(table), dtype=bool)
    is_half_line = np.isin(terms.kind, HALF_LINE_TERMS)
    if not is_half_line.any():
        return marked, is_half_line
    # Rows with the same value at a random point are the same rows.
    point = np.random.default_rng(0).uniform(1, 2, table.matrix.shape[1])
    candidates = np.flatnonzero(spanning & (table.kind == ConeType.NONPOSITIVE))
    values = _first_rows_at(table.select(candidates), point)
    negated = -_first_rows_at(terms, point)
    marked[candidates] = np.isin(values, negated[is_half_line])
    return marked, is_half_line & np.isin(negated, values)


def _without_roundoff(terms: ConstraintTable) -> ConstraintTable:
    """Drop a norm's coefficients that vanish in rounding beside another of their column, as cos(pi / 2) does.

    A total of only such coefficients would be a coupling row with no size to measure its violation by.
    """
    matrix, holder = terms.matrix, terms.of_nonzero()
    entries = np.flatnonzero(terms.kind[holder] == ConeType.NORM)
    if not len(entries):
        return terms
    pairs, which = np.unique(holder[entries] * matrix.shape[1] + matrix.indices[entries], return_inverse=True)
    sizes = np.abs(matrix.data[entries])
    kept = np.ones(matrix.nnz, dtype=bool)
    kept[entries] = sizes > np.finfo(float).eps * max_by(which, sizes, len(pairs))[which]
    z = rows_of(terms)
    return with_entries(terms, z.row[kept], z.column[kept], z.value[kept])


def _first_rows_at(table: ConstraintTable, point: Floats) -> Floats:
    return (table.matrix @ point + table.offset)[table.start[:-1]]


def _with_repeated_terms_copied(space: Workspace, terms: ConstraintTable, defined: Bools) -> ConstraintTable:
    """Give the master an upper bound on each term that one cone holds in several rows.

    The cone is monotone in that term, but need not be in each of those rows.
    """
    matrix, holder = terms.matrix, terms.of_nonzero()
    entries = np.flatnonzero(
        defined[matrix.indices]
        & (terms.kind[holder] < FIRST_TERM)
        & (space.owner[matrix.indices] != space.master)
    )
    pairs = holder[entries] * len(defined) + matrix.indices[entries]
    _, which, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    entries = entries[counts[which] > 1]
    if not len(entries):
        return terms
    original, first, which = np.unique(matrix.indices[entries], return_index=True, return_inverse=True)
    bounds = space.new_columns(np.full(len(original), space.master))
    rows = difference(Affine.of_columns(original), bounds)
    space.link(ARGUMENT, "<=", rows, terms.source[holder[entries[first]]])
    indices = matrix.indices.astype(np.int64)
    indices[entries] = bounds[which]
    return with_entries(terms, rows_of(terms).row, indices, matrix.data)
