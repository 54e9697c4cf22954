"""The runs whose checkpoints are stored in ``release-0.1.0``. That release wrote them, with this as a script.

Never write them again with a later release: users hold files like them.
"""

import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import sepdecomp as sd

FOLDER = Path(__file__).with_name("release-0.1.0")


def plants():
    """Kernel and solver blocks, a linear one, a constant use, and an equality beside a convex limit."""
    model, made = sd.Model("plants"), cp.Variable((3, 2), name="made")
    model.add_coupling("demand", "==", [6.0, 4.0])
    model.add_coupling("smoke", "<=", 3.5)
    cost = cp.sum(cp.multiply(np.array([[1, 2], [2, 1], [0.5, 3]]), cp.square(made))) + cp.sum(made)
    model.add_blocks(3, cost, [made >= 0, made <= 4], {"demand": cp.sum(made, axis=0)})
    burnt, bought, stored = (
        cp.Variable(2, name="burnt"),
        cp.Variable(name="bought"),
        cp.Variable(2, name="stored"),
    )
    uses = {"demand": burnt, "smoke": cp.sum_squares(burnt)}
    model.add_block("boiler", cp.sum_squares(burnt - 1), [burnt >= 0, burnt <= 5], uses)
    model.add_block("market", 2 * bought, [bought >= 0, bought <= 1], {"demand": {0: bought}, "smoke": 0.5})
    model.add_block("store", cp.sum_squares(stored - 0.5), [cp.norm(stored) <= 0.9], {"demand": stored})
    return model


def units():
    """A linear dispatch, on which the proximal Newton method comes to screen blocks."""
    model, output = sd.Model("units"), cp.Variable(40, name="output")
    model.add_coupling("demand", "==", 23.4)
    model.add_blocks(
        40, np.linspace(1, 5, 40) @ output, [output >= 0, output <= 1], {"demand": cp.sum(output)}
    )
    return model


def means(weight=5):
    """Geometric means, whose cones have columns that do not follow from the variables' values."""
    model = sd.Model("means")
    model.add_coupling("budget", "<=", -1)
    for k in 1, 2:
        y = cp.Variable(2, name="y")
        uses = {"budget": k * cp.sum(y) - cp.geo_mean(y + 1)}
        model.add_block(f"block {k}", cp.sum_squares(y) - weight * cp.geo_mean(y + k), [y >= 0], uses)
    return model


LITERAL = {
    "admm": sd.ADMM(step=1.5),
    "admm-scaled": sd.ScaledADMM(step=1.5),
    "iaal": sd.IAAL(step=0.1, delay=2, batch=4, momentum=0.2),
    "iaali": sd.IAALI(step=0.05, penalty="spliced", order="shuffle"),
    "ial": sd.IAL(step=sd.Diminishing(0.5, period=10)),
    "iadg": sd.IADG(step=0.03, delay=1),
    "dual-subgradient": sd.DualSubgradient(step=0.2),
    "stephanopoulos-westerberg": sd.StephanopoulosWesterberg(step=0.5, inner=2),
    "multipliers": sd.Multipliers(step=0.3, penalty="exponential"),
}
TUNED = ["admm-scaled", "iaal", "iadg", "proximal-newton", "auto"]
PASSES = 3
SCREENED_PASSES = 8


def stored(name):
    return FOLDER / f"{name}.zip"


if __name__ == "__main__":
    assert sd.__version__ == "0.1.0"
    warnings.simplefilter("ignore", sd.SolveWarning)
    FOLDER.mkdir()
    for name, method in LITERAL.items():
        plants().solve(method, max_passes=PASSES, checkpoint=stored(name))
    for name in TUNED:
        plants().solve(name, max_passes=PASSES, checkpoint=stored(f"tuned-{name}"))
    units().solve("proximal-newton", max_passes=SCREENED_PASSES, checkpoint=stored("screened"))
    means().solve(LITERAL["admm"], max_passes=PASSES, checkpoint=stored("means"))
