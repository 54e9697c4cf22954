"""The block algebra in NumPy, for any problem in graph form. `interface.barrier` has the equations."""

from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from sepdecomp.interface.barrier import Direction, Iterate, KKTResiduals
from sepdecomp.subproblems.barrier.kkt import KKTMatrix, Route, SingleFactor
from sepdecomp.subproblems.barrier.prepared import PreparedBarrier, PreparedProblem
from sepdecomp.subproblems.barrier.starting_point import Factor
from sepdecomp.utilities.arrays import Floats, largest_size, max_by

STEP_NORM = 2
"""The common primal step is the reciprocal of this power mean of the blocks' reciprocal steps."""
OWN_STEP_FRACTION = 0.8
"""A block that cannot take the common step goes this share of the way to its nearest bound."""


class _Step(NamedTuple):
    """A Newton direction, and the change of the products s z that it aims at.

    `longest` holds each block's longest primal step, and last the border's.
    """

    variables: Floats
    multipliers: Floats
    slacks: Floats
    bound_multipliers: Floats
    aim: Floats
    longest: Floats


class NewtonSystem(PreparedBarrier):
    """An iterate in whole vectors, and its KKT system, which a `route` factors."""

    def __init__(
        self, prepared: PreparedProblem, route: Route = SingleFactor, name: str = "single factor"
    ) -> None:
        super().__init__(prepared)
        self.route = name
        self._problem = problem = prepared.problem
        self._kkt = KKTMatrix(problem, route)
        below, above = problem.bounded
        self._bounded = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._moves = (problem.lower < problem.upper) + 0.0
        self._alone = np.append(problem.steps_alone, False)
        self._block = problem.block % len(self._alone)
        self._block_of_bound = self._block[self._bounded]
        self._block_weight = np.bincount(self._block_of_bound, minlength=len(self._alone)) / max(
            len(self._bounded), 1
        )

    def least_squares(self) -> Factor:
        def factor(diagonal: Floats) -> Callable[[Floats], Floats]:
            self._kkt.factor(diagonal)
            return lambda rhs: self._kkt.solve(rhs)[0]

        return factor

    def restore(self, iterate: Iterate) -> None:
        self._set(deepcopy(iterate))
        self.is_started = True

    def iterate(self) -> Iterate:
        return deepcopy(self._point)

    def _set(self, point: Iterate) -> None:
        self._point = point
        self._at = self._problem.evaluate(point.variables, point.multipliers, point.tangent_points)
        balanced = self._by_variable(self._sign * point.bound_multipliers)
        self._dual_residual = self._moves * (self._at.lagrangian_gradient - balanced)
        self._products = point.slacks * point.bound_multipliers
        self._residuals = self._measured()

    def _by_variable(self, by_bound: Floats) -> Floats:
        return np.bincount(self._bounded, by_bound, len(self._moves)).astype(np.float64, copy=False)

    def residuals(self) -> KKTResiduals:
        return self._residuals

    def _measured(self) -> KKTResiduals:
        at, point, total = self._at, self._point, float(self._products.sum())
        lag = 0.0
        if at.derivatives is not None:
            lag = float(np.abs(self._problem.term_multipliers(point.multipliers)) @ at.derivatives.lag**2)
        primal_part = float(point.multipliers @ at.residual)
        dual_part = float(point.variables @ self._dual_residual)
        return KKTResiduals(
            primal=largest_size(at.residual / (1 + np.abs(point.variables[self._problem.columns :]))),
            dual=largest_size(self._dual_residual / (1 + np.abs(at.gradient))),
            complementarity=total / max(len(self._products), 1),
            objective=at.objective,
            gap=total + lag + abs(primal_part) + abs(dual_part),
        )

    def factor(self, regularisation: float) -> bool:
        problem, point, columns = self._problem, self._point, self._problem.columns
        theta = problem.quadratic + self._by_variable(point.bound_multipliers / point.slacks)
        self._newton_residual = self._dual_residual
        if (at := self._at.derivatives) is not None:
            # The multiplier of a row's upper bound tends to the row's own, and is always positive.
            positive = self._by_variable(point.bound_multipliers)[columns:]
            factor = problem.term_multipliers(positive)
            theta += self._kkt.linearise(at, factor)
            lag = problem.by_variable(factor * at.lag * at.first_root, factor * at.lag * at.second_root)
            self._newton_residual = self._dual_residual + lag
        self._row_inverse = self._moves[columns:] / np.maximum(theta[columns:], 1e-100)
        theta[:columns] += regularisation
        theta[columns:] = -(self._row_inverse + regularisation)
        return self._kkt.factor(theta)

    def _direction(self, aim: Floats) -> tuple[_Step, Direction]:
        point, columns = self._point, self._problem.columns
        rhs = self._by_variable(self._sign * aim / point.slacks) - self._newton_residual
        of_rows = rhs[columns:].copy()
        rhs[columns:] = of_rows * self._row_inverse - self._at.residual
        dv, error = self._kkt.solve(rhs)
        dy = dv[columns:].copy()
        dv[columns:] = (of_rows + dy) * self._row_inverse
        ds = self._sign * dv[self._bounded]
        dz = (aim - point.bound_multipliers * ds) / point.slacks
        fastest = max_by(self._block_of_bound, -ds / point.slacks, len(self._alone), empty=1e-30)
        typical = float(self._block_weight @ fastest**STEP_NORM) ** (1 / STEP_NORM)
        primal = 1 / max(typical, fastest[~self._alone].max())
        dual = 1 / max(-float((dz / point.bound_multipliers).min(initial=0.0)), 1e-30)
        return _Step(dv, dy, ds, dz, aim, 1 / fastest), Direction(primal, dual, error)

    def predictor(self) -> Direction:
        self._step, direction = self._direction(-self._products)
        return direction

    def corrector(self, target: float) -> Direction:
        second_order = self._step.slacks * self._step.bound_multipliers
        self._step, direction = self._direction(target - self._products - second_order)
        return direction

    def _block_steps(self, primal: float) -> Floats:
        longest = self._step.longest
        return np.where(self._alone & (primal >= longest), OWN_STEP_FRACTION * longest, primal)

    def _products_after(self, primal: float | Floats, dual: float) -> Floats:
        point, step = self._point, self._step
        return (point.slacks + primal * step.slacks) * (
            point.bound_multipliers + dual * step.bound_multipliers
        )

    def centrality_corrector(self, primal: float, dual: float, lower: float, upper: float) -> Direction:
        products = self._products_after(primal, dual)
        change = np.maximum(np.clip(products, lower, upper) - products, -upper)
        self._trial, direction = self._direction(self._step.aim + change)
        return direction

    def accept_trial(self) -> None:
        self._step = self._trial

    def complementarity(self, primal: float, dual: float) -> float:
        products = self._products_after(self._block_steps(primal)[self._block_of_bound], dual)
        return float(products.sum()) / max(len(products), 1)

    def move(self, primal: float, dual: float) -> None:
        point, step, steps = self._point, self._step, self._block_steps(primal)
        v, u = point.variables + steps[self._block] * step.variables, point.tangent_points
        self._set(
            Iterate(
                v,
                point.multipliers + dual * step.multipliers,
                point.slacks + steps[self._block_of_bound] * step.slacks,
                point.bound_multipliers + dual * step.bound_multipliers,
                self._problem.terms.next_tangent_points(u, point.variables, v) if len(u) else u,
            )
        )
