"""The border's part of the iterate, which the coordinator holds: coupling rows and shared columns.

It follows `interface.barrier` in NumPy, as `passes` does for the blocks. Columns come before rows.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.lanes.execution import Totals
from sepdecomp.subproblems.lanes.objective_terms import ObjectiveTerms, TermIndex
from sepdecomp.subproblems.lanes.passes import CORRECTOR, MIN_THETA, PREDICTOR
from sepdecomp.subproblems.lanes.patterns import Components
from sepdecomp.utilities.arrays import Floats, largest_size, sum_by


class BorderStep(NamedTuple):
    """A direction on the border: (dx, dy), then dv, ds and dz, and its aim."""

    solution: Floats
    variables: Floats
    slacks: Floats
    multipliers: Floats
    aim: Floats


class Border:
    """The border's variables v, its rows' y, and its bounds' s and z.

    Attributes
    ----------
    bounds : array
        The position of each of its bounds among the problem's.
    values : array
        The KKT matrix's entries between its rows and its columns.
    terms : ObjectiveTerms
    """

    v: Floats
    y: Floats
    s: Floats
    z: Floats

    def __init__(self, problem: GraphForm, components: Components, index: TermIndex) -> None:
        self.nodes = nodes = components.border
        self.columns = int(np.searchsorted(nodes, problem.columns))
        below, above = problem.bounded
        bounded = np.concatenate([below, above])
        self.bounds = np.flatnonzero(problem.block[bounded] < 0)
        self._variable = np.searchsorted(nodes, bounded[self.bounds])
        self._sign = np.where(self.bounds < len(below), 1.0, -1.0)
        self._cost = problem.cost[nodes]
        self._quadratic = problem.quadratic[nodes]
        self._moves = (problem.lower[nodes] < problem.upper[nodes]) + 0.0
        self.values = problem.matrix.data[components.border_entries]
        upper = sp.csr_array((self.values, tuple(components.border_edges.T.copy())), shape=(len(nodes),) * 2)
        self._matrix = upper + upper.T
        self.terms = ObjectiveTerms(index, nodes, np.ones(len(nodes)))
        self._curvature = self._quadratic.copy()

    def point(self) -> Floats:
        """Return (x, y), which is what the blocks need."""
        return np.concatenate([self.v[: self.columns], self.y])

    def move(self, primal: float, dual: float, step: BorderStep) -> None:
        """Take a step."""
        before = self.v
        self.v = before + primal * step.variables
        if len(places := self.terms.places):
            self.terms.follow(before[places], self.v[places])
        self.y = self.y + dual * step.solution[self.columns :]
        self.s = self.s + primal * step.slacks
        self.z = self.z + dual * step.multipliers

    def product_change(self, primal: float, dual: float, step: BorderStep) -> float:
        """Return what a step would add to the sum of s z."""
        return float(
            primal * step.slacks @ (self.z + dual * step.multipliers) + dual * self.s @ step.multipliers
        )

    def evaluate(self, of_blocks: Floats) -> Totals:
        """Set the residuals, given the blocks' share of (A'y, A x). Return totals like `passes.take_step`."""
        columns = self.columns
        product = of_blocks + self._matrix @ self.point()
        gradient = self._cost + self._quadratic * self.v
        objective = (gradient + self._cost) @ self.v / 2
        lag, lag_gradient = 0.0, np.zeros(len(gradient))
        if len(places := self.terms.places):
            at = self.terms.linearise(self.v[places])
            gradient[places] += at.gradient
            objective += at.intercept + at.gradient @ self.v[places]
            self._curvature[places] = self._quadratic[places] + at.curvature
            lag, lag_gradient[places] = at.lag, at.lag_gradient
        balance = np.concatenate([product[:columns], -self.y]) - self._by_variable(self._sign * self.z)
        dual = self._moves * (gradient + balance)
        self._newton_residual = dual + lag_gradient
        self._primal_residual = primal = product[columns:] - self.v[columns:]
        sums = self.s @ self.z, self.y @ primal, self.v @ dual, objective, lag
        relative = primal / (1 + np.abs(self.v[columns:])), dual / (1 + np.abs(gradient))
        return Totals(np.array(sums), np.array([largest_size(each) for each in relative]))

    def diagonal(self, regularisation: float) -> Floats:
        """Set and return the KKT matrix's diagonal."""
        columns = self.columns
        theta = self._curvature + self._by_variable(self.z / self.s)
        self._row_inverse = self._moves[columns:] / np.maximum(theta[columns:], MIN_THETA)
        self._diagonal = np.concatenate(
            [theta[:columns] + regularisation, -self._row_inverse - regularisation]
        )
        return self._diagonal

    def begin(self, kind: int, constants: Floats, last: BorderStep | None) -> Floats:
        """Set the aim of a direction, like `passes.right_hand_side`, and return the right-hand side."""
        first, second, lower, upper = constants
        if kind == PREDICTOR or last is None:
            self._aim = -self.s * self.z
        elif kind == CORRECTOR:
            self._aim = first - self.s * self.z - last.slacks * last.multipliers
        else:
            products = (self.s + first * last.slacks) * (self.z + second * last.multipliers)
            self._aim = last.aim + np.maximum(np.clip(products, lower, upper) - products, -upper)
        h = self._by_variable(self._sign * self._aim / self.s) - self._newton_residual
        self._of_rows = h[self.columns :]
        self._rhs = np.concatenate(
            [h[: self.columns], self._of_rows * self._row_inverse - self._primal_residual]
        )
        return self._rhs

    def finish(self, solution: Floats, of_blocks: Floats) -> tuple[BorderStep, Floats, Totals]:
        """Return the direction, the linear system's residual, and totals like `passes.complete_direction`."""
        columns = self.columns
        residual = self._rhs + of_blocks - self._diagonal * solution - self._matrix @ solution
        dv = np.concatenate([solution[:columns], (self._of_rows + solution[columns:]) * self._row_inverse])
        ds = self._sign * dv[self._variable]
        dz = (self._aim - self.z * ds) / self.s
        rate = (-ds / self.s).max(initial=0.0)
        sums = len(ds) * rate**2, residual.sum()
        maxima = largest_size(residual), rate, (-dz / self.z).max(initial=0.0)
        return BorderStep(solution, dv, ds, dz, self._aim), residual, Totals(np.array(sums), np.array(maxima))

    def _by_variable(self, by_bound: Floats) -> Floats:
        return sum_by(self._variable, by_bound, len(self.nodes))
