"""A graph in which all that lies outside a border has been contracted to one node for each component.

Columns and edges are both vertices here, the columns first, so that a border is a vertex separator. Giving
vertices back to the blocks only merges components, so each step works on a smaller graph than the last.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sepdecomp.decomposition.graph import Graph
from sepdecomp.utilities.arrays import Bools, Floats, Ints, sum_by

MAX_TRIED_LINKS = 100_000
"""Single vertices are tried in a Python loop, which this keeps to a fraction of a second."""
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Contraction:
    """Node ``node[k]`` is the vertex ``border[k]``, and every other node is a component.

    Attributes
    ----------
    work, variables : array
        Of each node: its entries and variables together, and its variables.
    tail, head : array
        The two nodes of each link that has an end in the border.
    """

    border: Ints
    node: Ints
    work: Floats
    variables: Floats
    tail: Ints
    head: Ints

    @classmethod
    def of(cls, graph: Graph, in_border: Bools) -> "Contraction":
        """Contract a graph, but for the marked vertices."""
        columns = len(graph.own)
        variables = np.append(graph.own, np.zeros(len(graph.removable))).astype(float)
        work = np.append(graph.own, np.diff(graph.start)).astype(float)
        border = np.flatnonzero(in_border)
        return cls(border, border, work, variables, graph.edge + columns, graph.column).without(
            np.zeros(len(border), dtype=bool)
        )

    def without(self, returned: Bools) -> "Contraction":
        """Return the contraction once the marked vertices of the border have gone back to the blocks."""
        nodes = len(self.work)
        staying = self.node[~returned]
        in_border = np.zeros(nodes, dtype=bool)
        in_border[staying] = True
        open_link = in_border[self.tail] | in_border[self.head]
        if open_link.all():
            return Contraction(
                self.border[~returned], staying, self.work, self.variables, self.tail, self.head
            )
        closed = ~open_link
        count, part = connected_components(_adjacency(self.tail[closed], self.head[closed], nodes), False)
        return Contraction(
            self.border[~returned],
            part[staying],
            sum_by(part, self.work, count),
            sum_by(part, self.variables, count),
            part[self.tail[open_link]],
            part[self.head[open_link]],
        )

    @cached_property
    def shares(self) -> Floats:
        """Each component's share of the work, and zero for the border."""
        work = self.work.copy()
        work[self.node] = 0.0
        return work / max(work.sum(), 1.0)

    @cached_property
    def concentration(self) -> float:
        """The sum of the components' squared shares, which is 1 / m for m equal blocks."""
        return float(np.square(self.shares).sum())

    @cached_property
    def block_concentration(self) -> float:
        """The same, where components with no variable count as one: they all go to the variables' owners."""
        stray = self.shares[self.variables == 0]
        return self.concentration + float(stray.sum() ** 2 - np.square(stray).sum()) or 1.0

    def cheap_to_return(self, allowed: Floats) -> Bools:
        """Mark vertices that can go back in turn, each raising `concentration` by at most `allowed`.

        They are tried with a union-find structure, in the order of the rise that each would cause alone.
        """
        touches = self._neighbours
        rise = np.square(touches @ self.shares) - touches @ np.square(self.shares)
        tried = np.flatnonzero(rise <= allowed + ROUNDING)
        tried = tried[rise[tried].argsort(kind="stable")]
        tried = tried[np.diff(touches.indptr)[tried].cumsum() <= MAX_TRIED_LINKS]
        returned = np.zeros(len(self.node), dtype=bool)
        touches = touches[tried]
        nodes, local = np.unique(np.append(self.node[tried], touches.indices), return_inverse=True)
        present = (~np.isin(nodes, self.node)).tolist()
        share = self.shares[nodes].tolist()
        parent = list(range(len(nodes)))
        neighbours, start = local[len(tried) :].tolist(), touches.indptr.tolist()

        def root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        for k, (vertex, node) in enumerate(zip(tried.tolist(), local.tolist(), strict=False)):
            roots = {root(other) for other in neighbours[start[k] : start[k + 1]] if present[other]}
            total = sum([share[each] for each in roots])
            if total**2 - sum([share[each] ** 2 for each in roots]) <= allowed[vertex] + ROUNDING:
                for each in roots:
                    parent[each] = node
                share[node] = total
                present[node] = returned[vertex] = True
        return returned

    @cached_property
    def _neighbours(self) -> sp.csr_array:
        """The matrix with a one where a vertex of the border touches a node."""
        count = len(self.node)
        place = np.full(len(self.work), count)
        place[self.node] = np.arange(count)
        vertex = np.append(place[self.tail], place[self.head])
        kept = vertex < count
        ends = vertex[kept], np.append(self.head, self.tail)[kept]
        touches = sp.csr_array((np.ones(kept.sum()), ends), shape=(count, len(self.work)))
        touches.data[:] = 1.0
        return touches


def _adjacency(tail: Ints, head: Ints, nodes: int) -> sp.csr_array:
    links = sp.coo_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    # Repeated links do no harm, and this saves the sort that would add them up.
    links.has_canonical_format = True
    return links.tocsr()
