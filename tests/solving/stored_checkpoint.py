"""The model of the stored checkpoints. As a script, it writes the one of the present format:

    python -m tests.solving.stored_checkpoint

Never replace the file of a format that has been released: users hold files like it.
"""

import warnings
from pathlib import Path
from unittest.mock import patch

import cvxpy as cp

import sepdecomp as sd
from sepdecomp.solving.checkpoint import VERSION

PASSES = 3
UNITS = {
    "coal": (0.001562, 7.92, 561, 150, 600),
    "oil": (0.00194, 7.85, 310, 100, 400),
    "gas": (0.00482, 7.97, 78, 50, 200),
}


def dispatch(demand=850, units=UNITS):
    """Wood and Wollenberg's three units, whose least cost at a demand of 850 is 8194.356."""
    model = sd.Model("dispatch")
    model.add_coupling("demand", "==", demand)
    for name, (a, b, c, low, high) in units.items():
        output = cp.Variable(name="output")
        model.add_block(
            name, a * output**2 + b * output + c, [output >= low, output <= high], {"demand": output}
        )
    return model


def stored(version):
    return Path(__file__).with_name(f"checkpoint-v{version}.zip")


if __name__ == "__main__":
    stored(VERSION).unlink(missing_ok=True)
    warnings.simplefilter("ignore", sd.SolveWarning)
    # Marked as the work of an earlier release, which is how every later state of the code should meet it.
    with patch("sepdecomp.results.versions.__version__", "0"):
        dispatch().solve("admm", max_passes=PASSES, checkpoint=stored(VERSION))
