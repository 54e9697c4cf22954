"""The block algebra under linear rows, with the blocks in lanes and the border in NumPy.

The blocks' parts of the iterate stay with their groups. A round sends them border vectors and scalars, and
gets back the same, or the Schur complement. An iteration has one round to factor and begin the predictor,
one to finish it, one for its complementarity, two for each further direction or refinement, and one to move.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sepdecomp.interface.barrier import Direction, Iterate, KKTResiduals
from sepdecomp.subproblems.barrier.kkt import MAX_REFINEMENTS
from sepdecomp.subproblems.barrier.prepared import PreparedBarrier, PreparedProblem
from sepdecomp.subproblems.barrier.starting_point import Factor
from sepdecomp.subproblems.lanes.border import Border, BorderStep
from sepdecomp.subproblems.lanes.execution import Groups, Totals, combined
from sepdecomp.subproblems.lanes.group import DIRECTIONS, BarrierGroup, Stored
from sepdecomp.subproblems.lanes.objective_terms import TermIndex
from sepdecomp.subproblems.lanes.packing import Layout
from sepdecomp.subproblems.lanes.passes import CENTRALITY, CORRECTOR, DIRECTION_SUMS, PREDICTOR, STEP_SUMS
from sepdecomp.subproblems.lanes.smooth_group import SmoothGroup
from sepdecomp.subproblems.lanes.solver import BorderedSystem
from sepdecomp.utilities.arrays import Floats, largest_size

REFINED = 1e-8
"""Refinement stops at this relative residual. It costs a sweep of the factor, and more saved no pass."""


class _Step(NamedTuple):
    """A direction: where the groups keep it, its part on the border, and its longest steps."""

    stored: Stored
    border: BorderStep
    summary: Direction


class LaneBarrier(PreparedBarrier):
    """The block route.

    Parameters
    ----------
    prepared : PreparedProblem
        Whose problem `is_separable`.
    layout : Layout
        That of its `kkt_graph`, with at least one group.
    place : callable
        Puts the groups where they are to live, and returns what runs their steps.
    """

    route = "blocks in lanes"

    def __init__(
        self, prepared: PreparedProblem, layout: Layout, place: Callable[[Sequence[BarrierGroup]], Groups]
    ) -> None:
        super().__init__(prepared)
        problem = prepared.problem
        below, above = problem.bounded
        self._bound_count = len(below) + len(above)
        position = np.empty(2 * layout.size, dtype=np.int32)
        position[np.concatenate([below, above + layout.size])] = np.arange(self._bound_count)
        index = TermIndex(problem)
        smooth = [SmoothGroup(problem, layout, part, index) for part in layout.groups if len(problem.terms)]
        groups: Sequence[BarrierGroup] = smooth or [
            BarrierGroup(problem, layout, part) for part in layout.groups
        ]
        self._bounds = [position[group.bounds] for group in groups]
        self._terms = [group.terms.numbers for group in smooth]
        self._groups = place(groups)
        self._system = BorderedSystem(layout, self._groups)
        self._border = Border(problem, layout.components, index)

    def least_squares(self) -> Factor:
        def factor(diagonal: Floats) -> Callable[[Floats], Floats]:
            self._system.factor(diagonal, self._border.values)
            return self._system.solve

        return factor

    def restore(self, iterate: Iterate) -> None:
        border, columns = self._border, self.prepared.problem.columns
        by_slot = self._system.spread(
            np.concatenate([iterate.variables[:columns], iterate.multipliers, iterate.variables])
        )
        by_group = [by_slot]
        by_group += [
            [whole[k] for k in self._bounds] for whole in (iterate.slacks, iterate.bound_multipliers)
        ]
        if self._terms:
            by_group.append([iterate.tangent_points[k] for k in self._terms])
        self._groups.each("set_iterate", list(zip(*by_group, strict=True)))
        border.terms.tangent_points = iterate.tangent_points[border.terms.numbers]
        border.v = iterate.variables[border.nodes]
        border.y = iterate.multipliers[border.nodes[border.columns :] - columns]
        border.s = iterate.slacks[border.bounds]
        border.z = iterate.bound_multipliers[border.bounds]
        self._evaluate(0.0, 0.0, None)
        self.is_started = True

    def iterate(self) -> Iterate:
        border, columns, size = self._border, self.prepared.problem.columns, self._system.size
        parts = self._groups.each("get_iterate", [()] * len(self._bounds))
        vector = self._system.collect([part[0] for part in parts])
        variables = np.concatenate([vector[:columns], vector[size + columns :]])
        variables[border.nodes] = border.v
        vector[border.nodes] = border.point()
        s, z = np.empty((2, self._bound_count))
        for bounds, (_, slacks, multipliers, *_) in zip(self._bounds, parts, strict=True):
            s[bounds], z[bounds] = slacks, multipliers
        s[border.bounds], z[border.bounds] = border.s, border.z
        u = np.empty(len(self.prepared.problem.terms))
        for terms, part in zip(self._terms, parts, strict=False):
            u[terms] = part[-1]
        u[border.terms.numbers] = border.terms.tangent_points
        return Iterate(variables, vector[columns:size].copy(), s, z, u)

    def residuals(self) -> KKTResiduals:
        return self._residuals

    def factor(self, regularisation: float) -> bool:
        schur = self._system.schur
        sums, (wrong_signs, size) = self._groups.reduce("factor_for_predictor", regularisation, 0)
        self._predictor = Totals(sums[schur.entries :], np.array([size]))
        diagonal = self._border.diagonal(regularisation)
        return not wrong_signs and schur.factor(sums[: schur.entries], diagonal, self._border.values)

    def predictor(self) -> Direction:
        rhs = self._border.begin(PREDICTOR, np.zeros(4), None)
        self._step = self._solve(rhs, self._predictor, 0, None)
        return self._step.summary

    def corrector(self, target: float) -> Direction:
        self._step = self._direction(CORRECTOR, np.array([target, 0.0, 0.0, 0.0]))
        return self._step.summary

    def centrality_corrector(self, primal: float, dual: float, lower: float, upper: float) -> Direction:
        self._trial = self._direction(CENTRALITY, np.array([primal, dual, lower, upper]))
        return self._trial.summary

    def accept_trial(self) -> None:
        self._step = self._trial

    def complementarity(self, primal: float, dual: float) -> float:
        step = self._step
        change = self._border.product_change(primal, dual, step.border)
        change += float(self._groups.reduce("product_change", primal, dual, step.stored).sums[0])
        return max(self._residuals.complementarity + change / max(self._bound_count, 1), 0.0)

    def move(self, primal: float, dual: float) -> None:
        self._border.move(primal, dual, self._step.border)
        self._evaluate(float(primal), float(dual), self._step.stored)

    def close(self) -> None:
        self._groups.close()

    def _evaluate(self, primal: float, dual: float, along: Stored | None) -> None:
        sums, maxima = self._groups.reduce("move", primal, dual, along, self._border.point())
        sums, maxima = combined([Totals(sums[-STEP_SUMS:], maxima), self._border.evaluate(sums[:-STEP_SUMS])])
        products, weighted_primal, weighted_dual, objective, lag = sums.tolist()
        self._residuals = KKTResiduals(
            primal=float(maxima[0]),
            dual=float(maxima[1]),
            complementarity=products / max(self._bound_count, 1),
            objective=objective,
            gap=products + lag + abs(weighted_primal) + abs(weighted_dual),
        )

    def _direction(self, kind: int, constants: Floats) -> _Step:
        last = self._step
        aim = 1 - last.stored.aim
        begun = self._groups.reduce("begin", kind, constants, last.stored, aim)
        return self._solve(
            self._border.begin(kind, constants, last.border), begun, aim, last.stored.direction
        )

    def _solve(self, rhs: Floats, begun: Totals, aim: int, kept: int | None) -> _Step:
        """Finish a direction, with iterative refinement, in arrays other than the `kept` direction's."""
        size = max(float(begun.maxima[0]), largest_size(rhs)) or 1.0
        free = [k for k in range(DIRECTIONS) if k != kept]
        best, residual = self._finish(rhs + begun.sums, size, Stored(free[0], aim), None)
        for attempt in range(1, MAX_REFINEMENTS + 1):
            before = best.summary.error
            if not REFINED < before < np.inf:
                break
            reduced = residual + self._groups.reduce("forward").sums
            refined, residual = self._finish(reduced, size, Stored(free[attempt % 2], aim), best)
            if refined.summary.error < before:
                best = refined
            if not refined.summary.error < before / 2:
                break
        return best

    def _finish(
        self, rhs: Floats, size: float, into: Stored, corrected: _Step | None
    ) -> tuple[_Step, Floats]:
        """Solve on the border and substitute back. Return the direction, and the border's residual."""
        solution = self._system.schur.solve(rhs)
        base = None if corrected is None else corrected.stored.direction
        sums, maxima = self._groups.reduce("finish", solution, into, base)
        if corrected is not None:
            solution = solution + corrected.border.solution
        border, residual, own = self._border.finish(solution, sums[:-DIRECTION_SUMS])
        (squared_rates, residual_sum), (error, tied_rate, dual_rate) = combined(
            [Totals(sums[-DIRECTION_SUMS:], maxima), own]
        )
        primal_rate = max(np.sqrt(squared_rates / max(self._bound_count, 1)), tied_rate)
        primal, dual = (1 / max(float(rate), 1e-30) for rate in (primal_rate, dual_rate))
        # A maximum can lose a NaN, and a sum cannot.
        error = float(error) / size if np.isfinite(residual_sum) else np.inf
        return _Step(into, border, Direction(primal, dual, error)), residual
