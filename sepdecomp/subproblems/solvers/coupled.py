"""Several blocks in one standard form, with their coupling rows as constraints.

The termination check solves such a form only to find multipliers or a direction, which it then checks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import CAREFUL_SETTINGS, Clarabel
from sepdecomp.subproblems.solvers.highs import Highs
from sepdecomp.subproblems.solvers.rescaled import Rescaled
from sepdecomp.subproblems.solvers.solution import Solution
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Bools, Floats, Ints

MAX_COLUMNS = 300_000
"""Beyond this, one solve of many blocks together may take longer than the run."""
ACCURACY = 1e-7


class Coupled(NamedTuple):
    """A standard form in which row ``position[e]`` is entry e's excess, divided by ``size[e]``."""

    conic: StandardForm
    position: Ints
    size: Floats


def coupled(conic: StandardForm, rhs: Floats, inequality: Bools) -> Coupled:
    """Return a form with each entry's use held equal to `rhs`, or at most that.

    Proofs in it use only the bounds that the blocks' own rows imply, so that the coupling rows count through
    their multipliers alone.
    """
    count, own = len(rhs), len(conic.rhs)
    size = np.where(conic.entry_slope != 0, np.abs(conic.entry_slope), np.maximum(np.abs(rhs), 1.0))
    rows = sp.csr_array(
        (conic.entry_slope / size, conic.entry_column, np.arange(count + 1)),
        shape=(count, len(conic.linear_cost)),
    )
    room = rhs - conic.entry_offset
    room[np.abs(room) < 1e-14 * np.abs(rhs)] = 0.0
    first, last = own + np.flatnonzero(~inequality), own + np.flatnonzero(inequality)
    order = np.concatenate([first, np.arange(conic.equalities), last, np.arange(conic.equalities, own)])
    whole = replace(
        conic,
        matrix=sp.csr_array(sp.vstack([conic.matrix, rows], format="csr"))[order],
        rhs=np.concatenate([conic.rhs, room / size])[order],
        equalities=conic.equalities + len(first),
        inequalities=conic.inequalities + len(last),
        known_bounds=conic.tight_bounds,
    )
    return Coupled(whole, np.argsort(order)[own:], size)


def solutions(
    conic: StandardForm, hessian: Floats, linear_cost: Floats, deadline: Deadline
) -> Iterator[Solution]:
    """Yield the solution of each solver that applies, in turn."""
    if not conic.cones and not hessian.any():
        yield Highs(conic, deadline).solve(hessian, linear_cost)
        yield Rescaled(conic, partial(Highs, deadline=deadline)).solve(hessian, linear_cost)
    if conic.near is not conic:
        yield Clarabel(conic.without_far_bounds, ACCURACY, 0, deadline).solve(hessian, linear_cost)
    for attempt in range(len(CAREFUL_SETTINGS)):
        yield Clarabel(conic, ACCURACY, attempt, deadline).solve(hessian, linear_cost)
    yield Rescaled(conic, partial(Clarabel, accuracy=ACCURACY, deadline=deadline)).solve(hessian, linear_cost)
