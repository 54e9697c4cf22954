"""The dual values of the blocks' own constraints, worked out when one is first read.

At optimal multipliers lambda, they are the dual values of the block's part of the Lagrangian,

    minimise  h(y) + lambda' g(y) + (epsilon / 2) ||y - y*||^2   over the block's constraints.

The proximal term vanishes at the solution y*, and keeps the problem bounded where lambda is inexact. No
method has to keep these values, and a solve pays nothing for them. This relies on CVXPY's ``Leaf._value``.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.modeling.leaves import leaves_of
from sepdecomp.modeling.monolithic import relaxation, total_objective, total_uses

PROXIMAL_SHARE = 1e-5
"""A move as large as the solution itself costs this share of the objective: ten times the prices' error."""


class _DeferredDual(cp.Variable):
    """A dual variable whose value is computed when it is read. From then on it is an ordinary variable."""

    _compute: Callable[[], None]

    @property
    def _value(self) -> Any:
        self._compute()
        if isinstance(self, _DeferredDual):
            self._value = None
        return vars(self)["_value"]

    @_value.setter
    def _value(self, value: Any) -> None:
        del self._compute
        self.__class__ = cp.Variable
        self._value = value

    def __reduce_ex__(self, protocol: Any) -> Any:
        _ = self.value
        return self.__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> Any:
        _ = self.value
        return self.__deepcopy__(memo)


def defer(constraint: cp.Constraint, compute: Callable[[], None]) -> None:
    """Have `compute` set a constraint's dual value when that is first read, unless another solve sets it."""
    for dual in constraint.dual_variables:
        dual.__class__ = _DeferredDual
        dual._compute = compute


def clear(constraints: Iterable[cp.Constraint]) -> None:
    """Leave constraints without dual values."""
    for constraint in constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)


class BlockDuals:
    """The values of the variables and parameters as a solve left them, and its multipliers.

    Parameters
    ----------
    terms : sequence of cvxpy.Expression
        The objective's terms across blocks. With any, all declarations are solved together.
    scale : float
        The size of the objective.
    """

    def __init__(
        self,
        declarations: Sequence[Declaration],
        couplings: Iterable[Coupling],
        terms: Sequence[cp.Expression],
        multipliers: Mapping[str, Any],
        *,
        sense: str,
        scale: float,
    ) -> None:
        self._declarations = tuple(declarations)
        self._couplings = tuple(couplings)
        self._terms = tuple(terms)
        self._multipliers = multipliers
        self._sign = -1.0 if sense == "maximize" else 1.0
        self._scale = scale if 0 < scale < np.inf else 1.0
        self._values = {leaf.id: leaf._value for each in declarations for leaf in each.variables.values()}
        parameters = [leaf for each in declarations for leaf in each.parameters]
        for leaf in (*parameters, *leaves_of(terms).parameters.values()):
            self._values[leaf.id] = leaf._value.copy() if hasattr(leaf._value, "copy") else leaf._value

    def offer(self) -> None:
        """Defer the dual value of every constraint of the blocks."""
        for group in [self._declarations] if self._terms else [(each,) for each in self._declarations]:
            compute = partial(self._compute, group)
            for declaration in group:
                for constraint in declaration.constraints:
                    defer(constraint, compute)

    def _compute(self, group: Sequence[Declaration]) -> None:
        constraints = [constraint for declaration in group for constraint in declaration.constraints]
        found = leaves_of([*self._terms, *constraints, *(each.objective for each in group)])
        found.parameters.update((leaf.id, leaf) for each in group for leaf in each.parameters)
        found.variables.update((leaf.id, leaf) for each in group for leaf in each.variables.values())
        leaves = [*found.variables.values(), *found.parameters.values()]
        with _holding(leaves, self._values), warnings.catch_warnings(action="ignore"):
            # The copies have dual variables of their own, and leave those that a later solve has set.
            copies = [constraint.copy() for constraint in constraints]
            objective = self._lagrangian(group) + self._proximal_term(found.variables.values())
            problem = relaxation(cp.Problem(cp.Minimize(objective), copies))
            try:
                problem.solve(cp.CLARABEL, ignore_dpp=True)
            except cp.SolverError:
                return
        for constraint, solved in zip(constraints[::-1], problem.constraints[::-1], strict=False):
            for dual, found_dual in zip(constraint.dual_variables, solved.dual_variables, strict=True):
                if isinstance(dual, _DeferredDual):
                    dual.save_value(found_dual.value)

    def _lagrangian(self, group: Sequence[Declaration]) -> cp.Expression:
        used = {use.coupling.name for declaration in group for use in declaration.uses}
        terms = [self._sign * total_objective([*(each.objective for each in group), *self._terms])]
        for coupling, total in total_uses(group, [each for each in self._couplings if each.name in used]):
            multipliers = np.asarray(self._multipliers[coupling.name])
            if coupling.sense != "==":
                multipliers = np.maximum(multipliers, 0.0) * (1.0 if coupling.sense == "<=" else -1.0)
            terms.append(cp.sum(cp.multiply(multipliers, total)))
        return total_objective(terms)

    def _proximal_term(self, variables: Iterable[cp.Variable]) -> cp.Expression:
        everything = (leaf for each in self._declarations for leaf in each.variables.values())
        size = sum(float((abs(self._values[leaf.id]) ** 2).sum()) for leaf in everything)
        distance = total_objective([cp.sum_squares(variable - variable.value) for variable in variables])
        return PROXIMAL_SHARE * self._scale / max(size, 1e-12) / 2 * distance


@contextmanager
def _holding(leaves: Sequence[Any], values: Mapping[int, Any]) -> Iterator[None]:
    """Give leaves other values for a while."""
    kept = [leaf._value for leaf in leaves]
    try:
        for leaf in leaves:
            leaf._value = values[leaf.id]
        yield
    finally:
        for leaf, value in zip(leaves, kept, strict=True):
            leaf._value = value
