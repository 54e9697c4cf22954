"""Components and domains that are written in CVXPY."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.functions.components import Component, Term
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.utilities.arrays import Floats

_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
ACCURACIES = (1e-13, 1e-10, 1e-8)
"""Clarabel's tolerances, tried in turn: near rounding, and down to its default."""


def _solve(problem: cp.Problem) -> str:
    """Solve as accurately as Clarabel can, since every error here shows in the iterates."""
    status = "a numerical failure"
    for accuracy in ACCURACIES:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(
                    solver=cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
                )
        except cp.SolverError:
            continue
        status = problem.status
        if status in _SOLVED:
            break
    return status


def _only_variable(what: str, items: Sequence[Any], size: int) -> cp.Variable:
    variables = {variable.id: variable for item in items for variable in item.variables()}
    if len(variables) != 1:
        raise ModelError(f"{what} must use one CVXPY variable, which stands for x, not {len(variables)}.")
    (variable,) = variables.values()
    if variable.size != size:
        raise ModelError(f"{what} has a variable of {variable.size} entries, but the start has {size}.")
    if any(variable.attributes[name] for name in ("integer", "boolean", "complex")):
        raise ModelError(f"{what} must use a real, continuous variable, and {variable.name()} is not one.")
    if any(parameter.value is None for item in items for parameter in item.parameters()):
        raise ModelError(f"{what} uses a parameter that has no value. Set its value first.")
    return variable


class _Proximal:
    """Minimises ``cost(x) + sum((x - z)**2 / (2 * step))`` subject to constraints, compiled once."""

    def __init__(self, what: str, x: cp.Variable, cost: Any, constraints: list[Any]) -> None:
        self.what = what
        self.prox_center = cp.Parameter(x.size)
        self.root = cp.Parameter(x.size, nonneg=True)
        self.move = cp.Variable(x.size)
        link = cp.vec(x, order="C") == self.prox_center + cp.multiply(self.root, self.move)
        self.problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(self.move) / 2), [link, *constraints])

    def __call__(self, z: Floats, step: Floats) -> Floats:
        self.prox_center.value = z
        self.root.value = np.broadcast_to(np.sqrt(step), z.shape)
        status = _solve(self.problem)
        if status not in _SOLVED:
            raise ModelError(
                f"{self.what} failed: Clarabel reports {status}. "
                "Check that the constraints can all hold, and that the data are reasonably scaled."
            )
        return z + self.root.value * self.move.value


class ConvexSet(Domain):
    """The points that meet some CVXPY constraints on one variable."""

    accuracy = 1e-10

    def __init__(self, constraints: Sequence[Any], size: int) -> None:
        for position, constraint in enumerate(constraints):
            if not isinstance(constraint, cp.Constraint) or not constraint.is_dcp():
                raise ModelError(
                    f"Entry {position} of the domain, {constraint!s:.60}, is not a convex CVXPY constraint."
                )
        self.variable = _only_variable("The domain", constraints, size)
        self.constraints = list(constraints)
        # Outside an atom's own domain, its value can make a broken constraint look met.
        self.implied = [rule for given in constraints for side in given.args for rule in side.domain]
        self.nearest = _Proximal("The projection on the domain", self.variable, 0, self.constraints)

    def project(self, z: Floats, step: Floats) -> Floats:
        if not np.isfinite(z).all() or self._holds(z):
            return z
        return self.nearest(z, step / step.max() * (np.abs(z).max() or 1.0) ** 2)

    def newton_step(self, x: Floats, gradient: Floats, factor: Floats) -> Floats:
        move = cp.Variable(x.size)
        model = gradient @ move + cp.sum_squares(factor @ move) / 2
        link = cp.vec(self.variable, order="C") == x + move
        solved = _solve(cp.Problem(cp.Minimize(model), [link, *self.constraints])) in _SOLVED
        return move.value if solved else np.zeros_like(x)

    def _holds(self, x: Floats) -> bool:
        try:
            self.variable.value = x.reshape(self.variable.shape)
        except ValueError:  # The variable's own sign or bounds refuse the value.
            return False
        return all(np.all(rule.violation() == 0) for rule in self.constraints + self.implied)

    def assign(self, x: Floats) -> None:
        self.variable.project_and_assign(x.reshape(self.variable.shape))

    def violation(self, x: Floats) -> float:
        self.assign(x)
        worst = 0.0
        for rule in self.constraints:
            size = max(np.abs(x).max(), *(np.abs(side.value).max() for side in rule.args))
            worst = max(worst, float(np.max(rule.violation()) / max(size, 1.0)))
        return worst

    def width(self, x: Floats) -> Floats:
        return np.full(x.shape, self._extent)

    @cached_property
    def _extent(self) -> float:
        direction = np.random.default_rng(0).standard_normal(self.variable.shape)
        height = cp.sum(cp.multiply(direction, self.variable))
        ends = []
        for sense in (cp.Minimize, cp.Maximize):
            if _solve(cp.Problem(sense(height), self.constraints)) not in _SOLVED:
                return np.inf
            ends.append(self.variable.value)
        return float(np.abs(ends[0] - ends[1]).max())


