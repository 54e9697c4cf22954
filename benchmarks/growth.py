"""What ten times the blocks cost in time and peak memory. Each line is the median of three runs.

python benchmarks/growth.py
"""

from runs import measure, median_run

SIZES = {"dispatch": 100_000, "bandwidth": 10_000, "charging": 1_000}


def main() -> None:
    measure("cluster", 2000, "sepdecomp", 600)  # Fills Numba's cache.
    print("| Problem | Blocks | Passes | Seconds | MB | Time grew by | Memory grew by |\n|" + " --- |" * 7)
    for name, smallest in SIZES.items():
        before = None
        for size in smallest, 10 * smallest, 100 * smallest:
            run = median_run(name, size, "sepdecomp", 600, 3)
            if run["status"] != "optimal":
                print(f"| {name} | {size:,} | {run['status']} | | | | |", flush=True)
                break
            grown = [f"{run[key] / before[key]:.1f}" if before else "" for key in ("seconds", "megabytes")]
            cells = (
                name,
                f"{size:,}",
                run["passes"],
                f"{run['seconds']:.1f}",
                f"{run['megabytes']:,.0f}",
                *grown,
            )
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
            before = run


if __name__ == "__main__":
    main()
