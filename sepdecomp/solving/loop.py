"""The one loop, which runs any method pass by pass under the judge and the limits."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt, Point, Subproblem
from sepdecomp.methods.auto import Auto
from sepdecomp.methods.base import Estimate, InitialPoint, Method
from sepdecomp.records.status import Status
from sepdecomp.solving.limits import Limits
from sepdecomp.solving.options import DEFAULT_PASSES
from sepdecomp.solving.termination.certificates import UnboundedRay
from sepdecomp.solving.termination.criteria import Outcome, Termination
from sepdecomp.solving.termination.residuals import Metrics
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.arrays import Floats


class Stage(Enum):
    """Where a run stands, and so what it does first when it is resumed."""

    NEW = "new"
    STEPPING = "stepping"
    """In a pass, or just before one."""
    STEPPED = "stepped"
    """After a pass, which the judge is to look at again."""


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

    Attributes
    ----------
    seconds : dict
        Time spent in the method, ``"solve"``, and in the termination, ``"check"``.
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
    ) -> None:
        self.program, self.blocks, self.method, self.limits = program, blocks, method, limits
        self._initial = initial
        self._worked = monolithic or blocks
        self.termination = Termination(program, blocks, initial.tol, settle=settle)
        self.state = method.init(self._worked, initial)
        self.seconds = {"solve": 0.0, "check": 0.0}
        self.stage, self.is_torn = Stage.NEW, False
        self.on_stage: Callable[[], None] = lambda: None

    @property
    def block_solves(self) -> int:
        """The method's block solves so far. A joint solve counts as one for each block."""
        return self._worked.solves * (1 if self._worked is self.blocks else self.program.layout.blocks)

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
                        outcome = self._account_for(failure)
                with self._clock("check"):
                    return self._confirm(outcome) if outcome.status == Status.UNBOUNDED else outcome
        except Halt:
            return Outcome(self.limits.reached(0) or Status.INTERRUPTED)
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
            with self._clock("solve"):
                self.method.iterate(state, self._worked)
                if self._worked is not self.blocks:
                    self.blocks.place(self._worked.values())
                    self.blocks.solved[:] = True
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

    def _check(self) -> tuple[Outcome | None, Metrics | Estimate]:
        if self.state.breakdown is not None:
            self.publish()
        if self.state.estimate is not None:
            return None, self.state.estimate
        return self.termination.after_pass(self.state)

    def _enter(self, stage: Stage) -> None:
        self.stage = stage
        self.on_stage()

    def _account_for(self, failure: BlockFailure) -> Outcome:
        if failure.kind in ("unsuitable", "lost"):
            raise failure
        outcome = self.termination.explain(self.state)
        if outcome is not None:
            return outcome
        if self.termination.has_blown_up(self.state):
            return Outcome(Status.DIVERGED)
        if failure.kind == "unbounded" and self._worked is self.blocks and self._is_bottomless(failure.block):
            return Outcome(Status.UNBOUNDED, UnboundedRay(np.array([failure.block])))
        raise failure

    def _is_bottomless(self, block: int) -> bool:
        """Say whether a block's cost falls without end even while a penalty holds its use."""
        alone = LocalBlocks(self.program.subset(np.array([block])), Backend())
        nothing = np.zeros(len(alone.layout.row))
        try:
            alone.solve(Subproblem(nothing, alone.layout.natural_weight(), nothing))
        except BlockFailure as failure:
            return failure.kind == "unbounded"
        return False

    def _confirm(self, outcome: Outcome) -> Outcome:
        """A ray makes a model unbounded only if it is feasible too, so look for a feasible point."""
        program, layout = self.program, self.program.layout
        costless = replace(program, form=replace(program.form, cost=np.zeros(len(program.shift))))
        blocks = LocalBlocks(costless, Backend(), self.limits.halted)
        origin = replace(
            self._initial, multipliers=np.zeros(layout.rows), warm=False, offset=program.form.offset
        )
        search = Run(costless, blocks, Auto(), origin, Limits(DEFAULT_PASSES, None))
        try:
            found = search.finish()
        except BlockFailure:
            found = Outcome(Status.DIVERGED)
        self.termination.dual_function.solves += blocks.solves + search.termination.dual_function.solves
        if found.status == Status.OPTIMAL:
            self.state.average = None
            self.blocks.place(blocks.values())
            return outcome._replace(multipliers=origin.multipliers)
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
