"""The methods over components of any kind, with one stored vector a component."""

from collections.abc import Sequence

import numpy as np

from sepdecomp.finite_sum.checks import check_size
from sepdecomp.finite_sum.functions.components import Term
from sepdecomp.finite_sum.functions.curvature import Probes
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.finite_sum.functions.proximal import entropy_step, proximal_step
from sepdecomp.finite_sum.functions.row_kernels import LEAST
from sepdecomp.finite_sum.functions.sums import Evaluation, Stiffness, Sum
from sepdecomp.finite_sum.incremental.rules import Rule
from sepdecomp.methods.steps.delays import DelayLine
from sepdecomp.utilities.arrays import Floats, Ints


class ComponentSum(Sum):
    """A sum of checked components."""

    batch = 1

    def __init__(self, terms: Sequence[Term], rule: Rule, domain: Domain, delay: int) -> None:
        self.terms, self.rule, self.domain, self.delay = terms, rule, domain, delay
        self.count = len(terms)
        self.probes = Probes(terms, domain)
        self.proximal = [rule.proximal and (term.has_prox or not rule.mixed) for term in terms]

    def evaluate(self, x: Floats) -> Evaluation:
        objective = float(np.sum([term.value(x) for term in self.terms]))
        slopes = self.probes.slopes(x)
        return Evaluation(x, objective, slopes.sum(axis=0), np.abs(slopes).sum(axis=0))

    def gradient(self, x: Floats) -> Floats:
        return self.probes.slopes(x).sum(axis=0)

    def assign(self, x: Floats) -> None:
        super().assign(x)
        for term in self.terms:
            term.assign(x)

    def diagonal(self, at: Evaluation) -> Floats:
        return self.probes.diagonal(at)

    def stiffness(self, at: Evaluation, diagonal: Floats) -> Stiffness:
        return self.probes.stiffness(at, diagonal)

    def restart(self, x: Floats) -> None:
        self.stored = self.probes.slopes(x)
        self.line = DelayLine(self.delay)

    def resum(self) -> None:
        self.total = self.stored.sum(axis=0)

    def iterate(self, x: Floats, chosen: Ints, steps: Floats) -> Floats:
        for k, i in enumerate(chosen.tolist()):
            iteration = self._proximal if self.proximal[i] else self._explicit
            x = iteration(x, i, steps[k % len(steps)])
            check_size(x)
        return x

    def _explicit(self, x: Floats, i: int, step: Floats) -> Floats:
        """IS, IAS and IAG: x <- P(x - alpha * slope). Entropy IAG: x <- x * exp(-alpha * slope)."""
        slope = self.terms[i].gradient(x)
        if self.rule.aggregated:
            self._store(i, slope)
            slope = self.total
        if self.rule.entropy:
            return np.maximum(x * np.exp(-step * slope), LEAST)
        return self.domain.project(x - step * slope, step)

    def _proximal(self, x: Floats, i: int, step: Floats) -> Floats:
        """IP, and IAP in its two-step form: z <- x - alpha * (the others' slopes), then x <- prox(z)."""
        term, rule = self.terms[i], self.rule
        if not rule.aggregated:
            x, self.stored[i] = proximal_step(term, self.domain, x, step, self.stored[i])
            return x
        others = self.total - self.stored[i]
        if rule.entropy:
            x, slope = entropy_step(term, x, others, step, self.stored[i])
        else:
            x, slope = proximal_step(term, self.domain, x - step * others, step, self.stored[i])
        self._store(i, slope)
        return x

    def _store(self, i: int, slope: Floats) -> None:
        """Send a new subgradient on its way, and take in the one sent `delay` iterations ago."""
        if (arrived := self.line.exchange(i, slope)) is not None:
            i, slope = arrived
            self.total += slope - self.stored[i]
            self.stored[i] = slope
