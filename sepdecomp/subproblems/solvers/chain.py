"""One block and its chain of solvers: each is tried when those before it have failed."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import BlockFailure, Penalty, Subproblem
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.direct import CAREFUL_SETTINGS, Clarabel, Daqp, suits_daqp
from sepdecomp.subproblems.solvers.exponential import solve_exponential
from sepdecomp.subproblems.solvers.highs import Highs
from sepdecomp.subproblems.solvers.kkt import KKTSystem, can_linearise, polished
from sepdecomp.subproblems.solvers.refinement import refinements
from sepdecomp.subproblems.solvers.rescaled import Rescaled
from sepdecomp.subproblems.solvers.solution import SEEMS_UNBOUNDED, Solution, Solver, is_feasible
from sepdecomp.subproblems.solvers.standard_form import FAR, StandardForm, standard_form
from sepdecomp.subproblems.solvers.through_cvxpy import Parametrised, ThroughCvxpy
from sepdecomp.utilities.arrays import Bools, Floats, Ints

MAX_SENSITIVITY_WORK = 20_000_000
"""The most entries times variables for which a sensitivity is formed: it takes a solve for each entry."""
SCALE_RANGE = 4.0
"""The objective keeps its scale while that fits within this factor, which spares the solver a new Hessian."""
FAILURES_TO_DEMOTE = 3

_installed_solvers = cache(cp.installed_solvers)


class BlockSolution(NamedTuple):
    """A block's columns, and a lower bound on its minimum, or minus infinity."""

    x: Floats
    lower_bound: float


class _Kept(NamedTuple):
    hessian: Floats
    scale: float
    solution: Solution
    system: KKTSystem | None


