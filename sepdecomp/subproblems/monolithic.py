"""The whole compiled model, handed to HiGHS or Clarabel."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import MonolithicSolution
from sepdecomp.subproblems.solvers.coupled import ACCURACY, coupled
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import CAREFUL_SETTINGS, Clarabel
from sepdecomp.subproblems.solvers.highs import Highs
from sepdecomp.subproblems.solvers.kkt import polished
from sepdecomp.subproblems.solvers.solution import Solver
from sepdecomp.subproblems.solvers.standard_form import StandardForm, standard_form
from sepdecomp.utilities.arrays import largest_size

MAX_SIMPLEX_COLUMNS = 20_000
"""On a larger linear program, an interior-point solver is tried before the simplex method."""
MAGNIFICATION = 1e4
"""A last attempt multiplies the objective by this, so that the solver's tolerance sees small costs."""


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
        self._attempts: list[tuple[Callable[[], Solver], float]] = [
            (partial(Clarabel, conic, ACCURACY, settings, deadline), 1.0)
            for settings in range(len(CAREFUL_SETTINGS))
        ]
        self._attempts.insert(1, (partial(Clarabel, conic, ACCURACY / 100, 1, deadline), MAGNIFICATION))
        if not conic.cones and not conic.curvature.any():
            place = int(len(conic.slope) > MAX_SIMPLEX_COLUMNS)
            self._attempts.insert(place, (partial(Highs, conic, deadline), 1.0))

    def solve(self, attempt: int, tol: float) -> MonolithicSolution:
        """Run one solver. Every attempt but the first polishes its solution."""
        make, factor = self._attempts[attempt]
        solver, conic = make(), self._coupled.conic
        is_last = attempt + 1 == len(self._attempts)
        scale = (max(largest_size(conic.slope), largest_size(conic.curvature)) or 1.0) / factor
        hessian, cost = conic.curvature / scale, conic.slope / scale
        solution = solver.solve(hessian, cost)
        self._deadline.check()
        if solution.status != "solved" or solution.duals is None:
            return MonolithicSolution(solver.name, solution.status, is_last)
        found = [solution]
        if (attempt or tol < ACCURACY) and not solution.is_exact:
            found.append(polished(conic, hessian, cost, solution, self._deadline)[0])
        v = found[-1].v
        allowance = tol / 100 * abs(float((hessian * v / 2 + cost) @ v) + conic.constant / scale)
        bounds = [
            conic.lagrangian.bound(hessian, cost, each.duals[: len(conic.rhs)], each.v, allowance=allowance)
            for each in found
            if each.duals is not None
        ]
        bound = max(bounds, key=lambda each: each.value)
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
