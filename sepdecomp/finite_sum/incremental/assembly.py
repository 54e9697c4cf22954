"""From what the user passes in to a sum that a method can run on."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.errors import ModelError, NotApplicableError
from sepdecomp.finite_sum.checks import as_vector
from sepdecomp.finite_sum.functions.components import Component, Term
from sepdecomp.finite_sum.functions.cvxpy_terms import ConvexSet, ExpressionTerm
from sepdecomp.finite_sum.functions.domains import Box, Domain
from sepdecomp.finite_sum.functions.equality import Equality
from sepdecomp.finite_sum.functions.families import Family
from sepdecomp.finite_sum.functions.row_kernels import MIN_POSITIVE
from sepdecomp.finite_sum.functions.sums import Sum
from sepdecomp.finite_sum.incremental.component_sum import ComponentSum
from sepdecomp.finite_sum.incremental.family_sum import FamilySum
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.utilities.arrays import Floats

_PARTS = (Component, Family, cp.Expression)


class Problem:
    """Checked parts, a start and a domain. It can be bound to any number of methods."""

    def __init__(self, parts: Any, x0: Any, domain: Any) -> None:
        self.x0 = as_vector("x0", x0)
        self.parts = _checked_parts(parts, self.x0.size)
        self.domain = _checked_domain(domain, self.x0.size)
        self.unconstrained = domain is None

    def bind(self, method: Method) -> tuple[Sum, Floats]:
        """Return the sum as this method sees it, and the point of the domain that is nearest the start."""
        domain = self._domain_for(method.checked())
        first = self.parts[0]
        start = domain.project(self.x0, np.ones(1))
        if (
            len(self.parts) == 1
            and isinstance(first, Family)
            and isinstance(domain, Box)
            and not method.penalty
        ):
            return FamilySum(first, method, domain), start
        terms: list[Term] = []
        for position, part in enumerate(self.parts):
            if isinstance(part, Family):
                terms += [Term(row, position) for row in part.components()]
            elif isinstance(part, Component):
                terms.append(Term(part, position))
            else:
                terms.append(ExpressionTerm(part, position, start.size, domain))
        return ComponentSum(terms, method, domain), start

    def _domain_for(self, method: Method) -> Domain:
        domain = self.domain
        if isinstance(domain, Equality) and not method.rule.local:
            raise NotApplicableError(
                f"The method {method.name!r} needs a convex domain. For an Equality, use 'local-iap'."
            )
        if not method.rule.entropy:
            return domain
        if not (self.unconstrained or (isinstance(domain, Box) and domain.is_orthant)):
            raise NotApplicableError(
                f"The method {method.name!r} minimises over x >= 0 and no other domain. Use 'iag' or 'iap'."
            )
        if self.x0.min() <= 0:
            j = np.argmax(self.x0 <= 0)
            raise NotApplicableError(
                f"The method {method.name!r} needs a positive start, but coordinate {j} of x0 is "
                f"{self.x0[j]:g}. Make it positive, or use 'iag' or 'iap' with domain=Orthant()."
            )
        return Box(MIN_POSITIVE, None)


def _checked_parts(parts: Any, size: int) -> list[Any]:
    single = isinstance(parts, (*_PARTS, str, Mapping)) or not isinstance(parts, Iterable)
    listed = [parts] if single else list(parts)
    if not listed:
        raise ModelError("The sum has no components. Give at least one.")
    for position, part in enumerate(listed):
        if not isinstance(part, _PARTS):
            raise ModelError(
                f"Component {position} must be a Component, a CVXPY expression, a LeastSquares or a "
                f"Logistic, not {part!r:.60}."
            )
        if isinstance(part, Family) and part.matrix.shape[1] != size:
            raise ModelError(f"{part!r} has {part.matrix.shape[1]} columns, but x0 has {size} coordinates.")
    return listed


def _checked_domain(domain: Any, size: int) -> Domain:
    if isinstance(domain, cp.Constraint):
        domain = [domain]
    if domain is None or (isinstance(domain, list | tuple) and not domain):
        return Box(None, None)
    if isinstance(domain, list | tuple):
        return ConvexSet(domain, size)
    if not isinstance(domain, Domain):
        raise ModelError(
            "domain must be None, Orthant(), Box(low, high), Equality(value, jacobian) or a list of "
            f"CVXPY constraints, not {domain!r:.60}."
        )
    if isinstance(domain, Box):
        domain.check(size)
    return domain
