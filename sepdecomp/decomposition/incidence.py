"""A monolithic problem as flat arrays, and the hypergraph of which columns they link."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.canonical import canonicalised
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.compiler.lowered import LoweredModel
from sepdecomp.compiler.lowering import lower
from sepdecomp.compiler.partition import outside_columns
from sepdecomp.compiler.presolve import untangled
from sepdecomp.decomposition.graph import Graph
from sepdecomp.decomposition.linking import SENSES, as_linking
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.rewriting.lifting import level_columns
from sepdecomp.rewriting.ownership import MANY_ROWS
from sepdecomp.rewriting.wide_cones import WIDE_TYPES
from sepdecomp.utilities.arrays import Bools, Ints, members, starts_of

TERM_COST = 2.0
"""Rewriting a term adds a row and a column."""


@dataclass(frozen=True, eq=False)
class IncidenceStructure:
    """A problem lowered as one block.

    Attributes
    ----------
    table : ConstraintTable
        Its constraint i is number ``place[i]`` of the group ``lowered.runs[table.source[i]]``.
    is_whole : array
        Whether each group has come through as it was written, with no maximum opened into several rows.
    """

    declaration: Declaration
    lowered: LoweredModel
    table: ConstraintTable
    place: Ints
    is_whole: Bools

    @classmethod
    def of(cls, declaration: Declaration, sense: str) -> "IncidenceStructure":
        """Lower a declaration at its parameters' present values."""
        lowered = canonicalised(lower(declaration, sense))
        written = lowered.constraints()
        table = untangled(replace(written, source=np.arange(len(written))), outside_columns(lowered))
        group = written.source[table.source]
        place = table.source - np.searchsorted(written.source, np.arange(len(lowered.runs)))[group]
        is_whole = np.ones(len(lowered.runs), dtype=bool)
        is_whole[written.source[np.bincount(table.source, minlength=len(written)) > 1]] = False
        return cls(declaration, lowered, replace(table, source=group), place, is_whole)

    @cached_property
    def sources(self) -> list[Any]:
        """The constraint or atom of each group."""
        return [group.source for group in self.lowered.runs]

    @cached_property
    def variable_of(self) -> Ints:
        """The number of each column's variable, or -1 for a column that stands for a term."""
        variable = np.full(len(self.lowered.owner), -1)
        for number, (_, columns) in enumerate(self.lowered.variables):
            variable[columns[columns >= 0]] = number
        return variable

    def columns_of(self, variables: Sequence[cp.Variable]) -> Bools:
        """Mark the columns of some variables."""
        wanted = {variable.id for variable in variables}
        marked = np.zeros(len(self.lowered.owner), dtype=bool)
        for variable, columns in self.lowered.variables:
            if variable.id in wanted:
                marked[columns[columns >= 0]] = True
        return marked

    def edges_of(self, sources: Iterable[Any]) -> Bools:
        """Mark the edges that come from some atoms or constraints."""
        wanted = {id(source) for source in sources}
        return np.array([id(source) in wanted for source in self.sources], dtype=bool)[self.group_of_edge]

    def constraints_with(self, edges: Bools) -> Iterator[tuple[cp.Constraint, Ints, Bools]]:
        """Yield each constraint that has some of these edges as rows, all its edges, and which are marked."""
        marked = edges[: len(self.table)] & self.graph.is_row[: len(self.table)]
        order = self.table.source.argsort(kind="stable")
        start = starts_of(np.bincount(self.table.source, minlength=len(self.sources)))
        for group in np.flatnonzero(np.bincount(self.table.source[marked])):
            own = order[start[group] : start[group + 1]]
            own = own[self.place[own].argsort(kind="stable")]
            yield self.sources[group], own, marked[own]

    @cached_property
    def _split(self) -> Ints:
        """The wide maxima and norms, which can be rewritten with one shared column."""
        kind = self.table.kind
        is_wide = np.diff(self.table.start) > MANY_ROWS
        return np.flatnonzero(is_wide & np.isin(kind, (ConeType.MAXIMUM, *WIDE_TYPES)))

    @cached_property
    def group_of_edge(self) -> Ints:
        """The group of each edge of `graph`."""
        source = self.table.source
        return np.append(source, source[self._split].repeat(np.diff(self.table.start)[self._split]))

    @cached_property
    def graph(self) -> Graph:
        """An edge for each constraint and term, followed by one for each row of the wide ones.

        Taking out a wide term's own edge stands for sharing its level, and taking out one of its rows for
        making that a coupling row.
        """
        table = self.table
        first = table.matrix.indptr[table.start]
        is_term = table.kind >= FIRST_TERM
        # A term's edge also holds the column that it defines.
        column = np.insert(table.matrix.indices, first[1:][is_term], table.column[is_term])
        start = first + starts_of(is_term.view(np.uint8))
        is_row = (self.constraint_groups & self.is_whole)[table.source]
        cost = np.where(is_term, np.maximum(TERM_COST, np.diff(table.start)), np.diff(table.start))
        cost[self._split] = TERM_COST
        cost[is_row] = 0.0
        removable = is_row | _has_two_columns(first, table.matrix.indices)
        pieces = table.matrix[members(table.start, self._split)]
        extra = pieces.shape[0]
        numbers: dict[int, int] = {}
        origin = np.array(
            [numbers.setdefault(id(each), len(numbers)) for each in self.sources], dtype=np.int64
        )
        # The edge of a wide term is a class by itself, apart from its rows.
        classes = 2 * origin[self.group_of_edge]
        classes[self._split] += 1
        kinds = np.append(np.where(is_row, table.kind, len(ConeType) + table.kind), np.full(extra, -1))
        own = self.variable_of >= 0
        return Graph(
            np.append(start, start[-1] + pieces.indptr[1:]),
            np.append(column, pieces.indices),
            removable=np.append(removable, np.ones(extra, dtype=bool)),
            own=own,
            edge_classes=[classes, kinds],
            column_classes=[self.variable_of],
            rewriting_cost=np.append(cost, np.ones(extra)),
            levels=level_columns(table, own),
        )

    @cached_property
    def constraint_groups(self) -> Bools:
        """The groups whose rows are those of a constraint that could be a coupling."""
        own = {id(constraint) for constraint in self.declaration.constraints}
        marked = np.zeros(len(self.sources), dtype=bool)
        for number, (source, group) in enumerate(zip(self.sources, self.lowered.runs, strict=True)):
            if id(source) in own and type(source) in SENSES and len(group.rows.column):
                size = group.rows.size
                marked[number] = size == source.size or size == len(as_linking("", source).limited_rows())
        return marked


def _has_two_columns(start: Ints, columns: Ints) -> Bools:
    """Mark the segments that hold more than one distinct column."""
    changes = starts_of((columns[1:] != columns[:-1]).view(np.uint8))
    last = len(changes) - 1
    return changes[np.clip(start[1:] - 1, 0, last)] > changes[np.minimum(start[:-1], last)]
