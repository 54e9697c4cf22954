"""A dispatch under a cap on emissions, which grow faster than output."""

import cvxpy as cp
import numpy as np

from sepdecomp.model import Model
from sepdecomp.utilities.validation import check_count, check_positive


def emissions_cap(units: int = 20, *, cap: float = 1.0, seed: int = 0) -> Model:
    """Return generators that must meet one ``demand`` within a limit on their ``emissions``.

    Costs and emissions are both quadratic in the output, and the cheaper units are the dirtier ones. The
    limit is `cap` times what they would emit if each ran at half its capacity, which just meets the demand.
    """
    check_count("units", units)
    check_positive("cap", cap)
    check_count("seed", seed, least=0)
    draw = np.random.default_rng(seed).uniform
    quadratic = draw(0.01, 0.05, units)
    linear = draw(10, 40, units)
    capacity = draw(100, 300, units)
    rate = draw(8, 12, units) / linear
    growth = draw(5e-4, 2e-3, units)
    output = cp.Variable(units, name="output")
    half = capacity / 2
    model = Model("emissions cap")
    model.add_coupling("demand", "==", half.sum())
    model.add_coupling("emissions", "<=", cap * (rate @ half + growth @ half**2))
    model.add_blocks(
        [f"unit {number}" for number in range(1, units + 1)],
        quadratic @ cp.square(output) + linear @ output,
        [output >= 0, output <= capacity],
        {"demand": cp.sum(output), "emissions": rate @ output + growth @ cp.square(output)},
    )
    return model
