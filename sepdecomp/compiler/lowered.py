"""Declarations as flat arrays, before presolve and before they are sorted into blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine, stacked
from sepdecomp.compiler.constraints import ConstraintTable
from sepdecomp.utilities.arrays import Floats, Ints, starts_of


class ColumnMap(NamedTuple):
    """Columns that hold a CVXPY expression's entries, in C order. A column of -1 is an entry fixed at 0."""

    expression: cp.Expression
    columns: Ints

    def shifted(self, by: int) -> "ColumnMap":
        """Return the same with all columns moved."""
        return self._with(self.columns + by) if by else self

    def renumbered(self, column: Ints) -> "ColumnMap":
        """Return the same with column j moved to ``column[j]``."""
        return self._with(column[self.columns])

    def _with(self, columns: Ints) -> "ColumnMap":
        columns[self.columns < 0] = -1
        return ColumnMap(self.expression, columns)


class ConeGroup(NamedTuple):
    """Constraints or terms of one type and source, each of `width` consecutive rows."""

    kind: int
    width: int
    rows: Affine
    source: Any
    """The CVXPY constraint or atom."""
    columns: Ints | None = None
    """The epigraph column of each term."""
    parameter: float | Floats = 0.0
    block: int = 0
    """Whose a constraint is if it has no column to tell by."""


@dataclass(eq=False)
class LoweredModel:
    """Minimise `objective` over the bounds, the groups of constraints in `runs`, and `pending`.

    Attributes
    ----------
    owner : array
        Each column's block, or -1 where that is not known yet.
    objective : Affine
        One row.
    uses : Affine
        One row for each of `use_rows`, with a ``>=`` coupling negated.
    variables, helpers : list of ColumnMap
        The user's variables, and the columns that stand for atoms which only CVXPY can evaluate.
    pending : list
        Constraints that CVXPY has yet to put in conic form.
    stand_ins : list of ColumnMap
        The variables that `pending` has in place of atoms.
    integer : array
        The columns that must take whole values.
    definitions : ConstraintTable or None
        Terms that say what the columns which a rewrite introduced are, as functions of the others. They
        constrain nothing, and make the reported objective the one that was written.
    """

    blocks: int
    lower: Floats
    upper: Floats
    owner: Ints
    runs: list[ConeGroup]
    objective: Affine
    uses: Affine
    use_rows: Ints
    variables: list[ColumnMap]
    helpers: list[ColumnMap] = field(default_factory=list)
    pending: list[cp.Constraint] = field(default_factory=list)
    stand_ins: list[ColumnMap] = field(default_factory=list)
    integer: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    definitions: ConstraintTable | None = None

    def constraints(self) -> ConstraintTable:
        """Return the groups as one table. A constraint's source is its group's position."""
        groups = self.runs
        counts = np.array([group.rows.size // group.width for group in groups], dtype=np.int64)
        rows = stacked([group.rows for group in groups])
        shape = rows.size, len(self.owner)
        if rows.plain and rows.value.all():
            arrays = np.ascontiguousarray(rows.value), rows.column, np.arange(rows.size + 1)
            matrix = sp.csr_array(arrays, shape=shape)
        elif len(groups) > 1 and (rows.row[1:] >= rows.row[:-1]).all():
            # These arrays are new and sorted by row, so the matrix can take them over.
            indptr = starts_of(np.bincount(rows.row, minlength=rows.size))
            matrix = sp.csr_array((rows.value, rows.column, indptr), shape=shape)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
        else:
            matrix = sp.csr_array((rows.value, (rows.row, rows.column)), shape=shape)
            matrix.eliminate_zeros()
        column = np.full(counts.sum(), -1)
        parameter = np.zeros(rows.size)
        first = first_row = 0
        for group, count in zip(groups, counts.tolist(), strict=True):
            if group.columns is not None:
                column[first : first + count] = group.columns
            if isinstance(group.parameter, np.ndarray) or group.parameter:
                parameter[first_row : first_row + count * group.width] = group.parameter
            first += count
            first_row += count * group.width
        return ConstraintTable(
            np.array([group.kind for group in groups], dtype=np.int8).repeat(counts),
            column,
            np.arange(len(groups), dtype=np.int32).repeat(counts),
            starts_of(np.array([group.width for group in groups], dtype=np.int64).repeat(counts)),
            matrix,
            np.require(rows.offset, requirements=["C", "W"]),
            parameter,
        )


def joined(models: Sequence[LoweredModel]) -> LoweredModel:
    """Put lowered models side by side, numbering their columns and blocks on."""
    if len(models) == 1:
        return models[0]
    sizes = np.array([len(model.owner) for model in models])
    first_column = starts_of(sizes)
    first_block = starts_of(np.array([model.blocks for model in models]))
    count = int(first_column[-1])

    def side_by_side(parts: list[Affine]) -> Affine:
        whole = stacked(parts)
        model = np.arange(len(parts)).repeat([len(part.row) for part in parts])
        shift = np.where(whole.column < 0, -first_block[model], first_column[model])
        return whole._replace(column=whole.column + shift)

    groups = []
    definitions = []
    variables: list[ColumnMap] = []
    helpers: list[ColumnMap] = []
    stand_ins: list[ColumnMap] = []
    for model, column, block in zip(models, first_column.tolist(), first_block.tolist(), strict=False):
        for kind, width, rows, source, columns, parameter, own in model.runs:
            moved = Affine(rows.row, rows.column + column, rows.value, rows.offset, rows.plain)
            epigraph = None if columns is None else columns + column
            groups.append(ConeGroup(kind, width, moved, source, epigraph, parameter, own + block))
        variables += [each.shifted(column) for each in model.variables]
        helpers += [each.shifted(column) for each in model.helpers]
        stand_ins += [each.shifted(column) for each in model.stand_ins]
        if model.definitions is not None:
            definitions.append(model.definitions.renumbered(column + np.arange(len(model.owner)), count))
    owner = np.concatenate([model.owner for model in models])
    integer = np.concatenate([model.integer for model in models])
    return LoweredModel(
        int(first_block[-1]),
        np.concatenate([model.lower for model in models]),
        np.concatenate([model.upper for model in models]),
        np.where(owner < 0, -1, owner + first_block[:-1].repeat(sizes)),
        groups,
        side_by_side([model.objective for model in models]).total(),
        side_by_side([model.uses for model in models]),
        np.concatenate([model.use_rows for model in models]),
        variables,
        helpers,
        [constraint for model in models for constraint in model.pending],
        stand_ins,
        integer + first_column[:-1].repeat([len(model.integer) for model in models]),
        reduce(add, definitions) if definitions else None,
    )
