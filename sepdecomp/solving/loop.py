"""The one loop, which runs any method pass by pass under the termination check and the limits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt
from sepdecomp.methods.auto import Auto
from sepdecomp.methods.base import Estimate, InitialPoint, Method
from sepdecomp.records.status import Status
from sepdecomp.solving.limits import InnerLimits, Limits
from sepdecomp.solving.termination.criteria import Outcome, Termination
from sepdecomp.solving.termination.rays import find_ray
from sepdecomp.solving.termination.residuals import Metrics
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.utilities.arrays import Floats


class Stage(Enum):
    """Where a run stands, and so what it does first when it is resumed."""

    NEW = "new"
    STEPPING = "stepping"
    """In a pass, or just before one."""
    STEPPED = "stepped"
    """After a pass, which the termination check is to look at again."""


class Run:
    """One method at work on one program, in the minimisation form.

    Parameters
    ----------
    blocks : Blocks
        At the starting point.
    settle : callable
        Makes columns exactly what the user would get, in place.
    monolithic : Blocks, optional
        The whole model as one block, for a method that does not decompose.
    constant : float
        The blocks' additive constants, which the gap's scale allows for.

    Attributes
    ----------
    seconds : dict
        Time spent in the method, ``"solve"``, and in the termination check, ``"check"``.
    on_stage : callable
        Called on entering a stage.
    is_torn : bool
        Whether a `KeyboardInterrupt` has left the state half written.
    """

    def __init__(
        self,
        program: ScaledProgram,
        blocks: Blocks,
        method: Method,
        initial: InitialPoint,
        limits: Limits,
        settle: Callable[[Floats], None] = lambda x: None,
        monolithic: Blocks | None = None,
        constant: float = 0.0,
    ) -> None:
        self.program = program
        self.blocks = blocks
        self.method = method
        self.limits = limits
        self._initial = initial
        self._worked = monolithic or blocks
        self.termination = Termination(
            program,
            blocks,
            initial.tol,
            settle=settle,
            constant=constant,
            deadline=Deadline(limits.halted, limits.deadline()),
        )
        self.state = method.init(self._worked, initial)
        self.seconds = {"solve": 0.0, "check": 0.0}
        self.stage = Stage.NEW
        self.is_torn = False
        self._best: tuple[float, Floats, Floats] | None = None
        self.on_stage: Callable[[], None] = lambda: None

    @property
    def block_solves(self) -> int:
        """The method's block solves so far. A monolithic solve counts as one for each block."""
        return self._worked.solves * (1 if self._worked is self.blocks else self.program.layout.blocks)

    @property
    def bound(self) -> float:
        """The best dual bound so far."""
        own = -np.inf if self.state.bound is None else self.state.bound
        return max(self.termination.memory.bound, own)

    def publish(self) -> None:
        """Make the blocks and the state hold the method's present point."""
        with np.errstate(all="ignore"):
            self.method.publish(self.state, self._worked)

    def finish(self, on_pass: Callable[[Metrics | Estimate], bool] = lambda metrics: False) -> Outcome:
        """Run to the end. `on_pass` sees each pass, and stops the run by returning True.

        Raises `BlockFailure` where neither the model nor the method's divergence accounts for one.
        """
        try:
            with np.errstate(all="ignore"):
                try:
                    outcome = self._iterate(on_pass)
                except BlockFailure as failure:
                    with self._clock("check"):
                        outcome = self._account_for(failure) or Outcome(Status.DIVERGED)
                with self._clock("check"):
                    return self._confirm(outcome) if outcome.status == Status.UNBOUNDED else outcome
        except Halt:
            return Outcome(self.limits.cause_of_halt())
        except KeyboardInterrupt:
            self.is_torn = self.stage == Stage.STEPPING
            return Outcome(Status.INTERRUPTED)

    def _iterate(self, on_pass: Callable[[Metrics | Estimate], bool]) -> Outcome:
        state, termination, outcome = self.state, self.termination, None
        with self._clock("check"):
            if self.stage == Stage.NEW:
                outcome = termination.opening(state)
            elif self.stage == Stage.STEPPED:
                outcome = self._check()[0]
        while outcome is None:
            status = self.limits.reached(state.passes)
            if status == Status.PASS_LIMIT:
                self.publish()
                with self._clock("check"), suppress(Halt):
                    outcome = termination.closing(state)
            if status is not None:
                return outcome or Outcome(status)
            self._enter(Stage.STEPPING)
            try:
                self._step()
            except BlockFailure as failure:
                with self._clock("check"):
                    outcome = self._account_for(failure)
                continue
            state.passes += 1
            self._enter(Stage.STEPPED)
            with self._clock("check"):
                try:
                    outcome, metrics = self._check()
                except Halt:
                    metrics = termination.measure(state)
            if on_pass(metrics):
                return Outcome(Status.INTERRUPTED)
        return outcome

    def _step(self) -> None:
        with self._clock("solve"):
            self.method.iterate(self.state, self._worked)
            if self._worked is not self.blocks:
                self.blocks.place(self._worked.values())
                self.blocks.solved[:] = True

    def _check(self) -> tuple[Outcome | None, Metrics | Estimate]:
        state = self.state
        if state.breakdown is not None:
            self.publish()
        if state.estimate is not None:
            return None, state.estimate
        outcome, metrics = self.termination.after_pass(state)
        has_failed = outcome is not None and outcome.status == Status.DIVERGED
        if has_failed:
            self._keep_if_best()
            if self._is_rescued(state.breakdown or "its iterates diverged"):
                outcome = None
        return outcome, metrics

    def _error(self) -> float:
        _, point, local = self.termination.reported(self.state)
        metrics = self.termination.residuals.measure(point, self.state.multipliers, self.bound, local)
        return max(min(metrics.gap, 1.0), metrics.violation)

    def _keep_if_best(self) -> None:
        if self.state.average is None and (error := self._error()) < (self._best or [np.inf])[0]:
            self._best = error, self.blocks.values(), self.state.multipliers.copy()

    def return_to_best(self) -> None:
        """Go back to where an earlier attempt ended, if it came nearer than the last."""
        if self._best is not None and self.state.average is None and self._best[0] < self._error():
            self.blocks.place(self._best[1])
            self.state.multipliers = self._best[2]

    def _is_rescued(self, reason: str) -> bool:
        if not self.method.rescue(self.state, self._worked, reason):
            return False
        self.state.breakdown = None
        return True

    def _enter(self, stage: Stage) -> None:
        self.stage = stage
        self.on_stage()

    def _account_for(self, failure: BlockFailure) -> Outcome | None:
        """Return the outcome that explains a block's failure, or None if the method can go on without it."""
        if failure.cause in ("unsuitable", "lost"):
            raise failure
        if (outcome := self.termination.explain(self.state)) is not None:
            return outcome
        if failure.cause == "unbounded" and self._worked is self.blocks:
            block = np.array([failure.block])
            if ray := find_ray(self.program.subset(block)):
                return Outcome(Status.UNBOUNDED, ray._replace(blocks=block))
        has_blown_up = self.termination.has_blown_up(self.state)
        if self._is_rescued("a block could not be solved"):
            return None
        if has_blown_up:
            return Outcome(Status.DIVERGED)
        raise failure

    def _confirm(self, outcome: Outcome) -> Outcome:
        """A ray makes a model unbounded only if it is feasible too, so look for a feasible point."""
        program, layout = self.program, self.program.layout
        costless = replace(program, form=replace(program.form, cost=np.zeros(len(program.shift))))
        blocks = LocalBlocks(costless, Backend(), self.limits.halted)
        initial = replace(
            self._initial, multipliers=np.zeros(layout.rows), warm=False, offset=program.form.offset
        )
        search = Run(costless, blocks, Auto(), initial, InnerLimits(self.limits))
        try:
            found = search.finish()
        except BlockFailure:
            found = Outcome(Status.DIVERGED)
        self.termination.dual_function.solves += blocks.solves + search.termination.dual_function.solves
        if found.status == Status.OPTIMAL:
            self.state.average = None
            self.blocks.place(blocks.values())
            return outcome._replace(multipliers=initial.multipliers)
        if self.limits.halted():
            raise Halt
        return found if found.status == Status.INFEASIBLE else Outcome(Status.DIVERGED)

    @contextmanager
    def _clock(self, account: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[account] += time.perf_counter() - began
