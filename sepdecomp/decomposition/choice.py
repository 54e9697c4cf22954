"""Which of a problem's constraints are couplings: as the user says, or as detected."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.decomposition.detection import detect
from sepdecomp.decomposition.incidence import survey
from sepdecomp.decomposition.linking import SENSES, LinkingConstraint, as_tie, with_squared_norm
from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import quoted
from sepdecomp.utilities.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Choice:
    """A problem with its couplings taken out of `constraints`.

    Blocks may share `shared_variables`, which the user named, or `shared_columns`, which were detected.
    """

    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]
    ties: list[LinkingConstraint]
    detected: bool
    shared_variables: tuple[cp.Variable, ...] = ()
    shared_columns: Ints | None = None


def given_choice(problem: cp.Problem, coupling: Any) -> Choice:
    """Check the `coupling` argument of `decompose`."""
    known = {id(item) for item in (*problem.constraints, *problem.variables())}
    ties: dict[int, LinkingConstraint] = {}
    shared = []
    for name, item in _named(coupling):
        if not isinstance(item, cp.Constraint | cp.Variable):
            raise ModelError(
                f"Coupling {name!r} must be a constraint of the problem, or a variable that blocks share, "
                f"not {quoted(repr(item))}."
            )
        if id(item) not in known:
            raise ModelError(
                f"Coupling {name!r}, {quoted(item)}, is not part of the problem. Pass the same object that "
                "the problem was built from, rather than writing it again."
            )
        if id(item) in ties:
            raise ModelError(f"Couplings {ties[id(item)].name!r} and {name!r} are the same constraint.")
        if isinstance(item, cp.Variable):
            shared.append(item)
        else:
            ties[id(item)] = as_tie(name, item)
    limited = {key: tie.restricted(rows) for key, tie in ties.items() if len(rows := tie.limited_rows())}
    constraints = [constraint for constraint in problem.constraints if id(constraint) not in limited]
    return Choice(problem.objective, constraints, list(limited.values()), False, tuple(shared))


def detected_choice(problem: cp.Problem) -> Choice:
    """Detect the couplings. Where there are none to find, all constraints stay."""
    given = list({constraint.id: constraint for constraint in problem.constraints}.values())
    rows, shared = _detected(problem.objective, given, given)
    squared = given if shared is not None else [_squared(constraint) for constraint in given]
    if any(own is not other for own, other in zip(given, squared, strict=True)):
        rows, shared = _detected(problem.objective, given, squared)
    positions = {constraint.id: position for position, constraint in enumerate(problem.constraints)}
    constraints, ties = [], dict[str, LinkingConstraint]()
    for constraint in given:
        if constraint.id not in rows:
            constraints.append(constraint)
            continue
        name = constraint.label if constraint.label and constraint.label not in ties else None
        whole = as_tie(name or f"constraint {positions[constraint.id]}", constraint)
        ties[whole.name] = whole.restricted(rows[constraint.id])
        if len(rest := np.setdiff1d(whole.limited_rows(), rows[constraint.id])):
            constraints.append(whole.restricted(rest).as_constraint())
    columns = None if shared is None else np.flatnonzero(shared)
    return Choice(problem.objective, constraints, list(ties.values()), True, (), columns)


def _detected(
    objective: Any, given: list[cp.Constraint], written: list[cp.Constraint]
) -> tuple[dict[int, Ints], Bools | None]:
    """Return the coupling rows by the id of their given constraint, and the shared columns."""
    found = survey(objective, written, {}, {})
    border = detect(found.graph)
    if border is None:
        return {}, None
    rows = found.rows_of(border.edges)
    pairs = zip(given, written, strict=True)
    return {own.id: _filled(rows[other.id], own) for own, other in pairs if other.id in rows}, border.columns


def _filled(rows: Ints, constraint: cp.Constraint) -> Ints:
    """Take all of a constraint's rows where nine in ten are taken, so that it has a whole dual value."""
    limited = as_tie("", constraint).limited_rows()
    return limited if len(rows) >= 0.9 * len(limited) else rows


def _squared(constraint: cp.Constraint) -> cp.Constraint:
    if type(constraint) not in SENSES or constraint.size != 1 or not constraint.variables():
        return constraint
    tie = as_tie("", constraint)
    return constraint if (squared := with_squared_norm(tie)) is tie else squared.as_constraint()


def _named(coupling: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(coupling, Mapping):
        for name, item in coupling.items():
            if isinstance(item, list | tuple):
                yield from ((f"{name}[{position}]", each) for position, each in enumerate(item))
            else:
                yield name, item
        return
    if isinstance(coupling, cp.Constraint | cp.Expression):
        coupling = [coupling]
    if isinstance(coupling, str) or not isinstance(coupling, Iterable):
        raise ModelError(
            "coupling must be a list of the problem's constraints, or a mapping from name to constraint, "
            f"not {quoted(repr(coupling))}."
        )
    for position, item in enumerate(coupling):
        yield getattr(item, "label", None) or f"coupling {position}", item
