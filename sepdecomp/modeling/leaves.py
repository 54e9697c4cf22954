"""Finds the variables and parameters of CVXPY expressions in one walk. It relies on CVXPY's internals."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.perspective import perspective
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.partial_optimize import PartialProblem


class Leaves(NamedTuple):
    """Variables and parameters, each by its id."""

    variables: dict[int, cp.Variable]
    parameters: dict[int, cp.Parameter]


def leaves_of(parts: Iterable[Any]) -> Leaves:
    """Return the leaves of expressions and constraints.

    CVXPY's own `parameters` misses those that an atom keeps outside its arguments, as `perspective` does, and
    walks a shared subexpression again at each use.
    """
    found = Leaves({}, {})
    inner: list[Any] = []
    _walk(list(parts), found, inner)
    # The variables of these are bound inside their atoms, so only their parameters count.
    _walk(inner, Leaves({}, found.parameters), inner)
    return found


def _walk(waiting: list[Any], found: Leaves, inner: list[Any]) -> None:
    seen: set[int] = set()
    while waiting:
        node = waiting.pop()
        if type(node) is cp.Constant or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, cp.Variable):
            found.variables[node.id] = node
            inner += [bound for bound in node.bounds or () if isinstance(bound, cp.Expression)]
        elif isinstance(node, cp.Parameter):
            found.parameters[node.id] = node
        elif isinstance(node, PartialProblem):
            waiting += node.variables()
            inner += [node.args[0].objective, *node.args[0].constraints]
        else:
            if type(node) is QuadForm:
                _certify_definite(node.args[1])
            waiting += node.args
            inner += _held_apart(node)


def _held_apart(node: Any) -> list[Any]:
    """Return the expressions and constraints that a node keeps outside its arguments."""
    if isinstance(node, perspective):
        return [node.f] if node.f_recession is None else [node.f, node.f_recession]
    if isinstance(node, SuppFuncAtom):
        return list(node._parent.constraints)
    return [item for item in node.get_data() or () if isinstance(item, cp.Expression)]


def _certify_definite(matrix: cp.Expression) -> None:
    """Where a Cholesky factor exists, save CVXPY its test of convexity, which takes far longer."""
    if type(matrix) is cp.Constant and matrix._psd_test is None and isinstance(matrix.value, np.ndarray):
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(np.linalg.cholesky(matrix.value)).all():
                matrix._psd_test = True
                matrix._nsd_test = False
