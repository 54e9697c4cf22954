"""The paper's primal iterations, over components of any type, with one stored vector a component.

Source: D. P. Bertsekas, Incremental Aggregated Proximal and Augmented Lagrangian Algorithms, 2015,
sections 1 and 4. `FamilySum` runs the same iterations in compiled code.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sepdecomp.finite_sum.checks import check_size
from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.curvature import Secants
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.proximal import nonquadratic_step, proximal_step
from sepdecomp.finite_sum.functions.row_kernels import MIN_POSITIVE
from sepdecomp.finite_sum.functions.sums import Evaluation, Lipschitz, Sum
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.methods.steps.delays import DelayLine
from sepdecomp.utilities.arrays import Floats, Ints


class ComponentSum(Sum):
    """A sum of checked components."""

    batch = 1

    def __init__(self, terms: Sequence[Term], method: Method, domain: Domain) -> None:
        self.terms = terms
        self.rule = rule = method.rule
        self.penalty = method.penalty
        self.domain = domain
        self.delay = method.delay
        self.count = len(terms)
        self.secants = Secants(terms, domain)
        self.proximal = [rule.proximal and (term.has_prox or not rule.mixed) for term in terms]

    def evaluate(self, x: Floats) -> Evaluation:
        objective = float(np.sum([term.value(x) for term in self.terms]))
        slopes = self.secants.slopes(x)
        return Evaluation(x, objective, slopes.sum(axis=0), np.abs(slopes).sum(axis=0))

    def gradient(self, x: Floats) -> Floats:
        return self.secants.slopes(x).sum(axis=0)

    def assign(self, x: Floats) -> None:
        super().assign(x)
        for term in self.terms:
            term.assign(x)

    def diagonal(self, at: Evaluation) -> Floats:
        return self.secants.diagonal(at)

    def lipschitz(self, at: Evaluation, diagonal: Floats) -> Lipschitz:
        return self.secants.lipschitz(at, diagonal)

    def confirmed(self, at: Evaluation, diagonal: Floats) -> Floats:
        return self.secants.confirmed(at, diagonal)

    def hessian(self, at: Evaluation, diagonal: Floats) -> Callable[[Floats], Floats]:
        return self.secants.hessian(at, diagonal)

    def restart(self, x: Floats) -> None:
        self.stored = self.secants.slopes(x)
        self.delayed = DelayLine(self.delay)

    def resum(self) -> None:
        self.total = self.stored.sum(axis=0)

    def iterate(self, x: Floats, chosen: Ints, steps: Floats) -> Floats:
        for k, i in enumerate(chosen.tolist()):
            iteration = self._proximal if self.proximal[i] else self._explicit
            x = iteration(x, i, steps[k % len(steps)])
            check_size(x)
        return x

    def _explicit(self, x: Floats, i: int, step: Floats) -> Floats:
        gradient = self.terms[i].gradient(x)
        if not self.rule.aggregated:
            # IS (1.2): x+ = P(x - alpha g_i(x)).
            return self.domain.project(x - step * gradient, step)
        self._store(i, gradient)
        if self.rule.entropy:
            # Entropy IAG: x+ = x exp(-alpha sum_j g_j).
            return np.maximum(x * np.exp(-step * self.total), MIN_POSITIVE)
        # IAS (1.5) and IAG (1.8): x+ = P(x - alpha sum_j g_j).
        return self.domain.project(x - step * self.total, step)

    def _proximal(self, x: Floats, i: int, step: Floats) -> Floats:
        term = self.terms[i]
        if not self.rule.aggregated:
            # IP (1.3): x+ = argmin f_i(y) + |y - x|^2 / (2 alpha).
            x, self.stored[i] = proximal_step(term, self.domain, x, step, self.stored[i])
            return x
        others = self.total - self.stored[i]
        if self.rule.entropy:
            # Nonquadratic and entropy IAP: x+ = x psi'(-alpha (g_i(x+) + others)).
            x, gradient = nonquadratic_step(term, self.penalty, x, others, step, self.stored[i])
        else:
            # IAP in its two-step form, (1.11) and (1.12): the IP step from z = x - alpha others.
            x, gradient = proximal_step(term, self.domain, x - step * others, step, self.stored[i])
        self._store(i, gradient)
        return x

    def _store(self, i: int, slope: Floats) -> None:
        """Send a new subgradient on its way, and take in the one sent `delay` iterations ago."""
        if (arrived := self.delayed.exchange(i, slope)) is not None:
            i, slope = arrived
            self.total += slope - self.stored[i]
            self.stored[i] = slope
