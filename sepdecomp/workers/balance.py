"""Which worker gets which block."""

import numpy as np

from sepdecomp.compiler.form import BlockForm
from sepdecomp.utilities.arrays import Floats, Ints, sum_by

WORTH_MOVING = 0.15
"""The least share of a pass's time that moving blocks has to save."""
PAYBACK_PASSES = 20
"""The fewest passes over which a move may repay its cost."""


def initial_assignment(form: BlockForm, workers: int) -> Ints:
    """Return each block's worker, by size, before anything has been measured.

    Blocks of one size go round in turn, so that any batch of neighbours keeps all workers busy.
    """
    nonzeros = form.constraints.matrix.indptr[form.constraints.start[form.constraint_start]]
    sizes = np.diff(form.column_start) + np.diff(nonzeros)
    home = np.empty(form.blocks, dtype=np.int64)
    home[np.argsort(-sizes, kind="stable")] = np.arange(form.blocks) % workers
    return home


def balanced_assignment(
    home: Ints, seconds: Floats, workers: int, passes: float, moving_seconds: float
) -> Ints | None:
    """Return a better worker for each block, or None where moving would not pay.

    A run is expected to last as many passes again as it has had, and `PAYBACK_PASSES` at least.
    A slow worker shows as costly blocks, so it sheds some at each review until it keeps up.
    """
    home = home.copy()
    load = sum_by(home, seconds, workers)
    before = load.max()
    mean_load = load.mean()
    for _ in range(2 * workers):
        busiest, idlest = int(load.argmax()), int(load.argmin())
        own = np.flatnonzero(home == busiest)
        difference = load[busiest] - load[idlest]
        moved = own[
            _blocks_to_move(
                seconds[own], min(load[busiest] - mean_load, mean_load - load[idlest]), difference
            )
        ]
        if not 0 < len(moved) < len(own):
            break
        home[moved] = idlest
        load[busiest] -= seconds[moved].sum()
        load[idlest] += seconds[moved].sum()
    saved = before - load.max()
    pays = saved > WORTH_MOVING * before and saved * max(passes, PAYBACK_PASSES) > moving_seconds
    return home if pays else None


def _blocks_to_move(seconds: Floats, wanted: float, difference: float) -> Ints:
    """Choose blocks that cost about `wanted` together, and less than `difference`, the costliest first."""
    order = np.argsort(-seconds, kind="stable")
    fitting = order[seconds[order] <= wanted]
    chosen = fitting[np.cumsum(seconds[fitting]) <= wanted]
    return (
        chosen
        if seconds[chosen].sum() > 0
        else order[(seconds[order] < difference) & (seconds[order] > 0)][-1:]
    )
