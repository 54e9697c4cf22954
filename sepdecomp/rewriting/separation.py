"""Makes a lowered model separable along given blocks, and names the couplings that this takes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.affine import Affine, stacked
from sepdecomp.compiler.constraints import ConstraintTable
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.modeling.couplings import Coupling, unused_name
from sepdecomp.modeling.printing import short_name
from sepdecomp.rewriting.lifting import copy_levels, lift_arguments, lift_rows, open_maxima
from sepdecomp.rewriting.ownership import completed
from sepdecomp.rewriting.tables import concatenated
from sepdecomp.rewriting.wide_cones import split_wide_cones
from sepdecomp.rewriting.workspace import COPIES, Link, Workspace
from sepdecomp.utilities.arrays import Bools

MASTER_NAME = "totals"
"""The name of the block that holds what belongs to no other."""


class Separation(NamedTuple):
    """A model in which no constraint spans blocks, but through its `shared` columns.

    Attributes
    ----------
    lowered : LoweredModel
        Its constraints are those of `table`, and not those that it lists itself.
    couplings : list of Coupling
        The new ones, whose rows follow those of the model.
    has_master : bool
        Whether a block was added after the others.
    levels : int
        The number of new columns that blocks share.
    rewrites : tuple of str
        A sentence for each function that was rewritten.
    """

    lowered: LoweredModel
    table: ConstraintTable
    shared: Bools
    couplings: list[Coupling]
    has_master: bool
    levels: int
    rewrites: tuple[str, ...]

    @property
    def copies(self) -> int:
        """The number of copies of the new shared columns."""
        return sum(coupling.size for coupling in self.couplings if coupling.role == COPIES)


def separated(
    lowered: LoweredModel,
    table: ConstraintTable,
    sources: Sequence[Any],
    given: Collection[Coupling],
    *,
    shared: Bools,
    levels: Bools,
) -> Separation:
    """Rewrite all that spans the blocks of ``lowered.owner``, where -1 marks a column yet to be placed.

    `table` holds the model's constraints, whose ``source`` counts through `sources`. `given` are its
    couplings. The `shared` columns are left for the caller to copy, and the `levels` are copied here.
    """
    master = lowered.blocks
    space = Workspace(
        table, completed(table, lowered.owner, shared | levels, master), shared | levels, master
    )
    if levels.any():
        copy_levels(space, levels)
    if space.spanning().any():
        split_wide_cones(space)
        constrained = space.constrained()
        open_maxima(space, constrained)
        lift_arguments(space, constrained)
        lift_rows(space)
    first_row = sum(coupling.size for coupling in given)
    named = _named(space.links, sources)
    couplings, taken, row = [], {coupling.name for coupling in given}, first_row
    for (role, function, sense), rows in named.items():
        name = unused_name(f"{role} of {function}", taken)
        rhs = -rows.offset + 0.0
        couplings.append(Coupling(name, sense, rhs if rows.size > 1 else rhs.reshape(()), None, row, role))
        taken.add(name)
        row += rows.size
    uses = stacked(list(named.values()))
    extra = len(space.owner) - len(lowered.owner)
    has_master = bool((space.owner == master).any())
    definitions = [each for each in (lowered.definitions, *space.definitions) if each]
    lowered = replace(
        lowered,
        blocks=master + has_master,
        lower=np.append(lowered.lower, np.full(extra, -np.inf)),
        upper=np.append(lowered.upper, np.full(extra, np.inf)),
        owner=space.owner,
        uses=stacked([lowered.uses, uses._replace(offset=np.zeros(uses.size), plain=False)]),
        use_rows=np.append(lowered.use_rows, np.arange(first_row, row)),
        helpers=_still_exact(lowered.helpers, space),
        definitions=concatenated(definitions, len(space.owner)) if definitions else None,
    )
    rewrites = _sentences(couplings, [function for _, function, _ in named])
    return Separation(lowered, space.table, space.shared, couplings, has_master, space.levels, rewrites)


def _named(links: list[Link], sources: Sequence[Any]) -> dict[tuple[str, str, str], Affine]:
    """Return the new coupling rows by their role, the name of their function, and their sense."""
    parts: dict[tuple[str, str, str], list[Affine]] = {}
    for link in links:
        distinct, which = np.unique(link.source, return_inverse=True)
        functions, number = np.unique([short_name(sources[each]) for each in distinct], return_inverse=True)
        for k, function in enumerate(functions.tolist()):
            rows = link.rows if len(functions) == 1 else link.rows.take(np.flatnonzero(number[which] == k))
            parts.setdefault((link.role, function, link.sense), []).append(rows)
    return {key: stacked(rows) for key, rows in parts.items()}


def _still_exact(helpers: list[ColumnMap], space: Workspace) -> list[ColumnMap]:
    """Return the helpers that may still be set to their atoms' values: those whose cones were left whole."""
    touched = space.shared.copy()
    for link in space.links:
        touched[link.rows.column] = True
    touched |= space.owner == space.master
    return [helper for helper in helpers if not touched[helper.columns].any()]


def _sentences(couplings: list[Coupling], functions: list[str]) -> tuple[str, ...]:
    sentences = []
    for function in dict.fromkeys(functions):
        own = [coupling for coupling, other in zip(couplings, functions, strict=True) if other == function]
        means = [
            f"{'a shared variable, ' * (coupling.role == COPIES)}the coupling {coupling.name!r}"
            for coupling in own
        ]
        sentences.append(f"{function} spans blocks, and is rewritten with {' and '.join(means)}.")
    return tuple(sentences)
