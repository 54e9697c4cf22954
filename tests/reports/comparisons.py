"""Comparisons of made-up runs, whose errors are known."""

from sepdecomp.comparison.result import Comparison
from sepdecomp.records.status import Status
from sepdecomp.records.trials import FAILED, NOT_APPLICABLE, Reference, Trial
from tests.records.samples import AWKWARD, build, history_of


def trial(label, errors, seed=0, status=Status.OPTIMAL):
    history = history_of(errors)
    last = {
        field: history[-1][field] for field in ("objective", "gap", "violation", "passes", "block_solves")
    }
    return Trial(label, seed, status, f"{label} stopped.", build(history=history, status=status, **last))


def compared(trials=None, optimum=98.5):
    trials = trials or [
        trial("steady", [1, 1e-3, 1e-5, 1e-7]),
        trial("random", [1, 1e-7, 0.1, 1e-3, 1e-3, 1e-7], seed=0),
        trial("random", [1, 0.5], seed=1, status=Status.PASS_LIMIT),
        trial("wild", [1, 1e200, float("nan")], status=Status.DIVERGED),
        Trial("broken", 0, FAILED, "ZeroDivisionError: division by zero"),
        Trial("unfit", 0, NOT_APPLICABLE, "It needs inequalities."),
    ]
    reference = Reference(objective=optimum, scale=1.0, source="It is made up.")
    return Comparison(
        name="plants", tol=1e-6, trials=tuple(trials), reference=reference, settings={}, versions={}
    )


def awkward_comparison():
    return compared([trial(name, [1, 10.0**-i]) for i, name in enumerate(AWKWARD)])
