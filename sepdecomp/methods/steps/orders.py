"""The orders in which an incremental method takes up blocks or components.

Source: Bertsekas (2015), section 1, which asks that all be taken with the same long-term frequency.
"""

import numpy as np

from sepdecomp.utilities.arrays import Ints

ORDERS = ("cyclic", "shuffle", "random")


def pass_order(order: str, count: int, seed: int, passes: int) -> Ints:
    """Return the `count` indices of one pass.

    The draw depends on the seed and the pass alone, so a resumed run needs no generator state.
    """
    if order == "cyclic":
        return np.arange(count)
    generator = np.random.default_rng([seed, passes])
    return generator.permutation(count) if order == "shuffle" else generator.integers(count, size=count)
