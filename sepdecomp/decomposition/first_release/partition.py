"""The couplings and blocks that release 0.1.0 gave a CVXPY problem."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.constraints import ConeType
from sepdecomp.compiler.model_data import ModelData
from sepdecomp.decomposition.assignment import BlockAssignment, assigned
from sepdecomp.decomposition.choice import Choice
from sepdecomp.decomposition.declaring import enter_assignment, lowered_problem
from sepdecomp.decomposition.first_release.detection import detect
from sepdecomp.decomposition.graph import Graph
from sepdecomp.decomposition.incidence import IncidenceStructure
from sepdecomp.decomposition.linking import SENSES, LinkingConstraint, as_linking, with_squared_norm
from sepdecomp.utilities.arrays import Bools

FILLED_SHARE = 0.9


def first_blocks(choice: Choice, name: str) -> tuple[ModelData, Choice]:
    """Return the model and its choice of couplings, from today's choice."""
    if choice.detected:
        choice = _detected(Choice(choice.objective, choice.written, [], True))
    data, found, assignment = _attempt(choice, name)
    if assignment.blocks < 2 and not all(each.use.is_affine() for each in choice.linking):
        linking = [part for each in choice.linking for part in _with_arguments_apart(with_squared_norm(each))]
        apart = _attempt(replace(choice, linking=linking), name)
        own = apart[1].columns_of(list(found.declaration.variables.values()))
        if len(np.unique(apart[2].of_column[own])) > 1:
            data, found, assignment = apart
            choice = replace(choice, linking=linking)
    if assignment.blocks < 2:
        graph = _graph(found)
        border = detect(replace(graph, removable=np.zeros_like(graph.removable)))
        assignment = _assigned(found, (border or graph.no_border()).columns)
        if assignment.blocks < 2:
            assignment = _assigned(found, graph.own)
    enter_assignment(data, found, assignment, detected=choice.detected)
    return data, choice


def _assigned(found: IncidenceStructure, shared: Bools, *, every_term: bool = False) -> BlockAssignment:
    return assigned(
        found, found.graph.no_border()._replace(columns=shared), every_term=every_term, mend=False
    )


def _attempt(choice: Choice, name: str) -> tuple[ModelData, IncidenceStructure, BlockAssignment]:
    data = ModelData(name, choice.objective.NAME)
    found = lowered_problem(data, choice)
    shared = found.columns_of(choice.shared_variables)
    shared[choice.shared_columns] = True
    assignment = _assigned(found, shared)
    if assignment.blocks < 2 and choice.shared_variables:
        assignment = _assigned(found, shared, every_term=True)
    return data, found, assignment


def _graph(found: IncidenceStructure) -> Graph:
    """Return the graph in which only the rows of the problem's constraints are removable."""
    graph, table = found.graph, found.table
    start = graph.start[: len(table) + 1]
    return Graph(
        start,
        graph.column[: start[-1]],
        removable=found.constraint_groups[table.source],
        own=graph.own,
        edge_classes=[table.source, table.kind == ConeType.ZERO],
        column_classes=[found.variable_of],
    )


def _detected(choice: Choice) -> Choice:
    """Detect the couplings: as they are written, or else with the limits on norms squared."""
    squared = [_squared(constraint) for constraint in choice.written]
    is_other = any(own is not other for own, other in zip(choice.written, squared, strict=True))
    for written in [choice.written, squared][: 1 + is_other]:
        found = lowered_problem(ModelData("", choice.objective.NAME), replace(choice, written=written))
        border = detect(_graph(found))
        if border is None:
            continue
        masks = {}
        for group in np.unique(found.table.source[border.edges]):
            mask = np.zeros(found.lowered.runs[group].rows.size, dtype=bool)
            mask[found.place[border.edges & (found.table.source == group)]] = True
            masks[id(found.sources[group])] = mask | (mask.sum() >= FILLED_SHARE * len(mask))
        pairs = zip(choice.written, written, strict=True)
        choice = choice.with_detected([(own, masks[id(other)]) for own, other in pairs if id(other) in masks])
        return replace(choice, shared_columns=np.flatnonzero(border.columns))
    return choice


def _squared(constraint: cp.Constraint) -> cp.Constraint:
    if type(constraint) not in SENSES or constraint.size != 1 or not constraint.variables():
        return constraint
    linking = as_linking("", constraint)
    squared = with_squared_norm(linking)
    return constraint if squared is linking else squared.use <= squared.rhs


def _with_arguments_apart(linking: LinkingConstraint) -> list[LinkingConstraint]:
    """Give what a convex coupling's atoms act on a variable of its own, held by a linear coupling."""
    extra: list[LinkingConstraint] = []

    def rebuilt(expression: cp.Expression, inside: bool) -> cp.Expression:
        if not expression.is_affine():
            inside = inside or not expression.is_atom_affine()
            return expression.copy([rebuilt(arg, inside) for arg in expression.args])
        if not inside or expression.is_constant():
            return expression
        name = f"{linking.name}, argument {len(extra) + 1}"
        # The sign may be what makes the atom above it monotone.
        sign = {"nonneg": True} if expression.is_nonneg() else {"nonpos": expression.is_nonpos()}
        variable = cp.Variable(expression.shape, name=name, **sign)
        use = expression - variable
        extra.append(LinkingConstraint(name, use, "==", cp.Constant(np.zeros(expression.shape)), use == 0))
        return variable

    return [replace(linking, use=rebuilt(linking.use, False)), *extra]
