"""Gives each block copies of the columns that it shares with others, and a coupling that holds them equal."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.affine import Affine, stacked
from sepdecomp.compiler.constraints import ConstraintTable
from sepdecomp.compiler.lowered import ColumnMap, LoweredModel
from sepdecomp.decomposition.copies import copied
from sepdecomp.modeling.couplings import Coupling, unused_name
from sepdecomp.rewriting.ownership import constraint_owners
from sepdecomp.rewriting.separation import Separation
from sepdecomp.rewriting.tables import concatenated
from sepdecomp.rewriting.workspace import COPIES, difference


class Copied(NamedTuple):
    """A separable model, whose constraints are those of `table`.

    Attributes
    ----------
    couplings : list of Coupling
        One for the copies of each variable.
    originals : dict
        By the id of each new variable that holds copies, the key of the variable that it copies.
    shared, copies : int
        The number of columns that were copied, and of their copies.
    """

    lowered: LoweredModel
    table: ConstraintTable
    couplings: list[Coupling]
    originals: dict[int, str]
    shared: int
    copies: int


def with_copies(separation: Separation, keys: Collection[str], given: Collection[Coupling]) -> Copied:
    """Copy the shared columns. `keys` name the model's variables, and `given` are its couplings so far."""
    lowered, table = separation.lowered, separation.table
    if not separation.shared.any():
        return Copied(lowered, table, [], {}, 0, 0)
    count, matrix = len(lowered.owner), table.matrix
    user = constraint_owners(table, lowered.owner, separation.shared)[table.of_nonzero()]
    moved, copies = copied(user, matrix.indices, lowered.owner)
    original = np.append(np.arange(count), copies.original)
    matrix = sp.csr_array((matrix.data, moved, matrix.indptr), shape=(matrix.shape[0], len(original)))

    first_row = sum(coupling.size for coupling in given)
    taken = {coupling.name for coupling in given}
    couplings: list[Coupling] = []
    originals = {}
    variables = list(lowered.variables)
    # The copies are sorted by column, as the variables are.
    ends = np.maximum.accumulate([columns.max(initial=-1) + 1 for _, columns in lowered.variables])
    stops = np.searchsorted(copies.original, ends).tolist()
    for key, first, stop in zip(keys, [0, *stops], stops, strict=False):
        if first == stop:
            continue
        name = unused_name(f"{COPIES} of {key}", taken)
        shape = (stop - first,) if stop - first > 1 else ()
        couplings.append(Coupling(name, "==", np.zeros(shape), None, first_row + first, COPIES))
        taken.add(name)
        variable = cp.Variable(shape, name=name)
        variables.append(ColumnMap(variable, count + np.arange(first, stop)))
        originals[variable.id] = key
    new = np.arange(count, len(original))
    lowered = replace(
        lowered,
        lower=lowered.lower[original],
        upper=lowered.upper[original],
        owner=np.append(lowered.owner, copies.block),
        uses=stacked([lowered.uses, difference(Affine.of_columns(new), copies.original)]),
        use_rows=np.append(lowered.use_rows, first_row + np.arange(len(new))),
        variables=variables,
        integer=np.append(lowered.integer, new[np.isin(copies.original, lowered.integer)]),
        definitions=lowered.definitions and concatenated([lowered.definitions], len(original)),
    )
    shared = len(np.unique(copies.original))
    return Copied(lowered, replace(table, matrix=matrix), couplings, originals, shared, len(new))
