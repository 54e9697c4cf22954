"""A declared model as one CVXPY problem."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.modeling.couplings import Coupling, held_against
from sepdecomp.modeling.declarations import Declaration, Use


def monolithic_problem(
    sense: str,
    declarations: Sequence[Declaration],
    couplings: Iterable[Coupling],
    terms: Sequence[cp.Expression],
) -> cp.Problem:
    """Return the problem with `terms` in its objective, and the couplings last among its constraints.

    Couplings that a rewrite introduced are left out, as the declarations hold what they stand for.
    """
    constraints = [constraint for declaration in declarations for constraint in declaration.constraints]
    constraints += [held_against(total, c.sense, c.rhs) for c, total in total_uses(declarations, couplings)]
    objective = total_objective([*(declaration.objective for declaration in declarations), *terms])
    return cp.Problem((cp.Minimize if sense == "minimize" else cp.Maximize)(objective), constraints)


def relaxation(problem: cp.Problem) -> cp.Problem:
    """Return a problem with new continuous variables in place of its boolean and integer ones.

    The bounds of the boolean entries come before its own constraints.
    """
    twins = {}
    bounds = []
    for variable in problem.variables():
        attributes = {name: value for name, value in variable.attributes.items() if value is not False}
        if attributes.keys() & {"boolean", "integer"}:
            kept = {name: value for name, value in attributes.items() if name not in ("boolean", "integer")}
            twin = twins[id(variable)] = cp.Variable(variable.shape, variable.name(), **kept)
            if "boolean" in attributes:
                entries = twin if attributes["boolean"] is True else twin[tuple(variable.boolean_idx)]
                bounds += [entries >= 0, entries <= 1]
    if not twins:
        return problem
    constraints = [constraint.tree_copy(twins) for constraint in problem.constraints]
    return cp.Problem(problem.objective.tree_copy(twins), bounds + constraints)


def total_objective(terms: Sequence[cp.Expression]) -> cp.Expression:
    """Return the sum of expressions of one entry each."""
    return _added([_shaped(term, ()) for term in terms], ())


def total_uses(
    declarations: Sequence[Declaration], couplings: Iterable[Coupling]
) -> list[tuple[Coupling, cp.Expression]]:
    """Return each of the user's couplings with the declarations' total use of it."""
    uses: dict[str, list[Use]] = defaultdict(list)
    for declaration in declarations:
        for use in declaration.uses:
            uses[use.coupling.name].append(use)
    return [(each, _total_use(each, uses[each.name])) for each in couplings if each.role is None]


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
