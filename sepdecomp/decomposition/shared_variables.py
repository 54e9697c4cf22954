"""Cuts a surveyed problem whose blocks share variables, by giving each block copies of them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine, stacked
from sepdecomp.compiler.constraints import FIRST_TERM, ConstraintTable
from sepdecomp.compiler.lowered import ColumnMap, ConeGroup, LoweredModel
from sepdecomp.decomposition.copies import copied, first_user
from sepdecomp.decomposition.graph import Parts
from sepdecomp.decomposition.incidence import IncidenceStructure
from sepdecomp.decomposition.linking import LinkingConstraint
from sepdecomp.utilities.arrays import Bools, Ints, segment_ids


class BlockAssignment(NamedTuple):
    """The block of each of a survey's columns and edges."""

    blocks: int
    of_column: Ints
    of_edge: Ints


class Copy(NamedTuple):
    """A variable that holds the copies of another's entries, their blocks, and their coupling."""

    key: str
    variable: cp.Variable
    owner: Ints
    tie: LinkingConstraint


def allot(found: IncidenceStructure, shared: Bools, *, every_term: bool = False) -> BlockAssignment:
    """Return the blocks that remain connected without the shared columns.

    Where fewer than two have variables of their own, the objective's terms are the blocks: those that tie
    columns together, or with `every_term`, all. If those come from one atom, its entries are split up.
    """
    graph = found.graph
    parts = graph.parts(graph.inside(graph.no_border()._replace(columns=shared)))
    is_block = np.bincount(parts.of_column[graph.own & ~shared], minlength=parts.total) > 0
    group = np.where(is_block, np.arange(parts.total), -1)
    if shared.any() and is_block.sum() < 2:
        term = _terms(found, parts, shared, every_term)
        group = np.where(is_block | (term < 0), group, parts.total + term)
    numbered = np.bincount(group[group >= 0], minlength=1) > 0
    block = np.where(group < 0, -1, np.cumsum(numbered)[group] - 1)
    of_column, of_edge = block[parts.of_column], block[parts.of_edge]
    if shared.any():
        # A shared column belongs to its first user, and so does whatever holds only shared columns.
        edge, column = graph.edge[shared[graph.column]], graph.column[shared[graph.column]]
        placed = of_edge[edge] >= 0
        owner = np.maximum(first_user(of_edge[edge[placed]], column[placed], len(shared)), 0)
        block = np.where(block < 0, first_user(owner[column], parts.of_edge[edge], parts.total), block)
        of_column, of_edge = np.where(shared, owner, block[parts.of_column]), block[parts.of_edge]
    return BlockAssignment(max(int(numbered.sum()), 1), np.maximum(of_column, 0), np.maximum(of_edge, 0))


def _terms(found: IncidenceStructure, parts: Parts, shared: Bools, every_term: bool) -> Ints:
    """Return, for each part, the atom of the objective that it comes from, or -1."""
    lowered, graph = found.lowered, found.graph
    atom, numbers = np.full(len(shared), -1), dict[int, int]()
    defined = [(run.source, run.columns) for run in lowered.runs if run.columns is not None]
    for source, columns in (*defined, *lowered.helpers):
        atom[columns] = numbers.setdefault(id(source), len(numbers))
    costed = lowered.objective.column[lowered.objective.column >= 0]
    term = np.full(parts.total, -1)
    np.maximum.at(term, parts.of_column[costed], atom[costed])
    held = shared[graph.column]
    pairs = np.unique(parts.of_edge[graph.edge[held]].astype(np.int64) * len(shared) + graph.column[held])
    tying = np.bincount(pairs // len(shared), minlength=parts.total) > 1
    if not every_term:
        return np.where(np.isin(term, term[tying]), term, -1)
    entries = np.flatnonzero(term >= 0)
    if len(entries) and np.ptp(term[entries]) == 0:
        # A block for each entry would copy the shared variables once for each row of data.
        term[entries] = np.arange(len(entries)) * math.ceil(math.sqrt(len(entries))) // len(entries)
    return term


def with_copies(
    found: IncidenceStructure, allotment: BlockAssignment, first_row: int
) -> tuple[LoweredModel, list[Copy]]:
    """Return the draft cut into blocks, with the uses of the copies' couplings from `first_row` on."""
    lowered, constraints, count = found.lowered, found.constraints, len(found.lowered.owner)
    matrix, blocks = constraints.matrix, allotment.blocks
    moved, copies = copied(allotment.of_edge[constraints.of_nonzero()], matrix.indices, allotment.of_column)
    original = np.append(np.arange(count), copies.original)
    matrix = sp.csr_array((matrix.data, moved, matrix.indptr), shape=(matrix.shape[0], len(original)))
    made, mirrors = [], list(lowered.variables)
    for key, (variable, columns) in zip(found.declaration.variables, lowered.variables, strict=True):
        held = columns[columns >= 0]
        own = np.arange(
            *np.searchsorted(copies.original, [held.min(initial=count), held.max(initial=-1) + 1])
        )
        if len(own):
            distinct, entry = np.unique(columns, return_index=True)
            entries = entry[np.searchsorted(distinct, copies.original[own])]
            name, shape = f"copies of {key}", (len(own),) if len(own) > 1 else ()
            copy = cp.Variable(shape, name=name)
            use = copy - cp.reshape(variable, (variable.size,), order="C")[entries.reshape(shape).tolist()]
            made.append(
                Copy(
                    key,
                    copy,
                    copies.block[own],
                    LinkingConstraint(name, use, "==", cp.Constant(np.zeros(shape))),
                )
            )
            mirrors.append(ColumnMap(copy, count + own))
    line = np.arange(len(copies.original))
    differences = Affine(
        np.tile(line, 2),
        np.append(count + line, copies.original),
        np.repeat([1.0, -1.0], len(line)),
        np.zeros(len(line)),
    )
    objective = lowered.objective.folded()
    return replace(
        lowered,
        blocks=blocks,
        lower=lowered.lower[original],
        upper=lowered.upper[original],
        owner=np.append(allotment.of_column, copies.block),
        runs=list(_as_runs(replace(constraints, matrix=matrix))),
        objective=Affine(
            np.zeros(len(objective.row) + blocks, dtype=np.int64),
            np.append(objective.column, -1 - np.arange(blocks)),
            np.append(objective.value, np.full(blocks, objective.offset[0] / blocks)),
            np.zeros(1),
        ),
        uses=stacked([lowered.uses, differences]),
        use_rows=np.append(lowered.use_rows, first_row + line),
        variables=mirrors,
    ), made


def _as_runs(constraints: ConstraintTable) -> Iterator[ConeGroup]:
    widths = np.diff(constraints.start)
    for kind, width in np.unique(np.column_stack([constraints.kind, widths]), axis=0).tolist():
        same = constraints.select(np.flatnonzero((constraints.kind == kind) & (widths == width)))
        lines = Affine(segment_ids(same.matrix.indptr), same.matrix.indices, same.matrix.data, same.offset)
        yield ConeGroup(kind, width, lines, None, same.column if kind >= FIRST_TERM else None, same.parameter)