class ExpressionTerm(Term):
    """A component that is a convex CVXPY expression. Its proximal step has the domain compiled in."""

    def __init__(self, expression: cp.Expression, position: int, size: int, domain: Domain) -> None:
        super().__init__(Component(self._value, self._gradient), position)
        what = f"Component {position}, {expression!s:.60},"
        if expression.size != 1 or not expression.is_convex():
            raise ModelError(f"{what} must be one number, and convex by CVXPY's rules.")
        self.x = _only_variable(what, [expression], size)
        if self.x.domain or self.x.attributes["symmetric"]:
            raise ModelError(
                f"{what} uses a variable with a sign, bounds or symmetry. "
                "Use a plain variable, and give those as the domain."
            )
        self.expression = cp.sum(expression)
        self.domain = domain

    @property
    def has_prox(self) -> bool:
        return True

    def assign(self, x: Floats) -> None:
        self.x.value = x.reshape(self.x.shape)

    def _value(self, x: Floats) -> Any:
        self.assign(x)
        return self.expression.value

    def _gradient(self, x: Floats) -> Floats:
        self.assign(x)
        try:
            slope = self.expression.grad[self.x]
        except NotImplementedError:
            slope = self._multiplier_of_fixing(x)
        if slope is None:
            return np.full(x.shape, np.nan)
        dense = slope.toarray() if sp.issparse(slope) else np.asarray(slope)
        return dense.reshape(self.x.shape, order="F").ravel()

    def _multiplier_of_fixing(self, x: Floats) -> Floats | None:
        """Return a subgradient for the atoms that CVXPY cannot differentiate."""
        problem, point = self._fixed
        point.value = x.reshape(self.x.shape)
        if _solve(problem) not in _SOLVED:
            return None
        return -np.ravel(problem.constraints[0].dual_value, order="F")

    @cached_property
    def _fixed(self) -> tuple[cp.Problem, cp.Parameter]:
        point = cp.Parameter(self.x.shape)
        return cp.Problem(cp.Minimize(self.expression), [self.x == point]), point

    @cached_property
    def prox_over_domain(self) -> _Proximal:
        """The function ``(z, step) -> x`` that takes the proximal step over the domain."""
        flat = cp.vec(self.x, order="C")
        low, high = (np.broadcast_to(bound, self.x.size) for bound in (self.domain.low, self.domain.high))
        below = np.flatnonzero(np.isfinite(low))
        above = np.flatnonzero(np.isfinite(high))
        constraints = [flat[below] >= low[below]] if below.size else []
        constraints += [flat[above] <= high[above]] if above.size else []
        if isinstance(self.domain, ConvexSet):
            constraints += self.domain.constraints
            if self.domain.variable is not self.x:
                constraints.append(cp.vec(self.domain.variable, order="C") == flat)
        return _Proximal(f"The proximal step of {self.label}", self.x, self.expression, constraints)
