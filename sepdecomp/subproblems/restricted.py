"""Some blocks as one convex problem that meets the couplings exactly, while the others stay fixed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import ConeType, ConstraintTable
from sepdecomp.compiler.form import BlockForm
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure, Subproblem
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers.chain import SolverBlock
from sepdecomp.utilities.arrays import Floats, Ints, members, sum_by


def coupling_matrix(form: BlockForm, rows: int) -> tuple[sp.csr_array, Floats]:
    """Return the blocks' total use of each coupling row, as a matrix and a constant."""
    entries = len(form.entry_row)
    total = sp.csr_array((np.ones(entries), (form.entry_row, np.arange(entries))), shape=(rows, entries))
    return sp.csr_array(total @ form.use), sum_by(form.entry_row, form.offset, rows)


def solve_restricted(program: ScaledProgram, x: Floats, blocks: Ints, weight: Floats | None) -> Floats | None:
    """Return x with some blocks re-optimised, or None if the solvers find no feasible point.

    It minimises their cost, plus ``weight / 2`` times the squared change of each entry's use if there are
    weights. Integer columns keep their values. Rows that none of the blocks touches are not looked at.
    """
    layout = program.layout
    columns = members(program.form.column_start, blocks)
    entries = layout.entries(blocks)
    usage = program.form.evaluate(x)[0]
    others = usage.copy()
    others[entries] = 0.0

    part = program.subset(blocks)
    form = part.form
    matrix, constant = coupling_matrix(form, layout.rows)
    rows = np.unique(form.entry_row)
    couplings = ConstraintTable(
        np.where(layout.inequality[rows], ConeType.NONPOSITIVE, ConeType.ZERO).astype(np.int8),
        np.full(len(rows), -1),
        np.zeros(len(rows), dtype=np.int64),
        np.arange(len(rows) + 1),
        matrix[rows],
        (constant + layout.residual(others))[rows],
        np.zeros(len(rows)),
    )
    penalised = np.arange(0 if weight is None else len(entries))
    joint = replace(
        form,
        column_start=form.column_start[[0, -1]],
        lower=np.where(form.integer, x[columns], form.lower),
        upper=np.where(form.integer, x[columns], form.upper),
        integer=np.zeros(len(columns), dtype=bool),
        constraint_start=np.array([0, len(form.constraints) + len(rows)]),
        constraints=form.constraints + couplings,
        entry_start=np.array([0, len(penalised)]),
        entry_row=form.entry_row[penalised],
        use=form.use[penalised],
        offset=form.offset[penalised],
        convex=form.convex[penalised],
    )
    joint_layout = replace(
        part.layout,
        start=joint.entry_start,
        row=joint.entry_row,
        convex=joint.convex,
        usage_scale=part.layout.usage_scale[penalised],
        strict=np.array([False]),
    )
    shift = np.where(form.integer, x[columns], part.shift)
    solver = SolverBlock(ScaledProgram(joint, joint_layout, shift, part.scale * ~form.integer), Backend())
    weights = np.zeros(0) if weight is None else weight[entries]
    try:
        values = solver.solve(Subproblem(np.zeros(len(penalised)), weights, usage[entries[penalised]]))
    except BlockFailure:
        return None
    x = x.copy()
    x[columns] = values
    return x
