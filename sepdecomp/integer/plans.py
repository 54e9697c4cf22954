"""Large neighbourhood search: fix most integer columns, and let HiGHS solve for the rest.

Where the neighbourhood is the whole model, its branch and bound also proves a bound.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from sepdecomp.integer.neighbourhoods import Neighbourhoods
from sepdecomp.integer.problem import Plan, WholeProblem
from sepdecomp.integer.schedule import Schedule
from sepdecomp.utilities.arrays import Bools, Floats
from sepdecomp.utilities.linear_program import MipSolution, branch_and_bound

WHOLE_GROWTH = 3.0
"""Each solve of the whole model starts anew, with this many times as long as the last."""
MIN_SECONDS = 1.0
SECONDS_PER_NONZERO = 1e-5
TIME_SHARE = 0.05
"""A neighbourhood gets a least time, time for its size, and this share of the search's time so far."""
FIRST_PLAN_GAP = 0.01
FIRST_PLAN_FACTORS = (2.0, 10.0)
"""While there is no plan, HiGHS gets this much longer if its own gap is wider, and if it has no point."""
TIGHT_INTEGRALITY = 1e-9
"""HiGHS's integrality tolerance, once a big-M row has turned its default of 1e-6 into a false plan."""
GAP_SHARE = 0.01
"""A neighbourhood is solved to within this share of the present gap."""
MIN_GAIN = 1e-9
"""A plan has to be better by this share, lest rounding count as progress."""
MAX_FAILURES = 3
"""The search gives up after this many solves of the whole model that end early and settle nothing."""
ROUNDING = "rounding of a fractional solution"
SEARCH = "neighbourhood search"
WHOLE = "branch and bound on the whole model"


