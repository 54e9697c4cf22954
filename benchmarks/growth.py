"""What ten times the blocks cost in time and peak memory. Each row is the median of three runs.

python benchmarks/growth.py [--steps N] [problem ...]
"""

import argparse
from typing import Any

from runs import fill_cache, median_run

SIZES = {"dispatch": 100_000, "bandwidth": 10_000, "charging": 1_000, "cluster": 10_000, "two-stage": 200}
"""The least number of blocks of each problem."""
CAP = 600
REPEATS = 3
HEADINGS = "Problem", "Blocks", "Method", "Passes", "Seconds", "Seconds a pass", "MB"
GROWN = {"seconds": "Time grew by", "pass": "A pass grew by", "megabytes": "Memory grew by"}


def print_row(*cells: Any) -> None:
    padding = [""] * (len(HEADINGS) + len(GROWN) - len(cells))
    print(f"| {' | '.join(map(str, [*cells, *padding]))} |", flush=True)


def grow(name: str, steps: int) -> None:
    before = None
    for size in (SIZES[name] * 10**step for step in range(steps + 1)):
        run = median_run(name, size, "sepdecomp", CAP, REPEATS)
        if run["status"] != "optimal":
            print_row(name, f"{size:,}", run["status"])
            return
        run["pass"] = run["solve"] / run["passes"]
        figures = f"{run['seconds']:.1f}", f"{run['pass']:.3f}", f"{run['megabytes']:,.0f}"
        grown = [f"{run[key] / before[key]:.1f}" for key in GROWN] if before else []
        print_row(name, f"{size:,}", run["method"], run["passes"], *figures, *grown)
        before = run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=list(SIZES), help=", ".join(SIZES))
    parser.add_argument("--steps", type=int, default=2, help="how often to multiply the blocks by ten")
    arguments = parser.parse_args()
    names = arguments.problems
    if unknown := set(names) - SIZES.keys():
        parser.error(f"unknown problems: {', '.join(unknown)}")
    fill_cache()
    print_row(*HEADINGS, *GROWN.values())
    print_row(*["---"] * (len(HEADINGS) + len(GROWN)))
    for name in names:
        grow(name, arguments.steps)


if __name__ == "__main__":
    main()
