"""Declares a problem as a model, once its couplings have been chosen."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.model_data import ModelData
from sepdecomp.decomposition.choice import Choice
from sepdecomp.decomposition.detection import detect
from sepdecomp.decomposition.incidence import IncidenceStructure, survey
from sepdecomp.decomposition.linking import LinkingConstraint, with_arguments_apart, with_squared_norm
from sepdecomp.decomposition.shared_variables import BlockAssignment, allot, with_copies
from sepdecomp.decomposition.structure import Structure, no_structure, summarised
from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import given_name, quoted
from sepdecomp.utilities.arrays import Bools, Ints

_MAX_SUSPECTS = 20
_REMEDY = (
    "If the objective or a cone acts on a total over the blocks, give that total a variable of its own, and "
    "make the equation that defines it a coupling."
)


class _Attempt(NamedTuple):
    """A model that has its couplings, and the blocks that it would have."""

    model: ModelData
    ties: list[LinkingConstraint]
    found: IncidenceStructure
    allotment: BlockAssignment


def declared(choice: Choice, *, whole_allowed: bool = False) -> tuple[ModelData, Structure]:
    """Return the model at the parameters' present values. Unless allowed, a single block is an error."""
    attempt = _attempt(choice, [with_squared_norm(tie) for tie in choice.ties])
    if attempt.allotment.blocks < 2 and not all(tie.use.is_affine() for tie in choice.ties):
        apart = _attempt(choice, [part for tie in attempt.ties for part in with_arguments_apart(tie)])
        users = apart.found.columns_of(list(attempt.found.declaration.variables.values()))
        if len(np.unique(apart.allotment.of_column[users])) > 1:
            attempt = apart
    if attempt.allotment.blocks < 2:
        attempt = attempt._replace(allotment=_by_sharing(attempt.found))
    if attempt.allotment.blocks < 2 and not whole_allowed:
        raise _one_block(choice, attempt.found)
    return attempt.model, _add_blocks(choice, attempt)


def _attempt(choice: Choice, ties: list[LinkingConstraint]) -> _Attempt:
    model = ModelData("problem", choice.objective.NAME)
    for tie in ties:
        _add_coupling(model, tie)
    found = survey(choice.objective, choice.constraints, {tie.name: tie.use for tie in ties}, model.couplings)
    shared = found.columns_of(choice.shared_variables)
    if choice.shared_columns is not None:
        shared[choice.shared_columns] = True
    allotment = allot(found, shared)
    if allotment.blocks < 2 and choice.shared_variables:
        allotment = allot(found, shared, every_term=True)
    return _Attempt(model, ties, found, allotment)


def _add_coupling(model: ModelData, tie: LinkingConstraint) -> None:
    model.add_coupling(tie.name, tie.sense, tie.rhs, None if tie.rows is None else tie.rows.tolist())


def _by_sharing(found: IncidenceStructure) -> BlockAssignment:
    """Look for variables that blocks share: a few, as scenarios do, or else all, as in consensus."""
    graph = found.graph
    border = detect(graph.with_fixed_edges())
    allotment = allot(found, graph.no_border().columns if border is None else border.columns)
    return allotment if allotment.blocks > 1 else allot(found, graph.own)


def _add_blocks(choice: Choice, attempt: _Attempt) -> Structure:
    model, ties, found, allotment = attempt
    graph, rows = found.graph, model.rows
    owners = {
        variable.id: _by_entry(allotment.of_column, columns) for variable, columns in found.lowered.variables
    }
    labels, lowered = _labels(found, owners), None
    crossing: Bools = allotment.of_edge[graph.edge] != allotment.of_column[graph.column]
    if crossing.any():
        lowered, copies = with_copies(found, allotment, rows)
        for key, variable, owner, tie in copies:
            _add_coupling(model, tie)
            ties, owners[variable.id] = [*ties, tie], owner
            # Where one block holds all of the original, the others can call their copies by its name.
            original = found.declaration.variables[key]
            if np.ptp(owners[original.id]) == 0 and given_name(original) == key:
                labels[variable.id] = key
    model.add(
        allotment.blocks,
        choice.objective,
        choice.constraints,
        {tie.name: tie.use for tie in ties},
        vectorised=False,
        owners=owners,
        labels=labels,
        lowered=lowered,
    )
    shared = len(np.unique(graph.column[crossing]))
    return summarised(np.concatenate(list(owners.values())), rows, shared, model.rows - rows, choice.detected)


def _by_entry(owner: Ints, columns: Ints) -> Ints:
    """Return each entry's block. An entry that is fixed at zero goes with the one before it."""
    if columns.min(initial=0) >= 0:
        return owner[columns]
    held = np.flatnonzero(columns >= 0)
    return owner[columns[held[np.maximum(np.searchsorted(held, np.arange(len(columns)), "right") - 1, 0)]]]


def _labels(found: IncidenceStructure, owners: Mapping[int, Ints]) -> dict[int, str]:
    """Key the variables that lie in one block as `add_block` would: by name, or by position in that block."""
    variables = found.declaration.variables
    spread = {key for key, variable in variables.items() if not variable.size or np.ptp(owners[variable.id])}
    taken: dict[int, set[str]] = defaultdict(set)
    labels = {}
    for key, variable in variables.items():
        if key not in spread:
            own, name = taken[int(owners[variable.id][0])], given_name(variable)
            numbered = (f"{name or 'variable'} {position}" for position in count(len(own)))
            free = name and name not in own and name not in spread
            label = name if name and free else next(k for k in numbered if k not in own and k not in spread)
            own.add(label)
            labels[variable.id] = label
    return labels


def _one_block(choice: Choice, found: IncidenceStructure) -> ModelError:
    if choice.detected:
        return no_structure(
            "the problem", f"Name its couplings with coupling=, or solve it in one piece. {_REMEDY}"
        )
    if found.graph.own.sum() < 2 or not len(found.graph.removable):
        return ModelError("The problem has one scalar variable, so it has no block structure.")
    source = found.lowered.runs[_tightest_run(found)].source
    return ModelError(
        "The problem has no block structure: with its couplings taken out, it is still one block. Its main "
        f"tie is {quoted(source[0] if isinstance(source, list) else source)}. If that is a constraint, add "
        f"it to the couplings. {_REMEDY}"
    )


def _tightest_run(found: IncidenceStructure) -> int:
    """Return the run whose removal leaves the least in one block, among those with the widest edges."""
    graph, source = found.graph, found.constraints.source
    widest = dict.fromkeys(source[(-np.diff(graph.start)).argsort(kind="stable")].tolist())

    def largest_block(run: int) -> int:
        return int(np.bincount(graph.parts(source[graph.edge] != run).of_column[graph.own]).max())

    return min(islice(widest, _MAX_SUSPECTS), key=largest_block)