class PlanSearch:
    """Finds and improves plans. `attempt` may run on several threads at once.

    Attributes
    ----------
    guides : dict
        The fractional solutions that neighbourhoods are built around: the master's ``"latest"``, and a
        ``"mean"`` of its recent ones, fractional wherever they disagree. Both start at the relaxation.
    plan : Plan or None
    bound : float
        What branch and bound on the whole model has proved. It is infinite if that found it infeasible.
    known_bound : float
        The best bound from any source, which tells how closely to solve.
    is_finished : bool
        Whether more attempts are pointless.
    """

    def __init__(
        self,
        problem: WholeProblem,
        guide: Floats,
        multipliers: Floats,
        *,
        tol: float,
        seed: int,
        halted: Callable[[], bool],
        remaining: Callable[[], float],
    ) -> None:
        self.guides = {"latest": guide, "mean": guide}
        self.plan: Plan | None = None
        self.bound = self.known_bound = -np.inf
        self.is_finished = False
        self._problem = problem
        self._form = problem.program.form
        self._neighbourhoods = Neighbourhoods(problem, multipliers)
        self._tol = tol
        self._halted = halted
        self._remaining = remaining
        self._seeds = np.random.SeedSequence(seed)
        self._schedule = Schedule(self._neighbourhoods, guide)
        self._lock = threading.RLock()
        self._whole_seconds = 0.0
        self._failures = 0
        self._options: dict[str, float] = {}
        self._executor: ThreadPoolExecutor | None = None
        self._helpers: list[Future[None]] = []

    @property
    def seconds(self) -> float:
        """The time of all attempts together."""
        return self._schedule.seconds

    def start_threads(self, count: int) -> None:
        """Keep attempts running in the background from now on, and raise what any of them has raised."""
        if self._executor is None and count:
            self._executor = ThreadPoolExecutor(count)
            self._helpers = [self._executor.submit(self._keep_attempting) for _ in range(count)]
        for helper in self._helpers:
            if helper.done():
                helper.result()

    def close(self) -> None:
        """Stop the attempts in the background, and keep what they have found."""
        self.is_finished = True
        if self._executor is not None:
            self._executor.shutdown()

    def should_stop(self) -> bool:
        """Say whether the search is over, or the run halted."""
        return self.is_finished or self._halted()

    def offer(self, x: Floats, source: str) -> bool:
        """Keep a point, or the best with its integers, if it is a better plan. Say if it gave any plan."""
        problem = self._problem
        found = problem.plan_at(x)
        if not problem.is_linear or (found is None and not self._halted()):
            self._keep(found, source)
            completed = problem.completed(x, self._remaining())
            found = found if completed is None else completed
        self._keep(found, source)
        if found is not None and not problem.is_linear:
            with self._lock:
                problem.add_tangents(found.x, only_violated=False)
        return found is not None

    def attempt(self) -> None:
        """Solve the neighbourhood whose turn it is."""
        began = time.perf_counter()
        with self._lock:
            plan, guides = self.plan, self.guides
            random = np.random.default_rng(self._seeds.spawn(1)[0])
            turn = self._schedule.next_turn(guides, None if plan is None else plan.x)
        share = 1.0
        if turn.rule is None:
            self.solve_whole(
                WHOLE_GROWTH * max(self._whole_seconds, self._allowance(self._problem.milp.matrix.nnz))
            )
        else:
            share = self._solve_neighbourhood(
                turn.rule.name, turn.size, guides[turn.rule.guide], plan, random
            )
        with self._lock:
            seconds = time.perf_counter() - began
            self._schedule.record(
                turn, seconds, share, had_plan=plan is not None, has_improved=self.plan is not plan
            )

    def solve_whole(self, seconds: float) -> None:
        """Run branch and bound on the whole model, for a plan and a bound."""
        problem, plan = self._problem, self.plan
        self._whole_seconds = seconds
        everything = np.ones(len(self._form.cost), dtype=bool)
        options: dict[str, float | str] = {
            "mip_rel_gap": self._tol / 2 if plan is None else 0.0,
            "mip_abs_gap": 0.0 if plan is None else self._tol / 2 * plan.gap_scale / problem.cost_scale,
        }
        start = np.zeros(len(everything)) if plan is None else plan.x
        solution, _ = self._solve(everything, start, seconds, options, is_plan=plan is not None)
        if "infeasible" in solution.status:
            # Presolve alone is not trusted with this claim.
            options["presolve"] = "off"
            solution, _ = self._solve(everything, start, seconds, options, is_plan=plan is not None)
        if solution.status == "infeasible" and self.plan is None:
            self.bound = np.inf
            self.is_finished = True
            return
        bound = solution.bound * problem.cost_scale
        is_refined = solution.x is not None and self._take(solution.x, WHOLE)
        with self._lock:
            plan = self.plan
            if plan is None:
                self.bound = max(self.bound, bound)
            elif bound <= plan.cost + self._tol * plan.gap_scale:
                self.bound = max(self.bound, min(bound, plan.cost))
                self.is_finished |= plan.cost - self.bound <= self._tol * plan.gap_scale
            self._failures += solution.status != "limit" and not is_refined
            self.is_finished |= self._failures >= MAX_FAILURES

    def _keep_attempting(self) -> None:
        with np.errstate(all="ignore"):
            while not self.should_stop():
                self.attempt()

    def _allowance(self, nonzeros: int) -> float:
        return MIN_SECONDS + SECONDS_PER_NONZERO * nonzeros + TIME_SHARE * self.seconds

    def _solve_neighbourhood(
        self, name: str, size: int, guide: Floats, plan: Plan | None, random: np.random.Generator
    ) -> float:
        """Solve one neighbourhood, and return the share of its allowed time that it took."""
        form, scale = self._form, self._problem.cost_scale
        is_plan = plan is not None and name != "rounding"
        source = SEARCH if is_plan else ROUNDING
        free = self._neighbourhoods.free_integers(
            name, size, guide, guide if plan is None else plan.x, random
        )
        if plan is not None and is_plan:
            x = plan.x
            free |= self._neighbourhoods.continuous_beside(free, random)
        else:
            x = np.where(form.integer, np.round(guide), guide)
            free |= ~form.integer
        if not free.any():
            self.offer(x, source)
            return 0.0
        if plan is None:
            accuracy = self._tol * abs(float(form.cost @ guide))
        else:
            gap = plan.cost - self.known_bound if self.known_bound > -np.inf else 0.0
            accuracy = max(self._tol * plan.gap_scale / 4, GAP_SHARE * gap)
        options: dict[str, float | str] = {"mip_rel_gap": 0.0, "mip_abs_gap": accuracy / scale}
        if plan is not None and not is_plan:
            options["objective_bound"] = (plan.cost - float(form.cost[~free] @ x[~free])) / scale
        solution, share = self._solve(free, x, None, options, is_plan=is_plan)
        if solution.x is not None:
            latest = self.plan
            if plan is not None and latest is not None and is_plan and latest is not plan:
                # Another thread has moved the plan meanwhile, and the two changes may add up.
                self._keep(self._problem.plan_at(latest.x + solution.x - plan.x), source)
            self._take(solution.x, source)
        return share

    def _solve(
        self, free: Bools, x: Floats, seconds: float | None, options: dict[str, float | str], *, is_plan: bool
    ) -> tuple[MipSolution, float]:
        """Solve for the free columns, with the others at x. Also return the share of its time it took."""
        milp = self._problem.milp
        part = milp if free.all() else milp.restricted(free, x)
        allowed = seconds or self._allowance(part.matrix.nnz)
        began = time.thread_time()

        def should_stop(gap: float) -> bool:
            factor = 1.0
            if self.plan is None and gap > FIRST_PLAN_GAP:
                factor = FIRST_PLAN_FACTORS[1 if gap == np.inf else 0]
            return self.should_stop() or time.thread_time() - began > factor * allowed

        start = x[free] if is_plan else None
        solution = branch_and_bound(
            part, start, should_stop, time_limit=self._remaining(), **self._options, **options
        )
        if solution.x is not None:
            x = x.copy()
            x[free] = solution.x
            solution = solution._replace(x=x)
        return solution, (time.thread_time() - began) / allowed

    def _take(self, x: Floats, source: str) -> bool:
        """Offer a point from HiGHS. Say whether it showed a flaw in the MILP, which has now been mended."""
        is_plan = self.offer(x, source)
        with self._lock:
            if not self._problem.is_linear and self._problem.add_tangents(x, only_violated=True):
                return True
            if source == WHOLE and not self._options and not (is_plan and self._is_no_worse_than(x)):
                self._options = {"mip_feasibility_tolerance": TIGHT_INTEGRALITY}
                return True
        return False

    def _is_no_worse_than(self, x: Floats) -> bool:
        plan = self.plan
        return plan is not None and plan.cost <= float(self._form.cost @ x) + self._tol * plan.gap_scale / 4

    def _keep(self, found: Plan | None, source: str) -> None:
        with self._lock:
            plan = self.plan
            if found is not None and (plan is None or found.cost < plan.cost - MIN_GAIN * plan.gap_scale):
                self.plan = found._replace(source=source)
