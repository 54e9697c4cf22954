"""Problems that release 0.1.0 gave other blocks. That release wrote their checkpoints, with this as a script.

Never write them again with a later release: users hold files like them.
"""

import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import sepdecomp as sd

FOLDER = Path(__file__).with_name("release-0.1.0")
METHOD = sd.ADMM(step=1.0)
PASSES = 3


def empty_slots():
    """Detected coupling rows, where each fixed entry was a block."""
    power = cp.Variable((8, 4), nonneg=True, name="power")
    first = np.arange(8) % 3
    own = [
        power <= 1.0 * (np.arange(4) >= first[:, None]),
        *(cp.sum(power[k, first[k] :]) == 1 for k in range(8)),
    ]
    cost = cp.sum_squares(power - np.arange(4) / 2)
    return cp.Problem(cp.Minimize(cost), [*own, cp.sum(power, axis=0) <= 3]), None


def hinge_loss():
    """Shared variables, where the whole loss was one block."""
    points = np.cos(np.arange(60.0) ** 2).reshape(30, 2)
    weights = cp.Variable(2, name="weights")
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - points @ weights)) + cp.sum_squares(weights))), [weights]


def peak():
    """A named coupling on a total, which was a variable."""
    power = cp.Variable((6, 3), nonneg=True, name="power")
    limit = cp.max(cp.sum(power, axis=0)) <= 2.2
    cost = cp.sum_squares(power - np.array([1, 0.2, 0]))
    return cp.Problem(cp.Minimize(cost), [cp.sum(power, axis=1) == 1, limit]), [limit]


PROBLEMS = {build.__name__: build for build in (empty_slots, hinge_loss, peak)}

if __name__ == "__main__":
    assert sd.__version__ == "0.1.0"
    warnings.simplefilter("ignore", sd.SolveWarning)
    FOLDER.mkdir()
    for name, build in PROBLEMS.items():
        sd.decompose(*build()).solve(METHOD, max_passes=PASSES, checkpoint=FOLDER / f"{name}.zip")
