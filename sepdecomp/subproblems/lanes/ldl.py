"""The sparse LDL' factorisation and its triangular solves, on every pack of a group.

A pack is up to `WIDTH` blocks of one pattern. With K a block's matrix and B its rows in the border,

    [K  B']   [L   ] [D   ] [L'  M']
    [B  0 ] = [M  I] [   S] [    I ],    S = -B K^-1 B'.

The factor is stored as U = (L; M) D, with the inverse of D. A leaf's column of U is that of the matrix
itself, and is not stored again. No pivoting is needed, as K is quasi-definite (Vanderbei, 1995).

These functions are compiled, and do not check their indices.
"""

from typing import Any, NamedTuple

from sepdecomp.subproblems.lanes.simd import at, flat, lane_sum, where_positive, width
from sepdecomp.subproblems.lanes.symbolic import BATCH, Structure
from sepdecomp.utilities.arrays import Floats, Ints

# The columns of `Group.packs`.
FIRST = 0
"""The pattern's first column in the `Structure`."""
OWN = 1
LINKS = 2
LEAVES = 3
POSITIVE = 4
"""The number of own nodes whose pivots are positive. They have the first slots."""
LIVE = 5
"""The lanes that hold a block. The others repeat the first."""
SAME_LINKS = 6
"""Whether all lanes are live and have the same links."""
NODE = 7
"""Where the pack's slots start in the group's vectors."""
LINK = 8
VALUE = 9
FACTOR = 10
"""Where the pack starts in the group's links, values and factor."""
FIELDS = 11


class Group(NamedTuple):
    """Packs of one width, which one thread works on at a time.

    Attributes
    ----------
    packs : array
        `FIELDS` sizes and offsets for each pack, one pack after another.
    links : array
        Each link's position in the border, lane by lane.
    schur_start, schur_place : array
        For each lane of each pack, where in `schur_place` to find the places of its part of S.
    values : array
        The entries of K and B off the diagonal. Packs with equal values may share them.
    """

    packs: Ints
    links: Ints
    schur_start: Ints
    schur_place: Ints
    values: Floats


class Factor(NamedTuple):
    """A group's numerical factor: U without its leaves, and the inverse of D in the order of elimination."""

    columns: Floats
    inverse: Floats


