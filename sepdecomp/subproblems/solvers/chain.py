"""One block and its ladder of solvers: each is tried when those before it have failed."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import BlockFailure, Penalty, Subproblem
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers.direct import CAREFUL_SETTINGS, Clarabel, Daqp, suits_daqp
from sepdecomp.subproblems.solvers.exponential import solve_exponential
from sepdecomp.subproblems.solvers.kkt import KKTSystem, can_linearise, polished
from sepdecomp.subproblems.solvers.solution import Solution, Solver, is_feasible
from sepdecomp.subproblems.solvers.standard_form import FAR, StandardForm, standard_form
from sepdecomp.subproblems.solvers.through_cvxpy import Parametrised, ThroughCvxpy
from sepdecomp.utilities.arrays import Bools, Floats, Ints

MAX_RESPONSE_WORK = 20_000_000

_installed_solvers = cache(cp.installed_solvers)


class Answer(NamedTuple):
    """A block's columns, and a lower bound on its minimum."""

    x: Floats
    lower_bound: float


class SolverChain:
    """The solvers of one standard form, each made when it is first needed."""

    def __init__(self, conic: StandardForm, backend: Backend, *, chosen: bool) -> None:
        self.conic, self._accuracy = conic, backend.accuracy
        self._scale = 0.0
        self._chosen = chosen
        self.distance = 0.0
        """The 1-norm of the last answer, in the scaled variables."""
        self._last: tuple[Floats, float, Solution, KKTSystem | None] | None = None
        shared = cache(partial(Parametrised, conic))

        def through(name: str, *, warm: bool = True) -> Callable[[], Solver]:
            return cache(
                lambda: ThroughCvxpy(
                    shared(), name, backend.options if name == backend.solver else {}, warm=warm
                )
            )

        def others() -> list[Callable[[], Solver]]:
            names = [name for name in ("CLARABEL", "ECOS", "SCS") if name in _installed_solvers()]
            return [through(name, warm=False) for name in names if name != backend.solver]

        self._rungs: list[Callable[[], Solver]]
        if chosen and backend.solver is not None:
            self._rungs = [through(backend.solver), through(backend.solver, warm=False)]
            self._more = list if backend.options else others
        else:
            self._rungs = [cache(partial(Daqp, conic, backend.accuracy))] if suits_daqp(conic) else []
            self._rungs += [
                cache(partial(Clarabel, conic, backend.accuracy, k)) for k in range(len(CAREFUL_SETTINGS))
            ]
            self._more = lambda: ([through(backend.solver)] if backend.solver else []) + others()[1:]
        self._strict = chosen and backend.solver is not None
        self._failures = 0

    def solve(self, subproblem: Subproblem, *, costs: bool) -> Answer:
        curvature, slope, constant = self.conic.objective(subproblem, costs=costs)
        size = max(float(np.abs(slope).max()), float(curvature.max())) or 1.0
        if not np.isfinite(size):
            raise BlockFailure(0, "failed", "its prices are no longer finite")
        # Keeping the scale while it fits spares the solver a new Hessian.
        if not self._scale / 4 <= size <= self._scale * 4:
            self._scale = size
        curvature, slope = curvature / self._scale, slope / self._scale
        reports, position = [], 0
        while position < len(self._rungs):
            solver = self._rungs[position]()
            solution = solver.solve(curvature, slope)
            if solution.status == "solved" and is_feasible(self.conic, solution.v, self._accuracy):
                self._note_success(position)
                system = None
                if self._chosen and not solution.is_exact:
                    solution, system = polished(self.conic, curvature, slope, solution)
                self._last = curvature, self._scale, solution, system
                self.distance = float(np.abs(solution.v).sum())
                # With nothing to minimise, the solver's floor is all rounding, in units of its own.
                floor = solution.lower_bound * self._scale if slope.any() or curvature.any() else 0.0
                return Answer(self.conic.columns(solution.v), floor + constant)
            if solution.status in ("infeasible", "unbounded"):
                raise BlockFailure(0, solution.status)
            if solution.status == "unsuitable" and self._strict and position == 0:
                raise BlockFailure(0, "unsuitable", solver.name)
            reports.append(
                f"{solver.name}: {'inaccurate' if solution.status == 'solved' else solution.status}"
            )
            position += 1
            if position == len(self._rungs):
                self._rungs += self._more()
                self._more = list
        raise BlockFailure(0, "failed", "; ".join(dict.fromkeys(reports)))

    def response(self) -> tuple[Ints, Floats] | None:
        """Return the entries that move and their sensitivity at the last answer, if that can be told."""
        if self._last is None or not can_linearise(self.conic):
            return None
        curvature, scale, solution, system = self._last
        if solution.duals is None:
            return None
        entries, matrix = (system or KKTSystem(self.conic, curvature, solution.v, solution.duals)).response()
        return (entries, matrix / scale) if np.isfinite(matrix).all() else None

    def _note_success(self, position: int) -> None:
        """Move a first choice that keeps failing behind the solver that rescued it."""
        self._failures = self._failures + 1 if position else 0
        if self._failures == 3:
            self._rungs.insert(0, self._rungs.pop(position))
            self._failures = 0


