"""Eleven public linear programs: solved with their .dec files, and their blocks detected without them.

    python benchmarks/lp_files.py [NAME ...]

The files are read from the folder in SEPDECOMP_DATA, or from ../shared/data. Solves use default settings.
The error is the distance from the published optimum, relative to it. Times are CPU seconds.
"""

import argparse
import os
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import sepdecomp as sd

DATA = Path(os.environ.get("SEPDECOMP_DATA", Path(__file__).parents[2] / "shared" / "data"))
TARGET_ERROR = 1e-6
"""The default tolerance."""


class Listed(NamedTuple):
    """A file, the blocks and coupling rows of its .dec, and the optimum of its linear relaxation."""

    file: str
    blocks: int
    rows: int
    optimum: float

    def read(self, data: Path, *, dec: bool) -> sd.Model:
        path = data / "lp" / self.file
        return sd.read(path, Path(str(path).removesuffix(".gz")).with_suffix(".dec") if dec else None, True)

    def is_matched_by(self, found) -> bool:
        """Say whether a structure has at least half the blocks, with at most twice the coupling rows."""
        return 2 * found.blocks >= self.blocks and found.coupling_rows + found.copies <= 2 * self.rows


FILES = {
    "gap8_4": Listed("gap8_4.txt.lp", 8, 48, 1126.13915),
    "TEST0055": Listed("TEST0055.lp", 20, 10, 10.984),
    "N1C2W2_O": Listed("N1C2W2_O.BPP.lp", 50, 50, 25.8),
    "noswot": Listed("noswot.mps", 5, 17, -43.0),
    "block_milp": Listed("block_milp.lp", 4, 4, -120.198810),
    "ken-07": Listed("ken-07.mps.gz", 49, 25, -679520443.4),
    "pds-02": Listed("pds-02.mps.gz", 11, 181, 28857862010.0),
    "ship04s": Listed("ship04s.mps", 4, 16, 1798714.7004),
    "sctap1": Listed("sctap1.mps", 12, 60, 1412.25),
    "czprob": Listed("czprob.mps", 890, 37, 2185196.6989),
    "sierra": Listed("sierra.mps", 18, 699, 15394362.184),
}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def solving(names, time_limit):
    heading("File", "Blocks / coupling rows", "Status", "Passes", "Error", "Violation", "Seconds")
    FILES["block_milp"].read(DATA, dec=True).solve()  # Loads the kernels.
    reached = 0
    for name in names:
        listed = FILES[name]
        began = time.process_time()
        result = listed.read(DATA, dec=True).solve(time_limit=time_limit, progress=False)
        seconds = time.process_time() - began
        error = abs(result.objective / listed.optimum - 1)
        reached += max(error, result.violation) <= TARGET_ERROR
        figures = f"{result.passes:,}", f"{error:.1e}", f"{result.violation:.1e}", f"{seconds:.1f}"
        row(name, f"{listed.blocks} / {listed.rows}", result.status, *figures)
    print(f"\n{reached} of {len(names)} are within {TARGET_ERROR:g}.\n")


def detecting(names):
    heading("File", "Blocks / coupling rows in the .dec", "Detected", "Seconds to read and detect")
    matched = 0
    for name in names:
        listed = FILES[name]
        began = time.process_time()
        found = listed.read(DATA, dec=False).structure
        detected = f"{found.blocks:,} / {found.coupling_rows + found.copies:,}"
        matched += listed.is_matched_by(found)
        row(name, f"{listed.blocks} / {listed.rows}", detected, f"{time.process_time() - began:.2f}")
    print(f"\n{matched} of {len(names)} have at least half the blocks, with at most twice the coupling rows.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(FILES)} (default: all)")
    parser.add_argument("--only", choices=["solve", "detect"], help="print one of the two tables")
    parser.add_argument("--time-limit", type=float, help="seconds for each solve (default: none)")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(FILES):
        parser.error(f"unknown files: {', '.join(sorted(unknown))}")
    if not (DATA / "lp").is_dir():
        sys.exit(f"There is no folder {DATA / 'lp'}. Set SEPDECOMP_DATA to the folder of the public data.")
    warnings.simplefilter("ignore", sd.SolveWarning)
    if arguments.only != "detect":
        solving(arguments.names or FILES, arguments.time_limit)
    if arguments.only != "solve":
        detecting(arguments.names or FILES)


if __name__ == "__main__":
    main()
