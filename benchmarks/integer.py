"""Unit commitment on three Power Grid Lib cases: the default method beside HiGHS on the whole, at equal time.

    python benchmarks/integer.py [--limit SECONDS] [--only TEXT]

HiGHS gets the same compiled arrays, with its default options, so neither time includes CVXPY's. The files are
read from the folder in SEPDECOMP_DATA, or from ../shared/data.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from runs import DATA

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.integer.problem import whole_program
from sepdecomp.model import compile_model
from sepdecomp.records.history import PassRecord
from sepdecomp.utilities.linear_program import load

CASES = ("rts_gmlc_2020-01-27", "ca_2014-09-01_reserves_3", "ferc_2015-01-01_lw")


def by_decomposition(model: sd.Model, limit: float) -> tuple[float, float, float, float]:
    """Return the plan's cost, the bound, and the seconds to the first plan and in all."""
    began = time.perf_counter()
    planned = []

    def note(record: PassRecord) -> None:
        if record.gap < np.inf:
            planned.append(time.perf_counter() - began)

    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        result = model.solve(time_limit=limit, callback=note, progress=False)
    seconds = time.perf_counter() - began
    if not result.status.succeeded:
        return np.inf, result.bound, np.inf, seconds
    return result.objective, result.bound, min(planned, default=seconds), seconds


def by_highs(model: sd.Model, limit: float) -> tuple[float, float, float, float]:
    """Return the same figures for HiGHS on the whole model."""
    compiled = compile_model(model)
    constant = float(compiled.partition.constant.sum())
    highs = load(whole_program(compiled.program), parallel="choose", time_limit=limit)
    began = time.perf_counter()
    planned = []
    highs.cbMipImprovingSolution.subscribe(lambda event: planned.append(time.perf_counter() - began))
    highs.run()
    seconds = time.perf_counter() - began
    info = highs.getInfo()
    cost = info.objective_function_value + constant if planned else np.inf
    return cost, info.mip_dual_bound + constant, min(planned, default=np.inf), seconds


def shown(figure: float, form: str) -> str:
    return format(figure, form) if np.isfinite(figure) else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solver on each case")
    parser.add_argument("--only", default="", help="a part of a case's name")
    arguments = parser.parse_args()
    if not DATA.is_dir():
        sys.exit(f"There is no folder {DATA}. Set SEPDECOMP_DATA to the folder of the public data.")
    print("| Case | Solver | Plan | Bound | Plan above the better bound | First plan, s | Seconds |")
    print("|" + " --- |" * 7)
    for name in (name for name in CASES if arguments.only in name):
        model = problems.unit_commitment(problems.read_power_case(DATA / "power" / f"{name}.json"))
        compile_model(model)
        runs = {
            "sepdecomp": by_decomposition(model, arguments.limit),
            "HiGHS": by_highs(model, arguments.limit),
        }
        best_bound = max(bound for _, bound, _, _ in runs.values())
        for solver, (cost, bound, first, seconds) in runs.items():
            excess = cost / best_bound - 1 if best_bound > 0 else np.inf
            cells = shown(cost, ",.0f"), shown(bound, ",.0f"), shown(excess, ".2%"), shown(first, ".0f")
            print(f"| {name} | {solver} | {' | '.join(cells)} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
