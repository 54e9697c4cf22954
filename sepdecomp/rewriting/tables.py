"""Conversions between a constraint table, its affine rows, and the groups of a lowered model."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.compiler.lowered import ConeGroup
from sepdecomp.utilities.arrays import Floats, Ints, segment_ids, starts_of


def rows_of(table: ConstraintTable) -> Affine:
    """Return all rows of a table."""
    matrix = table.matrix
    return Affine(segment_ids(matrix.indptr), matrix.indices.astype(np.int64), matrix.data, table.offset)


def table_of(
    kind: ConeType, rows: Affine, source: Ints, *, widths: Ints | None = None, defines: Ints | None = None
) -> ConstraintTable:
    """Return constraints of one cone type, one for each `source`. By default they have equally many rows."""
    count = len(source)
    if widths is None:
        widths = np.full(count, rows.size // max(count, 1))
    columns = max(rows.column.max(initial=0), 0 if defines is None else defines.max(initial=0)) + 1
    matrix = sp.csr_array((rows.value, (rows.row, rows.column)), shape=(rows.size, columns))
    matrix.eliminate_zeros()
    return ConstraintTable(
        np.full(count, kind, dtype=np.int8),
        np.full(count, -1) if defines is None else defines,
        source,
        starts_of(widths),
        matrix,
        rows.offset,
        np.zeros(rows.size),
    )


def with_entries(table: ConstraintTable, row: Ints, column: Ints, value: Floats) -> ConstraintTable:
    """Return a table with other coefficients."""
    shape = table.matrix.shape[0], max(table.matrix.shape[1], column.max(initial=0) + 1)
    return replace(table, matrix=sp.csr_array((value, (row, column)), shape=shape))


def concatenated(tables: list[ConstraintTable], columns: int) -> ConstraintTable:
    """Return the tables one after another, over a given number of columns."""
    widened = [
        replace(table, matrix=sp.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], columns)))
        for table, m in ((table, table.matrix) for table in tables)
    ]
    return sum(widened[1:], widened[0])


def as_groups(table: ConstraintTable) -> list[ConeGroup]:
    """Return a table as groups of one cone type and width, in its own order."""
    widths = np.diff(table.start)
    changes = np.flatnonzero((np.diff(table.kind) != 0) | (np.diff(widths) != 0)) + 1
    ends = [0, *changes.tolist(), len(table)] if len(table) else []
    whole = rows_of(table)
    groups = []
    for first, last in pairwise(ends):
        rows = slice(table.start[first], table.start[last])
        entries = slice(table.matrix.indptr[rows.start], table.matrix.indptr[rows.stop])
        affine = Affine(
            whole.row[entries] - rows.start, whole.column[entries], whole.value[entries], whole.offset[rows]
        )
        kind = int(table.kind[first])
        defines = table.column[first:last] if kind >= FIRST_TERM else None
        groups.append(ConeGroup(kind, int(widths[first]), affine, None, defines, table.parameter[rows]))
    return groups
