"""Runs a method on a compiled model, and turns what it leaves into a result."""

import warnings
from contextlib import ExitStack, closing, nullcontext
from dataclasses import fields, replace
from functools import partial

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.recovery import assign, usage_table, value_table
from sepdecomp.errors import BlockError, SepdecompError, SolveWarning, explaining_memory
from sepdecomp.interface.oracle import BlockFailure, Point
from sepdecomp.methods.base import Estimate, InitialPoint, Method
from sepdecomp.records.history import History, PassRecord
from sepdecomp.records.status import NO_OPTIMUM, Status
from sepdecomp.records.versions import library_versions
from sepdecomp.solving import messages
from sepdecomp.solving.checkpoint.file import Checkpoint
from sepdecomp.solving.fingerprint import fingerprint
from sepdecomp.solving.integer import IntegerRun
from sepdecomp.solving.integer_messages import check_integer_model, integer_message
from sepdecomp.solving.limits import Limits, asks_to_stop
from sepdecomp.solving.loop import Run
from sepdecomp.solving.options import Options, as_setting
from sepdecomp.solving.progress import Progress
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import starting_point
from sepdecomp.solving.termination.criteria import Outcome
from sepdecomp.solving.termination.residuals import Metrics
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.workers.placement import placed, worker_settings


class Driver:
    """One solve. `limits` has been running since before the model was compiled."""

    def __init__(self, compiled: Compiled, method: Method, options: Options, limits: Limits) -> None:
        self.compiled = compiled
        self.method = method
        self._has_integers = bool(compiled.program.form.integer.any())
        self.options = options.for_model(has_integers=self._has_integers)
        self.limits = limits
        self.history = History()
        self._constant = float(compiled.partition.constant.sum())
        self._progress = Progress(options.progress, f"{compiled.name}, {method.name}")
        self._user_errors = np.geterr()
        self._checkpoint: Checkpoint | None = None

    def solve(self, *, declaring_seconds: float = 0.0, relaxed: bool = False) -> Result:
        """Return the result. `declaring_seconds` were spent compiling while the model was declared."""
        if self._has_integers:
            check_integer_model(self.compiled, self.method, self.options)
        self.method.check(self.compiled.program.layout)
        if (path := self.options.checkpoint) is not None:
            self._checkpoint = Checkpoint(path, self.compiled, self.method, int(self.options.seed))
        with ExitStack() as stack:
            stack.enter_context(explaining_memory(self._description(), messages.MEMORY_ADVICE))
            stack.callback(self._progress.close)
            try:
                run = self._begin(stack)
            except BlockFailure as failure:
                raise self._error(failure) from None
            timings = {"compile": declaring_seconds + self.limits.elapsed() - self.limits.spent}
            error: BlockError | None = None
            try:
                with self._checkpoint.saving() if self._checkpoint else nullcontext():
                    outcome = run.finish(partial(self._on_pass, run))
            except BlockFailure as failure:
                found = self._error(failure)
                if not isinstance(found, BlockError):
                    raise found from None
                error, outcome = found, Outcome(Status.INTERRUPTED)
            with np.errstate(all="ignore"):
                result = self._result(run, outcome, error, timings, relaxed)
        result.timings["total"] = declaring_seconds + self.limits.elapsed()
        if error is not None:
            error.result = result
            raise error
        return result

    def _description(self) -> str:
        layout = self.compiled.program.layout
        return (
            f"solving {self.compiled.name!r}, of {layout.blocks:,} blocks and {layout.rows:,} coupling rows, "
            f"by {self.method.name}"
        )

    def _error(self, failure: BlockFailure) -> SepdecompError:
        name = "the whole model" if self.method.monolithic else self.compiled.names[failure.block]
        return messages.failure_error(failure, name, self.method.name)

    def _begin(self, stack: ExitStack) -> Run:
        program, options = self.compiled.program, self.options
        multipliers, x = starting_point(self.compiled, options.start)
        if self._checkpoint and (saved := self._checkpoint.saved):
            multipliers, x = saved.multipliers, saved.columns
        backend = replace(options.block_backend(), deadline=self.limits.deadline())
        monolithic = None
        blocks = stack.enter_context(placed(program, backend, options.workers, self.limits.halted))
        if self.method.monolithic and not self._has_integers:
            monolithic = stack.enter_context(
                closing(LocalBlocks(program.merged(), backend, self.limits.halted))
            )
        holders = list(filter(None, (blocks, monolithic)))
        if x is not None:
            for each in holders:
                each.place(x)
        initial = InitialPoint(
            multipliers=np.zeros(program.layout.rows) if multipliers is None else multipliers,
            warm=multipliers is not None and x is not None,
            offset=(program if monolithic is None else monolithic.program).form.offset,
            seed=int(options.seed),
            tol=options.tolerance,
        )
        arguments = program, blocks, self.method, initial, self.limits, partial(assign, self.compiled)
        if self._has_integers:
            run: Run = IntegerRun(*arguments, threads=backend.threads, start=x, constant=self._constant)
        else:
            run = Run(*arguments, monolithic, self._constant)
        if self._checkpoint:
            self._checkpoint.attach(run, holders, self.history)
        return run

    def _in_user_terms(self, value: float) -> float:
        return self.compiled.sign * (value + self._constant) + 0.0

    def _on_pass(self, run: Run, metrics: Metrics | Estimate) -> bool:
        objective, bound = map(self._in_user_terms, (metrics.objective, run.bound))
        record = PassRecord(
            run.state.passes,
            objective,
            bound,
            metrics.gap,
            metrics.violation,
            run.seconds["solve"],
            run.block_solves,
        )
        self.history.append(record)
        self._progress.update(record)
        if self._checkpoint:
            # A save may come at any time from now on. The next pass must not depend on whether it does.
            run.publish()
            self._checkpoint.save_if_due()
        with np.errstate(**self._user_errors):
            return self.options.callback is not None and asks_to_stop(self.options.callback(record))

    def _result(
        self, run: Run, outcome: Outcome, error: Exception | None, timings: dict[str, float], relaxed: bool
    ) -> Result:
        compiled, state = self.compiled, run.state
        if state.estimate is not None:
            run.publish()
        if not outcome.status.succeeded and outcome.status not in NO_OPTIMUM:
            run.return_to_best()
        x, point, local_violation = run.termination.reported(state)
        if state.passes == 0 and outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            # The starting point would look like an answer.
            x = np.full_like(x, np.nan)
            point = Point(np.full_like(point.usage, np.nan), np.full_like(point.cost, np.nan))
        multipliers = state.multipliers if outcome.multipliers is None else outcome.multipliers
        bound = run.termination.memory.bound if outcome.status in NO_OPTIMUM else run.bound
        metrics = run.termination.residuals.measure(point, multipliers, bound, local_violation)
        figures = (
            self._in_user_terms(metrics.objective),
            self._in_user_terms(bound),
            metrics.gap,
            metrics.violation,
        )
        if self.history and outcome.status in (Status.OPTIMAL, Status.FEASIBLE, Status.PASS_LIMIT):
            last = self.history[-1]
            self.history[-1] = PassRecord(last.passes, *figures, last.seconds, last.block_solves)
        own = {field.name: as_setting(getattr(self.method, field.name)) for field in fields(self.method)}
        where = worker_settings(run.blocks) | (self._checkpoint.settings if self._checkpoint else {})
        where["fingerprint"] = fingerprint(compiled.program)
        tol = self.options.tolerance
        message = error or (integer_message(outcome, metrics, state, tol) if self._has_integers else None)
        return Result(
            name=compiled.name,
            sense=compiled.sense,
            method=self.method.name,
            status=outcome.status,
            message=str(message or messages.message(compiled, outcome, metrics, state, tol)),
            **dict(zip(("objective", "bound", "gap", "violation"), figures, strict=True)),
            gap_scale=metrics.scale,
            passes=state.passes,
            block_solves=run.block_solves,
            check_passes=run.termination.dual_function.solves / compiled.program.layout.blocks,
            history=self.history,
            timings=timings | run.seconds,
            settings={"method": self.method.name} | own | self.options.settings() | where | state.notes,
            versions=library_versions(),
            block_names=compiled.names,
            coupling_info=compiled.couplings,
            row_multipliers=multipliers,
            row_sizes=metrics.sizes,
            block_costs=compiled.sign * (point.cost + compiled.partition.constant) + 0.0,
            usage_table=usage_table(compiled, point.usage),
            value_table=value_table(compiled, x),
            certificate=messages.certificate(compiled, outcome),
            relaxed=relaxed,
        )


def warn_of_failure(result: Result, stacklevel: int) -> None:
    """Warn, with what to try, unless the solve succeeded. `stacklevel` is the caller's own."""
    if not result.status.succeeded:
        text = f"{result.method} ended as {result.status}. {result.message} {messages.ADVICE[result.status]}"
        warnings.warn(text, SolveWarning, stacklevel=stacklevel + 1)
