"""Orders in which detection offers the rows or columns of a border back to the blocks."""

import numpy as np
import scipy.sparse as sp

from sepdecomp.decomposition.graph import Graph
from sepdecomp.utilities.arrays import Floats, Ints

MAX_CLASSES = 16
"""Each group costs a search for components, so more classes than this are offered in bands of density."""
RANK_GROUPS = 7
"""A ranking is offered in this many groups, each half as large as the one before."""
STRETCH_ROUNDS = 5
STRETCH_SWEEPS = 30
STRETCH_DIMENSIONS = 8
MAX_STRETCH_ENTRIES = 50_000
"""Beyond this, the sweeps are thinned in proportion, to bound their time."""


def by_class(classes: Ints, degree: Ints) -> tuple[Ints, bool]:
    """Number the groups of whole classes, the sparsest first. Say too whether each class is a group."""
    classes = classes - classes.min(initial=0)
    counts = np.bincount(classes)
    present = np.flatnonzero(counts)
    density = np.bincount(classes, degree)[present] / counts[present]
    group = np.zeros(len(counts), dtype=np.int64)
    if len(present) <= MAX_CLASSES:
        group[present[np.lexsort((-counts[present], density))]] = np.arange(len(present))
        return group[classes], True
    levels, level = np.unique(density, return_inverse=True)
    group[present] = level * min(MAX_CLASSES, len(levels)) // len(levels)
    return group[classes], len(levels) <= MAX_CLASSES


def by_rank(key: Floats | Ints) -> Ints:
    """Number the groups of a ranking: the half with the largest keys, then a quarter, and so on."""
    rank = np.empty(len(key))
    rank[key.argsort(kind="stable")] = np.arange(1, len(key) + 1)
    return np.minimum(np.log2(len(key) / rank).astype(np.int64), RANK_GROUPS - 1)


def span(graph: Graph) -> Ints:
    """Return how far apart each edge's first and last columns lie. Blocks are often declared in turn."""
    filled = np.flatnonzero(np.diff(graph.start))
    spans = np.zeros(len(graph.removable), dtype=np.int64)
    first = graph.start[filled]
    spans[filled] = np.maximum.reduceat(graph.column, first) - np.minimum.reduceat(graph.column, first)
    return spans


def stretch(incidence: sp.csr_array) -> Floats:
    """Return how far apart each row's columns lie, after random places have been smoothed along the rows.

    This is an algebraic distance. Columns of one block drift together, so the rows between blocks stay
    stretched. Those rows then get less weight, and the next round tells them apart better.
    """
    # A column of one row, and a row of one column, link nothing. They would only hold their neighbours still.
    incidence = incidence @ sp.diags_array(1.0 * (incidence.sum(axis=0) > 1))
    incidence = sp.csr_array(sp.diags_array(1.0 * (incidence.sum(axis=1) > 1)) @ incidence)
    transposed = incidence.T.tocsr()
    width = np.maximum(incidence.sum(axis=1), 1)[:, None]
    sweeps = max(2, STRETCH_SWEEPS * MAX_STRETCH_ENTRIES // max(incidence.nnz, MAX_STRETCH_ENTRIES))
    generator = np.random.default_rng(0)
    weight = 1.0 / width
    distance = np.zeros(incidence.shape[0])
    for _ in range(STRETCH_ROUNDS):
        place = generator.standard_normal((incidence.shape[1], STRETCH_DIMENSIONS))
        total_weight = np.maximum(transposed @ weight, 1e-300)
        for _ in range(sweeps):
            place = transposed @ (weight / width * (incidence @ place)) / total_weight
        variance = incidence @ place**2 / width - (incidence @ place / width) ** 2
        distance = np.maximum(variance, 0).sum(axis=1)
        distance /= max(distance.mean(), 1e-300)
        weight = 1.0 / (width * (0.05 + distance[:, None]))
    return distance
