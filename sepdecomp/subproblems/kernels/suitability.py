"""Finds the blocks of a program that kernels can solve."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConeType
from sepdecomp.compiler.form import BlockForm
from sepdecomp.utilities.arrays import Bools, Ints, segment_ids

MAX_ROWS = 800
"""A block with more rows than this changes its active set too often for the kernels."""


class Survey(NamedTuple):
    """Whether each block is of the kernels' class, and how many rows it has there. Do not write to them."""

    fits: Bools
    rows: Ints


_surveys: WeakKeyDictionary[BlockForm, Survey] = WeakKeyDictionary()


def survey(form: BlockForm) -> Survey:
    """Return which blocks kernels can solve. It is worked out once for each form."""
    if form not in _surveys:
        parts = form.map_slices(lambda part: _survey(part.form))
        _surveys[form] = Survey._make(map(np.concatenate, zip(*parts, strict=True)))
    return _surveys[form]


def one_column(start: Ints, columns: Ints) -> tuple[Ints, Bools]:
    """Return one of each segment's columns (or -1), and whether the segment has others too."""
    counts = np.diff(start)
    if (counts == 1).all():
        return columns, np.zeros(len(counts), dtype=bool)
    filled = counts > 0
    some = np.full(len(counts), -1)
    several = np.zeros(len(counts), dtype=bool)
    some[filled] = np.minimum.reduceat(columns, start[:-1][filled])
    several[filled] = some[filled] != np.maximum.reduceat(columns, start[:-1][filled])
    return some, several


def _survey(form: BlockForm) -> Survey:
    constraints = form.constraints
    matrix = constraints.matrix
    kind = constraints.kind
    defined = constraints.defined()
    block_of = segment_ids(form.constraint_start)
    column, several = one_column(matrix.indptr[constraints.start], matrix.indices)
    linear = kind <= ConeType.NONPOSITIVE
    scalar = kind >= FIRST_SCALAR_TERM
    allowed = linear | ((column >= 0) & (scalar | ((kind == ConeType.MAXIMUM) & ~several)))
    if (nested := defined[matrix.indices]).any():
        allowed[constraints.of_nonzero()[nested]] = False
    fits = np.ones(form.blocks, dtype=bool)
    fits[block_of[~allowed]] = False
    if (faulty := (form.lower > form.upper) | (defined & (form.cost < 0))).any():
        fits[form.owner[faulty]] = False

    # A convex use must be a quadratic function of one column.
    entry_block = segment_ids(form.entry_start)
    used = form.use.indices
    has_term = np.zeros(len(entry_block), dtype=bool)
    if defined[used].any():
        has_term[segment_ids(form.use.indptr)[defined[used]]] = True
        stands_for = np.where(defined, -1, np.arange(len(defined)))
        squares = (kind == ConeType.SQUARE) & ~several
        stands_for[constraints.column[squares]] = column[squares]
        used = stands_for[used]
    column, wide = one_column(form.use.indptr, used)
    fits[entry_block[(has_term != form.convex) | (has_term & wide) | (column < 0)]] = False
    with_row = np.concatenate([block_of[linear | (scalar & several)], entry_block[wide]])
    rows = np.bincount(with_row, minlength=form.blocks)
    return Survey(fits & (rows <= MAX_ROWS), rows.astype(np.int32))
