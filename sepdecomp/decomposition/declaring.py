"""Fills a model with the blocks of a problem. The problem is lowered once, and partitioned as arrays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.affine import Affine, stacked
from sepdecomp.compiler.constraints import ConstraintTable
from sepdecomp.compiler.lowered import LoweredModel
from sepdecomp.compiler.model_data import ModelData, Partitioning
from sepdecomp.decomposition.assignment import BlockAssignment
from sepdecomp.decomposition.borders import detected_blocks, given_blocks, main_link
from sepdecomp.decomposition.choice import Choice
from sepdecomp.decomposition.detection import MAX_CONCENTRATION
from sepdecomp.decomposition.graph import Border
from sepdecomp.decomposition.incidence import IncidenceStructure
from sepdecomp.decomposition.linking import LinkingConstraint, with_squared_norm
from sepdecomp.decomposition.shared_variables import Copied, with_copies
from sepdecomp.modeling.declarations import Declaration, declare
from sepdecomp.modeling.printing import given_name
from sepdecomp.rewriting.ownership import completed
from sepdecomp.rewriting.separation import MASTER_NAME, Separation, separated
from sepdecomp.rewriting.tables import as_groups, rows_of
from sepdecomp.utilities.arrays import Ints

ROUNDING = 1e-12


def declare_blocks(data: ModelData, choice: Choice, *, detect: bool) -> Choice:
    """Give an empty model its couplings and blocks, at the parameters' present values.

    Returns the choice with what was detected.
    """
    found = lowered_problem(data, choice)
    if not detect:
        shared = found.columns_of(choice.shared_variables)
        shared[choice.shared_columns] = True
        border = Border(found.edges_of(choice.rewritten) & found.graph.removable, shared)
        assignment = given_blocks(found, border, named_shared=bool(choice.shared_variables))
        enter_assignment(data, found, assignment, detected=choice.detected)
        return choice
    assignment = detected_blocks(found)
    rows = list(found.constraints_with(assignment.border.edges))
    known = len(choice.linking)
    choice = _with_border(
        choice.with_detected([(each, marked) for each, _, marked in rows]), found, assignment
    )
    rest = None
    if rows:
        _add_couplings(data, choice.linking[known:])
        edges = np.concatenate([edges[marked] for _, edges, marked in rows])
        rest = _declaration(data, choice), *_with_rows_as_uses(found, edges, choice.linking[known:], data)
    enter_assignment(data, found, assignment, detected=True, rest=rest)
    return choice


def lowered_problem(data: ModelData, choice: Choice) -> IncidenceStructure:
    """Give an empty model the chosen couplings, and return the problem as one block that uses them."""
    _add_couplings(data, choice.linking)
    return IncidenceStructure.of(_declaration(data, choice), data.sense)


def enter_assignment(
    data: ModelData,
    found: IncidenceStructure,
    assignment: BlockAssignment,
    *,
    detected: bool,
    rest: tuple[Declaration, LoweredModel, ConstraintTable] | None = None,
) -> None:
    """Give a model its blocks. `rest` is the problem without its detected rows, if there are any."""
    declaration, lowered, table = rest or (found.declaration, found.lowered, found.table)
    lowered = replace(lowered, blocks=assignment.blocks, owner=assignment.of_column)
    separation = _separation(found, lowered, table, assignment.border, data)
    for coupling in separation.couplings:
        data.enter_coupling(coupling)
    copied = with_copies(separation, declaration.variables, data.couplings.values())
    for coupling in copied.couplings:
        data.enter_coupling(coupling)
    _enter_blocks(data, declaration, copied, separation, is_changed=copied.table is not found.table)
    is_unbalanced = assignment.concentration > MAX_CONCENTRATION and len(found.table)
    data.partitioning = Partitioning(
        origin="detected" if detected else "given",
        shared=separation.levels + copied.shared,
        copies=separation.copies + copied.copies,
        rewrites=separation.rewrites,
        master=assignment.blocks if separation.has_master else None,
        main_link=partial(main_link, found, assignment.border) if is_unbalanced else None,
    )


def _add_couplings(data: ModelData, linking: Sequence[LinkingConstraint]) -> None:
    for each in linking:
        data.add_coupling(each.name, each.sense, each.rhs, None if each.rows is None else each.rows.tolist())


def _declaration(data: ModelData, choice: Choice) -> Declaration:
    """Check the problem, as one block that uses all the couplings."""
    return declare(
        "The problem",
        1,
        choice.objective,
        choice.local_constraints(),
        {each.name: with_squared_norm(each).use for each in choice.linking},
        sense=data.sense,
        couplings=data.couplings,
        labels={},
        positions={id(constraint): position for position, constraint in enumerate(choice.written)},
    )


def _with_border(choice: Choice, found: IncidenceStructure, assignment: BlockAssignment) -> Choice:
    border, graph = assignment.border, found.graph
    groups = np.unique(found.group_of_edge[border.edges & ~graph.is_row])
    return replace(
        choice,
        shared_columns=np.flatnonzero(border.columns & graph.own),
        rewritten=tuple(found.sources[group] for group in groups),
    )


def _with_rows_as_uses(
    found: IncidenceStructure, edges: Ints, linking: Sequence[LinkingConstraint], data: ModelData
) -> tuple[LoweredModel, ConstraintTable]:
    """Move some rows of the table to the couplings that have just been declared for them."""
    couplings = [data.couplings[each.name] for each in linking]
    sizes = [coupling.size for coupling in couplings]
    rows = rows_of(found.table.select(edges)).times(np.repeat([each.dual_sign for each in linking], sizes))
    rhs = np.concatenate([np.ravel(c.current_rhs()) * (-1 if c.sense == ">=" else 1) for c in couplings])
    constant = rows.offset + rhs
    constant[np.abs(constant) <= ROUNDING * np.abs(rhs)] = 0.0
    lowered = replace(
        found.lowered,
        uses=stacked([found.lowered.uses, rows._replace(offset=constant)]),
        use_rows=np.append(found.lowered.use_rows, np.arange(couplings[0].first_row, data.rows)),
    )
    moved = np.zeros(len(found.table), dtype=bool)
    moved[edges] = True
    return lowered, found.table.without(moved)


def _separation(
    found: IncidenceStructure, lowered: LoweredModel, table: ConstraintTable, border: Border, data: ModelData
) -> Separation:
    graph = found.graph
    if (border.edges & ~graph.is_row).any() or (border.columns & ~graph.own).any():
        return separated(
            lowered,
            table,
            found.sources,
            data.couplings.values(),
            shared=border.columns & graph.own,
            levels=border.columns & ~graph.own,
        )
    owner = lowered.owner if lowered.owner.min() >= 0 else completed(table, lowered.owner, border.columns, 0)
    return Separation(replace(lowered, owner=owner), table, border.columns, [], False, 0, ())


def _enter_blocks(
    data: ModelData, declaration: Declaration, copied: Copied, separation: Separation, *, is_changed: bool
) -> None:
    lowered = copied.lowered
    owners = {variable.id: _by_entry(lowered.owner, columns) for variable, columns in lowered.variables}
    labels = _labels(declaration.variables, owners)
    variables = dict(declaration.variables)
    for variable, _ in lowered.variables[len(variables) :]:
        key = copied.originals[variable.id]
        # Where one block holds all of the original, the others can call their copies by its name.
        if np.ptp(owners[variables[key].id]) == 0 and given_name(variables[key]) == key:
            labels[variable.id] = key
        variables[variable.name()] = variable
    declaration = replace(
        declaration, count=lowered.blocks, variables=variables, owners=owners, labels=labels
    )
    objective, uses = lowered.objective.folded(), lowered.uses.folded()
    is_as_written = not (separation.couplings or separation.has_master or copied.couplings)
    final = None
    # Only lowering it again, now that the blocks are known, tells whose each constant is.
    if not (is_as_written and (objective.offset.any() or uses.offset.any())):
        final = replace(
            lowered,
            runs=as_groups(copied.table) if is_changed or not is_as_written else lowered.runs,
            objective=_with_constant_shared(objective, lowered.blocks),
            uses=_with_constants_owned(uses, lowered.owner),
        )
    names: list[int | list[str]] = [lowered.blocks - separation.has_master]
    if separation.has_master:
        names.append([MASTER_NAME])
    data.enter(declaration, names, str, final)


def _with_constant_shared(objective: Affine, blocks: int) -> Affine:
    """Give each block an equal part of the objective's constant."""
    if not objective.offset.any():
        return objective
    return Affine(
        np.zeros(len(objective.row) + blocks, dtype=np.int64),
        np.append(objective.column, -1 - np.arange(blocks)),
        np.append(objective.value, np.full(blocks, objective.offset[0] / blocks)),
        np.zeros(1),
    )


