"""The run of a model with integer variables: its relaxation, its termination check and its endings."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.integer.problem import Plan, WholeProblem
from sepdecomp.integer.search import IntegerSearch, IntegerState
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt, Point
from sepdecomp.methods.auto import Auto
from sepdecomp.methods.base import Estimate, InitialPoint, Method, State
from sepdecomp.methods.interior_point.method import InteriorPoint
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.solving.limits import InnerLimits, Limits
from sepdecomp.solving.loop import Run
from sepdecomp.solving.options import DEFAULT_TOL
from sepdecomp.solving.termination.certificates import EmptyBlock, FarkasCertificate
from sepdecomp.solving.termination.criteria import Outcome, Reported, Termination
from sepdecomp.solving.termination.feasibility import rounded
from sepdecomp.solving.termination.residuals import Metrics, Residuals
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.arrays import Floats

PLAN_TOLERANCE = 1e-8
"""The most that a plan may miss any constraint by, relative to that constraint's terms."""


def checked_plan(program: ScaledProgram, residuals: Residuals, x: Floats) -> Plan | None:
    """Return tightened columns as a plan, without their rounding noise, if they are one."""
    x, local_violation = rounded(program, x, PLAN_TOLERANCE)
    whole = x[program.form.integer]
    if not np.array_equal(whole, np.round(whole)):
        return None
    point = Point(*program.form.evaluate(x))
    metrics = residuals.measure(point, np.zeros(program.layout.rows), -np.inf, local_violation)
    is_plan = metrics.violation <= PLAN_TOLERANCE and np.isfinite(metrics.objective)
    return Plan(x, metrics.objective, metrics.scale) if is_plan else None


@dataclass(frozen=True, kw_only=True)
class _Search(Method[IntegerState]):
    """An `IntegerSearch` in the form that the loop runs."""

    name: ClassVar[str] = "integer search"
    search: IntegerSearch

    def init(self, blocks: Blocks, initial: InitialPoint) -> IntegerState:
        return IntegerState(multipliers=initial.multipliers, bound=-np.inf)

    def iterate(self, state: IntegerState, blocks: Blocks) -> None:
        self.search.iterate(state, blocks)


class _PlanResiduals(Residuals):
    """Gives an infinite gap while there is no plan, as a fractional point's cost bounds nothing."""

    has_plan = False

    def measure(self, point: Point, multipliers: Floats, bound: float, local: float = 0.0) -> Metrics:
        metrics = super().measure(point, multipliers, bound, local)
        return metrics if self.has_plan else metrics._replace(gap=np.inf)


class _IntegerTermination(Termination):
    """Calls a plan optimal only within the proven gap, and counts a fractional value as a violation."""

    def __init__(
        self,
        program: ScaledProgram,
        blocks: Blocks,
        tol: float,
        settle: Callable[[Floats], None],
        search: IntegerSearch,
        constant: float,
    ) -> None:
        super().__init__(program, blocks, tol, settle=settle, constant=constant)
        self.residuals: _PlanResiduals = _PlanResiduals(program, tol, constant)
        self._search = search

    def reported(self, state: State) -> Reported:
        reported = super().reported(state)
        return reported._replace(
            local_violation=max(reported.local_violation, self._fractionality(reported.x))
        )

    def measure(self, state: State) -> Metrics:
        assert isinstance(state, IntegerState) and state.bound is not None
        self.residuals.has_plan = bool(len(state.plan))
        self.memory.bound = state.bound
        fractionality = 0.0 if len(state.plan) else self._fractionality(self._blocks.values())
        return self.residuals.measure(self._blocks.point, state.multipliers, state.bound, fractionality)

    def after_pass(self, state: State) -> tuple[Outcome | None, Metrics]:
        assert isinstance(state, IntegerState)
        metrics = self.measure(state)
        outcome = self.closing(state)
        if outcome is None and self._search.has_stalled(state):
            outcome = Outcome(Status.FEASIBLE if len(state.plan) else Status.TIME_LIMIT)
            state.notes["stopped_by"] = "stall"
        return outcome, metrics

    def closing(self, state: State) -> Outcome | None:
        """Return the outcome if the state proves one."""
        assert isinstance(state, IntegerState)
        if len(state.plan):
            if self.measure(state).gap > self._tol:
                return None
            _, point, violation = self.reported(state)
            metrics = self.residuals.measure(point, state.multipliers, self.memory.bound, violation)
            return Outcome(Status.OPTIMAL) if max(metrics.gap, metrics.violation) <= self._tol else None
        if len(state.conflict):
            return Outcome(Status.INFEASIBLE, FarkasCertificate(state.conflict, state.shortfall))
        return Outcome(Status.INFEASIBLE) if state.whole_bound == np.inf else None

    def _fractionality(self, x: Floats) -> float:
        return float(np.abs(x - np.round(x))[self._program.form.integer].max())


