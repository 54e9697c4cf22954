"""The hypergraph of a problem: its columns are the nodes, and its rows, cones and terms the edges."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.utilities.arrays import Bools, Floats, Ints, segment_ids, starts_of


class Border(NamedTuple):
    """The edges that become coupling rows, and the columns that blocks share."""

    edges: Bools
    columns: Bools


class Parts(NamedTuple):
    """The connected component of each edge and column. One in the border is a component of its own."""

    total: int
    of_edge: Ints
    of_column: Ints


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge i links the columns ``column[start[i]:start[i + 1]]``.

    Attributes
    ----------
    removable : array
        The edges that may join the border.
    own : array
        The user's own columns, as against those that stand for terms. Only they may be shared.
    edge_classes, column_classes : list of array
        Ways to sort edges and columns into numbered classes, as by name. A border is often a few classes.
    pinned : array, optional
        Those of the user's columns that may not be shared after all.
    rewriting_cost : array, optional
        For an edge that is a term or a cone, the rows and columns that rewriting it adds to the border. It is
        zero for a row, which joins the border as it is.
    levels : array, optional
        Columns that stand for terms, and may be shared even so.
    """

    start: Ints
    column: Ints
    removable: Bools
    own: Bools
    edge_classes: list[Ints] = field(default_factory=list)
    column_classes: list[Ints] = field(default_factory=list)
    pinned: Bools | np.bool_ = np.False_
    rewriting_cost: Floats | None = None
    levels: Bools | np.bool_ = np.False_

    @cached_property
    def edge(self) -> Ints:
        """The edge of each entry of `column`."""
        return segment_ids(self.start)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """The matrix with a one where an edge holds a column."""
        shape = len(self.removable), len(self.own)
        return sp.csr_array((np.ones(len(self.column)), self.column, self.start), shape=shape)

    @cached_property
    def is_row(self) -> Bools:
        """The edges that may become coupling rows without a rewrite."""
        return self.removable if self.rewriting_cost is None else self.removable & (self.rewriting_cost == 0)

    def without(self, border: Border) -> "Graph":
        """Return the graph in which the edges and columns of a border link nothing."""
        if not (border.edges.any() or border.columns.any()):
            return self
        inside = self.inside(border)
        return replace(self, start=starts_of(inside.view(np.uint8))[self.start], column=self.column[inside])

    def no_border(self) -> Border:
        """Return the border that holds nothing."""
        return Border(np.zeros_like(self.removable), np.zeros_like(self.own))

    def inside(self, border: Border) -> Bools:
        """Return which entries of `column` remain once a border is taken out."""
        return ~(border.edges.repeat(np.diff(self.start)) | border.columns[self.column])

    def parts(self, inside: Bools) -> Parts:
        """Return what the given entries connect. Components are numbered by their first column."""
        columns = len(self.own)
        nodes = columns + len(self.removable)
        if not inside.any():
            return Parts(nodes, np.arange(columns, nodes), np.arange(columns))
        start = np.append(np.zeros(columns, dtype=np.int64), starts_of(inside.view(np.uint8))[self.start])
        links = sp.csr_array((np.ones(start[-1]), self.column[inside], start), shape=(nodes, nodes))
        total, part = connected_components(links, directed=False)
        return Parts(total, part[columns:], part[:columns])