def _with_constants_owned(uses: Affine, owner: Ints) -> Affine:
    """Give the constant of each coupling row to a block that uses the row."""
    rows = np.flatnonzero(uses.offset)
    if not len(rows):
        return uses
    user = np.zeros(uses.size, dtype=np.int64)
    user[uses.row] = owner[uses.column]
    return Affine(
        np.append(uses.row, rows),
        np.append(uses.column, -1 - user[rows]),
        np.append(uses.value, uses.offset[rows]),
        np.zeros(uses.size),
    )


def _by_entry(owner: Ints, columns: Ints) -> Ints:
    """Return each entry's block. An entry that is fixed at zero goes with the one before it."""
    if columns.min(initial=0) >= 0:
        return owner[columns]
    held = np.flatnonzero(columns >= 0)
    return owner[columns[held[np.maximum(np.searchsorted(held, np.arange(len(columns)), "right") - 1, 0)]]]


def _labels(variables: Mapping[str, cp.Variable], owners: Mapping[int, Ints]) -> dict[int, str]:
    """Key the variables that lie in one block as `add_block` would: by name, or by position in that block."""
    divided = {key for key, variable in variables.items() if not variable.size or np.ptp(owners[variable.id])}
    taken: dict[int, set[str]] = defaultdict(set)
    labels = {}
    for key, variable in variables.items():
        if key not in divided:
            own = taken[int(owners[variable.id][0])]
            name = given_name(variable)
            numbered = (f"{name or 'variable'} {position}" for position in count(len(own)))
            free = name and name not in own and name not in divided
            label = name if name and free else next(k for k in numbered if k not in own and k not in divided)
            own.add(label)
            labels[variable.id] = label
    return labels
