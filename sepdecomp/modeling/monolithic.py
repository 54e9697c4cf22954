"""A declared model as one CVXPY problem."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.modeling.couplings import Coupling, held_against
from sepdecomp.modeling.declarations import Declaration, Use


def monolithic_problem(
    sense: str, declarations: Sequence[Declaration], couplings: Iterable[Coupling]
) -> cp.Problem:
    """Return the problem, with the couplings last among its constraints, in their declared order."""
    uses: dict[str, list[Use]] = defaultdict(list)
    constraints: list[cp.Constraint] = []
    for declaration in declarations:
        constraints += declaration.constraints
        for use in declaration.uses:
            uses[use.coupling.name].append(use)
    for coupling in couplings:
        total = _total_use(coupling, uses[coupling.name])
        constraints.append(held_against(total, coupling.sense, coupling.rhs))
    objective = _added([_shaped(declaration.objective, ()) for declaration in declarations], ())
    return cp.Problem((cp.Minimize if sense == "minimize" else cp.Maximize)(objective), constraints)


def _shaped(expression: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return expression if expression.shape == shape else cp.reshape(expression, shape, order="C")


def _added(parts: list[cp.Expression], shape: tuple[int, ...]) -> cp.Expression:
    # Adding in pairs keeps the work near linear: each `+` copies the list of terms so far.
    while len(parts) > 1:
        parts = [sum(parts[first + 1 : first + 2], parts[first]) for first in range(0, len(parts), 2)]
    return parts[0] if parts else cp.Constant(np.zeros(shape))


def _total_use(coupling: Coupling, uses: list[Use]) -> cp.Expression:
    parts = [_shaped(use.expression, coupling.shape) for use in uses if use.row is None]
    single = [use for use in uses if use.row is not None]
    if single:
        count = len(single)
        place = sp.csr_array(
            (np.ones(count), ([use.row for use in single], range(count))), (coupling.size, count)
        )
        parts.append(
            _shaped(place @ cp.hstack([_shaped(use.expression, (1,)) for use in single]), coupling.shape)
        )
    return _added(parts, coupling.shape)