class SolverChain:
    """The solvers of one standard form, each made when it is first needed.

    A chain either gives a method its iterates, starting with the user's solver, or proves lower bounds.

    Attributes
    ----------
    distance : float
        The 1-norm of the last solution, in the scaled variables.
    """

    def __init__(
        self, conic: StandardForm, backend: Backend, deadline: Deadline, *, for_bounds: bool
    ) -> None:
        self.conic = conic
        self.distance = 0.0
        self._accuracy = backend.accuracy
        self._deadline = deadline
        self._for_bounds = for_bounds
        self._is_users = not for_bounds and backend.solver is not None
        self._scale = 0.0
        self._failures = 0
        self._kept: _Kept | None = None
        shared = cache(partial(Parametrised, conic))

        def through(name: str, *, warm: bool = True) -> Callable[[], Solver]:
            options = backend.options if name == backend.solver else {}
            return cache(lambda: ThroughCvxpy(shared(), name, options, deadline, warm=warm))

        def others(*names: str) -> list[Callable[[], Solver]]:
            names = tuple(name for name in names if name in _installed_solvers() and name != backend.solver)
            return [through(name, warm=False) for name in names]

        self._solvers: list[Callable[[], Solver]]
        self._fallbacks: Callable[[], list[Callable[[], Solver]]]
        if self._is_users and backend.solver is not None:
            self._solvers = [through(backend.solver), through(backend.solver, warm=False)]
            self._fallbacks = list if backend.options else partial(others, "CLARABEL", "ECOS", "SCS")
            return
        self._solvers = [cache(partial(Daqp, conic, backend.accuracy))] if suits_daqp(conic) else []
        for attempt in range(len(CAREFUL_SETTINGS)):
            self._solvers.append(cache(partial(Clarabel, conic, backend.accuracy, attempt, deadline)))
        if not conic.cones:
            self._solvers.append(partial(Highs, conic, deadline))
        careful = partial(Clarabel, accuracy=backend.accuracy, deadline=deadline)
        self._solvers.append(cache(partial(Rescaled, conic, careful)))
        self._fallbacks = lambda: (
            ([through(backend.solver)] if backend.solver else []) + others("ECOS", "SCS")
        )

    def solve(self, subproblem: Subproblem, *, costs: bool) -> BlockSolution:
        """Return the solution, with a lower bound if this chain is for bounds."""
        hessian, linear_cost, constant = self.conic.objective(subproblem, costs=costs)
        size = max(float(np.abs(linear_cost).max()), float(hessian.max())) or 1.0
        if not np.isfinite(size):
            raise BlockFailure(0, "failed", "its prices are no longer finite")
        if not self._scale / SCALE_RANGE <= size <= self._scale * SCALE_RANGE:
            self._scale = size
        hessian, linear_cost = hessian / self._scale, linear_cost / self._scale
        solution, lower_bound = self._first_solution(hessian, linear_cost), -np.inf
        if self._for_bounds:
            terms = self.conic.linear_cost_terms(subproblem, costs=costs) / self._scale
            solution, lower_bound = self._proven(hessian, linear_cost, terms, solution)
            constant -= self.conic.constant_error(subproblem, costs=costs)
        else:
            system = None
            if not solution.is_exact:
                solution, system = polished(self.conic, hessian, linear_cost, solution, self._deadline)
            self._kept = _Kept(hessian, self._scale, solution, system)
        self.distance = float(np.abs(solution.v).sum())
        return BlockSolution(self.conic.columns(solution.v), lower_bound * self._scale + constant)

    def sensitivity(self) -> tuple[Ints, Floats] | None:
        """Return the entries that move and their sensitivity at the last solution, if that can be told."""
        if self._kept is None or not can_linearise(self.conic):
            return None
        hessian, scale, solution, system = self._kept
        if solution.duals is None:
            return None
        system = system or KKTSystem(self.conic, hessian, solution.v, solution.duals)
        entries, matrix = system.sensitivity(self._deadline)
        return (entries, matrix / scale) if np.isfinite(matrix).all() else None

    def _first_solution(self, hessian: Floats, linear_cost: Floats) -> Solution:
        reports, position = [], 0
        while position < len(self._solvers):
            solver = self._solvers[position]()
            solution = solver.solve(hessian, linear_cost)
            if self._is_solved(solution):
                self._note_success(position)
                return solution
            self._deadline.check()
            if solution.status in ("infeasible", "unbounded"):
                raise BlockFailure(0, solution.status)
            if solution.status == SEEMS_UNBOUNDED and self._for_bounds and self._is_open(hessian):
                raise BlockFailure(0, "failed", solution.status)  # Minus infinity needs no proof.
            if solution.status == "unsuitable" and self._is_users and position == 0:
                raise BlockFailure(0, "unsuitable", solver.name)
            if solution.status != "not linear":
                reports.append(
                    f"{solver.name}: {'inaccurate' if solution.status == 'solved' else solution.status}"
                )
            position += 1
            if position == len(self._solvers):
                self._solvers += self._fallbacks()
                self._fallbacks = list
        raise BlockFailure(0, "failed", "; ".join(dict.fromkeys(reports)))

    def _is_solved(self, solution: Solution) -> bool:
        return solution.status == "solved" and is_feasible(self.conic, solution.v, self._accuracy)

    def _is_open(self, hessian: Floats) -> bool:
        return bool((np.isinf(self.conic.tight_bounds).any(axis=0) & (hessian == 0)).any())

    def _proven(
        self, hessian: Floats, linear_cost: Floats, terms: Floats, first: Solution
    ) -> tuple[Solution, float]:
        """Return the best bound and its solution, from more solves if the first leaves a duality gap."""
        costs = np.abs(np.concatenate([self.conic.linear_cost, self.conic.hessian])) / self._scale
        smallest = costs[costs > 0].min(initial=1.0)
        best, rows = (first, -np.inf), len(self.conic.rhs)
        for solution in self._solutions(hessian, linear_cost, first):
            v = solution.v
            value = float((hessian * v / 2 + linear_cost) @ v)
            allowance = self._accuracy / 10 * (abs(value) + smallest)
            duals = np.zeros(rows) if solution.duals is None else solution.duals[:rows]
            bound = self.conic.lagrangian.bound(
                hessian, linear_cost, duals, v, terms=terms, allowance=allowance / 10
            )
            if bound.value > best[1]:
                best = solution, bound.value
            if value - best[1] <= allowance:
                break
        return best

    def _solutions(self, hessian: Floats, linear_cost: Floats, first: Solution) -> Iterator[Solution]:
        """Yield a solution, and then others that are less likely to have lost the small costs."""
        yield first
        solution = Highs(self.conic, self._deadline).solve(hessian, linear_cost)
        if self._is_solved(solution):
            yield solution
        if not first.is_exact:
            yield polished(self.conic, hessian, linear_cost, first, self._deadline)[0]
        for solution in refinements(self.conic, hessian, linear_cost, first, self._deadline):
            if self._is_solved(solution):
                yield solution

    def _note_success(self, position: int) -> None:
        """Move a first choice that keeps failing behind the solver that rescued it."""
        self._failures = self._failures + 1 if position else 0
        if self._failures == FAILURES_TO_DEMOTE:
            self._solvers.insert(0, self._solvers.pop(position))
            self._failures = 0


