"""One pass of an incremental method over a sum, and the termination check after it."""

from collections.abc import Callable
from typing import Any

from sepdecomp.finite_sum.checks import Overflow
from sepdecomp.finite_sum.functions.equality import Equality
from sepdecomp.finite_sum.functions.sums import Evaluation
from sepdecomp.finite_sum.incremental.assembly import Problem
from sepdecomp.finite_sum.incremental.rules import Method
from sepdecomp.finite_sum.incremental.steps import GivenSteps, TunedSteps
from sepdecomp.finite_sum.loop import Algorithm, Metrics, Options
from sepdecomp.finite_sum.termination import Termination
from sepdecomp.interface.oracle import Halt
from sepdecomp.methods.steps.orders import pass_order
from sepdecomp.records.status import Status


class IncrementalAlgorithm(Algorithm):
    """The iterates of one method. Every stored subgradient starts as the one at x_0."""

    def __init__(
        self, problem: Problem, method: Method, options: Options, halted: Callable[[], bool]
    ) -> None:
        self.method = method
        self.seed = options.seed
        self.halted = halted
        self.sum, self.x = problem.bind(method)
        self.at = self.sum.evaluate(self.x)
        self.termination = Termination(self.sum, self.at, options.tol, convex=not method.rule.local)
        self.tuner = TunedSteps(self.sum, self.termination, method) if method.step is None else None
        self.steps = self.tuner or GivenSteps(method.step, self.x.size)
        self.sum.restart(self.x)
        self.success = Status.STATIONARY if method.rule.local else Status.OPTIMAL
        self.iterations = 0
        self.overflow: Overflow | None = None
        self.settings = {
            "method": method.name,
            "step": repr(method.step) if callable(method.step) else method.step,
            "order": method.chosen_order,
            "delay": method.delay,
        }
        if method.penalty is not None:
            self.settings["penalty"] = repr(method.penalty)

    @property
    def solves(self) -> int:
        return self.iterations

    def iterate(self, passes: int) -> None:
        chosen = pass_order(self.method.chosen_order, self.sum.count, self.seed, passes)
        self.sum.resum()
        for first in range(0, len(chosen), self.sum.batch):
            if self.halted():
                raise Halt
            batch = chosen[first : first + self.sum.batch]
            try:
                self.x = self.sum.iterate(self.x, batch, self.steps.take(self.iterations, len(batch)))
            except Overflow as overflow:
                self.overflow = overflow
                return
            self.iterations += len(batch)

    def metrics(self) -> Metrics:
        try:
            at = self._evaluate()
        except Overflow:
            if self.tuner is None or self.tuner.exhausted:
                raise
            at = self._backtrack(self.tuner)
        gap = self.termination.gap(at)
        if self.tuner is not None and self.iterations:
            self.tuner.update(at, gap)
        self.at = at
        return Metrics(at.x, at.objective, gap, self.sum.domain.violation(at.x))

    def _evaluate(self) -> Evaluation:
        """Return the sum at the current point. Raises `Overflow` if the point has diverged."""
        if self.overflow is not None:
            raise self.overflow
        at = self.at if self.x is self.at.x else self.sum.evaluate(self.x)
        if self.tuner is not None and self.tuner.overshot(at):
            raise Overflow("The objective rises however short the step.")
        return at

    def _backtrack(self, tuner: TunedSteps) -> Evaluation:
        at = tuner.backtrack()
        self.x = at.x
        self.overflow = None
        self.sum.restart(at.x)
        return at

    def advice(self, status: Status) -> str:
        if status == Status.DIVERGED:
            given = "Use a shorter step, or none. " if self.tuner is None else ""
            return f"{given}Check that the sum has a minimum, and that the gradients are right."
        lower = self.termination.lower_point
        if lower is not None and self.termination.excess(self.at) > self.termination.tol:
            return (
                f"The gradient looks small, but a point with objective {lower.objective:.10g} exists. "
                "Components of very unequal weight do this: rescale them, or state a heavy one as a "
                "constraint in domain."
            )
        if self.method.rule.diminishing:
            better = "local-iap" if self.method.rule.local else "iap"
            return f"A diminishing step is slow near the end: loosen tol, or try {better!r}."
        if self.tuner is None:
            return "Raise the limit, or leave the step out so that the method tunes it."
        return (
            "Raise the limit or loosen tol: kinks and nearly flat directions make these methods slow. "
            "Check too that the sum has a minimum, and that the gradients are right."
        )

    def finish(self, metrics: Metrics) -> dict[str, Any]:
        self.sum.assign(metrics.x)
        domain = self.sum.domain
        if not isinstance(domain, Equality):
            return {}
        return {"multipliers": domain.multipliers(self.at.x, self.at.gradient, 1 / self.termination.diagonal)}
