"""A problem's own constraints as couplings: a use, a sense and a right-hand side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import held_against
from sepdecomp.modeling.printing import quoted
from sepdecomp.utilities.arrays import Floats, Ints

SENSES = {Equality: "==", Zero: "==", Inequality: "<=", NonPos: "<=", NonNeg: ">="}
"""The kinds of constraint that are couplings as they stand."""


@dataclass(frozen=True, eq=False)
class LinkingConstraint:
    """A coupling, ``use sense rhs``, that stands for the given `rows` of a constraint, or for all.

    Attributes
    ----------
    dual_sign : float
        A multiplier times this is the value of the constraint's dual variable number `dual_position`.
    local : cvxpy.Constraint or None
        What the blocks keep of the constraint: its `local_rows`, or its cone over slack variables.
    """

    name: str
    use: cp.Expression
    sense: str
    rhs: cp.Expression
    constraint: cp.Constraint
    rows: Ints | None = None
    dual_sign: float = 1.0
    dual_position: int = 0
    local: cp.Constraint | None = None
    local_rows: Ints | None = None

    def restricted(self, rows: Ints) -> "LinkingConstraint":
        """Return some of its rows, counted in C order. Its other rows with a limit become `local`."""
        if len(rows) == self.use.size:
            return self
        others = np.setdiff1d(self.limited_rows(), rows, assume_unique=True)
        local = None
        if len(others):
            local = held_against(_entries(self.use, others), self.sense, _entries(self.rhs, others))
        use, rhs = _entries(self.use, rows), _entries(self.rhs, rows)
        return replace(self, use=use, rhs=rhs, rows=rows, local=local, local_rows=others)

    def limited_rows(self) -> Ints:
        """Return the rows that have a limit: all but those of the form ``use <= inf``."""
        if self.rhs.parameters() or self.sense == "==":
            return np.arange(self.use.size)
        return np.flatnonzero(_dense(self.rhs) != (np.inf if self.sense == "<=" else -np.inf))

    def save_dual_value(self, multipliers: Any) -> None:
        """Set the constraint's dual value. That of `local` is read, if it has some of the rows."""
        dual = multipliers
        if self.rows is not None:
            dual = np.zeros(self.constraint.size)
            dual[self.rows] = multipliers
            if self.local is not None:
                dual[self.local_rows] = np.nan if self.local.dual_value is None else self.local.dual_value
            dual = dual.reshape(self.constraint.shape)
        self.constraint.dual_variables[self.dual_position].save_value(self.dual_sign * dual + 0.0)


def as_linking(name: str, constraint: cp.Constraint) -> LinkingConstraint:
    """Move all that has variables to the left of an equation or inequality, and all the rest to the right."""
    sense = SENSES[type(constraint)]
    sides = constraint.args
    dual_sign = 1.0
    if _is_fixed(sides[0]):
        if _is_fixed(sides[-1]):
            raise ModelError(f"Coupling {name!r} has no variable: {quoted(constraint)}.")
        sides, sense = sides[::-1], {"==": "==", "<=": ">="}[sense]
        dual_sign = -1.0 if sense == "==" else 1.0
    terms = [term for side, sign in zip(sides, (1, -1), strict=False) for term in _summands(side, sign)]
    moving = [(sign, term) for sign, term in terms if not _is_fixed(term)]
    fixed = [(-sign, term) for sign, term in terms if _is_fixed(term)]
    use, rhs = (_total(side, constraint.shape) for side in (moving, fixed))
    return LinkingConstraint(name, use, sense, rhs, constraint, dual_sign=dual_sign)


def through_slacks(name: str, cone: cp.Constraint) -> list[LinkingConstraint]:
    """Write a cone constraint as ``argument - slack == 0`` for each argument, with the slacks in the cone.

    The multipliers of these equations are the cone's dual values, negated.
    """
    if isinstance(cone, cp.constraints.FiniteSet) or len(cone.args) != len(cone.dual_variables):
        raise ModelError(
            f"Coupling {name!r} is a {type(cone).__name__} constraint, which cannot be a coupling."
        )
    if not cone.is_dcp():
        raise ModelError(f"Coupling {name!r} is a cone over arguments that are not affine: {quoted(cone)}.")
    names = [name] if len(cone.args) == 1 else [f"{name}, argument {k + 1}" for k in range(len(cone.args))]
    slacks = [
        cp.Variable(arg.shape, name=f"slack of {own}") for arg, own in zip(cone.args, names, strict=True)
    ]
    local = cone.copy(slacks)
    return [
        replace(
            as_linking(own, arg - slack == 0),
            constraint=cone,
            dual_sign=-1.0,
            dual_position=position,
            local=None if position else local,
        )
        for position, (own, arg, slack) in enumerate(zip(names, cone.args, slacks, strict=True))
    ]


def with_squared_norm(linking: LinkingConstraint) -> LinkingConstraint:
    """Write ``norm(x) <= c`` as ``(sum_squares(x) / c + c) / 2 <= c``, which splits and has the same dual."""
    use, limit = linking.use, linking.rhs
    is_norm = isinstance(use, Pnorm) and use.p == 2 and use.axis is None and linking.sense == "<="
    if not (is_norm and limit.is_affine() and limit.value is not None and 0 < _dense(limit)[0] < np.inf):
        return linking
    return replace(linking, use=(cp.quad_over_lin(use.args[0], limit) + limit) / 2)


def _is_fixed(expression: cp.Expression) -> bool:
    # The first test is cached, and settles nearly every case without a walk.
    return expression.is_constant() and not expression.variables()


def _entries(expression: cp.Expression, rows: Ints) -> cp.Expression:
    if isinstance(expression, cp.Constant):
        return cp.Constant(_dense(expression)[rows])
    return cp.reshape(expression, (expression.size,), order="C")[rows]


def _summands(expression: cp.Expression, sign: int) -> Iterator[tuple[int, cp.Expression]]:
    if isinstance(expression, AddExpression):
        for arg in expression.args:
            yield from _summands(arg, sign)
    elif isinstance(expression, NegExpression):
        yield from _summands(expression.args[0], -sign)
    else:
        yield sign, expression


def _total(terms: list[tuple[int, cp.Expression]], shape: tuple[int, ...]) -> cp.Expression:
    signed = [term if sign > 0 else -term for sign, term in terms] or [cp.Constant(np.zeros(shape))]
    signed = [term if term.shape == shape else cp.broadcast_to(term, shape) for term in signed]
    return signed[0] if len(signed) == 1 else AddExpression(signed)


def _dense(constant: cp.Expression) -> Floats:
    value = constant.value
    return np.ravel(value.toarray() if hasattr(value, "toarray") else value)
