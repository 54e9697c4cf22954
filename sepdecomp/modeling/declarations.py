"""Blocks as declared: one, or many in one vectorised statement."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import Coupling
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
        block owns everything, and axis 0 runs over the blocks of a vectorised declaration.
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

    def owner_of(self, variable: cp.Variable) -> Ints:
        """Return the block of each entry of a variable, in C order."""
        if self.owners is not None:
            return self.owners[variable.id]
        return np.arange(self.count).repeat(variable.size // self.count)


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
    owners: Mapping[int, Ints] | None = None,
    labels: Mapping[int, str | Sequence[str]] | None = None,
) -> Declaration:
    """Check the arguments of `Model.add_block` or `Model.add_blocks`, and return the declaration."""
    objective = _checked_objective(title, objective, sense)
    constraints = _checked_constraints(title, constraints)
    uses = _checked_uses(title, uses, couplings)
    parts = [objective, *constraints, *(use.expression for use in uses)]
    found = {variable.id: variable for part in parts for variable in part.variables()}
    variables = _keyed(title, [found[number] for number in sorted(found)], namesakes=labels is not None)
    for key, variable in variables.items():
        _check_variable(title, key, variable, count if vectorised and owners is None else None)
        parts += [bound for bound in variable.bounds or () if isinstance(bound, cp.Expression)]
    parameters = {parameter.id: parameter for part in parts for parameter in part.parameters()}
    return Declaration(
        title,
        count,
        vectorised,
        objective,
        constraints,
        uses,
        variables,
        tuple(parameters.values()),
        owners,
        labels or {},
    )


def quoted(part: object, most: int = 120) -> str:
    """Spell an expression or constraint on one short line."""
    text = " ".join(str(part).split())
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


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


def _checked_constraints(title: str, constraints: Any) -> tuple[cp.Constraint, ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, cp.Constraint):
        constraints = [constraints]
    if not isinstance(constraints, Iterable) or isinstance(constraints, Mapping | str | cp.Expression):
        raise ModelError(f"{title} needs a list of CVXPY constraints, not {type(constraints).__name__}.")
    listed = tuple(constraints)
    for position, constraint in enumerate(listed):
        if not isinstance(constraint, cp.Constraint):
            raise ModelError(
                f"{title}: constraint {position} is {quoted(repr(constraint))}, "
                "which is not a CVXPY constraint."
            )
        if isinstance(constraint, cp.constraints.FiniteSet):
            raise ModelError(
                f"{title}: constraint {position} is a finite set, which is not convex. Relax it."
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


def given_name(variable: cp.Variable) -> str | None:
    """Return the name that the user gave a variable, or None where CVXPY made one up."""
    return None if variable.name() == f"var{variable.id}" else variable.name()


def is_discrete(variable: cp.Variable) -> bool:
    """Say whether any entry of a variable is boolean or integer."""
    return any(variable.attributes[name] is not False for name in ("boolean", "integer"))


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


def _check_variable(title: str, key: str, variable: cp.Variable, count: int | None) -> None:
    if variable.is_complex():
        raise ModelError(f"{title} has the complex variable {key!r}. Use one real variable for each part.")
    if count is not None and variable.shape[:1] != (count,):
        raise ModelError(
            f"{title}: axis 0 of every variable must run over the {count} blocks, but {key!r} has shape "
            f"{variable.shape}."
        )
