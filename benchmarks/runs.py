"""Times one solve of one benchmark problem in a fresh process, by sepdecomp or by a solver in one piece."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import cvxpy as cp

from sepdecomp import problems
from sepdecomp.problems.allocation import STATEMENTS
from sepdecomp.problems.power import PowerCase

DATA = Path(os.environ.get("SEPDECOMP_DATA", Path(__file__).parents[2] / "shared" / "data"))
FERC = DATA / "power" / "ferc_2015-01-01_lw.json"
TOL = 1e-6
STARTING = 5.0
"""The seconds that a process gets, beyond its cap, to start and to draw its problem."""
LOADED = "sepdecomp-loaded"
"""In place of a solver: sepdecomp in a process where an earlier solve has loaded Numba and the kernels."""
PEERS: dict[str, dict[str, float]] = {
    "CLARABEL": {"tol_gap_abs": TOL, "tol_gap_rel": TOL, "tol_feas": TOL},
    "HIGHS": {},
    "PIQP": {"eps_abs": TOL, "eps_rel": TOL, "eps_duality_gap_abs": TOL, "eps_duality_gap_rel": TOL},
    "ECOS": {"abstol": TOL, "reltol": TOL, "feastol": TOL},
    "OSQP": {"eps_abs": TOL, "eps_rel": TOL, "max_iter": 1_000_000},
    "SCS": {"eps_abs": TOL, "eps_rel": TOL},
}


def measure(name: str, size: int, solver: str, cap: float) -> dict[str, Any]:
    """Return a run's figures. Its status is "cap" if it took longer than `cap` seconds."""
    command = [sys.executable, __file__, name, str(size), solver]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=cap + STARTING)
    except subprocess.TimeoutExpired:
        return {"status": "cap", "seconds": cap}
    if done.returncode:
        return {"status": "failed", "error": done.stderr.strip().rpartition("\n")[2]}
    return json.loads(done.stdout.splitlines()[-1])


def median_run(name: str, size: int, solver: str, cap: float, repeats: int) -> dict[str, Any]:
    """Return the run of the median time among several, or the first that does not finish."""
    runs = []
    for _ in range(repeats):
        runs.append(measure(name, size, solver, cap))
        if "objective" not in runs[-1]:
            return runs[-1]
    return sorted(runs, key=lambda run: run["seconds"])[repeats // 2]


def _in_one_piece(case: PowerCase) -> cp.Problem:
    outputs, costs, limits = zip(*(unit.declared(len(case.demand)) for unit in case.units), strict=True)
    local = [limit for each in limits for limit in each]
    return cp.Problem(cp.Minimize(cp.sum(list(costs))), [*local, cp.sum(list(outputs)) == case.demand])


def _run(name: str, size: int, solver: str) -> dict[str, Any]:
    case = problems.read_power_case(FERC) if name == "ferc" else None
    if solver == LOADED:
        problems.cluster(200).solve()
    began = time.perf_counter()
    if solver in ("sepdecomp", LOADED):
        result = (problems.power_dispatch(case) if case else STATEMENTS[name](size).model()).solve(tol=TOL)
        figures = {"status": result.status, "objective": result.objective, "passes": result.passes}
        figures["compile"] = result.timings["compile"]
        figures["solve"] = result.timings["total"] - result.timings["compile"]
    else:
        problem = _in_one_piece(case) if case else STATEMENTS[name](size).problem()
        problem.solve(solver=solver, **PEERS[solver])
        figures = {"status": problem.status, "objective": problem.value}
    seconds, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return figures | {"seconds": seconds, "megabytes": megabytes}


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1], int(sys.argv[2]), sys.argv[3])))
