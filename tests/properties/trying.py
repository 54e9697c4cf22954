"""Holds methods to their word on random models. For the long mode:

python -m tests.properties.trying mixed 0 2000
python -m tests.properties.trying awkward 0 5000
"""

import argparse
import collections
import time
import warnings
from unittest import mock

import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from sepdecomp.subproblems.kernels import kernel
from tests.checking import TIGHT
from tests.properties.awkward import Awkward
from tests.properties.drawing import draw

TOL = 1e-6
MAIN = ["auto", "interior-point", "monolithic"]
"""The methods that are expected to finish."""
MAIN_PASSES = 300
OTHERS = [name for name in METHODS if name not in MAIN]
PASSES = 60
"""What the other methods get. Most end at this limit, which tests their bounds and their statuses there."""


class Mixed:
    """A model of `drawing`, whose truth is its twin's, from the first solver that is sure."""

    def __init__(self, seed):
        self.drawn = drawn = draw(seed)
        self.model, self.status = drawn.model, None
        for options in TIGHT, {"solver": "CLARABEL"}, {"solver": "SCS", "eps": 1e-9}:
            try:
                drawn.twin.solve(**options)
            except cp.SolverError:
                continue
            if drawn.twin.status in ("optimal", "infeasible", "unbounded"):
                self.status, self.optimum = drawn.twin.status, drawn.twin.solution.opt_val
                break

    def __str__(self):
        return self.status

    def figures(self, result):
        """Return the objective and the bound as the twin's, and the error that each may have."""
        drawn = self.drawn
        objective, bound = ((each - drawn.constant) / drawn.unit for each in (result.objective, result.bound))
        # A constant costs digits, and the twin's own units are near one.
        allowance = TOL * max(1.0, abs(self.optimum))
        return objective, bound, 3 * allowance, allowance / 10

    def faults_of_point(self, result):
        drawn = self.drawn
        cost = drawn.model.to_cvxpy().objective.value
        if abs(cost - result.objective) > TOL * max(abs(drawn.unit), abs(result.objective)):
            yield f"its values cost {cost}, not {result.objective}"
        for plain, scaled in drawn.pairs:
            plain.value = scaled.value
        worst = max(np.max(constraint.violation()) for constraint in drawn.twin.constraints)
        if worst > 100 * TOL:
            yield f"its values break a constraint by {worst}"


class Constructed(Awkward):
    """A model of `awkward`, checked in plain NumPy."""

    def figures(self, result):
        size, rounding = abs(self.optimum), 1e-15 * self.terms
        objective, bound = self.sign * result.objective, self.sign * result.bound
        return (
            objective,
            bound,
            3 * (TOL * size + 10 * rounding) + 1e-9,
            1e-10 * size + 200 * rounding + 1e-12,
        )

    def faults_of_point(self, result):
        x = self.returned_point()
        if abs(self.objective(x) - self.sign * result.objective) > 1e-9 + 1e-12 * (
            np.abs(self.cost) @ np.abs(x) + abs(self.optimum)
        ):
            yield f"its values cost {self.objective(x)}, not {self.sign * result.objective}"
        excess = self.matrix @ x - self.rhs
        excess = np.where(self.is_equality, np.abs(excess), excess)
        terms = np.abs(self.matrix) @ np.abs(x) + np.abs(self.rhs)
        if (excess > 2 * TOL * terms + 1e-8).any() or (x < self.lower).any() or (x > self.upper).any():
            yield f"its values break a constraint, with excesses of {excess}"


KINDS = {"mixed": Mixed, "awkward": Constructed}


def false_claims(case, result):
    """Yield what a result says that is not so."""
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != case.status:
        yield f"it says {result.status} of a model that is {case.status}"
    elif case.status == "optimal":
        objective, bound, objective_error, bound_error = case.figures(result)
        if result.status == "optimal" and not abs(objective - case.optimum) <= objective_error:
            yield f"it calls {objective} optimal, and the optimum is {case.optimum}"
        if bound > case.optimum + bound_error:
            yield f"its bound {bound} passes the optimum {case.optimum}"
    elif case.status == "unbounded" and np.isfinite(result.bound):
        yield "it has a finite bound on an unbounded model"
    if result.status == "optimal":
        yield from case.faults_of_point(result)


def outcomes(kind, seed, methods, passes=PASSES):
    """Yield each method with "solved", "unsolved", "inapplicable", "error" or "wrong", and a detail."""
    with warnings.catch_warnings(action="ignore"):
        case = KINDS[kind](seed)
        for method in methods if case.status else ():
            # Models this small would never reach the compiled kernels, so every other one is sent there.
            threshold = 0.0 if seed % 2 and method in OTHERS else kernel.WORTH_COMPILING
            try:
                with mock.patch.object(kernel, "WORTH_COMPILING", threshold):
                    result = case.model.solve(
                        method, tol=TOL, max_passes=MAIN_PASSES if method in MAIN else passes
                    )
            except sd.SepdecompError as error:
                yield (
                    method,
                    "error" if isinstance(error, sd.BlockError) else "inapplicable",
                    f"{case}: {error}",
                )
                continue
            claims = "; ".join(false_claims(case, result))
            outcome = "wrong" if claims else "solved" if result.status == case.status else "unsolved"
            yield method, outcome, f"{case}: {claims or f'{case.status}, but {result.message}'}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int)
    parser.add_argument("--methods", nargs="*", default=MAIN, help="the methods for every model")
    parser.add_argument("--others", type=int, default=len(OTHERS), help="how many more each gets, in turn")
    parser.add_argument("--passes", type=int, default=PASSES, help="the limit of those")
    given = parser.parse_args()
    counts, seconds = collections.defaultdict(collections.Counter), collections.Counter()
    for seed in range(given.first, given.stop):
        others = [OTHERS[(seed // 2 * given.others + k) % len(OTHERS)] for k in range(given.others)]
        began = time.process_time()
        for method, outcome, detail in outcomes(given.kind, seed, [*given.methods, *others], given.passes):
            counts[method][outcome] += 1
            seconds[method] += time.process_time() - began
            began = time.process_time()
            if outcome in ("wrong", "error") or (outcome == "unsolved" and [method] == given.methods[:1]):
                print(f"Seed {seed}, {method}, {outcome}: {detail}", flush=True)
    for method, count in counts.items():
        print(f"{method}: {dict(count)}, {seconds[method]:.1f} s")
    raise SystemExit(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    main()
