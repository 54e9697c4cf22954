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
from sepdecomp.modeling.declarations import quoted
from sepdecomp.utilities.arrays import Floats, Ints

SENSES = {Equality: "==", Zero: "==", Inequality: "<=", NonPos: "<=", NonNeg: ">="}
"""The kinds of constraint that can be couplings."""


@dataclass(frozen=True, eq=False)
class LinkingConstraint:
    """A coupling, ``use sense rhs``, that stands for the given `rows` of a constraint, or for all.

    A multiplier times `dual_sign` is the constraint's dual value.
    """

    name: str
    use: cp.Expression
    sense: str
    rhs: cp.Expression
    constraint: Any = None
    rows: Ints | None = None
    dual_sign: float = 1.0

    def restricted(self, rows: Ints) -> "LinkingConstraint":
        """Return some of its rows, counted in C order."""
        if len(rows) == self.use.size:
            return self
        use, rhs = (cp.reshape(side, (side.size,), order="C")[rows] for side in (self.use, self.rhs))
        return replace(self, use=use, rhs=rhs, rows=rows if self.rows is None else self.rows[rows])

    def limited_rows(self) -> Ints:
        """Return the rows that have a limit: all but those of the form ``use <= inf``."""
        if self.rhs.parameters() or self.sense == "==":
            return np.arange(self.use.size)
        return np.flatnonzero(_dense(self.rhs) != (np.inf if self.sense == "<=" else -np.inf))

    def as_constraint(self) -> cp.Constraint:
        """Return it as a constraint again."""
        return held_against(self.use, self.sense, self.rhs)

    def dual_value(self, multipliers: Any) -> Any:
        """Return the constraint's dual value. It is NaN in the rows that went to the blocks."""
        if self.rows is None:
            return self.dual_sign * multipliers + 0.0
        whole = as_tie(self.name, self.constraint)
        dual = np.zeros(whole.use.size)
        dual[whole.limited_rows()] = np.nan
        dual[self.rows] = self.dual_sign * multipliers + 0.0
        return dual.reshape(whole.use.shape)


def as_tie(name: str, constraint: cp.Constraint) -> LinkingConstraint:
    """Move all that has variables to the left of a constraint, and all the rest to the right."""
    if type(constraint) not in SENSES:
        raise ModelError(
            f"Coupling {name!r} is a {type(constraint).__name__} constraint. A coupling must be written with "
            "==, <= or >=."
        )
    sense, sides, dual_sign = SENSES[type(constraint)], constraint.args, 1.0
    if not constraint.variables():
        raise ModelError(f"Coupling {name!r} has no variable: {quoted(constraint)}.")
    if not sides[0].variables():
        sides, sense = sides[::-1], {"==": "==", "<=": ">="}[sense]
        dual_sign = -1.0 if sense == "==" else 1.0
    terms = [term for side, sign in zip(sides, (1, -1), strict=False) for term in _summands(side, sign)]
    moving = [(sign, term) for sign, term in terms if term.variables()]
    fixed = [(-sign, term) for sign, term in terms if not term.variables()]
    use, rhs = (_total(side, constraint.shape) for side in (moving, fixed))
    return LinkingConstraint(name, use, sense, rhs, constraint, dual_sign=dual_sign)


def with_squared_norm(tie: LinkingConstraint) -> LinkingConstraint:
    """Write ``norm(x) <= c`` as ``(sum_squares(x) / c + c) / 2 <= c``, which splits and has the same dual."""
    use, limit = tie.use, tie.rhs
    is_norm = isinstance(use, Pnorm) and use.p == 2 and use.axis is None and tie.sense == "<="
    if not (is_norm and limit.is_affine() and limit.value is not None and 0 < _dense(limit)[0] < np.inf):
        return tie
    return replace(tie, use=(cp.quad_over_lin(use.args[0], limit) + limit) / 2)


def with_arguments_apart(tie: LinkingConstraint) -> list[LinkingConstraint]:
    """Give what a convex coupling's atoms act on a variable of its own, held by a linear coupling."""
    extra: list[LinkingConstraint] = []

    def rebuilt(expression: cp.Expression, inside: bool) -> cp.Expression:
        if not expression.is_affine():
            inside = inside or not expression.is_atom_affine()
            return expression.copy([rebuilt(arg, inside) for arg in expression.args])
        if not inside or expression.is_constant():
            return expression
        name = f"{tie.name}, argument {len(extra) + 1}"
        # The sign may be what makes the atom above it monotone.
        sign = {"nonneg": True} if expression.is_nonneg() else {"nonpos": expression.is_nonpos()}
        variable = cp.Variable(expression.shape, name=name, **sign)
        extra.append(
            LinkingConstraint(name, expression - variable, "==", cp.Constant(np.zeros(expression.shape)))
        )
        return variable

    return [replace(tie, use=rebuilt(tie.use, False)), *extra]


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
