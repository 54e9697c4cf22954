"""Declarations as flat arrays, before they are simplified and cut into blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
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
        return ColumnMap(self.expression, np.where(self.columns < 0, -1, self.columns + by)) if by else self


class ConeGroup(NamedTuple):
    """Bundles of one kind and source, each of `width` consecutive lines."""

    kind: int
    width: int
    rows: Affine
    source: Any
    """The CVXPY constraint or atom."""
    columns: Ints | None = None
    parameter: float | Floats = 0.0
    block: int = 0
    """Whose a bundle is if it has no column to tell by."""


@dataclass(eq=False)
class LoweredModel:
    """Minimise ``cost @ x`` and the blocks' constants, over the bounds, the runs and `pending`.

    Attributes
    ----------
    owner : array
        Each column's block, or -1 where that is not known yet.
    objective : Affine
        One line.
    uses : Affine
        One line for each of `use_rows`, with a ``>=`` coupling negated.
    variables, helpers : list of ColumnMap
        The user's variables, and the columns that stand for atoms which only CVXPY can evaluate.
    pending : list
        Constraints that CVXPY has yet to put in conic form.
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
    """The variables that `pending` has in place of atoms."""
    integer: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The columns that must take whole values."""

    def constraints(self) -> ConstraintTable:
        """Return the runs as one table. A bundle's source is its run's position."""
        runs = self.runs
        counts = np.array([run.rows.size // run.width for run in runs], dtype=np.int64)
        lines = stacked([run.rows for run in runs])
        matrix = sp.csr_array((lines.value, (lines.row, lines.column)), shape=(lines.size, len(self.owner)))
        matrix.eliminate_zeros()
        column, parameter = np.full(counts.sum(), -1), np.zeros(lines.size)
        first_bundle = first_line = 0
        for run, count in zip(runs, counts.tolist(), strict=True):
            if run.columns is not None:
                column[first_bundle : first_bundle + count] = run.columns
            parameter[first_line : first_line + run.rows.size] = run.parameter
            first_bundle, first_line = first_bundle + count, first_line + run.rows.size
        return ConstraintTable(
            np.array([run.kind for run in runs], dtype=np.int8).repeat(counts),
            column,
            np.arange(len(runs), dtype=np.int32).repeat(counts),
            starts_of(np.array([run.width for run in runs], dtype=np.int64).repeat(counts)),
            matrix,
            lines.offset,
            parameter,
        )


def joined(lowered_models: Sequence[LoweredModel]) -> LoweredModel:
    """Put drafts side by side, numbering their columns and blocks on."""
    if len(lowered_models) == 1:
        return lowered_models[0]
    runs: list[ConeGroup] = []
    objectives, uses, owners, integer = [], [], [], []
    variables: list[ColumnMap] = []
    helpers: list[ColumnMap] = []
    stand_ins: list[ColumnMap] = []
    column = block = 0
    for lowered in lowered_models:
        for run in lowered.runs:
            lines = run.rows._replace(column=run.rows.column + column)
            defines = None if run.columns is None else run.columns + column
            runs.append(run._replace(rows=lines, columns=defines, block=run.block + block))
        objectives.append(_moved(lowered.objective, column, block))
        uses.append(_moved(lowered.uses, column, block))
        owners.append(np.where(lowered.owner < 0, -1, lowered.owner + block))
        integer.append(lowered.integer + column)
        variables += [mirror.shifted(column) for mirror in lowered.variables]
        helpers += [mirror.shifted(column) for mirror in lowered.helpers]
        stand_ins += [mirror.shifted(column) for mirror in lowered.stand_ins]
        column, block = column + len(lowered.owner), block + lowered.blocks
    return LoweredModel(
        block,
        np.concatenate([lowered.lower for lowered in lowered_models]),
        np.concatenate([lowered.upper for lowered in lowered_models]),
        np.concatenate(owners),
        runs,
        stacked(objectives).merge(np.zeros(len(lowered_models), dtype=np.int64), 1),
        stacked(uses),
        np.concatenate([lowered.use_rows for lowered in lowered_models]),
        variables,
        helpers,
        [constraint for lowered in lowered_models for constraint in lowered.pending],
        stand_ins,
        np.concatenate(integer),
    )


def _moved(lines: Affine, column: int, block: int) -> Affine:
    return lines._replace(column=lines.column + np.where(lines.column < 0, -block, column))