class SolverBlock:
    """A block that solvers answer for. Failures name it as block 0."""

    def __init__(self, block: ScaledProgram, backend: Backend) -> None:
        self._block, self._backend = block, backend
        self._forms: dict[bytes, StandardForm] = {}
        self._ladders: dict[tuple[StandardForm, bool], SolverChain] = {}
        self._kept: SolverChain | None = None

    def _conic(self, subproblem: Subproblem) -> StandardForm:
        one_sided: Bools = self._block.form.convex
        if subproblem.penalty is not None:
            one_sided = one_sided | (subproblem.penalty == Penalty.ONE_SIDED)
        key = one_sided.tobytes()
        if key not in self._forms:
            self._forms[key] = standard_form(self._block, one_sided)
        return self._forms[key]

    def _ladder(self, conic: StandardForm, *, keep: bool) -> SolverChain:
        # Probes have solvers of their own: they leave the warm starts alone, and the bound that they give
        # does not depend on how loosely the user's solver is set.
        if (conic, keep) not in self._ladders:
            self._ladders[conic, keep] = SolverChain(conic, self._backend, chosen=keep)
        return self._ladders[conic, keep]

    def _solve(self, subproblem: Subproblem, *, keep: bool, costs: bool = True) -> Answer:
        form = self._block.form
        if (form.lower > form.upper).any():
            raise BlockFailure(0, "infeasible")
        conic = self._conic(subproblem)
        ladder = self._ladder(conic.near, keep=keep)
        try:
            x, floor = ladder.solve(subproblem, costs=costs)
            reaches_far = conic.near is not conic and ladder.distance >= FAR
        except BlockFailure as failure:
            if conic.near is conic or failure.kind == "infeasible":
                raise
            reaches_far = True
        if reaches_far:
            ladder = self._ladder(conic, keep=keep)
            x, floor = ladder.solve(subproblem, costs=costs)
            if ladder.distance < FAR / 2:  # The solver missed a slight slope, which a far limit makes large.
                floor = -np.inf
        if keep:
            self._kept = ladder
        np.minimum(np.maximum(x, form.lower, out=x), form.upper, out=x)
        form.constraints.tighten(x, keep_finite=True)
        return Answer(x, floor)

    def evaluate_dual(self, subproblem: Subproblem, *, costs: bool) -> Answer:
        """Answer a quadratic question on the side."""
        return self._solve(subproblem, keep=False, costs=costs)

    def solve(self, subproblem: Subproblem) -> Floats:
        """Return the block's columns."""
        form, layout, answers = self._block.form, self._block.layout, []

        def solve_quadratic(model: Subproblem) -> Floats:
            answers.append(self._solve(model, keep=True).x)
            return form.use @ answers[-1] + form.offset

        try:
            if subproblem.penalty is None or not (subproblem.penalty >= Penalty.EXPONENTIAL).any():
                return self._solve(subproblem, keep=True).x
            solve_exponential(solve_quadratic, subproblem, layout.price_scale[layout.row])
            return answers[-1]
        except BlockFailure as failure:
            if failure.kind == "failed" and self._backend.solver is not None and subproblem.penalty is None:
                self._look_for_certificate(subproblem)
            raise

    def _look_for_certificate(self, subproblem: Subproblem) -> None:
        """Raise if the block is empty or unbounded, which CVXPY reports without evidence."""
        try:
            self.evaluate_dual(subproblem, costs=True)
        except BlockFailure as failure:
            if failure.kind != "failed":
                raise

    def evaluate(self, x: Floats) -> tuple[Floats, float]:
        """Return the usage and the cost of an answer."""
        form = self._block.form
        return form.use @ x + form.offset, float(form.cost @ x)

    def response(self, room: float) -> tuple[Ints, Floats] | None:
        """Return the entries that move and their sensitivity at the kept answer.

        It is None where no solver can tell, or the matrix might have more than `room` elements.
        """
        if self._kept is None:
            return None
        entries, variables = len(self._kept.conic.entry_column), len(self._kept.conic.slope)
        if entries**2 > room or entries * variables > MAX_RESPONSE_WORK:
            return None
        return self._kept.response()


def check_solver(name: object) -> str:
    """Return a solver's name as CVXPY spells it, or refuse one that is not installed."""
    if not isinstance(name, str) or name.upper() not in _installed_solvers():
        raise ModelError(
            f"solver must be one that CVXPY has installed ({', '.join(_installed_solvers())}), not {name!r}."
        )
    return name.upper()
