"""A fractional solution from the master problem in which as many blocks as possible are integral."""

import numpy as np

from sepdecomp.methods.dantzig_wolfe.method import DantzigWolfeState
from sepdecomp.utilities.arrays import Floats


def master_guide(state: DantzigWolfeState) -> Floats:
    """Return the master's solution, with identical blocks given whole columns instead of their mean.

    A column of weight w in a class of n blocks goes to ``floor(n w)`` of them, and the remaining blocks share
    what is left. Rounding then solves only the residual problem, as is usual for cutting stock.
    """
    groups, columns, weights = state.groups, state.columns, state.weights
    x = groups.combination(columns, weights)
    start = groups.column_start
    values = columns.values.matrix(int(start[-1]))
    for position in np.flatnonzero(groups.copies > 1).tolist():
        block = groups.blocks[position]
        own = slice(start[block], start[block + 1])
        used = np.flatnonzero((columns.group == groups.group[position]) & (weights > 0))
        if len(used) < 2:
            continue
        copies = np.flatnonzero(groups.representative == block)
        counts = np.floor(len(copies) * weights[used] + 1e-6).astype(np.int64)
        whole = values[used][:, own].toarray().repeat(counts, axis=0)
        left = len(copies) - len(whole)
        rest = np.tile((len(copies) * x[own] - whole.sum(axis=0)) / max(left, 1), (left, 1))
        x[start[copies][:, None] + np.arange(own.stop - own.start)] = np.vstack([whole, rest])
    return x
