"""The method for models with integer variables: column generation for the bound, heuristics for the plan.

There is no branch-and-price, so the gap can end above the tolerance. A pass is one round of pricing, or a
spell of neighbourhood search.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sepdecomp.integer.guide import master_guide
from sepdecomp.integer.neighbourhoods import is_fractional
from sepdecomp.integer.plans import MIN_SECONDS, PlanSearch
from sepdecomp.integer.problem import WholeProblem
from sepdecomp.interface.oracle import BlockFailure, Blocks
from sepdecomp.methods.base import InitialPoint, State
from sepdecomp.methods.dantzig_wolfe.method import DantzigWolfe, DantzigWolfeState, generate_columns, propose
from sepdecomp.utilities.arrays import Floats

SMALL_MODEL = 20_000
HEAD_START = 1.0
"""A model of fewer nonzeros gives the bound this many seconds after one attempt at a plan."""
MIN_SHARE = 0.35
"""The least share of the time that the plan gets, and the bound too until it has converged."""
IDLE_SHARE = 0.1
"""The bound's share while the master promises it less than would count as progress."""
MIN_GUIDE_WEIGHT = 0.1
"""The least weight of the master's latest solution in the mean, which so forgets after about 50 passes."""
MAX_THREADS = 4
PRICE_ACCURACY = 0.01
"""Column generation has converged when the master lies within this share of `tol` above the bound."""
RUNAWAY = 1e4
"""Prices this many times their estimates are tried as a proof of infeasibility."""
PROGRESS = 0.01
"""Closing this share of the gap counts as progress."""
PATIENCE = 10.0
"""With no time limit, a run ends after this many seconds, or a third of its time, without progress."""
PATIENCE_WITHOUT_PLAN = 120.0
PATIENCE_PASSES = 30
"""`dantzig-wolfe` goes on for at least this many pricing passes after its bound last rose."""


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass(kw_only=True)
class IntegerState(State):
    """The two sides of the search. `multipliers` are those of the best bound that has any.

    Attributes
    ----------
    relaxation, relaxation_multipliers, relaxation_bound
        The solution of the continuous relaxation. Its arrays are empty until it has been solved.
    plan : array
        The best point that meets every constraint, or an empty array.
    whole_bound : float
        The bound of branch and bound on the whole model; infinite if that found it infeasible.
    conflict, shortfall
        Weights on the rows that prove the convex hulls infeasible, or an empty array, and by how much.
    progress_at, progress_pass, marked_cost, marked_bound
        The time and the pricing pass of the last progress, and the plan's cost and the bound then.
    """

    relaxation: Floats = field(default_factory=_nothing)
    relaxation_multipliers: Floats = field(default_factory=_nothing)
    relaxation_bound: float = -np.inf
    generation: DantzigWolfeState | None = None
    is_bound_final: bool = False
    plan: Floats = field(default_factory=_nothing)
    plan_source: str = ""
    whole_bound: float = -np.inf
    conflict: Floats = field(default_factory=_nothing)
    shortfall: float = 0.0
    pricing_seconds: float = 0.0
    progress_at: float = 0.0
    progress_pass: int = 0
    marked_cost: float = np.inf
    marked_bound: float = -np.inf


