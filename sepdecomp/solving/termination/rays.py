"""Checked evidence that the objective can fall without end."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, ConeType
from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.subproblems.solvers.coupled import MAX_COLUMNS, coupled, solutions
from sepdecomp.subproblems.solvers.deadline import NEVER, Deadline
from sepdecomp.subproblems.solvers.solution import descent_ray
from sepdecomp.subproblems.solvers.standard_form import StandardForm, standard_form
from sepdecomp.utilities.arrays import Floats, Ints


class UnboundedRay(NamedTuple):
    """Blocks that can move together without end, within all constraints, while the cost falls."""

    blocks: Ints


def find_ray(program: ScaledProgram, deadline: Deadline = NEVER) -> UnboundedRay | None:
    """Return a ray, from one solve over the recession cone of the blocks that can have one."""
    form = program.form
    is_open = ((form.lower == -np.inf) | (form.upper == np.inf)) & ~form.constraints.defined()
    blocks = np.unique(form.owner[is_open])
    if not 0 < np.diff(form.column_start)[blocks].sum() <= MAX_COLUMNS:
        return None
    part = program.subset(blocks)
    whole = _with_linear_terms(part.merged())
    inequality = whole.layout.inequality[whole.layout.row]
    conic = standard_form(whole, np.zeros_like(inequality))
    conic = coupled(conic, conic.entry_offset, inequality).conic
    for direction in _directions(conic, deadline):
        ray = descent_ray(conic, direction, conic.hessian, conic.linear_cost)
        if ray is not None:
            moving = conic.moving[ray[: len(conic.moving)] != 0]
            return UnboundedRay(blocks[np.unique(part.form.owner[moving])])
    return None


def _with_linear_terms(program: ScaledProgram) -> ScaledProgram:
    """Return a program with the same rays, in which each ``t >= f(z)`` of one argument is linear.

    Along a ray t does not fall, and z stays put, or goes only the way in which f does not rise.
    """
    form, table = program.form, program.form.constraints
    kind, power = table.kind, table.parameter[table.start[:-1]]
    is_scalar = kind >= FIRST_SCALAR_TERM
    falls = (kind == ConeType.NEGATIVE_LOG) | ((kind == ConeType.POWER) & (power < 1))
    linear = np.select(
        [~is_scalar, kind == ConeType.LOGISTIC, falls | (kind == ConeType.EXP)],
        [kind, ConeType.MAXIMUM, ConeType.NONPOSITIVE],
        ConeType.ZERO,
    )
    lower = form.lower.copy()
    lower[table.column[is_scalar]] = program.shift[table.column[is_scalar]]
    table = replace(
        table,
        kind=linear.astype(np.int8),
        column=np.where(linear <= ConeType.NONPOSITIVE, -1, table.column),
        matrix=sp.csr_array(sp.diags_array(np.where(falls, -1.0, 1.0)[table.of_row]) @ table.matrix),
    )
    return replace(program, form=replace(form, lower=lower, constraints=table))


def _directions(conic: StandardForm, deadline: Deadline) -> Iterator[Floats]:
    """Yield directions of the recession cone, within the unit box, along which the cost seems to fall."""
    if not conic.linear_cost.any():
        return
    cost = conic.linear_cost / np.abs(conic.linear_cost).max()
    box = replace(
        conic,
        rhs=np.zeros(len(conic.rhs)),
        lower=np.where(conic.lower > -np.inf, 0.0, -1.0),
        upper=np.where(conic.upper < np.inf, 0.0, 1.0),
        known_bounds=None,
    )
    steepest = next(
        (each for each in solutions(box, 0 * cost, cost, deadline) if each.status == "solved"), None
    )
    if steepest is None or not cost @ steepest.v < 0:
        return
    yield steepest.v
    # The steepest direction lies on the boundary, a solver's error to either side. The centre of those that
    # are half as steep lies inside every row and cone that has an inside.
    at = box.equalities
    level = replace(
        box,
        matrix=sp.csr_array(
            sp.vstack([box.matrix[:at], sp.csr_array(cost[None]), box.matrix[at:]], format="csr")
        ),
        rhs=np.insert(box.rhs, at, cost @ steepest.v / 2),
        inequalities=box.inequalities + 1,
    )
    if conic.cones:
        centre = next(solutions(level, 0 * cost, 0 * cost, deadline))
        if centre.status == "solved":
            yield centre.v
