"""Which of a problem's constraints are couplings, and which of its variables are shared."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm

from sepdecomp.decomposition.linking import (
    SENSES,
    LinkingConstraint,
    as_linking,
    through_slacks,
    with_squared_norm,
)
from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import unused_name
from sepdecomp.modeling.leaves import leaves_of
from sepdecomp.modeling.printing import quoted
from sepdecomp.utilities.arrays import Ints


@dataclass(frozen=True, eq=False)
class Choice:
    """A problem, and what is to go to its border. It holds for any values of the parameters.

    Attributes
    ----------
    written : list of cvxpy.Constraint
        All of the problem's constraints, each once.
    shared_variables : tuple of cvxpy.Variable
        Those that the user named.
    shared_columns, rewritten
        The columns that detection shared, and the atoms and constraints that it chose to rewrite.
    """

    objective: cp.Minimize | cp.Maximize
    written: list[cp.Constraint]
    linking: list[LinkingConstraint]
    detected: bool
    shared_variables: tuple[cp.Variable, ...] = ()
    shared_columns: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    rewritten: tuple[Any, ...] = ()

    def local_constraints(self) -> list[cp.Constraint]:
        """Return the constraints that stay with the blocks."""
        coupled = {id(each.constraint) for each in self.linking}
        kept = [constraint for constraint in self.written if id(constraint) not in coupled]
        return kept + [each.local for each in self.linking if each.local is not None]

    def with_detected(self, constraints: Sequence[tuple[cp.Constraint, Any]]) -> "Choice":
        """Add couplings, each with a mask of the rows to take among those with a limit."""
        positions = {id(constraint): position for position, constraint in enumerate(self.written)}
        linking = list(self.linking)
        taken = {each.name for each in linking}
        for constraint, mask in constraints:
            label = constraint.label if constraint.label not in taken else None
            whole = as_linking(
                unused_name(label or f"constraint {positions[id(constraint)]}", taken), constraint
            )
            linking.append(whole.restricted(whole.limited_rows()[mask]))
            taken.add(whole.name)
        return replace(self, linking=linking)


def given_choice(problem: cp.Problem, coupling: Any) -> Choice:
    """Check the `coupling` argument of `decompose`."""
    written = _distinct(problem)
    constraints = {id(constraint) for constraint in written}
    names: dict[int, str] = {}
    linking: list[LinkingConstraint] = []
    shared = []
    for name, item in _named(coupling):
        if not isinstance(item, cp.Constraint | cp.Variable):
            raise ModelError(
                f"Coupling {name!r} must be a constraint of the problem, or a variable that blocks share, "
                f"not {quoted(item if isinstance(item, cp.Expression) else repr(item))}."
            )
        if isinstance(item, cp.Variable):
            shared.append((name, item))
            continue
        if id(item) not in constraints:
            raise _not_in_problem(name, item)
        if id(item) in names:
            raise ModelError(f"Couplings {names[id(item)]!r} and {name!r} are the same constraint.")
        names[id(item)] = name
        if type(item) not in SENSES:
            linking += through_slacks(name, item)
        elif len(rows := (whole := as_linking(name, item)).limited_rows()):
            linking.append(whole.restricted(rows))
    variables = leaves_of([problem.objective, *written]).variables if shared else {}
    for name, variable in shared:
        if variable.id not in variables:
            raise _not_in_problem(name, variable)
    return Choice(problem.objective, written, linking, False, tuple(variable for _, variable in shared))


def choice_to_detect(problem: cp.Problem) -> Choice:
    """Return what detection starts from: a limit on the norm of most of the variables is a coupling."""
    choice = Choice(problem.objective, _distinct(problem), [], True)
    balls = [
        constraint
        for constraint in choice.written
        if type(constraint) in SENSES and constraint.size == 1 and isinstance(constraint.args[0], Pnorm)
    ]
    if not balls:
        return choice
    half = sum(variable.size for variable in problem.variables()) / 2
    wide = [as_linking("", ball) for ball in balls if ball.args[0].args[0].size > half]
    return choice.with_detected(
        [(each.constraint, [0]) for each in wide if with_squared_norm(each) is not each]
    )


def _distinct(problem: cp.Problem) -> list[cp.Constraint]:
    return list({id(constraint): constraint for constraint in problem.constraints}.values())


def _not_in_problem(name: str, item: Any) -> ModelError:
    return ModelError(
        f"Coupling {name!r}, {quoted(item)}, is not part of the problem. Pass the same object that the "
        "problem was built from, rather than writing it again."
    )


def _named(coupling: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(coupling, Mapping):
        for name, item in coupling.items():
            yield from _indexed(name, item)
        return
    if isinstance(coupling, cp.Constraint | cp.Expression):
        coupling = [coupling]
    if isinstance(coupling, str) or not isinstance(coupling, Iterable):
        raise ModelError(
            "coupling must be a list of the problem's constraints, or a mapping from name to constraint, "
            f"not {quoted(repr(coupling))}."
        )
    for position, entry in enumerate(coupling):
        for name, item in _indexed(f"coupling {position}", entry):
            yield getattr(item, "label", None) or name, item


def _indexed(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """Name the items of nested lists and mappings as they would be indexed."""
    if isinstance(item, Mapping | list | tuple):
        for key, each in item.items() if isinstance(item, Mapping) else enumerate(item):
            yield from _indexed(f"{name}[{key}]", each)
    else:
        yield name, item
