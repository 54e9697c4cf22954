"""A problem in one piece as flat arrays, and the graph of what they tie together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.canonical import canonicalised
from sepdecomp.compiler.constraints import FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.compiler.lowered import LoweredModel
from sepdecomp.compiler.lowering import lower
from sepdecomp.compiler.partition import outside_columns
from sepdecomp.compiler.presolve import untangled
from sepdecomp.decomposition.graph import Graph
from sepdecomp.decomposition.linking import SENSES, as_tie
from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.declarations import Declaration, declare
from sepdecomp.utilities.arrays import Bools, Ints, starts_of


@dataclass(frozen=True, eq=False)
class IncidenceStructure:
    """Edge i of `graph` is constraint i, which is number ``place[i]`` of group ``constraints.source[i]``."""

    declaration: Declaration
    lowered: LoweredModel
    constraints: ConstraintTable
    place: Ints
    graph: Graph

    def columns_of(self, variables: Sequence[cp.Variable]) -> Bools:
        """Mark the columns of some variables."""
        wanted, marked = {variable.id for variable in variables}, np.zeros_like(self.graph.own)
        for variable, columns in self.lowered.variables:
            if variable.id in wanted:
                marked[columns[columns >= 0]] = True
        return marked

    def rows_of(self, edges: Bools) -> dict[int, Ints]:
        """Return, by the id of each constraint that has some of these edges, their rows in C order."""
        chosen = np.flatnonzero(edges)
        chosen = chosen[self.constraints.source[chosen].argsort(kind="stable")]
        runs, first = np.unique(self.constraints.source[chosen], return_index=True)
        rows = {}
        for number, own in zip(runs, np.split(chosen, first[1:]), strict=False):
            run, places = self.lowered.runs[number], np.unique(self.place[own])
            # Rows with no limit were left out of the run.
            whole = run.rows.size == run.source.size
            rows[run.source.id] = places if whole else as_tie("", run.source).limited_rows()[places]
        return rows


def survey(
    objective: cp.Minimize | cp.Maximize,
    constraints: Sequence[cp.Constraint],
    uses: Mapping[str, cp.Expression],
    couplings: Mapping[str, Coupling],
) -> IncidenceStructure:
    """Check a problem and write it out as one block, at its parameters' present values."""
    declaration = declare(
        "The problem",
        1,
        objective,
        constraints,
        uses,
        sense=objective.NAME,
        couplings=couplings,
        labels={},
    )
    lowered = canonicalised(lower(declaration, objective.NAME))
    written = lowered.constraints()
    bundles = untangled(replace(written, source=np.arange(len(written))), outside_columns(lowered))
    run = written.source[bundles.source]
    place = bundles.source - np.searchsorted(written.source, np.arange(len(lowered.runs)))[run]
    bundles = replace(bundles, source=run)
    return IncidenceStructure(declaration, lowered, bundles, place, _graph(lowered, bundles))


def _graph(lowered: LoweredModel, constraints: ConstraintTable) -> Graph:
    start, is_term = constraints.matrix.indptr[constraints.start], constraints.kind >= FIRST_TERM
    # A term's edge also holds the column that it defines.
    column = np.insert(constraints.matrix.indices, start[1:][is_term], constraints.column[is_term])
    variable = np.full(len(lowered.owner), -1)
    for number, (_, columns) in enumerate(lowered.variables):
        variable[columns[columns >= 0]] = number
    is_row = np.array([_is_row(run.source, run.rows.size) for run in lowered.runs], dtype=bool)
    return Graph(
        start + starts_of(is_term.view(np.uint8)),
        column,
        removable=is_row[constraints.source],
        own=variable >= 0,
        edge_classes=[constraints.source, constraints.kind == ConeType.ZERO],
        column_classes=[variable],
    )


def _is_row(source: object, lines: int) -> bool:
    """Say whether a run's lines are the rows of a constraint that could be a coupling."""
    if not isinstance(source, cp.Constraint) or type(source) not in SENSES or not source.variables():
        return False
    return lines == source.size or lines == len(as_tie("", source).limited_rows())
