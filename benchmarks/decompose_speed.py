"""The four generated problems, through add_blocks, and through decompose with and without detection.

    python benchmarks/decompose_speed.py [--scale 0.1]

Each figure is CPU seconds from raw arrays to filled-in values, the least of the repeats, with the kernels
already loaded. In brackets is the part before the solve is called.
"""

import argparse
import gc
import math
import time

from threadpoolctl import threadpool_limits

import sepdecomp as sd
from sepdecomp.problems.allocation import STATEMENTS

SIZES = {"dispatch": 1_000_000, "bandwidth": 100_000, "cluster": 100_000, "charging": 10_000}


def with_coupling_named(statement):
    problem = statement.problem()
    return sd.decompose(problem, problem.constraints[-1:])


ROUTES = {
    "`add_blocks`": lambda statement: statement.model(),
    "`decompose`, coupling named": with_coupling_named,
    "`decompose`, detected": lambda statement: sd.decompose(statement.problem()),
}


def timed(route, name, size):
    """Return the seconds in all, the seconds to declare, the passes and the objective."""
    gc.collect()
    began = time.process_time()
    model = route(STATEMENTS[name](size))
    declared = time.process_time()
    result = model.solve(progress=False)
    seconds = time.process_time() - began
    if result.status != "optimal" or len(model.blocks) != size:
        raise SystemExit(f"{name} gave {model!r} and {result!r}.")
    return seconds, declared - began, result.passes, result.objective


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the numbers of blocks")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    print(f"| Problem | Blocks | {' | '.join(ROUTES)} | Passes |\n|{' --- |' * (len(ROUTES) + 3)}")
    for name, full in SIZES.items():
        size = round(full * arguments.scale)
        STATEMENTS[name](min(size, 2000)).model().solve()
        rounds = [[timed(route, name, size) for route in ROUTES.values()] for _ in range(arguments.repeats)]
        best = [min(runs) for runs in zip(*rounds, strict=True)]
        if not all(math.isclose(run[3], best[0][3], rel_tol=1e-5) for run in best):
            raise SystemExit(f"The objectives of {name} differ: {[run[3] for run in best]}.")
        cells = " | ".join(f"{run[0]:.2f} ({run[1]:.2f})" for run in best)
        print(f"| {name} | {size:,} | {cells} | {' / '.join(str(run[2]) for run in best)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
