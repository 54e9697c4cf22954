"""Holds methods to their word on random models. For the long mode:

python -m tests.properties.trying 0 2000
"""

import argparse
import collections
import warnings

import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp.methods.registry import METHODS
from tests.checking import TIGHT
from tests.properties.drawing import draw

TOL = 1e-6
OTHERS = [name for name in METHODS if name != "auto"]
PASSES = 60
"""What the other methods get. Most end at this limit, which tests their bounds and their statuses there."""


def reference(drawn):
    """Return the twin's status and value, from the first solver that is sure."""
    for options in TIGHT, {"solver": "CLARABEL"}, {"solver": "SCS", "eps": 1e-9}:
        try:
            drawn.twin.solve(**options)
        except cp.SolverError:
            continue
        if drawn.twin.status in ("optimal", "infeasible", "unbounded"):
            return drawn.twin.status, drawn.twin.value
    return None, None


def false_claims(drawn, result, status, value):
    """Yield what a result says that is not so."""
    if result.status in ("optimal", "infeasible", "unbounded") and result.status != status:
        yield f"it says {result.status} of a model that is {status}"
    elif status == "optimal":
        objective, bound = ((each - drawn.constant) / drawn.unit for each in (result.objective, result.bound))
        # A constant costs digits, and the twin's own units are near one.
        allowance = TOL * max(1.0, abs(value))
        if result.status == "optimal" and abs(objective - value) > 3 * allowance:
            yield f"it calls {objective} optimal, and the optimum is {value}"
        if bound > value + allowance / 10:
            yield f"its bound {bound} passes the optimum {value}"
    elif status == "unbounded" and np.isfinite(result.bound):
        yield "it has a finite bound on an unbounded model"
    if result.status == "optimal":
        yield from _broken_constraints(drawn, result)


def _broken_constraints(drawn, result):
    problem = drawn.model.to_cvxpy()
    if abs(problem.objective.value - result.objective) > TOL * max(abs(drawn.unit), abs(result.objective)):
        yield f"its values cost {problem.objective.value}, not {result.objective}"
    for plain, scaled in drawn.pairs:
        plain.value = scaled.value
    worst = max(np.max(constraint.violation()) for constraint in drawn.twin.constraints)
    if worst > 100 * TOL:
        yield f"its values break a constraint by {worst}"


def outcomes(seed, methods):
    """Yield each method with "solved", "unsolved", "inapplicable", "error" or "wrong", and a detail."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        drawn = draw(seed)
        status, value = reference(drawn)
        for method in methods if status else ():
            try:
                result = drawn.model.solve(method, tol=TOL, max_passes=None if method == "auto" else PASSES)
            except sd.SepdecompError as error:
                yield method, "error" if isinstance(error, sd.BlockError) else "inapplicable", str(error)
                continue
            claims = "; ".join(false_claims(drawn, result, status, value))
            kind = "wrong" if claims else "solved" if result.status == status else "unsolved"
            yield method, kind, claims or f"{status}: {result.message}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("stop", type=int)
    parser.add_argument("--others", type=int, default=len(OTHERS), help="methods beside auto for each model")
    arguments, counts = parser.parse_args(), collections.defaultdict(collections.Counter)
    for seed in range(arguments.first, arguments.stop):
        others = [OTHERS[(seed * arguments.others + k) % len(OTHERS)] for k in range(arguments.others)]
        for method, kind, detail in outcomes(seed, ["auto", *others]):
            counts[method][kind] += 1
            if kind in ("wrong", "error") or (method, kind) == ("auto", "unsolved"):
                print(f"Seed {seed}, {method}, {kind}: {detail}", flush=True)
    for method, count in counts.items():
        print(method, dict(count))
    raise SystemExit(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    main()
