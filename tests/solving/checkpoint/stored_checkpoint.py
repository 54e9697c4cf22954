"""The models of the tests of checkpoint files. As a script, it writes the stored file of the present format:

    python -m tests.solving.checkpoint.stored_checkpoint

Never replace the file of a format that has been released: users hold files like it.
"""

import warnings
from pathlib import Path
from unittest.mock import patch

import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp.solving.checkpoint.file import VERSION

PASSES, STEP = 3, 0.5
ORDERS, CURVATURE = np.array([5.0, 3.0]), np.array([[1.0, 2.0], [2.0, 1.0], [3.0, 3.0], [4.0, 0.5]])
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


def profit():
    """A model with each kind of declaration: a family and a single block, labels, and two senses of row."""
    model, made, bought = (
        sd.Model("profit", sense="maximize"),
        cp.Variable((3, 2), name="made"),
        cp.Variable(2),
    )
    model.add_coupling("orders", "==", ORDERS, labels=["day", "night"])
    model.add_coupling("store", "<=", 100)
    uses = {"orders": cp.sum(made, axis=0)}
    model.add_blocks(3, -cp.sum(cp.multiply(CURVATURE[:3] / 2, cp.square(made))), [made >= 0], uses)
    kept = cp.Variable(name="kept")
    gain = 7 - CURVATURE[3] / 2 @ cp.square(bought) - cp.square(kept - 1)
    model.add_block("market", gain, uses={"orders": bought, "store": kept})
    return model


def profit_by_hand(passes):
    """Return the multipliers of the orders and the blocks' uses after some passes of ADMM."""
    multipliers, uses = np.zeros(2), np.zeros((4, 2))
    for _ in range(passes):
        target = uses - (uses.sum(axis=0) - ORDERS) / 4
        uses = (STEP * target - multipliers) / (CURVATURE + STEP)
        multipliers = multipliers + STEP / 4 * (uses.sum(axis=0) - ORDERS)
    return multipliers, uses


def stored(version):
    return Path(__file__).with_name(f"checkpoint-v{version}-profit.zip")


if __name__ == "__main__":
    stored(VERSION).unlink(missing_ok=True)
    warnings.simplefilter("ignore", sd.SolveWarning)
    # Marked as the work of an earlier release, which is how every later state of the code should meet it.
    with patch("sepdecomp.records.versions.__version__", "0"):
        profit().solve(sd.ADMM(step=STEP), max_passes=PASSES, checkpoint=stored(VERSION))
