"""One fill-reducing ordering and one symbolic factorisation for each sparsity pattern.

All patterns are analysed together, as the diagonal blocks of one matrix. A pattern's links are ordered last
and are not eliminated: what the factorisation leaves in their rows is the block's Schur complement.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from sepdecomp.subproblems.lanes.patterns import Components, sort_by
from sepdecomp.subproblems.lanes.simd import at
from sepdecomp.utilities.arrays import Bools, Floats, Ints, members, segment_ids, starts_of, sum_by
from sepdecomp.utilities.jit import compiled


class Structure(NamedTuple):
    """The lower triangles of K and of its factor, for all patterns, with columns in the order of elimination.

    Rows are given by slot, which is a node's place in its block's vectors: own nodes by kind, then links.

    Attributes
    ----------
    slot : array
        The slot of each column's node.
    entry_start, entry_row : array
        K below its diagonal, in CSC form.
    factor_start, factor_row : array
        The factor below its diagonal, in CSC form.
    update_start, update_column, update_place : array
        The factor by rows: the earlier columns that update a column, and the place of its row in each.
    update_batch : array
        Whether an update begins a batch of `BATCH` whose columns have the same rows from that place on.
    """

    slot: Ints
    entry_start: Ints
    entry_row: Ints
    factor_start: Ints
    factor_row: Ints
    update_start: Ints
    update_column: Ints
    update_place: Ints
    update_batch: Ints


class Analysis(NamedTuple):
    """The `Structure`, and what it takes to fit a component to it.

    Attributes
    ----------
    start : array
        Each pattern's first column.
    own, leaves : array
        Each pattern's number of own nodes, and of those that no column updates, which are eliminated first.
    local, kind : array
        The local number and the kind of the node in each slot of each pattern.
    entry : array
        The position of each entry of K among its component's entries.
    work : array
        The multiplications that an iteration spends on one block of each pattern, roughly.
    """

    structure: Structure
    start: Ints
    own: Ints
    leaves: Ints
    local: Ints
    kind: Ints
    entry: Ints
    work: Floats


BATCH = 4
"""Updates with the same rows are applied so many at a time, as in a supernodal factorisation."""
SWEEPS = 12
"""An iteration reads each entry of the factor about this often, and each node four times as often."""


def analyse(components: Components, kind: Ints) -> Analysis:
    """Order and analyse the first component of each pattern."""
    first = components.representative
    own = np.diff(components.node_start)[first]
    start = starts_of(own + np.diff(components.link_start)[first])
    pattern = segment_ids(start)
    base = start[pattern]
    is_own = np.arange(len(pattern)) - base < own[pattern]
    kinds = np.full(len(pattern), 255, dtype=np.uint8)
    kinds[is_own] = kind[components.nodes[members(components.node_start, first)]]
    by_slot = np.lexsort((kinds, pattern))
    entry_counts = np.diff(components.entry_start)[first]
    edges = (
        components.edges[members(components.entry_start, first)] + start[:-1].repeat(entry_counts)[:, None]
    )

    # Pivots of one height in the elimination tree are independent, and sorting those by length makes the
    # loops' branches predictable. Neither changes the fill.
    order = np.lexsort((_minimum_degree_rank(edges, start, own) * is_own, ~is_own, pattern))
    counts, height = np.zeros((2, len(order)), dtype=np.int64)
    _walk(_inverse(order)[edges], is_own, counts, height, None)
    again = np.lexsort((counts, height * is_own, ~is_own, pattern))
    order = order[again]
    counts = counts[again]
    edges = np.sort(_inverse(order)[edges], axis=1)

    factor_start = starts_of(counts)
    tables = np.empty((3, factor_start[-1]), dtype=np.uint32)
    update_start = _walk(edges, is_own, factor_start[:-1].copy(), height * 0, tables)
    slot = (_inverse(by_slot) - base)[order]
    by_row = sort_by(edges[:, 1], len(order))[0]
    by_column, entry_start = sort_by(edges[by_row, 0], len(order))
    entry = by_row[by_column]
    arrays = (
        slot,
        entry_start,
        slot[edges[entry, 1]],
        factor_start,
        slot[tables[0]],
        update_start,
        *_batched(tables, factor_start, update_start),
    )
    work = counts * (counts + 1) / 2 + SWEEPS * (counts + 4.0)
    return Analysis(
        structure=Structure(*(array.astype(np.uint32) for array in arrays)),
        start=start,
        own=own,
        leaves=np.bincount(pattern[is_own & (height[again] == 0)], minlength=len(own)),
        local=by_slot - base,
        kind=kinds[by_slot],
        entry=entry - starts_of(entry_counts)[:-1].repeat(entry_counts),
        work=sum_by(pattern, work, len(own)),
    )


@lru_cache(maxsize=64)
def upper_triangle(size: int, offset: int = 0) -> Ints:
    """Return the pairs (i, j) with ``i + offset <= j < size``, row after row."""
    return np.stack(np.triu_indices(size, offset), axis=1)


def _inverse(order: Ints) -> Ints:
    inverse = np.empty(len(order), dtype=np.int64)
    inverse[order] = np.arange(len(order))
    return inverse


def _minimum_degree_rank(edges: Ints, start: Ints, own: Ints) -> Ints:
    """Return each node's place in the AMD order, with a block's links made a clique to keep them late."""
    size = int(start[-1])
    first_link = start[:-1] + own
    links = start[1:] - first_link
    cliques = [first_link[p] + upper_triangle(int(links[p]), 1) for p in np.flatnonzero(links > 1)]
    pairs = np.concatenate([np.sort(edges, axis=1), *cliques, np.arange(size).repeat(2).reshape(-1, 2)])
    # QDLDL gives its ordering only with a factor, so the diagonal is made dominant.
    values = np.where(pairs[:, 0] == pairs[:, 1], float(size), 1.0)
    matrix = sp.csc_matrix((values, (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    return _inverse(qdldl.Solver(matrix, upper=True).factors()[2]) if size else np.zeros(0, dtype=np.int64)


def _batched(tables: Ints, factor_start: Ints, update_start: Ints) -> tuple[Ints, Ints, Bools]:
    """Bring together the updates of a column that have the same rows, and mark where batches begin.

    Sets of rows are compared by a sum of random 64-bit numbers.
    """
    rows, columns, places = tables
    weights = np.random.default_rng(0).integers(0, 2**64, len(factor_start), dtype=np.uint64)
    sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(weights[rows])])
    tails = sums[factor_start[1:]][columns] - sums[places]
    order = np.argsort(segment_ids(update_start).astype(np.uint64) << 32 | tails >> 32)
    tails = tails[order]
    start = np.flatnonzero(np.concatenate([[True], tails[1:] != tails[:-1], [True]]))
    batches = np.diff(start) // BATCH
    begins = np.zeros(len(order), dtype=bool)
    begins[
        BATCH * np.arange(batches.sum()) + (start[:-1] - BATCH * starts_of(batches)[:-1]).repeat(batches)
    ] = True
    return columns[order], places[order], begins


def _walk(edges: Ints, is_own: Bools, fill: Ints, height: Ints, tables: Ints | None) -> Ints:
    """Run `_row_subtrees` on a graph, and return where each row of the factor starts."""
    size = len(is_own)
    order, start = sort_by(np.maximum(edges[:, 0], edges[:, 1]), size)
    earlier = np.minimum(edges[:, 0], edges[:, 1])[order]
    parent, seen = np.full((2, size), -1, dtype=np.int64)
    seen[~is_own] = size
    row_start = np.zeros(size + 1, dtype=np.int64)
    tables = np.empty((3, 0), dtype=np.uint32) if tables is None else tables
    compiled(_row_subtrees, allocates=False)(start, earlier, parent, seen, fill, height, row_start, *tables)
    return row_start


def _row_subtrees(
    start: Ints,
    earlier: Ints,
    parent: Ints,
    seen: Ints,
    fill: Ints,
    height: Ints,
    row_start: Ints,
    rows: Ints,
    columns: Ints,
    places: Ints,
) -> None:
    """Find each row of the factor by walking up the elimination tree (Liu, 1990).

    Each entry advances its column's `fill`, and is recorded unless the last three arrays are empty. Nodes
    that start with a large `seen` are never eliminated.
    """
    found = 0
    for j in range(len(parent)):
        seen[j] = max(seen[j], j)
        for entry in range(start[j], start[j + 1]):
            k = earlier[entry]
            while seen[k] < j:
                seen[k] = j
                if len(rows):
                    at(rows, 0)[fill[k]] = j
                    at(columns, 0)[found] = k
                    at(places, 0)[found] = fill[k]
                fill[k] += 1
                found += 1
                height[j] = max(height[j], height[k] + 1)
                if parent[k] < 0:
                    parent[k] = j
                k = parent[k]
        row_start[j + 1] = found