class SolverBlock:
    """A block that general solvers solve. Failures name it as block 0.

    `halted` is polled during a long solve, which then raises `Halt`.
    """

    def __init__(self, block: ScaledProgram, backend: Backend, halted: Callable[[], bool] = bool) -> None:
        self._block = block
        self._backend = backend
        self._deadline = Deadline(halted, backend.deadline)
        self._forms: dict[bytes, StandardForm] = {}
        self._chains: dict[tuple[StandardForm, bool], SolverChain] = {}
        self._kept: SolverChain | None = None

    def _conic(self, subproblem: Subproblem) -> StandardForm:
        one_sided: Bools = self._block.form.convex
        if subproblem.penalty is not None:
            one_sided = one_sided | (subproblem.penalty == Penalty.ONE_SIDED)
        key = one_sided.tobytes()
        if key not in self._forms:
            self._forms[key] = standard_form(self._block, one_sided)
        return self._forms[key]

    def _chain(self, conic: StandardForm, *, keep: bool) -> SolverChain:
        # Bounds have solvers of their own: they leave the warm starts alone, and do not depend on how
        # loosely the user's solver is set.
        if (conic, keep) not in self._chains:
            self._chains[conic, keep] = SolverChain(conic, self._backend, self._deadline, for_bounds=not keep)
        return self._chains[conic, keep]

    def _solve(self, subproblem: Subproblem, *, keep: bool, costs: bool = True) -> BlockSolution:
        form = self._block.form
        if (form.lower > form.upper).any():
            raise BlockFailure(0, "infeasible")
        conic = self._conic(subproblem)
        chain = self._chain(conic.near, keep=keep)
        try:
            x, lower_bound = chain.solve(subproblem, costs=costs)
            reaches_far = conic.near is not conic and chain.distance >= FAR
        except BlockFailure as failure:
            if conic.near is conic or failure.cause == "infeasible":
                raise
            reaches_far = True
        if reaches_far:
            chain = self._chain(conic, keep=keep)
            x, lower_bound = chain.solve(subproblem, costs=costs)
        if keep:
            self._kept = chain
        np.minimum(np.maximum(x, form.lower, out=x), form.upper, out=x)
        form.constraints.tighten(x, keep_finite=True)
        return BlockSolution(x, lower_bound)

    def evaluate_dual(self, subproblem: Subproblem, *, costs: bool) -> BlockSolution:
        """Solve a quadratic subproblem for a proven lower bound, and keep nothing."""
        return self._solve(subproblem, keep=False, costs=costs)

    def solve(self, subproblem: Subproblem) -> Floats:
        """Return the block's columns."""
        form, layout, solutions = self._block.form, self._block.layout, []

        def solve_quadratic(model: Subproblem) -> Floats:
            solutions.append(self._solve(model, keep=True).x)
            return form.use @ solutions[-1] + form.offset

        try:
            if subproblem.penalty is None or not (subproblem.penalty >= Penalty.EXPONENTIAL).any():
                return self._solve(subproblem, keep=True).x
            solve_exponential(solve_quadratic, subproblem, layout.price_scale[layout.row])
            return solutions[-1]
        except BlockFailure as failure:
            if failure.cause == "failed" and self._backend.solver is not None and subproblem.penalty is None:
                self._look_for_certificate(subproblem)
            raise

    def _look_for_certificate(self, subproblem: Subproblem) -> None:
        """Raise if the block is empty or unbounded, which CVXPY reports without evidence."""
        try:
            self.evaluate_dual(subproblem, costs=True)
        except BlockFailure as failure:
            if failure.cause != "failed":
                raise

    def evaluate(self, x: Floats) -> tuple[Floats, float]:
        """Return the usage and the cost of a solution."""
        form = self._block.form
        return form.use @ x + form.offset, float(form.cost @ x)

    def sensitivity(self, room: float) -> tuple[Ints, Floats] | None:
        """Return the entries that move and their sensitivity at the kept solution.

        It is None where no solver can tell, or the matrix might have more than `room` elements.
        """
        if self._kept is None:
            return None
        entries, variables = len(self._kept.conic.entry_column), len(self._kept.conic.linear_cost)
        if entries**2 > room or entries * variables > MAX_SENSITIVITY_WORK:
            return None
        return self._kept.sensitivity()


def check_solver(name: object) -> str:
    """Return a solver's name as CVXPY spells it, or refuse one that is not installed."""
    if not isinstance(name, str) or name.upper() not in _installed_solvers():
        raise ModelError(
            f"solver must be one that CVXPY has installed ({', '.join(_installed_solvers())}), not {name!r}."
        )
    return name.upper()
