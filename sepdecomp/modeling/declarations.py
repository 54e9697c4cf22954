"""Blocks as declared: one, or many in one vectorised statement."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.leaves import leaves_of
from sepdecomp.modeling.printing import given_name, quoted
from sepdecomp.utilities.arrays import Ints
from sepdecomp.utilities.validation import suggestion


@dataclass(frozen=True, eq=False)
class Use:
    """An expression that uses a whole coupling, or the one `row` of it."""

    coupling: Coupling
    expression: cp.Expression
    row: int | None = None


@dataclass(frozen=True, eq=False)
class Declaration:
    """The objective, constraints and uses of `count` blocks.

    Attributes
    ----------
    title : str
        How messages name these blocks, at the start of a sentence.
    variables : dict
        The variables by the key that results give them.
    owners : dict or None
        By variable id, the block of each entry in C order, counted from zero. Where it is None, a single
        block owns everything, and `axis` runs over the blocks of a vectorised declaration.
    labels : dict
        Beside `owners`, by variable id: the key that results give a variable in place of its own, or a
        key for each of its entries. Only a declaration with labels may have two variables of one name.
    """

    title: str
    count: int
    vectorised: bool
    objective: cp.Expression
    constraints: tuple[cp.Constraint, ...]
    uses: tuple[Use, ...]
    variables: dict[str, cp.Variable]
    parameters: tuple[cp.Parameter, ...]
    owners: Mapping[int, Ints] | None = None
    labels: Mapping[int, str | Sequence[str]] = field(default_factory=dict)
    axis: int = 0

    def owner_of(self, variable: cp.Variable) -> Ints:
        """Return the block of each entry of a variable, in C order."""
        if self.owners is not None:
            return self.owners[variable.id]
        if not self.vectorised or (axis := block_axis(variable, self.axis)) == 0:
            return np.arange(self.count).repeat(variable.size // self.count)
        return np.broadcast_to(np.indices(variable.shape, sparse=True)[axis], variable.shape).ravel()

    def by_block(self, variable: cp.Variable, entries: Ints) -> tuple[tuple[int, ...], Ints]:
        """Without `owners`, return the shape of one block's part of a variable, and its entries by block."""
        if not self.vectorised:
            return variable.shape, entries
        moved = np.moveaxis(entries.reshape(variable.shape), block_axis(variable, self.axis), 0)
        return moved.shape[1:], moved.ravel()


def block_axis(variable: cp.Variable, axis: int) -> int:
    """Return the axis of a variable that runs over the blocks. A vector has only one to offer."""
    return 0 if variable.ndim < 2 else axis + variable.ndim if axis < 0 else axis


def declare(
    title: str,
    count: int,
    objective: Any,
    constraints: Any,
    uses: Any,
    *,
    sense: str,
    couplings: Mapping[str, Coupling],
    vectorised: bool = False,
    axis: int = 0,
    owners: Mapping[int, Ints] | None = None,
    labels: Mapping[int, str | Sequence[str]] | None = None,
    positions: Mapping[int, int] | None = None,
) -> Declaration:
    """Check the arguments of `Model.add_block` or `Model.add_blocks`, and return the declaration.

    `positions` gives, by a constraint's `id()`, the number that messages call it by, if not its place here.
    """
    objective = _checked_objective(title, objective, sense)
    constraints = _checked_constraints(title, constraints, positions or {})
    uses = _checked_uses(title, uses, couplings)
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise ModelError(f"{title}: axis must be a whole number, not {axis!r}.")
    found, parameters = leaves_of([objective, *constraints, *(use.expression for use in uses)])
    variables = _keyed(title, [found[number] for number in sorted(found)], namesakes=labels is not None)
    for key, variable in variables.items():
        _check_variable(title, key, variable, count if vectorised and owners is None else None, axis)
    return Declaration(
        title,
        count,
        vectorised,
        objective,
        constraints,
        uses,
        variables,
        tuple(parameters[number] for number in sorted(parameters)),
        owners,
        labels or {},
        int(axis),
    )


def _as_expression(value: Any, what: str) -> cp.Expression:
    if not isinstance(value, cp.Expression):
        try:
            if isinstance(value, list | tuple) and any(isinstance(item, cp.Expression) for item in value):
                value = cp.hstack(value)
            elif np.asarray(value).dtype.kind in "iuf":
                value = cp.Constant(np.array(value, dtype=float))
        except (TypeError, ValueError):
            pass
    if not isinstance(value, cp.Expression):
        raise ModelError(f"{what} must be a CVXPY expression or a number, not {quoted(repr(value))}.")
    if value.is_complex():
        raise ModelError(f"{what} is complex. Write its real and imaginary parts apart.")
    return value


def _offender(expression: cp.Expression) -> cp.Expression:
    """Return the innermost part that breaks the DCP rules, or the whole where none does."""
    inner = next(
        (arg for arg in expression.args if isinstance(arg, cp.Expression) and not arg.is_dcp()), None
    )
    return expression if inner is None else _offender(inner)


def _curvature(expression: cp.Expression) -> str:
    if not expression.is_dcp():
        return f"{quoted(_offender(expression))} breaks CVXPY's DCP rules"
    return f"{quoted(expression)} is {'convex' if expression.is_convex() else 'concave'}"


