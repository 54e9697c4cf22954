"""The default method on three Power Grid Lib cases and two TNTP road networks, against their known optima.

    python benchmarks/public_cases.py

The files are read from the folder in SEPDECOMP_DATA, or from ../shared/data.
"""

import sys
import time

from runs import DATA

from sepdecomp import problems
from sepdecomp.problems.warm_up import warm_up

CASES = {
    "power/rts_gmlc_2020-01-27.json": (714433.056, 1e-6),
    "power/ca_2014-09-01_reserves_3.json": (46957.5438, 1e-6),
    "power/ferc_2015-01-01_lw.json": (81581175.35, 1e-6),
    "traffic/SiouxFalls_net.tntp": (4231335.287, 1e-6),
    "traffic/Anaheim_net.tntp": (1286032.171, 1e-6),
}
"""Each file's optimum, and the tolerance to solve it to."""


def main() -> None:
    if not DATA.is_dir():
        sys.exit(f"There is no folder {DATA}. Set SEPDECOMP_DATA to the folder of the public data.")
    warm_up()
    print(
        "| File | Blocks / coupling rows | `tol` | Method | Status | Passes | Error | Seconds |\n|"
        + " --- |" * 8
    )
    for file, (optimum, tol) in CASES.items():
        path = DATA / file
        began = time.perf_counter()
        if path.suffix == ".json":
            model = problems.power_dispatch(problems.read_power_case(path))
        else:
            model = problems.traffic_assignment(problems.read_network(path))
        result = model.solve(tol=tol, progress=False)
        cells = (
            path.stem,
            f"{len(model.blocks):,} / {len(result.row_sizes):,}",
            f"{tol:.0e}",
            result.settings["chosen"],
            result.status,
            result.passes,
            f"{abs(result.objective / optimum - 1):.0e}",
            f"{time.perf_counter() - began:.1f}",
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
