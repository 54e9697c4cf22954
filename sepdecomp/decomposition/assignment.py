"""Assigns a problem's columns to blocks, once its border is known."""

import math
from typing import NamedTuple

import numpy as np

from sepdecomp.decomposition.copies import first_user
from sepdecomp.decomposition.graph import Border, Parts
from sepdecomp.decomposition.incidence import IncidenceStructure
from sepdecomp.utilities.arrays import Bools, Ints

MAIN_SHARE = 0.8
"""An atom with this share of the objective's entries would be a block with nearly all the work."""


class BlockAssignment(NamedTuple):
    """The block of each column, or -1 for one that stands for a term across blocks, and the border."""

    blocks: int
    of_column: Ints
    border: Border
    shares: Ints
    """The number of the user's columns that each block has to itself, or of its terms if there are none."""

    @property
    def concentration(self) -> float:
        """The sum of the blocks' squared shares, which is 1 / m for m equal blocks."""
        total = float(self.shares.sum())
        return float(np.square(self.shares / total).sum()) if total and self.blocks > 1 else 1.0


def assigned(
    found: IncidenceStructure, border: Border, *, every_term: bool = False, mend: bool = True
) -> BlockAssignment:
    """Return the blocks that remain connected without the border.

    Where fewer than two have variables of their own, the objective's terms are the blocks: those that link
    columns, or with `every_term`, all. If those come from one atom, its entries are split up. To `mend`
    is to do so too where most come from one atom, and to join fixed entries to the blocks around them.
    """
    graph, shared = found.graph, border.columns
    parts = graph.parts(graph.inside(border))
    if mend:
        parts = _with_fixed_entries_joined(found, parts, shared)
    size = np.bincount(parts.of_column[graph.own & ~shared], minlength=parts.total)
    group = np.where(size > 0, np.arange(parts.total), -1)
    if (shared & graph.own).any() and np.count_nonzero(size) < 2:
        term = _terms(found, parts, shared, every_term)
        if every_term:
            term = _with_main_atom_split(term, MAIN_SHARE if mend else 1.0)
        group = np.where((size > 0) | (term < 0), group, parts.total + term)
        size = np.ones(parts.total, dtype=np.int64)
    numbered = np.bincount(group[group >= 0], minlength=1) > 0
    block = np.where(group < 0, -1, np.cumsum(numbered)[group] - 1)
    of_column = block[parts.of_column]
    count = max(int(numbered.sum()), 1)
    shares = np.bincount(block[block >= 0], size[block >= 0], count).astype(np.int64)
    if shared.any():
        # A shared variable belongs to its first user, and so does whatever holds only shared variables.
        held = np.flatnonzero((shared & graph.own)[graph.column])
        held = held[~border.edges[graph.edge[held]]]
        part, column = parts.of_edge[graph.edge[held]], graph.column[held]
        placed = block[part] >= 0
        owner = np.maximum(first_user(block[part[placed]], column[placed], len(shared)), 0)
        block = np.where(block < 0, first_user(owner[column], part, parts.total), block)
        of_column = np.where(shared & graph.own, owner, block[parts.of_column])
    return BlockAssignment(count, of_column, border, shares)


def _with_fixed_entries_joined(found: IncidenceStructure, parts: Parts, shared: Bools) -> Parts:
    """Give the fixed entries of an array to the block that has the rest of their row, or of their column.

    An empty time slot would otherwise be a block of its own.
    """
    lowered = found.lowered
    loose = (lowered.lower == lowered.upper) & found.graph.own & ~shared
    if not loose.any():
        return parts
    loose &= np.bincount(parts.of_column[found.graph.own], minlength=parts.total)[parts.of_column] == 1
    target = np.arange(parts.total)
    for variable, columns in lowered.variables:
        if variable.ndim < 2 or columns.min(initial=0) < 0 or not loose[columns].any():
            continue
        for axis in 0, -1:
            grid = np.moveaxis(columns.reshape(variable.shape), axis, 0).reshape(variable.shape[axis], -1)
            part = parts.of_column[grid]
            ignored = loose[grid] | shared[grid]
            joined = np.where(ignored, -1, part).max(axis=1, keepdims=True)
            if (ignored | (part == joined)).all():
                joined = np.where(joined < 0, part[:, :1], joined)
                target[part[loose[grid]]] = np.broadcast_to(joined, grid.shape)[loose[grid]]
                break
    return Parts(parts.total, target[parts.of_edge], target[parts.of_column])


def _terms(found: IncidenceStructure, parts: Parts, shared: Bools, every_term: bool) -> Ints:
    """Return, for each component, the atom of the objective that it comes from, or -1."""
    lowered, graph = found.lowered, found.graph
    atom = np.full(len(shared), -1)
    numbers: dict[int, int] = {}
    defined = [(group.source, group.columns) for group in lowered.runs if group.columns is not None]
    for source, columns in (*defined, *lowered.helpers):
        atom[columns] = numbers.setdefault(id(source), len(numbers))
    costed = lowered.objective.column[lowered.objective.column >= 0]
    term = np.full(parts.total, -1)
    np.maximum.at(term, parts.of_column[costed], atom[costed])
    if not every_term:
        held = shared[graph.column]
        part, column = parts.of_edge[graph.edge[held]], graph.column[held]
        some_column = np.zeros(parts.total, dtype=np.int64)
        some_column[part] = column
        return np.where(np.isin(term, np.unique(term[part[some_column[part] != column]])), term, -1)
    return term


def _with_main_atom_split(term: Ints, share: float) -> Ints:
    """Split the entries of an atom that has at least this share of all into groups."""
    counts = np.bincount(term[term >= 0], minlength=1)
    if counts.max() < max(share * counts.sum(), 1):
        return term
    entries = np.flatnonzero(term == counts.argmax())
    # A block for each entry would copy the shared variables once for each row of data.
    groups = math.ceil(math.sqrt(len(entries)))
    term = term.copy()
    term[entries] = len(counts) + np.arange(len(entries)) * groups // len(entries)
    return term
