"""Splits a bordered block-diagonal matrix into its blocks, and groups those by sparsity pattern."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Ints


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
    pattern : array
        Each component's pattern, numbered from zero.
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
    return Components(
        border=border,
        nodes=nodes,
        node_start=node_start,
        links=pairs % max(len(border), 1),
        link_start=link_start,
        entries=entries[:inner],
        edges=edges[:inner],
        entry_start=entry_start,
        pattern=number_distinct((graph.kind[nodes], node_start), (edges, entry_start)),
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


def number_distinct(*segmented: tuple[np.ndarray, Ints]) -> Ints:
    """Number segments so that those which are equal in every one of the arrays share a number."""
    keys = []
    for values, start in segmented:
        data = values.tobytes()
        offsets = (start * values.itemsize * int(np.prod(values.shape[1:]))).tolist()
        keys.append(map(data.__getitem__, map(slice, offsets, offsets[1:])))
    numbers: dict[tuple[bytes, ...], int] = {}
    return np.array(
        [numbers.setdefault(key, len(numbers)) for key in zip(*keys, strict=True)], dtype=np.int64
    )
