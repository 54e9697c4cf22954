"""Solves bordered block-diagonal quasi-definite systems by the Schur complement, with blocks in lanes."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.lanes import ldl
from sepdecomp.subproblems.lanes.arena import Arena
from sepdecomp.subproblems.lanes.execution import Groups, LocalGroups, Totals
from sepdecomp.subproblems.lanes.packing import NEGATIVE, GroupLayout, Layout, in_lanes
from sepdecomp.subproblems.lanes.patterns import Graph, find_components
from sepdecomp.subproblems.lanes.schur import SchurComplement
from sepdecomp.utilities.arrays import Floats, Ints
from sepdecomp.utilities.jit import compiled

_NONE = np.zeros(0)


@cache
def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Return a function's compiled form, without the lock that threads would otherwise meet at each call."""
    return compiled(function, allocates=False)


class GroupSystem:
    """One group's part of a linear system.

    Attributes
    ----------
    diagonal, work : array
        By slot: the matrix's diagonal, and a right-hand side on its way to being a solution.
    """

    def __init__(self, layout: Layout, part: GroupLayout, group: ldl.Group) -> None:
        self.structure = layout.analysis.structure
        self.group = group
        self.shape = part.nodes.shape
        self.border_size = len(layout.components.border)
        self._schur_size = len(layout.schur_keys)
        self._factor_size = part.factor_size

    def allocate(self, arena: Arena) -> None:
        """Make the arrays, in the process that will use them."""
        lanes = self.shape[1:]
        packs = self.group.packs.reshape(-1, ldl.FIELDS)
        self.group = self.group._replace(values=arena.copy(self.group.values))
        self.diagonal = arena.zeros(self.shape)
        self.work = arena.zeros(self.shape)
        self._factor = ldl.Factor(arena.zeros((self._factor_size, *lanes)), arena.zeros(self.shape))
        self._column = arena.zeros((int((packs[:, ldl.OWN] + packs[:, ldl.LINKS]).max()), *lanes))

    def zeros(self, rows: int) -> Floats:
        """Return an array with as many lanes as the group has."""
        return np.zeros((rows, *self.shape[1:]))

    def set_matrix(self, diagonal: Floats, values: Floats | None = None) -> None:
        """Take a diagonal, and new off-diagonal values if there are any."""
        self.diagonal[:] = diagonal
        if values is not None:
            self.group = self.group._replace(values=values)

    def factor(self, regularisation: float) -> Totals:
        """Factor the blocks. Return their Schur complement, and as a maximum, the pivots of wrong sign."""
        schur = np.zeros(self._schur_size)
        wrong = self.zeros(1)
        kernel(ldl.factor_packs)(
            self.structure,
            self.group,
            self._factor,
            self.diagonal,
            regularisation,
            self._column,
            schur,
            wrong,
        )
        return Totals(schur, np.array([wrong.sum()]))

    def set_work(self, rhs: Floats) -> None:
        """Take a right-hand side."""
        self.work[:] = rhs

    def forward(self) -> Totals:
        """Substitute forward in `work`, and return what that adds to the border's right-hand side."""
        border = np.zeros(self.border_size)
        kernel(ldl.forward_packs)(self.structure, self.group, self._factor, self.work, border)
        return Totals(border, _NONE)

    def backward(self, border: Floats) -> Floats:
        """Substitute back in `work`, given the border's solution, and return it."""
        kernel(ldl.backward_packs)(self.structure, self.group, self._factor, self.work, border)
        return self.work


class BorderedSystem:
    """Factors and solves in whole vectors, over groups that may live anywhere."""

    def __init__(self, layout: Layout, groups: Groups) -> None:
        self.size = layout.size
        self._border = layout.components.border
        self._nodes = [part.nodes for part in layout.groups]
        self.groups = groups
        self.schur = SchurComplement(layout)

    def factor(self, diagonal: Floats, border_values: Floats, values: list[Floats] | None = None) -> bool:
        """Factor with a diagonal, the border's other entries and, if they change, each group's values."""
        by_group = [self.spread(diagonal)] + ([] if values is None else [values])
        self.groups.each("set_matrix", list(zip(*by_group, strict=True)))
        schur, (wrong_signs,) = self.groups.reduce("factor", 0.0)
        return self.schur.factor(schur, diagonal[self._border], border_values) and not wrong_signs

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""
        border = self._border
        self.groups.each("set_work", [(part,) for part in self.spread(rhs)])
        on_border = self.schur.solve(rhs[border] + self.groups.reduce("forward").sums)
        solution = self.collect(self.groups.each("backward", [(on_border,)] * len(self._nodes)))
        solution[border] = on_border
        return solution[: len(rhs)]

    def spread(self, vector: Floats) -> list[Floats]:
        """Return a vector by group and slot. Slots whose nodes lie beyond its end get arbitrary numbers."""
        return [vector.take(nodes, mode="clip") for nodes in self._nodes]

    def collect(self, parts: list[Floats]) -> Floats:
        """Undo `spread`. The second half of the result holds the rows' activities."""
        vector = np.zeros(2 * self.size)
        for nodes, values in zip(self._nodes, parts, strict=True):
            vector[nodes] = values
        return vector


class LaneFactor:
    """The block route for matrices of one pattern, any of whose values may change.

    Parameters
    ----------
    pattern : csc_array
        The upper triangle, with sorted indices and a full diagonal.
    sign : array
        The sign of each node's pivot.
    block : array
        Each node's block, numbered from zero, or -1 on the border. There has to be a block.
    threads : int

    Examples
    --------
    >>> upper = sp.csc_array([[2.0, 0.0, 1.0], [0.0, 4.0, 1.0], [0.0, 0.0, -1.0]])
    >>> system = LaneFactor(upper, np.array([1, 1, -1]), np.array([0, 1, -1]))
    >>> system.factor(upper.data), system.solve(np.array([3.0, 5.0, 1.0])).round(12).tolist()
    (True, [1.0, 1.0, 1.0])
    """

    def __init__(self, pattern: sp.csc_array, sign: Ints, block: Ints, threads: int = 1) -> None:
        kind = np.where(sign > 0, 0, NEGATIVE).astype(np.uint8)
        graph = Graph(pattern.indptr, pattern.indices, kind, block)
        layout = Layout(graph, find_components(graph))
        groups = [GroupSystem(layout, part, part.group) for part in layout.groups]
        self._system = BorderedSystem(layout, LocalGroups(groups, threads))
        self._border_entries = layout.components.border_entries
        self._diagonal = pattern.indptr[1:] - 1
        self._entries = [in_lanes([layout.entries(run) for run in part.runs]) for part in layout.groups]

    def factor(self, values: Floats) -> bool:
        """Factor the matrix whose upper triangle holds these values, and say if every pivot has its sign."""
        on_border = values[self._border_entries]
        return self._system.factor(values[self._diagonal], on_border, [values.take(k) for k in self._entries])

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factor."""
        return self._system.solve(rhs)
