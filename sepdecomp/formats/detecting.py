"""The blocks of a file that comes with no .dec."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sepdecomp.decomposition.detection import detect
from sepdecomp.decomposition.graph import Border, Graph
from sepdecomp.formats.matrices import MASTER, Assignment, Matrices
from sepdecomp.utilities.arrays import Ints

MIN_SHARE_IN_BLOCKS = 0.5
"""Where the blocks with rows hold less of the columns, each column of the coupling rows is a block too."""
_NO_DIGITS = str.maketrans("", "", "0123456789")


def detected_assignment(source: Matrices, detector: Callable[[Graph], Border | None] = detect) -> Assignment:
    """Return the blocks that detection finds. Failing that they are the connected components, if only one."""
    graph = _graph(source)
    border = detector(graph) or graph.no_border()
    inside = graph.inside(border)
    parts = graph.parts(inside)
    # As with a .dec file, columns that appear only in coupling rows are one block, unless little else is.
    is_block = np.bincount(parts.of_column[graph.column[inside]], minlength=parts.total) > 0
    if is_block.sum() < 2 or is_block[parts.of_column].mean() < MIN_SHARE_IN_BLOCKS:
        is_block[parts.of_column[~border.columns]] = True
    block = np.where(is_block, np.cumsum(is_block) - 1, MASTER)
    names = [f"block {number}" for number in range(1, is_block.sum() + 1)]
    return Assignment(names, block[parts.of_edge[: len(source.rows)]], block[parts.of_column])


def _graph(source: Matrices) -> Graph:
    """Return the graph of the rows, followed by the products in the objective, which must stay in a block."""
    products = source.hessian[np.diff(source.hessian.indptr) > 1]
    edges = sp.vstack([source.matrix, products], format="csr")
    sense = np.isfinite(source.row_lower) + 2 * np.isfinite(source.row_upper)
    sense[source.row_lower == source.row_upper] = 4
    classes = [*_classes_by_name(source.rows), sense]
    return Graph(
        edges.indptr,
        edges.indices,
        removable=np.arange(edges.shape[0]) < len(source.rows),
        own=np.ones(len(source.columns), dtype=bool),
        edge_classes=[np.pad(each, (0, products.shape[0])) for each in classes],
        column_classes=_classes_by_name(source.columns),
        pinned=np.bincount(products.indices, minlength=len(source.columns)) > 0,
    )


def _classes_by_name(names: list[str]) -> list[Ints]:
    """Classify names by what is left without their digits, and by their first two characters."""
    classes: list[Ints] = []
    for keys in (
        "\n".join(names).translate(_NO_DIGITS).split("\n")[: len(names)],
        [name[:2] for name in names],
    ):
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        classes.append(np.fromiter(map(numbers.__getitem__, keys), np.int64, len(keys)))
    return classes
