"""Smooth terms of one variable in the objective. They change only that variable's gradient and curvature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.barrier.terms import OBJECTIVE
from sepdecomp.subproblems.lanes.patterns import sort_by
from sepdecomp.utilities.arrays import Floats, Ints, members, sum_by


class Linearisation(NamedTuple):
    """The terms' tangents, summed by variable, as `terms.Derivatives` defines them.

    Attributes
    ----------
    gradient, curvature : array
    lag_gradient : array
        What the Newton system adds to the dual residual, as the tangent points lag behind the variables.
    intercept, lag : float
        The tangents' value at zero, and what the lag adds to the estimated duality gap.
    """

    gradient: Floats
    curvature: Floats
    lag_gradient: Floats
    intercept: float
    lag: float


def is_separable(problem: GraphForm) -> bool:
    """Say whether all smooth terms, if there are any, are in the objective and have one variable."""
    return bool((problem.terms.row == OBJECTIVE).all() and not problem.terms.divisor_slope.any())


class TermIndex:
    """Finds the terms of a separable problem by variable."""

    def __init__(self, problem: GraphForm) -> None:
        self.terms = problem.terms
        self.order, self.start = sort_by(problem.terms.variable, len(problem.cost))


class ObjectiveTerms:
    """The terms of some variables. A variable may repeat, and counts in sums where `live` is 1.

    Attributes
    ----------
    places : array
        The positions of the variables that have terms. Values are given and returned for those alone.
    numbers, tangent_points : array
        Each term's position among the problem's, and its part of the iterate.
    """

    def __init__(self, index: TermIndex, variables: Ints, live: Floats) -> None:
        counts = index.start[variables + 1] - index.start[variables]
        self.places = np.flatnonzero(counts)
        self.numbers = index.order[members(index.start, variables[self.places])]
        local = np.arange(len(self.places)).repeat(counts[self.places])
        self._terms = replace(index.terms.take(self.numbers), variable=local, divisor=local)
        self._live = live[self.places][local]
        self.tangent_points = np.zeros(len(local))

    def follow(self, before: Floats, after: Floats) -> None:
        """Move the tangent points after a step of the variables."""
        self.tangent_points = self._terms.next_tangent_points(self.tangent_points, before, after)

    def linearise(self, v: Floats) -> Linearisation:
        """Return the tangents."""
        at = self._terms.derivatives(v, self.tangent_points)
        variable = self._terms.variable
        parts = [at.first, at.first_root**2, at.lag * at.first_root]
        if len(variable) > len(v):
            parts = [sum_by(variable, part, len(v)) for part in parts]
        intercept = float((self._live * (at.value - at.first * v[variable])).sum())
        return Linearisation(parts[0], parts[1], parts[2], intercept, float((self._live * at.lag**2).sum()))
