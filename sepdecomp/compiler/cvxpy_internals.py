"""What the compiler needs of CVXPY beyond its documented interface. Check it at each minor release."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Bools, Floats


def sparsity(leaf: cp.Variable | cp.Parameter) -> Any | None:
    """Return the index of the entries that the `sparsity` attribute allows, or None without it."""
    return leaf.sparse_idx


def has_value(parameter: cp.Parameter) -> bool:
    """Say whether a parameter has been given a value."""
    return (parameter.value if sparsity(parameter) is None else parameter.value_sparse) is not None


def stored_entries(parameter: cp.Parameter) -> Floats:
    """Return a copy of the entries of a parameter's value that its attributes leave free."""
    if sparsity(parameter) is not None:
        return np.array(parameter.value_sparse.data)
    return np.array(parameter.value.diagonal() if parameter.attributes["diag"] else parameter.value)


def store_value(variable: cp.Variable, value: Floats) -> None:
    """Set a variable's value, even one that lies a rounding error outside its attributes."""
    variable.save_value(sp.diags_array(value.diagonal()) if variable.attributes["diag"] else value)


def is_discrete(variable: cp.Variable) -> bool:
    """Say whether any entry of a variable is declared boolean or integer."""
    return variable.attributes["boolean"] is not False or variable.attributes["integer"] is not False


def discrete_entries(variable: cp.Variable) -> tuple[Bools, Bools]:
    """Mark a variable's boolean entries and its integer ones, in C order."""
    masks = []
    for index in variable.boolean_idx, variable.integer_idx:
        mask = np.zeros(variable.shape or (1,), dtype=bool)
        if len(index):
            mask[tuple(np.asarray(axis, dtype=np.int64) for axis in index)] = True
        masks.append(mask.ravel())
    return masks[0], masks[1]


def continuous_copy(variable: cp.Variable) -> cp.Variable:
    """Return a new variable with the same shape and sign, and no integer entries."""
    return cp.Variable(variable.shape, nonneg=variable.is_nonneg(), nonpos=variable.is_nonpos())


def substituted(constraint: cp.Constraint, replacements: dict[int, cp.Expression]) -> cp.Constraint:
    """Return a copy of a constraint with some leaves, given by their `id()`, replaced."""
    return constraint.tree_copy(replacements)


def geo_mean_support(atom: Any) -> Bools:
    """Mark the factors of a geometric mean that were given a positive weight."""
    return atom._keep