def _checked_objective(title: str, objective: Any, sense: str) -> cp.Expression:
    if isinstance(objective, cp.Minimize | cp.Maximize):
        if sense != objective.NAME:
            raise ModelError(f"{title} asks to {objective.NAME}, but the model's sense is {sense!r}.")
        objective = objective.expr
    objective = _as_expression(objective, f"{title}: the objective")
    if objective.size != 1:
        raise ModelError(f"{title} has an objective of shape {objective.shape}. Total it with cp.sum.")
    if not (objective.is_convex() if sense == "minimize" else objective.is_concave()):
        needed = "convex" if sense == "minimize" else "concave"
        raise ModelError(f"{title} needs a {needed} objective to {sense}; {_curvature(objective)}.")
    return objective


def flattened(items: Iterable[Any]) -> Iterator[Any]:
    """Yield the items of nested lists and tuples."""
    for item in items:
        if isinstance(item, list | tuple):
            yield from flattened(item)
        else:
            yield item


def _checked_constraints(
    title: str, constraints: Any, positions: Mapping[int, int]
) -> tuple[cp.Constraint, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, cp.Constraint):
        constraints = [constraints]
    if not isinstance(constraints, Iterable) or isinstance(constraints, Mapping | str | cp.Expression):
        raise ModelError(f"{title} needs a list of CVXPY constraints, not {type(constraints).__name__}.")
    listed = tuple(flattened(constraints))
    for place, constraint in enumerate(listed):
        position = positions.get(id(constraint), place)
        if not isinstance(constraint, cp.Constraint):
            shown = quoted(constraint if isinstance(constraint, cp.Expression) else repr(constraint))
            raise ModelError(f"{title}: constraint {position} is {shown}, which is not a CVXPY constraint.")
        if isinstance(constraint, cp.constraints.FiniteSet):
            raise ModelError(
                f"{title}: constraint {position} is a finite set, which is not convex. Choose its member "
                "with boolean variables, or relax it."
            )
        if not constraint.is_dcp():
            raise ModelError(
                f"{title}: constraint {position} is not convex by CVXPY's DCP rules: {quoted(constraint)}. "
                "Write it as convex <= concave, or affine == affine."
            )
    return listed


def _checked_uses(title: str, uses: Any, couplings: Mapping[str, Coupling]) -> tuple[Use, ...]:
    if uses is None:
        return ()
    if not isinstance(uses, Mapping):
        raise ModelError(f"{title}: uses must map coupling names to expressions, as in {{'demand': p}}.")
    checked = []
    for name, given in uses.items():
        if name not in couplings:
            raise ModelError(
                f"{title} uses the unknown coupling {name!r}; declare it with add_coupling first. "
                + suggestion(name, couplings)
            )
        coupling, what = couplings[name], f"{title}: the use of {name!r}"
        if not isinstance(given, Mapping):
            checked.append(Use(coupling, _as_expression(given, what)))
            continue
        rows = {coupling.row_of(key, title): value for key, value in given.items()}
        if len(rows) < len(given):
            raise ModelError(f"{title} names a row of {name!r} twice. Add the two uses into one.")
        checked += [Use(coupling, _as_expression(value, what), row) for row, value in rows.items()]
    for use in checked:
        _check_shape(title, use)
        _check_curvature(title, use)
    return tuple(checked)


def _check_shape(title: str, use: Use) -> None:
    coupling, shape = use.coupling, use.expression.shape
    if use.row is not None:
        if use.expression.size != 1:
            raise ModelError(f"{title} uses one row of {coupling.name!r} with shape {shape}; give a scalar.")
    elif [size for size in shape if size != 1] != [size for size in coupling.shape if size != 1]:
        expected = f"{coupling.size} rows" if len(coupling.shape) == 1 else f"shape {coupling.shape}"
        raise ModelError(
            f"{title} uses {coupling.name!r} with shape {shape}, but that coupling has {expected}. "
            "Match its rhs, or map the rows used to scalars."
        )


def _check_curvature(title: str, use: Use) -> None:
    name, sense, expression = use.coupling.name, use.coupling.sense, use.expression
    if {"==": expression.is_affine, "<=": expression.is_convex, ">=": expression.is_concave}[sense]():
        return
    needed = {"==": "an affine", "<=": "a convex", ">=": "a concave"}[sense]
    remedy = f' Use "{"<=" if expression.is_convex() else ">="}".' if expression.is_dcp() else ""
    raise ModelError(
        f'{title} needs {needed} use of coupling {name!r}, whose sense is "{sense}"; '
        f"{_curvature(expression)}.{remedy}"
    )


def _keyed(title: str, variables: Sequence[cp.Variable], *, namesakes: bool) -> dict[str, cp.Variable]:
    keyed: dict[str, cp.Variable] = {}
    for position, variable in enumerate(variables):
        key = given_name(variable) or f"variable {position}"
        while namesakes and key in keyed:
            key = f"{key} ({position})"
        if key in keyed:
            raise ModelError(f"{title} has two variables named {key!r}. Give them different names.")
        keyed[key] = variable
    return keyed


def _check_variable(title: str, key: str, variable: cp.Variable, count: int | None, axis: int) -> None:
    if variable.is_complex():
        raise ModelError(f"{title} has the complex variable {key!r}. Use one real variable for each part.")
    own = block_axis(variable, axis)
    if count is not None and not (0 <= own < variable.ndim and variable.shape[own] == count):
        raise ModelError(
            f"{title}: axis {axis} of every variable must run over the {count} blocks, but {key!r} has shape "
            f"{variable.shape}."
        )
