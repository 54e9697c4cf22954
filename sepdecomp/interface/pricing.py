"""What column generation exchanges with the blocks."""

from typing import NamedTuple

from sepdecomp.utilities.arrays import Bools, Floats, Ints


class BlockClasses(NamedTuple):
    """Which blocks are identical: the same costs, constraints and use of the same rows.

    Attributes
    ----------
    representative : array
        For each block, the first block that is identical to it.
    column_start : array
        Block i owns columns ``column_start[i]:column_start[i + 1]`` of `Blocks.values`.
    """

    representative: Ints
    column_start: Ints


class Proposals(NamedTuple):
    """One point or ray of each block that was priced, one block after another.

    Attributes
    ----------
    values, usage, cost : array
        The columns, each entry's use and each block's cost. Those of a ray leave out constants.
    is_ray : array
        Whether the block is unbounded at the prices, and gives a direction in which it is.
    lower_bound : array
        A proven bound on each block's minimum, or minus infinity. It lies below the point's value where
        branch and bound was cut short.
    """

    values: Floats
    usage: Floats
    cost: Floats
    is_ray: Bools
    lower_bound: Floats
