"""Which columns a problem's rows and terms tie together."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.utilities.arrays import Bools, Ints, segment_ids, starts_of


class Border(NamedTuple):
    """The edges that become coupling rows, and the columns that blocks share."""

    edges: Bools
    columns: Bools


class Parts(NamedTuple):
    """The connected part of each edge and column. One in the border is a part of its own."""

    total: int
    of_edge: Ints
    of_column: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge i ties the columns ``column[start[i]:start[i + 1]]``.

    Attributes
    ----------
    removable : array
        The edges that may become coupling rows.
    own : array
        The user's own columns, as against those that stand for terms. Only they may be shared.
    edge_classes, column_classes : list of array
        Ways to sort edges and columns into numbered kinds, such as by name. A border is often a few kinds.
    pinned : array, optional
        Those of the user's columns that may not be shared after all.
    """

    start: Ints
    column: Ints
    removable: Bools
    own: Bools
    edge_classes: list[Ints] = field(default_factory=list)
    column_classes: list[Ints] = field(default_factory=list)
    pinned: Bools | np.bool_ = np.False_

    @cached_property
    def edge(self) -> Ints:
        """The edge of each entry of `column`."""
        return segment_ids(self.start)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """The matrix with a one where an edge holds a column."""
        shape = len(self.removable), len(self.own)
        return sp.csr_array((np.ones(len(self.column)), self.column, self.start), shape=shape)

    def with_fixed_edges(self) -> "Graph":
        """Return the same graph with no removable edge."""
        return replace(self, removable=np.zeros_like(self.removable))

    def no_border(self) -> Border:
        """Return the border that holds nothing."""
        return Border(np.zeros_like(self.removable), np.zeros_like(self.own))

    def inside(self, border: Border) -> Bools:
        """Return which entries of `column` remain once a border is taken out."""
        return ~(border.edges[self.edge] | border.columns[self.column])

    def parts(self, inside: Bools) -> Parts:
        """Return what the given entries connect. Parts are numbered by their first column."""
        columns, nodes = len(self.own), len(self.own) + len(self.removable)
        if not inside.any():
            return Parts(nodes, np.arange(columns, nodes), np.arange(columns))
        start = np.append(np.zeros(columns, dtype=np.int64), starts_of(inside.view(np.uint8))[self.start])
        links = sp.csr_array((np.ones(start[-1]), self.column[inside], start), shape=(nodes, nodes))
        total, part = connected_components(links, directed=False)
        return Parts(total, part[columns:], part[:columns])
