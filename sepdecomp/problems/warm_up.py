"""Fills Numba's disk cache ahead of time, by running every kernel on a small problem."""

import warnings

from sepdecomp.errors import SolveWarning
from sepdecomp.problems.allocation import dispatch
from sepdecomp.subproblems.kernels import kernel
from sepdecomp.subproblems.lanes import warm_up as lanes

UNITS = round(2 * kernel.COLD_FACTOR * kernel.WORTH_COMPILING / kernel.PYTHON_SECONDS_PER_COLUMN)
"""Enough that the kernels are compiled at once."""


def warm_up() -> None:
    """Compile the block kernels, the incremental pass and the vector lanes, or load them from the cache."""
    model = dispatch(UNITS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        for method in "proximal-newton", "iaal":
            model.solve(method, max_passes=2, progress=False)
    lanes.warm_up()