def factor_packs(
    structure: Structure,
    group: Group,
    factor: Factor,
    diagonal: Floats,
    regularisation: float,
    column: Floats,
    schur: Floats,
    wrong_signs: Floats,
) -> None:
    """Factor each pack by the left-looking method, add its S to `schur`, and count the pivots of wrong sign.

    The regularisation moves each diagonal entry away from zero. `column` is work space, and starts as zero.
    """
    work = at(column, 0)
    lanes = width(work)
    entry_row = at(structure.entry_row, 0)
    factor_row = at(structure.factor_row, 0)
    factor_start = at(structure.factor_start, 0)
    update_column = at(structure.update_column, 0)
    update_place = at(structure.update_place, 0)
    update_batch = at(structure.update_batch, 0)
    total = at(schur, 0)
    wrong = 0.0
    for index in range(len(group.packs) // FIELDS):
        pack = at(group.packs, index * FIELDS)
        first = pack[FIRST]
        own = pack[OWN]
        size = own + pack[LINKS]
        slot = at(structure.slot, first)
        entry_start = at(structure.entry_start, first)
        update_start = at(structure.update_start, first)
        values = at(group.values, pack[VALUE] - entry_start[0])
        leaf_columns, columns = _columns(structure, group, factor, pack)
        given = at(diagonal, pack[NODE])
        inverse = at(factor.inverse, pack[NODE])
        emitted = 0
        for j in range(size):
            node = slot[j]
            if j >= pack[LEAVES]:
                for entry in range(entry_start[j], entry_start[j + 1]):
                    work[entry_row[entry]] = values[entry]
                update = update_start[j]
                while update < update_start[j + 1]:
                    row = at(structure.factor_row, update_place[update])
                    length = factor_start[update_column[update] + 1] - update_place[update]
                    a, times_a = _update(structure, pack, leaf_columns, columns, inverse, update)
                    if update_batch[update]:
                        b, times_b = _update(structure, pack, leaf_columns, columns, inverse, update + 1)
                        c, times_c = _update(structure, pack, leaf_columns, columns, inverse, update + 2)
                        d, times_d = _update(structure, pack, leaf_columns, columns, inverse, update + 3)
                        for p in range(length):
                            work[row[p]] -= a[p] * times_a + b[p] * times_b + c[p] * times_c + d[p] * times_d
                        update += BATCH
                    else:
                        for p in range(length):
                            work[row[p]] -= a[p] * times_a
                        update += 1
            if j < own:
                sign = 1.0 if node < pack[POSITIVE] else -1.0
                pivot = work[node] + (given[node] + sign * regularisation)
                work[node] = 0.0
                wrong += where_positive(sign * pivot, 0.0, 1.0)
                inverse[j] = 1.0 / pivot
                if j >= pack[LEAVES]:
                    for p in range(factor_start[first + j], factor_start[first + j + 1]):
                        columns[p] = work[factor_row[p]]
                        work[factor_row[p]] = 0.0
            else:
                starts = at(group.schur_start, index * lanes)
                if pack[SAME_LINKS]:
                    place = at(group.schur_place, starts[0] + emitted - j)
                    for i in range(j, size):
                        total[place[i]] += lane_sum(work[i])
                else:
                    for lane in range(pack[LIVE]):
                        place = at(group.schur_place, starts[lane] + emitted - j)
                        for i in range(j, size):
                            total[place[i]] += flat(work)[i * lanes + lane]
                for i in range(j, size):
                    work[i] = 0.0
                emitted += size - j
    at(wrong_signs, 0)[0] = wrong


def forward_packs(structure: Structure, group: Group, factor: Factor, vector: Floats, border: Floats) -> None:
    """Replace each block's right-hand side r by L^-1 r, and add -B K^-1 r to the border's."""
    factor_row = at(structure.factor_row, 0)
    for index in range(len(group.packs) // FIELDS):
        pack = at(group.packs, index * FIELDS)
        slot = at(structure.slot, pack[FIRST])
        start = at(structure.factor_start, pack[FIRST])
        leaf_columns, columns = _columns(structure, group, factor, pack)
        inverse = at(factor.inverse, pack[NODE])
        x = at(vector, pack[NODE])
        for i in range(pack[OWN], pack[OWN] + pack[LINKS]):
            x[i] = 0.0
        for j in range(pack[OWN]):
            source = leaf_columns if j < pack[LEAVES] else columns
            multiple = x[slot[j]] * inverse[j]
            for p in range(start[j], start[j + 1]):
                x[factor_row[p]] -= source[p] * multiple
        scatter_links(group, pack, x, border)


def backward_packs(
    structure: Structure, group: Group, factor: Factor, vector: Floats, border: Floats
) -> None:
    """Replace what `forward_packs` left by the blocks' solution, given the border's."""
    factor_row = at(structure.factor_row, 0)
    for index in range(len(group.packs) // FIELDS - 1, -1, -1):
        pack = at(group.packs, index * FIELDS)
        slot = at(structure.slot, pack[FIRST])
        start = at(structure.factor_start, pack[FIRST])
        leaf_columns, columns = _columns(structure, group, factor, pack)
        inverse = at(factor.inverse, pack[NODE])
        x = at(vector, pack[NODE])
        gather_links(group, pack, x, border)
        for j in range(pack[OWN] - 1, -1, -1):
            source = leaf_columns if j < pack[LEAVES] else columns
            rest = x[slot[j]]
            for p in range(start[j + 1] - 1, start[j] - 1, -1):
                rest -= source[p] * x[factor_row[p]]
            x[slot[j]] = rest * inverse[j]


def add_product(structure: Structure, group: Group, pack: Any, scale: float, x: Any, total: Any) -> None:
    """Add a multiple of the product of a pack's off-diagonal entries with x to a vector, links included."""
    slot = at(structure.slot, pack[FIRST])
    start = at(structure.entry_start, pack[FIRST])
    row = at(structure.entry_row, 0)
    values = at(group.values, pack[VALUE] - start[0])
    for j in range(pack[OWN]):
        multiple = scale * x[slot[j]]
        product = 0.0
        for entry in range(start[j], start[j + 1]):
            product += values[entry] * x[row[entry]]
            total[row[entry]] += values[entry] * multiple
        total[slot[j]] += scale * product


def gather_links(group: Group, pack: Any, x: Any, border: Floats) -> None:
    """Copy a border vector into a pack's link slots."""
    lanes = width(x)
    links = at(group.links, pack[LINK] * lanes)
    for i in range(pack[LINKS] * lanes):
        flat(x)[pack[OWN] * lanes + i] = at(border, 0)[links[i]]


def scatter_links(group: Group, pack: Any, x: Any, border: Floats) -> None:
    """Add a pack's link slots to a border vector."""
    lanes = width(x)
    links = at(group.links, pack[LINK] * lanes)
    for lane in range(pack[LIVE]):
        for i in range(pack[LINKS]):
            at(border, 0)[links[i * lanes + lane]] += flat(x)[(pack[OWN] + i) * lanes + lane]


def _update(
    structure: Structure, pack: Any, leaf_columns: Any, columns: Any, inverse: Any, update: int
) -> tuple[Any, Any]:
    """Return an earlier column of U from the updated row on, and the entry of L that multiplies it."""
    k = at(structure.update_column, 0)[update] - pack[FIRST]
    tail = at(leaf_columns if k < pack[LEAVES] else columns, at(structure.update_place, 0)[update])
    return tail, tail[0] * inverse[k]


def _columns(structure: Structure, group: Group, factor: Factor, pack: Any) -> tuple[Any, Any]:
    """Return a pack's leaf columns of U and its others, both indexed as `Structure.factor_row` is."""
    start = at(structure.factor_start, pack[FIRST])
    return at(group.values, pack[VALUE] - start[0]), at(factor.columns, pack[FACTOR] - start[pack[LEAVES]])
