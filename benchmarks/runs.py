"""Times one solve of one benchmark problem in a fresh process, by sepdecomp or by a monolithic solver."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import cvxpy as cp

from sepdecomp import Model, problems
from sepdecomp.problems.allocation import STATEMENTS
from sepdecomp.problems.commitment import required_reserves, unit_models
from sepdecomp.problems.power import PowerCase
from sepdecomp.problems.stochastic import two_stage_problem
from sepdecomp.problems.warm_up import warm_up

DATA = Path(os.environ.get("SEPDECOMP_DATA", Path(__file__).parents[2] / "shared" / "data"))
FERC = DATA / "power" / "ferc_2015-01-01_lw.json"
FROM_FERC = "ferc", "commitment"
"""The problems that are read from that file, and so have one size."""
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


def fill_cache() -> None:
    """Compile the kernels, in a process of its own, as `sepdecomp warm-up` does."""
    subprocess.run([sys.executable, "-m", "sepdecomp", "warm-up"], check=True, stdout=sys.stderr)


def median_run(name: str, size: int, solver: str, cap: float, repeats: int) -> dict[str, Any]:
    """Return the run of the median time among several, or the first that does not finish."""
    runs = []
    for _ in range(repeats):
        runs.append(measure(name, size, solver, cap))
        if "objective" not in runs[-1]:
            return runs[-1]
    return sorted(runs, key=lambda run: run["seconds"])[repeats // 2]


def _monolithic_dispatch(case: PowerCase) -> cp.Problem:
    outputs, costs, limits = zip(*(unit.declared(len(case.demand)) for unit in case.units), strict=True)
    local = [limit for each in limits for limit in each]
    return cp.Problem(cp.Minimize(cp.sum(list(costs))), [*local, cp.sum(list(outputs)) == case.demand])


def _monolithic_commitment(case: PowerCase) -> cp.Problem:
    units = unit_models(case, relax=True)
    output, reserve = (
        cp.sum([unit.uses[name] for unit in units if name in unit.uses]) for name in ("demand", "reserves")
    )
    local = [constraint for unit in units for constraint in unit.constraints]
    couplings = [output == case.demand, reserve >= required_reserves(case)]
    return cp.Problem(cp.Minimize(cp.sum([unit.cost for unit in units])), local + couplings)


def _model(name: str, size: int, case: PowerCase | None) -> Model:
    if case is not None:
        return problems.power_dispatch(case) if name == "ferc" else problems.unit_commitment(case, relax=True)
    return problems.two_stage(size) if name == "two-stage" else STATEMENTS[name](size).model()


def _problem(name: str, size: int, case: PowerCase | None) -> cp.Problem:
    if case is not None:
        return _monolithic_dispatch(case) if name == "ferc" else _monolithic_commitment(case)
    return two_stage_problem(size)[0] if name == "two-stage" else STATEMENTS[name](size).problem()


def _run(name: str, size: int, solver: str) -> dict[str, Any]:
    case = problems.read_power_case(FERC) if name in FROM_FERC else None
    if solver == LOADED:
        warm_up()
    began = time.perf_counter()
    if solver in ("sepdecomp", LOADED):
        result = _model(name, size, case).solve(tol=TOL)
        figures = {
            "status": result.status,
            "objective": result.objective,
            "method": result.settings["chosen"],
            "passes": result.passes,
            "compile": result.timings["compile"],
            "solve": result.timings["total"] - result.timings["compile"],
        }
    else:
        problem = _problem(name, size, case)
        problem.solve(solver=solver, **PEERS[solver])
        figures = {"status": problem.status, "objective": problem.value}
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return figures | {"seconds": seconds, "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1], int(sys.argv[2]), sys.argv[3])))
