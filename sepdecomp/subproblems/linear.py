"""The linear part of a set of blocks as a `LinearProgram`, and the classes of identical blocks."""

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import HALF_LINE_TERMS, ConeType
from sepdecomp.compiler.form import BlockForm
from sepdecomp.interface.pricing import BlockClasses
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids
from sepdecomp.utilities.linear_program import LinearProgram

POLYHEDRAL = (ConeType.ZERO, ConeType.NONPOSITIVE, ConeType.MAXIMUM)


def linear_blocks(form: BlockForm) -> Bools:
    """Return whether each block has only linear constraints and piecewise linear terms."""
    linear = np.ones(form.blocks, dtype=bool)
    linear[segment_ids(form.constraint_start)[~np.isin(form.constraints.kind, POLYHEDRAL)]] = False
    return linear


def integer_blocks(form: BlockForm) -> Bools:
    """Return whether each block has an integer column."""
    return np.bincount(form.owner[form.integer], minlength=form.blocks) > 0


def linear_part(form: BlockForm) -> LinearProgram:
    """Return the blocks' bounds and linear rows, with maxima as epigraphs and the domains of other terms."""
    constraints = form.constraints
    kind = constraints.kind[constraints.of_row]
    rows = np.flatnonzero(np.isin(kind, POLYHEDRAL + HALF_LINE_TERMS))
    kind = kind[rows]
    pieces = np.flatnonzero(kind == ConeType.MAXIMUM)
    epigraph = sp.csr_array(
        (np.ones(len(pieces)), (pieces, constraints.column[constraints.of_row[rows[pieces]]])),
        shape=(len(rows), len(form.cost)),
    )
    limit = -constraints.offset[rows]
    is_domain = np.isin(kind, HALF_LINE_TERMS)
    return LinearProgram(
        form.cost,
        form.lower,
        form.upper,
        form.integer,
        sp.csr_array(constraints.matrix[rows] - epigraph),
        np.where((kind == ConeType.ZERO) | is_domain, limit, -np.inf),
        np.where(is_domain, np.inf, limit),
    )


def block_classes(form: BlockForm) -> BlockClasses:
    """Find the blocks whose arrays are equal, number for number and in the same order."""
    tables = _tables(form)
    sizes = np.column_stack([np.diff(start) for _, start in tables])
    shapes, shape_of = np.unique(sizes, axis=0, return_inverse=True)
    order = np.argsort(shape_of, kind="stable")
    representative = np.arange(form.blocks)
    for blocks in np.split(order, np.cumsum(np.bincount(shape_of, minlength=len(shapes)))[:-1]):
        if len(blocks) > 1 and sizes[blocks[0]].any():
            parts = [table[members(start, blocks)].reshape(len(blocks), -1) for table, start in tables]
            data = np.ascontiguousarray(np.hstack(parts) + 0.0)
            as_bytes = data.view(np.dtype((np.void, data.itemsize * data.shape[1]))).ravel()
            _, first, copy_of = np.unique(as_bytes, return_index=True, return_inverse=True)
            representative[blocks] = blocks[first[copy_of]]
    return BlockClasses(representative, form.column_start)


def _tables(form: BlockForm) -> list[tuple[Floats, Ints]]:
    """Return all the numbers that describe the blocks, as tables with where each block's rows start."""
    constraints = form.constraints
    row_start = constraints.start[form.constraint_start]
    place = np.arange(len(form.cost)) - form.column_start[form.owner]
    defined = np.append(place, -1)[constraints.column]
    tables = [
        ((form.cost, form.lower, form.upper, form.integer), form.column_start),
        ((constraints.kind, defined, np.diff(constraints.start)), form.constraint_start),
        ((constraints.offset, constraints.parameter, np.diff(constraints.matrix.indptr)), row_start),
        ((form.entry_row, form.offset, np.diff(form.use.indptr)), form.entry_start),
    ]
    for unsorted, start in (constraints.matrix, row_start), (form.use, form.entry_start):
        matrix = unsorted.sorted_indices()
        tables.append(((matrix.data, place[matrix.indices]), matrix.indptr[start]))
    return [(np.column_stack(arrays).astype(np.float64), start) for arrays, start in tables]