class IntegerRun(Run):
    """A `Run` that solves the continuous relaxation first, and ends as ``feasible`` whenever it has a plan.

    Parameters
    ----------
    method : Method
        The user's choice, whose name is the strategy of `IntegerSearch`.
    start : array, optional
        The user's starting point, which is the first plan if it can be completed to one.
    constant : float
        The objective's additive constant, in the minimisation form.
    """

    state: IntegerState

    def __init__(
        self,
        program: ScaledProgram,
        blocks: Blocks,
        method: Method,
        initial: InitialPoint,
        limits: Limits,
        settle: Callable[[Floats], None] = lambda x: None,
        *,
        threads: int = 1,
        start: Floats | None = None,
        constant: float = 0.0,
    ) -> None:
        self._chosen = method
        self._threads = threads
        self._start = start
        self._constant = constant
        residuals = Residuals(program, initial.tol, constant)
        self._problem = WholeProblem(program, partial(checked_plan, program, residuals))
        self._search = IntegerSearch(
            self._problem,
            initial,
            method.name,
            threads=threads,
            halted=limits.halted,
            elapsed=limits.elapsed,
            time_limit=limits.time_limit,
        )
        super().__init__(program, blocks, _Search(search=self._search), initial, limits, settle)
        self.termination = _IntegerTermination(program, blocks, initial.tol, settle, self._search, constant)
        self.state.notes |= {
            "integer_variables": int(program.form.integer.sum()),
            "prices": "relaxation",
            "bound_source": None,
            "bound_rounded": False,
            "plan_source": None,
        }
        if method.name == "auto":
            self.state.notes |= {
                "chosen": "dantzig-wolfe",
                "reason": "the model has integer variables",
                "changes": [],
            }

    def finish(self, on_pass: Callable[[Metrics | Estimate], bool] = lambda metrics: False) -> Outcome:
        state = self.state
        state.notes["stopped_by"] = None
        try:
            outcome = super().finish(on_pass)
        finally:
            with np.errstate(all="ignore"):
                self._search.close(state, self.blocks)
                self.termination.measure(state)
        if outcome.status in NO_OPTIMUM:
            return outcome
        if (proven := self.termination.closing(state)) is not None:
            state.notes["stopped_by"] = None
            return proven
        state.notes["stopped_by"] = state.notes["stopped_by"] or str(outcome.status)
        return Outcome(Status.FEASIBLE) if len(state.plan) else outcome

    def _iterate(self, on_pass: Callable[[Metrics | Estimate], bool]) -> Outcome:
        with self._clock("solve"):
            if not len(self.state.relaxation) and (outcome := self._solve_relaxation()) is not None:
                return outcome
            self._search.begin(self.state, self.blocks, self._start)
        return super()._iterate(on_pass)

    def _solve_relaxation(self) -> Outcome | None:
        """Put the relaxation's solution in the state, and return the outcome if it ends the run."""
        state, form = self.state, self.program.form
        if self._chosen.name == "monolithic" and self._problem.is_linear and not self._may_be_unbounded():
            state.relaxation = self.blocks.values()
            state.relaxation_multipliers = state.multipliers
            return None
        methods: list[Method] = [InteriorPoint(), Auto()] if self._problem.is_linear else [Auto()]
        for method in methods:
            run, outcome, x = self._run_relaxed(method)
            if outcome.status not in (Status.DIVERGED, Status.PASS_LIMIT):
                break
        self.blocks.place(x)
        if outcome.status in NO_OPTIMUM:
            return outcome
        multipliers = run.state.multipliers if outcome.multipliers is None else outcome.multipliers
        state.multipliers = np.nan_to_num(multipliers, posinf=0.0, neginf=0.0)
        state.relaxation_bound = max(run.termination.memory.bound, run.state.bound or -np.inf)
        state.bound = state.relaxation_bound
        chosen = run.state.notes.get("chosen", method.name)
        state.notes["relaxation"] = {"method": chosen, "passes": run.state.passes}
        state.notes["bound_source"] = "relaxation" if state.bound > -np.inf else None
        if self.limits.halted():
            raise Halt
        state.relaxation = np.clip(x, form.lower, form.upper)
        state.relaxation_multipliers = state.multipliers
        return None

    def _run_relaxed(self, method: Method) -> tuple[Run, Outcome, Floats]:
        """Return a finished run on the continuous relaxation, its outcome and its columns."""
        form, limits = self.program.form, self.limits
        program = replace(self.program, form=replace(form, integer=np.zeros_like(form.integer)))
        no_prices = np.zeros(program.layout.rows)
        initial = replace(self._initial, multipliers=no_prices, warm=False, tol=DEFAULT_TOL)
        backend = Backend(threads=self._threads, deadline=limits.deadline())
        with closing(LocalBlocks(program, backend, limits.halted)) as blocks:
            run = Run(program, blocks, method, initial, InnerLimits(limits), constant=self._constant)
            outcome = run.finish()
            run.publish()
            return run, outcome, np.nan_to_num(run.termination.reported(run.state).x, posinf=0.0, neginf=0.0)

    def _may_be_unbounded(self) -> bool:
        form = self.program.form
        return bool(
            (((form.cost > 0) & (form.lower == -np.inf)) | ((form.cost < 0) & (form.upper == np.inf))).any()
        )

    def _account_for(self, failure: BlockFailure) -> Outcome:
        if failure.cause == "infeasible" and not len(self.state.plan):
            return Outcome(Status.INFEASIBLE, EmptyBlock(failure.block))
        raise failure

    def _confirm(self, outcome: Outcome) -> Outcome:
        """A ray of the relaxation makes the model unbounded only if it has a plan, so look for one."""
        form = self.program.form
        costless = replace(self.program, form=replace(form, cost=np.zeros(len(form.cost))))
        with closing(LocalBlocks(costless, Backend(), self.limits.halted)) as blocks:
            search = IntegerRun(costless, blocks, Auto(), self._initial, InnerLimits(self.limits))
            found = search.finish()
            self.blocks.place(blocks.values())
        self.state.notes["stopped_by"] = search.state.notes["stopped_by"]
        return outcome if found.status.succeeded else found
