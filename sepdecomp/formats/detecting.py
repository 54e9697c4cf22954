"""The blocks of a file that comes with no .dec."""

import re

import numpy as np
import scipy.sparse as sp

from sepdecomp.decomposition.detection import detect
from sepdecomp.decomposition.graph import Graph
from sepdecomp.formats.dec import MASTER, Assignment
from sepdecomp.formats.matrices import Matrices
from sepdecomp.utilities.arrays import Ints


def detected_assignment(source: Matrices) -> Assignment | None:
    """Return the blocks that detection finds, or None."""
    graph = _graph(source)
    border = detect(graph)
    if border is None:
        return None
    inside = graph.inside(border)
    parts, rows = graph.parts(inside), len(source.rows)
    # As with a .dec file, columns that appear only in coupling rows are one block, unless little else is.
    is_block = np.bincount(parts.of_column[graph.column[inside]], minlength=parts.total) > 0
    if is_block.sum() < 2 or is_block[parts.of_column].mean() < 0.5:
        is_block[parts.of_column[~border.columns]] = True
    block = np.where(is_block, np.cumsum(is_block) - 1, MASTER)
    names = [f"block {number}" for number in range(1, is_block.sum() + 1)]
    return Assignment(names, block[parts.of_edge[:rows]], block[parts.of_column])


def _graph(source: Matrices) -> Graph:
    """Return the graph of the rows, followed by the products in the objective, which must stay in a block."""
    products = source.hessian[np.diff(source.hessian.indptr) > 1]
    edges = sp.vstack([source.matrix, products], format="csr")
    sense = np.isfinite(source.row_lower) + 2 * np.isfinite(source.row_upper)
    sense[source.row_lower == source.row_upper] = 4
    kinds = [*_kinds_by_name(source.rows), sense]
    return Graph(
        edges.indptr,
        edges.indices,
        removable=np.arange(edges.shape[0]) < len(source.rows),
        own=np.ones(len(source.columns), dtype=bool),
        edge_classes=[np.pad(kind, (0, products.shape[0])) for kind in kinds],
        column_classes=_kinds_by_name(source.columns),
        pinned=np.bincount(products.indices, minlength=len(source.columns)) > 0,
    )


def _kinds_by_name(names: list[str]) -> list[Ints]:
    """Sort names by what is left without their digits, and by their first two characters."""
    kinds: list[Ints] = []
    for keys in (
        re.sub(r"\d+", "", "\n".join(names)).split("\n")[: len(names)],
        [name[:2] for name in names],
    ):
        numbers: dict[str, int] = {}
        kinds.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64))
    return kinds