class IntegerSearch:
    """Shares the time between the bound and the plan.

    `strategy` is ``"auto"``; ``"dantzig-wolfe"``, whose bound is the Lagrangian one alone; or
    ``"monolithic"``, which only runs branch and bound on the whole model.
    """

    def __init__(
        self,
        problem: WholeProblem,
        initial: InitialPoint,
        strategy: str,
        *,
        threads: int,
        halted: Callable[[], bool],
        elapsed: Callable[[], float],
        time_limit: float | None,
    ) -> None:
        self._problem = problem
        self._initial = initial
        self._strategy = strategy
        self._threads = min(threads, MAX_THREADS)
        self._halted = halted
        self._elapsed = elapsed
        self._time_limit = time_limit
        self._step = 0.0 if strategy == "dantzig-wolfe" else problem.objective_step()
        self._is_small = problem.milp.matrix.nnz < SMALL_MODEL
        self._plans: PlanSearch | None = None

    def begin(self, state: IntegerState, blocks: Blocks, start: Floats | None) -> None:
        """Set up the heuristics around the relaxation, with the user's start or a resumed run's plan."""
        self._problem.surround(state.relaxation)
        self._plans = plans = PlanSearch(
            self._problem,
            state.relaxation,
            state.relaxation_multipliers,
            tol=self._initial.tol,
            seed=self._initial.seed,
            halted=self._halted,
            remaining=lambda: (
                np.inf if self._time_limit is None else max(self._time_limit - self._elapsed(), 0.0)
            ),
        )
        plans.bound = state.whole_bound
        if len(state.plan):
            plans.offer(state.plan, state.plan_source)
        elif start is not None:
            plans.offer(start, "the start")
        self._collect(state, blocks)

    def iterate(self, state: IntegerState, blocks: Blocks) -> None:
        """Do one pass, on the side whose turn it is."""
        plans = self._plans
        assert plans is not None
        try:
            if self._strategy == "monolithic":
                plans.solve_whole(np.inf)
                return
            if not self._is_small or plans.seconds + state.pricing_seconds > 2 * HEAD_START:
                plans.start_threads(self._threads - 1)
            if self._is_turn_of_bound(state, plans):
                self._improve_bound(state, blocks, plans)
            else:
                self._improve_plan(plans)
        finally:
            self._collect(state, blocks)

    def close(self, state: IntegerState, blocks: Blocks) -> None:
        """Stop the threads, and take in what they have found."""
        if self._plans is not None:
            self._plans.close()
        self._collect(state, blocks)
        if self._strategy == "monolithic" and len(state.plan):
            state.multipliers = self._problem.marginal_multipliers(state.plan)

    def has_stalled(self, state: IntegerState) -> bool:
        """Say whether the run should end by itself."""
        if self._plans is None:
            return False
        if self._plans.is_finished and (state.is_bound_final or self._strategy == "monolithic"):
            return True
        if self._time_limit is not None or self._strategy == "monolithic":
            return False
        passes = state.generation.passes if state.generation else 0
        if (
            self._strategy == "dantzig-wolfe"
            and not state.is_bound_final
            and passes < state.progress_pass + PATIENCE_PASSES
        ):
            return False
        patience = PATIENCE if len(state.plan) else PATIENCE_WITHOUT_PLAN
        return self._elapsed() - state.progress_at > max(patience, state.progress_at / 2)

    def _is_turn_of_bound(self, state: IntegerState, plans: PlanSearch) -> bool:
        if state.is_bound_final or plans.is_finished:
            return not state.is_bound_final
        if not plans.seconds:
            return False
        if self._is_small and state.pricing_seconds < HEAD_START:
            return True
        share = MIN_SHARE
        if plans.plan is not None:
            share = (
                1 - MIN_SHARE
                if self._strategy == "dantzig-wolfe"
                else self._share_of_bound(state, plans.plan.cost)
            )
        elif not self._is_small and plans.seconds < state.progress_at + PATIENCE:
            return False
        return state.pricing_seconds < share * (state.pricing_seconds + plans.seconds)

    def _share_of_bound(self, state: IntegerState, cost: float) -> float:
        """Return the share of the gap that lies below the master's value, which estimates the best bound."""
        if state.generation is None or state.bound is None or not -np.inf < state.bound < cost:
            return 0.5
        share = (state.generation.master_value - state.bound) / (cost - state.bound)
        return IDLE_SHARE if share < PROGRESS else float(np.clip(share, MIN_SHARE, 1 - MIN_SHARE))

    def _improve_plan(self, plans: PlanSearch) -> None:
        """Search until there is a better plan, or for a moment."""
        plan = plans.plan
        until = time.perf_counter() + (MIN_SECONDS if plans.seconds else 0.0)
        plans.attempt()
        while plans.plan is plan and time.perf_counter() < until and not plans.should_stop():
            plans.attempt()

    def _improve_bound(self, state: IntegerState, blocks: Blocks, plans: PlanSearch) -> None:
        began = time.perf_counter()
        if state.generation is None:
            initial = replace(self._initial, multipliers=state.relaxation_multipliers)
            state.generation = DantzigWolfe().init(blocks, initial)
        generation, layout = state.generation, blocks.layout
        try:
            generate_columns(generation, blocks)
        except BlockFailure as failure:
            if failure.cause == "lost" or (failure.cause == "infeasible" and plans.plan is None):
                raise
            # The bound so far stands, and the search for plans does not need this block's solver.
            generation.breakdown = state.notes["pricing_failure"] = failure.detail or failure.cause
        generation.passes += 1
        state.pricing_seconds += time.perf_counter() - began
        state.is_bound_final = bool(
            generation.breakdown or generation.exhausted or self._has_converged(generation)
        )
        if not generation.breakdown and (plans.plan is not None or not generation.is_boxed):
            latest = master_guide(generation)
            weight = max(2 / (generation.passes + 2), MIN_GUIDE_WEIGHT)
            plans.guides = {"latest": latest, "mean": (1 - weight) * plans.guides["mean"] + weight * latest}
            if not generation.is_boxed and not is_fractional(latest[self._problem.milp.integer]).any():
                plans.offer(latest, "the master problem")
        size = np.abs(generation.multipliers / layout.price_scale).max(initial=0.0)
        if size > RUNAWAY and generation.is_boxed and plans.plan is None:
            self._seek_conflict(state, generation, blocks)
            state.is_bound_final |= size > RUNAWAY**3

    def _has_converged(self, generation: DantzigWolfeState) -> bool:
        plan = self._plans and self._plans.plan
        scale = plan.gap_scale if plan else abs(generation.master_value)
        distance = generation.master_value - generation.dual_value
        return not generation.is_boxed and distance <= PRICE_ACCURACY * self._initial.tol * scale

    def _seek_conflict(self, state: IntegerState, generation: DantzigWolfeState, blocks: Blocks) -> None:
        """Try the prices as weights under which no mix of the blocks' points meets the rows."""
        layout = blocks.layout
        weights = generation.multipliers / np.abs(generation.multipliers).max()
        least = propose(generation, blocks, weights, costs=False).lower_bound
        shortfall = float(generation.groups.copies @ least - weights @ layout.rhs)
        if shortfall > 1e-6 * np.abs(weights) @ (np.abs(layout.rhs) + layout.total(layout.usage_scale)):
            state.conflict = weights
            state.shortfall = shortfall

    def _collect(self, state: IntegerState, blocks: Blocks) -> None:
        """Bring the state and the blocks up to date with the best plan and the best bound."""
        plans = self._plans
        if plans is None:
            return
        plan = plans.plan
        if plan is not None:
            state.plan = plan.x
            state.plan_source = plan.source
        state.whole_bound = plans.bound
        blocks.place(plans.guides["latest"] if plan is None else plan.x)
        cost = np.inf if plan is None else plan.cost

        lagrangian = state.generation.dual_value if state.generation else -np.inf
        bounds = {"lagrangian": lagrangian, "relaxation": state.relaxation_bound}
        prices = "fixed" if self._strategy == "monolithic" else max(bounds, key=bounds.__getitem__)
        is_hull = bool(state.generation and self._has_converged(state.generation))
        state.multipliers = state.relaxation_multipliers
        if state.generation and (prices == "lagrangian" or is_hull):
            state.multipliers = state.generation.multipliers
            prices = "convex hull" if is_hull else prices
        elif prices == "lagrangian":
            prices = "relaxation"
        if self._strategy != "dantzig-wolfe" and state.whole_bound < np.inf:
            bounds["branch and bound"] = state.whole_bound
        source = max(bounds, key=lambda name: self._rounded(bounds[name]))
        bound = self._rounded(bounds[source])
        state.bound = plans.known_bound = bound
        notes: dict[str, Any] = {
            "prices": prices,
            "bound_source": source if bound > -np.inf else None,
            "bound_rounded": bool(bound > bounds[source]),
            "plan_source": state.plan_source or None,
        }
        state.notes |= notes | (state.generation.notes if state.generation else {})
        self._note_progress(state, cost, max(bound, lagrangian))

    def _rounded(self, bound: float) -> float:
        """Round a bound up to the next cost that a plan can have, allowing for the solvers' tolerances."""
        if not self._step or bound == -np.inf:
            return bound
        steps = bound / self._step
        return max(bound, self._step * float(np.ceil(steps - 1e-4 - 1e-7 * abs(steps))))

    def _note_progress(self, state: IntegerState, cost: float, bound: float) -> None:
        gap = cost - bound
        least = PROGRESS * gap if gap < np.inf else self._initial.tol * abs(min(cost, abs(bound)))
        least_rise = (
            PRICE_ACCURACY * self._initial.tol * abs(bound) if self._strategy == "dantzig-wolfe" else least
        )
        if state.marked_cost - cost > least or bound - state.marked_bound > least_rise:
            state.progress_at = self._elapsed()
            state.progress_pass = state.generation.passes if state.generation else 0
            state.marked_cost = cost
            state.marked_bound = bound
