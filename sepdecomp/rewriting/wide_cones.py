"""Splits a norm or a geometric mean over many blocks into one small cone for each block.

The blocks share one column h, and one coupling row is left. With z_b the entries of block b, of m blocks,

    ||z|| <= h             is   m ||z_b||^2 <= s_b h   and   mean_b s_b <= h,
    prod_k z_k^w_k >= h    is   h exp(r_k / h) <= z_k  and   sum_k w_k r_k >= 0.
"""

import numpy as np

from sepdecomp.compiler.affine import Affine, added, stacked
from sepdecomp.compiler.constraints import ConeType, ConstraintTable
from sepdecomp.rewriting.ownership import MANY_ROWS
from sepdecomp.rewriting.tables import rows_of, table_of
from sepdecomp.rewriting.workspace import Workspace, difference
from sepdecomp.utilities.arrays import Ints

WIDE_TYPES = (ConeType.NORM, ConeType.SECOND_ORDER, ConeType.POWER_CONE)


def split_wide_cones(space: Workspace) -> None:
    """Split each spanning cone of which many rows lie in one block each."""
    table = space.table
    wide = np.isin(table.kind, WIDE_TYPES) & (np.diff(table.start) > MANY_ROWS)
    if not wide.any():
        return
    dropped = np.zeros(len(table), dtype=bool)
    new: list[ConstraintTable] = []
    for number in np.flatnonzero(wide & space.spanning()):
        cone = table.select(np.array([number]))
        block = space.row_blocks(cone)
        block[block < 0] = space.master
        if np.count_nonzero(block != space.master) > MANY_ROWS:
            split = _split_power_cone if cone.kind[0] == ConeType.POWER_CONE else _split_norm
            new += split(space, cone, block)
            dropped[number] = True
    if new:
        space.exchange(dropped, *new)


def _shared_level(space: Workspace, blocks: Ints, source: Ints) -> tuple[Ints, Ints]:
    """Return a new column of the master block, and the column that stands for it in each given block."""
    level = space.new_columns(np.array([space.master]))
    columns = level.repeat(len(blocks))
    foreign = blocks != space.master
    columns[foreign] = space.copies(columns[foreign], blocks[foreign], source.repeat(foreign.sum()))
    return level, columns


def _total(rows: Affine) -> Affine:
    return rows.merge(np.zeros(rows.size, dtype=np.int64), 1)


def _split_norm(space: Workspace, cone: ConstraintTable, block: Ints) -> list[ConstraintTable]:
    z = rows_of(cone)
    if cone.kind[0] == ConeType.NORM:
        head = Affine.of_columns(cone.column)
    else:
        head, z, block = z.take(np.arange(1)), z.take(np.arange(1, z.size)), block[1:]
    blocks, group, widths = np.unique(block, return_inverse=True, return_counts=True)
    count = len(blocks)
    level, h = _shared_level(space, blocks, cone.source)
    s = Affine.of_columns(space.new_columns(blocks))
    rotated = stacked([added([s, Affine.of_columns(h)]), difference(s, h), z.times(2 * np.sqrt(count))])
    order = np.concatenate([np.arange(count), np.arange(count), group]).argsort(kind="stable")
    rows = stacked([difference(head, level).times(-1.0), difference(_total(s).times(1 / count), level)])
    return [
        table_of(ConeType.SECOND_ORDER, rotated.take(order), cone.source.repeat(count), widths=widths + 2),
        table_of(ConeType.NONPOSITIVE, rows, cone.source.repeat(2)),
    ]


def _split_power_cone(space: Workspace, cone: ConstraintTable, block: Ints) -> list[ConstraintTable]:
    count = len(block) - 1
    whole = rows_of(cone)
    z, head = whole.take(np.arange(count)), whole.take(np.array([count]))
    level, h = _shared_level(space, block[:count], cone.source)
    r = Affine.of_columns(space.new_columns(block[:count]))
    triples = stacked([r, Affine.of_columns(h), z]).take(np.arange(3 * count).reshape(3, count).T.ravel())
    rows = stacked(
        [
            difference(head, level),
            difference(head.times(-1.0), level),
            _total(r.times(-cone.parameter[:count])),
        ]
    )
    return [
        table_of(ConeType.EXPONENTIAL_CONE, triples, cone.source.repeat(count)),
        table_of(ConeType.NONPOSITIVE, rows, cone.source.repeat(3)),
    ]
