"""The whole compiled model, handed to HiGHS or Clarabel."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import MonolithicSolution
from sepdecomp.subproblems.solvers.coupled import ACCURACY, coupled
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import CAREFUL_SETTINGS, Clarabel
from sepdecomp.subproblems.solvers.highs import Highs
from sepdecomp.subproblems.solvers.kkt import polished
from sepdecomp.subproblems.solvers.lagrangian import SafeBound
from sepdecomp.subproblems.solvers.refinement import refinements
from sepdecomp.subproblems.solvers.rescaled import Rescaled
from sepdecomp.subproblems.solvers.solution import Solution, Solver
from sepdecomp.subproblems.solvers.standard_form import StandardForm, standard_form
from sepdecomp.utilities.arrays import largest_size

MAX_SIMPLEX_COLUMNS = 20_000
"""On a larger linear program, an interior-point solver is tried before the simplex method."""
NEGLIGIBLE_GAP = 1e-12
"""Refinement stops at a duality gap of this share of the objective's terms."""


class MonolithicProblem:
    """A program in one standard form, with the solvers to try on it in turn."""

    def __init__(self, program: ScaledProgram, deadline: Deadline) -> None:
        self._program = program
        self._deadline = deadline
        layout, whole = program.layout, program.merged()
        self._rows = whole.layout.row
        alone = standard_form(whole, np.zeros(len(self._rows), dtype=bool))
        self._coupled = coupled(alone, layout.rhs[self._rows], layout.inequality[self._rows])
        conic = self._coupled.conic
        clarabel = partial(Clarabel, accuracy=ACCURACY, deadline=deadline)
        first: Callable[[StandardForm], Solver] = clarabel
        second = first
        if not conic.cones and not conic.hessian.any():
            second = partial(Highs, deadline=deadline)
            first = second if len(conic.linear_cost) <= MAX_SIMPLEX_COLUMNS else clarabel
        self._attempts: list[Callable[[StandardForm], Solver]] = [first, second]
        self._attempts.append(partial(Rescaled, make=second))
        if conic.near is not conic:
            self._attempts.append(lambda conic: clarabel(conic.without_far_bounds))
        self._attempts += [partial(clarabel, attempt=k) for k in range(1, len(CAREFUL_SETTINGS))]

    def solve(self, attempt: int, tol: float) -> MonolithicSolution:
        """Run one solver. Every attempt but the first polishes and refines its solution."""
        conic = self._coupled.conic
        solver = self._attempts[attempt](conic)
        is_last = attempt + 1 == len(self._attempts)
        scale = max(largest_size(conic.linear_cost), largest_size(conic.hessian)) or 1.0
        hessian, cost = conic.hessian / scale, conic.linear_cost / scale
        solution = solver.solve(hessian, cost)
        self._deadline.check()
        if solution.status != "solved" or solution.duals is None:
            return MonolithicSolution(solver.name, solution.status, is_last)
        found: Iterable[Solution] = [solution]
        if (attempt or tol < ACCURACY) and not solution.is_exact:
            found = [solution, polished(conic, hessian, cost, solution, self._deadline)[0]]
        if attempt:
            found = chain(found, refinements(conic, hessian, cost, solution, self._deadline))
        bound = SafeBound(-np.inf, solution.duals[: len(conic.rhs)])
        for each in found:
            assert each.duals is not None
            v = each.v
            value = float((hessian * v / 2 + cost) @ v)
            negligible = NEGLIGIBLE_GAP * float(np.abs(cost) @ np.abs(v))
            allowance = negligible if attempt else tol / 100 * abs(value + conic.constant / scale)
            proven = conic.lagrangian.bound(
                hessian, cost, each.duals[: len(conic.rhs)], v, allowance=allowance
            )
            bound = proven if proven.value >= bound.value else bound
            if each is not solution and abs(value - bound.value) <= negligible:
                break
        multipliers = np.zeros(self._program.layout.rows)
        multipliers[self._rows] = scale * bound.multipliers[self._coupled.position] / self._coupled.size
        return MonolithicSolution(
            solver.name,
            "solved",
            is_last,
            self._columns(conic, v),
            multipliers,
            scale * bound.value + conic.constant,
        )

    def _columns(self, conic: StandardForm, v: np.ndarray) -> np.ndarray:
        form = self._program.form
        x = np.clip(conic.columns(v), form.lower, form.upper)
        form.constraints.tighten(x, keep_finite=True)
        return x
