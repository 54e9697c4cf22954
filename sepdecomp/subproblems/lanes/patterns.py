"""Splits a bordered block-diagonal matrix into its blocks, and groups those by sparsity pattern."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Ints

_ODD = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)
"""The multipliers of the SplitMix64 generator."""


class Graph(NamedTuple):
    """The pattern of a symmetric matrix.

    Attributes
    ----------
    indptr, indices : array
        Its upper triangle in CSC form, without duplicates. Diagonal entries may be there or not.
    kind : array of uint8
        A label for each node. Components share a pattern only if their nodes' labels agree.
    block : array
        Each node's component, numbered from zero without gaps, or -1 on the border. No entry joins two.
    """

    indptr: Ints
    indices: Ints
    kind: Ints
    block: Ints


@dataclass(frozen=True)
class Components:
    """The connected components that remain without the border.

    A component's own nodes have local numbers from zero, and the border nodes that it touches, its links,
    come after them. Arrays that end in ``_start`` say where each component's part of another array begins.

    Attributes
    ----------
    border : array
        The border's nodes. A link is a position in this array.
    nodes, links : array
    entries : array
        The positions, in the graph's `indices`, of the off-diagonal entries.
    edges : array
        The two local numbers of each of those entries.
    pattern, representative : array
        Each component's pattern, numbered from zero, and each pattern's first component.
    border_entries, border_edges : array
        The off-diagonal entries within the border, and their two positions in `border`.
    """

    border: Ints
    nodes: Ints
    node_start: Ints
    links: Ints
    link_start: Ints
    entries: Ints
    edges: Ints
    entry_start: Ints
    pattern: Ints
    representative: Ints
    border_entries: Ints
    border_edges: Ints


def find_components(graph: Graph) -> Components:
    """Return the components of a graph, and their patterns."""
    size = len(graph.kind)
    is_border = graph.block < 0
    border = np.flatnonzero(is_border)
    row = graph.indices.astype(np.int32, copy=False)
    column = np.repeat(np.arange(size, dtype=np.int32), np.diff(graph.indptr))
    count = int(graph.block.max(initial=-1)) + 1
    component = np.where(is_border, count, graph.block).astype(np.int32)

    nodes, node_start = sort_by(component, count + 1)
    local = np.empty(size, dtype=np.int32)
    local[nodes] = np.arange(size) - np.repeat(node_start[:-1], np.diff(node_start))

    owner = np.minimum(component[row], component[column])
    owner[row == column] = count + 1
    entries, entry_start = sort_by(owner, count + 2)
    entries = entries[: entry_start[-2]]
    ends = np.stack([row[entries], column[entries]], axis=1)
    edges = local[ends]

    # The border's nodes are numbered by their position in `border` so far.
    inner = entry_start[count]
    crossing = np.flatnonzero(is_border[ends[:inner]])
    crossed = owner[entries[crossing // 2]].astype(np.int64)
    pairs, link = np.unique(crossed * len(border) + edges.reshape(-1)[crossing], return_inverse=True)
    link_start = np.searchsorted(pairs, np.arange(count + 1) * len(border))
    edges.reshape(-1)[crossing] = link + (np.diff(node_start[:-1]) - link_start[:-1])[crossed]

    node_start = node_start[:-1]
    entry_start = entry_start[:-2]
    of_edges = segment_hashes(edges.view(np.uint64).reshape(-1), entry_start)
    pattern, representative = number_distinct(3 * of_edges + segment_hashes(graph.kind[nodes], node_start))
    return Components(
        border=border,
        nodes=nodes,
        node_start=node_start,
        links=pairs % max(len(border), 1),
        link_start=link_start,
        entries=entries[:inner],
        edges=edges[:inner],
        entry_start=entry_start,
        pattern=pattern,
        representative=representative,
        border_entries=entries[inner:],
        border_edges=edges[inner:],
    )


def sort_by(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """Return the stable order of labels below `count`, and where each label starts in it.

    SciPy's conversion between sparse formats is a counting sort, which NumPy lacks.
    """
    size = len(labels)
    arrays = np.ones(size, dtype=bool), labels, np.arange(size + 1, dtype=np.int32)
    by_label = sp.csr_array(arrays, shape=(size, count)).tocsc()
    return by_label.indices, by_label.indptr.astype(np.int64)


def segment_hashes(values: Ints, start: Ints) -> Ints:
    """Return a 64-bit hash of each segment: the sum of its values, each mixed with its position."""
    mixed = np.arange(start[-1], dtype=np.uint64)
    mixed -= start[:-1].astype(np.uint64).repeat(np.diff(start))
    mixed += 1
    mixed *= _ODD[0]
    mixed += values[: len(mixed)].astype(np.uint64, copy=False)
    for factor in _ODD[1:]:
        mixed ^= mixed >> 30
        mixed *= factor
    mixed ^= mixed >> 31
    hashes = np.zeros(len(start) - 1, dtype=np.uint64)
    filled = np.flatnonzero(np.diff(start))
    hashes[filled] = np.add.reduceat(mixed, start[filled])
    return hashes


def number_distinct(keys: Ints) -> tuple[Ints, Ints]:
    """Number distinct keys as they appear. Return each key's number, and where each number is first."""
    # Equal keys mostly come in runs, and only the heads of those are sorted.
    heads = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
    _, first, inverse = np.unique(keys[heads], return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(first))[inverse]
    return numbers.repeat(np.diff(heads, append=len(keys))), heads[np.sort(first)]
