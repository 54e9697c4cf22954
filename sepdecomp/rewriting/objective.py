"""Compiles a declared model together with the terms of its objective that span blocks."""

from dataclasses import replace

import numpy as np

from sepdecomp.compiler.affine import Affine, added
from sepdecomp.compiler.canonical import canonicalised
from sepdecomp.compiler.compilation import Compiled, Compiler
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.compiler.lowering import lower
from sepdecomp.compiler.model_data import ModelData, Partitioning
from sepdecomp.compiler.partition import outside_columns
from sepdecomp.compiler.presolve import untangled
from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import Coupling, unused_name
from sepdecomp.modeling.declarations import Declaration, declare
from sepdecomp.modeling.monolithic import total_objective
from sepdecomp.modeling.printing import quoted
from sepdecomp.records.block_names import Names
from sepdecomp.rewriting.lifting import level_columns
from sepdecomp.rewriting.separation import MASTER_NAME, separated
from sepdecomp.rewriting.tables import as_groups
from sepdecomp.utilities.arrays import Ints

TITLE = "The term of add_objective"


def declare_term(data: ModelData, term: object) -> Declaration:
    """Check a term across blocks."""
    declaration = declare(TITLE, 1, term, (), None, sense=data.sense, couplings={}, labels={})
    for variable in declaration.variables.values():
        if not data.registry.holds(variable):
            raise ModelError(
                f"{TITLE} has the variable {quoted(variable)}, which belongs to no block. Declare its block "
                "first, with the variable in its objective, constraints or uses."
            )
    return declaration


class SeparatedModel:
    """A model with its terms across blocks rewritten, at one set of values of its parameters.

    Attributes
    ----------
    couplings : list of Coupling
        The model's own, followed by those of the rewrites.
    """

    def __init__(self, data: ModelData) -> None:
        self._data = data
        self._counts = _counts(data)
        declaration = declare_term(data, total_objective(data.terms))
        blocks = canonicalised(data.compiler.lowered())
        lowered = _merged(blocks, canonicalised(lower(declaration, data.sense)))
        table = untangled(lowered.constraints(), outside_columns(lowered))
        separation = separated(
            lowered,
            table,
            [group.source for group in lowered.runs],
            data.couplings.values(),
            shared=np.zeros(len(lowered.owner), dtype=bool),
            levels=level_columns(table, np.arange(len(lowered.owner)) < len(blocks.owner)),
        )
        self.couplings: list[Coupling] = [*data.couplings.values(), *separation.couplings]
        self.names = Names(data.registry.names.runs)
        if separation.has_master:
            self.names.extend([unused_name(MASTER_NAME, self.names)])
        own = data.partitioning
        self.partitioning: Partitioning = replace(
            own,
            shared=own.shared + separation.levels,
            copies=own.copies + separation.copies,
            rewrites=own.rewrites + separation.rewrites,
            master=blocks.blocks if separation.has_master else own.master,
        )
        # The blocks' parameters are listed too, so that this compiler notices a change in any of them.
        parameters = [each for other in data.registry.declarations for each in other.parameters]
        self._compiler = Compiler(data.sense)
        self._compiler.add(
            replace(declaration, parameters=(*declaration.parameters, *parameters)),
            self.names.__getitem__,
            replace(separation.lowered, runs=as_groups(separation.table)),
        )

    def is_stale(self) -> bool:
        """Say whether the model has grown since, or one of its parameters has changed."""
        return self._counts != _counts(self._data) or self._compiler.is_stale()

    def compile(self) -> Compiled:
        """Return the model at the present values of its right-hand sides."""
        data = self._data
        compiled = self._compiler.compile(data.name, self.names, self.couplings, relaxed=data.relaxed)
        return replace(compiled, declarations=tuple(data.registry.declarations))


def _counts(data: ModelData) -> tuple[int, int, int]:
    return len(data.registry.declarations), data.rows, len(data.terms)


def _merged(blocks: LoweredModel, terms: LoweredModel) -> LoweredModel:
    """Return the blocks with the terms over the blocks' own columns. Their other columns have no block."""
    columns_of = {variable.id: columns for variable, columns in blocks.variables}
    column = np.full(len(terms.owner), -1)
    for variable, columns in terms.variables:
        column[columns[columns >= 0]] = columns_of[variable.id][columns >= 0]
    extra = np.count_nonzero(column < 0)
    column[column < 0] = len(blocks.owner) + np.arange(extra)
    lower_bound = np.append(blocks.lower, np.full(extra, -np.inf))
    upper_bound = np.append(blocks.upper, np.full(extra, np.inf))
    lower_bound[column] = np.maximum(lower_bound[column], terms.lower)
    upper_bound[column] = np.minimum(upper_bound[column], terms.upper)
    groups = [
        group._replace(
            rows=_moved(group.rows, column), columns=None if group.columns is None else column[group.columns]
        )
        for group in terms.runs
    ]
    return replace(
        blocks,
        lower=lower_bound,
        upper=upper_bound,
        owner=np.append(blocks.owner, np.full(extra, -1)),
        runs=[*blocks.runs, *groups],
        objective=added([blocks.objective, _moved(terms.objective, column)]),
        helpers=[*blocks.helpers, *(ColumnMap(atom, column[columns]) for atom, columns in terms.helpers)],
    )


def _moved(rows: Affine, column: Ints) -> Affine:
    """Renumber the columns. A constant stays with the first block."""
    return rows._replace(column=np.where(rows.column < 0, rows.column, column[rows.column]))
