"""Seven problems, solved by sepdecomp and by six monolithic solvers, end to end at a tolerance of 1e-6.

    python benchmarks/peers.py [--cap SECONDS] [--size N] [--peers SOLVER ...] [--repeats N] [problem ...]

It prints a Markdown table. Each run has a fresh process. A peer is stopped at the cap, or once another has
been faster. The times of sepdecomp and of the fastest peer are each the median of some further runs.
Where all hit the cap, the problem shrinks until one finishes, to check agreement and memory.
"""

import argparse
import sys
from typing import Any

from runs import FERC, FROM_FERC, LOADED, PEERS, fill_cache, measure, median_run

SIZES = {
    "dispatch": 1_000_000,
    "bandwidth": 100_000,
    "cluster": 100_000,
    "charging": 10_000,
    "ferc": 935,
    "commitment": 935,
    "two-stage": 5_000,
}
AGREEMENT = 1e-5
"""The relative difference of objectives beyond which a peer has not solved the problem."""
SHRINKAGE = 0.3
"""The factor on the blocks of a problem that no peer finishes."""
REPEATS = 3


def fastest_peer(
    name: str, size: int, objective: float, options: argparse.Namespace
) -> tuple[str, dict[str, Any]] | None:
    """Return the fastest solver that finishes with the same objective, and its figures."""
    best, cap = None, options.cap
    for solver in options.peers:
        run = measure(name, size, solver, best[1]["seconds"] if best else cap)
        print(f"{name}, {size:,} blocks, {solver}: {run}", file=sys.stderr, flush=True)
        agrees = run["status"].startswith("optimal") and abs(run["objective"] / objective - 1) <= AGREEMENT
        if agrees and run["seconds"] < (best[1]["seconds"] if best else cap):
            best = solver, run
    if best is None or options.repeats == 1:
        return best
    return best[0], median_run(name, size, best[0], 10 * cap, options.repeats)


def compare(name: str, size: int, options: argparse.Namespace) -> bool:
    """Print one row of the table, and say whether a peer finished."""
    cap = options.cap
    ours = median_run(name, size, "sepdecomp", 10 * cap, options.repeats)
    if ours["status"] != "optimal":
        sys.exit(f"sepdecomp did not solve {name}: {ours}")
    loaded = median_run(name, size, LOADED, 10 * cap, options.repeats)["seconds"]
    own = f"{ours['seconds']:.2f} ({ours['compile']:.2f} + {ours['solve']:.2f})"
    cells = [name, f"{size:,}", ours["method"], str(ours["passes"]), own, f"{ours['megabytes']:,.0f}"]
    if (found := fastest_peer(name, size, ours["objective"], options)) is None:
        cells += [f"none in {cap:g}", "", "", *(f"at least {cap / t:.1f}" for t in (ours["seconds"], loaded))]
    else:
        solver, peer = found
        difference = abs(peer["objective"] / ours["objective"] - 1)
        cells += [f"{solver} {peer['seconds']:.2f}", f"{peer['megabytes']:,.0f}", f"{difference:.0e}"]
        cells += [f"{peer['seconds'] / t:.2f}" for t in (ours["seconds"], loaded)]
    print(f"| {' | '.join(cells)} |", flush=True)
    return found is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=list(SIZES), help=", ".join(SIZES))
    parser.add_argument("--cap", type=float, default=60, help="the most seconds that a peer gets")
    parser.add_argument("--size", type=int, nargs="+", help="other numbers of blocks")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="the solvers to try")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="the runs to take the median of")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - SIZES.keys():
        parser.error(f"unknown problems: {', '.join(unknown)}")
    fill_cache()
    print("| Problem | Blocks | Method | Passes | Seconds (compile + solve) | MB ", end="")
    print("| Fastest peer, seconds | Its MB | Objectives differ by | Ratio | With Numba loaded |")
    print("|" + " --- |" * 11)
    for name in arguments.problems:
        if name in FROM_FERC and not FERC.is_file():
            print(f"There is no file {FERC}. Set SEPDECOMP_DATA to run {name}.", file=sys.stderr)
            continue
        for size in (name not in FROM_FERC and arguments.size) or [SIZES[name]]:
            while not compare(name, size, arguments) and name not in FROM_FERC and size > 100:
                size = int(SHRINKAGE * size)


if __name__ == "__main__":
    main()
