"""Adaptive large neighbourhood search: fix most integer columns, and let HiGHS solve for the rest.

A neighbourhood grows while HiGHS finishes it early, and shrinks while it runs out of time. One that has grown
to most of the model is replaced by the whole model, whose branch and bound also proves a bound.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sepdecomp.integer.neighbourhoods import Neighbourhoods, is_fractional
from sepdecomp.integer.problem import Plan, WholeProblem
from sepdecomp.utilities.arrays import Bools, Floats
from sepdecomp.utilities.linear_program import MipSolution, branch_and_bound

FIRST_SIZE = 20
"""The fewest integer columns that a neighbourhood frees."""
WHOLE_SHARE = 0.6
"""A neighbourhood of more than this share of the integer columns becomes the whole model."""
WIDENING = 3.0
SHRINKAGE = 0.6
"""The factors on a neighbourhood's size while there is no plan, and after HiGHS has run out of time."""
GROWTH_EXPONENT = 0.25
MAX_GROWTH = 2.0
"""A neighbourhood that took a share s of its time grows by s to the minus this power, up to this factor."""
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
RULES = (
    ("rounding", "mean"),
    ("differences", "mean"),
    ("blocks", "mean"),
    ("rounding", "latest"),
    ("window", "mean"),
    ("rows", "mean"),
)
"""Each rule of `Neighbourhoods` with its guide. The first is the one that looks for a first plan."""
SUCCESS_DISCOUNT = 0.25
"""The share of its time that a rule is charged when it improves the plan."""
ROUNDING = "rounding of a fractional solution"
SEARCH = "neighbourhood search"
WHOLE = "branch and bound on the whole model"


@dataclass
class _Rule:
    """A method of `Neighbourhoods` on one of the guides, and what has been learned of it.

    Attributes
    ----------
    size : float
        The number of decisions to free.
    limit : float
        The size that has to do after HiGHS last ran out of time.
    core : bytes
        The classical neighbourhood when the rule was last used. A new one is tried as it is.
    charged : float
        Its time so far, with successes at a discount.
    """

    name: str
    guide: str
    size: float
    limit: float = np.inf
    core: bytes = b""
    charged: float = 0.0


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
    seconds : float
        The time of all attempts together.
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
        self.seconds = 0.0
        self._problem = problem
        self._form = problem.program.form
        self._neighbourhoods = Neighbourhoods(problem, multipliers)
        self._tol = tol
        self._halted = halted
        self._remaining = remaining
        self._seeds = np.random.SeedSequence(seed)
        self._decisions = decisions = self._neighbourhoods.decisions
        size = max(FIRST_SIZE, int(is_fractional(guide[decisions]).sum()))
        self._rules = [_Rule(name, kind, size) for name, kind in RULES]
        self._lock = threading.RLock()
        self._whole_lock = threading.Lock()
        self._whole_seconds = 0.0
        self._failures = 0
        self._options: dict[str, float] = {}
        self._executor: ThreadPoolExecutor | None = None
        self._helpers: list[Future[None]] = []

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
        """Solve one neighbourhood, of the rule that has had the least time for its successes."""
        began = time.perf_counter()
        with self._lock:
            plan = self.plan
            random = np.random.default_rng(self._seeds.spawn(1)[0])
            rule = self._rules[0] if plan is None else min(self._rules, key=lambda rule: rule.charged)
            guide = self.guides[rule.guide]
            size = self._next_size(rule, guide, plan)
            rule.charged += MIN_SECONDS  # Other threads take other rules meanwhile.
        most = WHOLE_SHARE * len(self._decisions)
        if size > most and self.seconds and self._whole_lock.acquire(blocking=False):
            try:
                self.solve_whole(2 * max(self._whole_seconds, self._allowance(self._problem.milp.matrix.nnz)))
            finally:
                self._whole_lock.release()
            size, factor = most, SHRINKAGE
        else:
            size = min(size, most)
            factor = self._solve_neighbourhood(rule.name, int(size), guide, plan, random)
        seconds = time.perf_counter() - began
        with self._lock:
            self.seconds += seconds
            rule.charged -= MIN_SECONDS
            if plan is not None:
                has_improved = self.plan is not plan
                # Rules take turns, whatever their time, until it starts to matter.
                rule.charged += max(seconds, MIN_SECONDS / 2) * (SUCCESS_DISCOUNT if has_improved else 1.0)
                rule.size = max(FIRST_SIZE, size * (min(factor, 1.0) if has_improved else factor))
                rule.limit = rule.size if factor < 1 else rule.limit * factor

    def _next_size(self, rule: _Rule, guide: Floats, plan: Plan | None) -> float:
        """Return the size of a rule's next neighbourhood, and widen the one after it if there is no plan."""
        size = rule.size
        if plan is None:
            rule.size = min(WIDENING * size, len(self._decisions))
            return size
        core = self._neighbourhoods.core(rule.name, guide, plan.x)[self._decisions]
        if core.any() and core.tobytes() != rule.core:
            rule.core = core.tobytes()
            return min(int(core.sum()), rule.limit, WHOLE_SHARE * len(self._decisions))
        return size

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
        """Solve one neighbourhood, and return the factor that its size should change by."""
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
            return MAX_GROWTH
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
        if solution.status == "limit":
            return SHRINKAGE
        return float(np.clip(share**-GROWTH_EXPONENT, 1.0, MAX_GROWTH)) if share else MAX_GROWTH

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
