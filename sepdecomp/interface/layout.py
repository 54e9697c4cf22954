"""Which block touches which coupling row: all that a method may know of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepdecomp.utilities.arrays import Bools, Floats, Ints, largest_size, members, segment_ids, sum_by


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """The coupling rows, as ``sum of usage == rhs`` or ``<= rhs``, and the entries that use them.

    An entry is a (block, row) pair whose use depends on the block's variables. Usage is one flat
    vector over entries, sorted by block and then by row. A ``>=`` coupling appears negated, and a
    maximised objective too. All figures are in the user's units.

    Attributes
    ----------
    start : array
        Block i owns entries ``start[i]:start[i + 1]``.
    row : array
        Each entry's row.
    rhs : array
        Each row's right-hand side, less the fixed uses.
    inequality : array
        Whether each row is an inequality, whose multiplier is never negative.
    convex : array
        Whether each entry's use is nonlinear.
    fixed_block, fixed_row, fixed_amount : array
        Uses that are constants: the b_i of a block on a row where its A_i is zero.
    usage_scale : array
        An estimate of how far each entry can move. It is positive, and tiny for one that cannot.
    price_scale : array
        An estimate of each row's price, positive.
    min_row_scale : array
        The least size that a row's violation is measured against.
    min_cost_scale : float
        The least size that the gap is measured against.
    strict : array
        Whether each block's cost is known to be strictly convex in every variable that it uses rows by.
    own_dual_lipschitz : array or float
        An upper bound on the diagonal of the dual Hessian with no penalty, where one is known.
    """

    start: Ints
    row: Ints
    rhs: Floats
    inequality: Bools
    convex: Bools
    fixed_block: Ints
    fixed_row: Ints
    fixed_amount: Floats
    usage_scale: Floats
    price_scale: Floats
    min_row_scale: Floats
    min_cost_scale: float
    strict: Bools
    own_dual_lipschitz: Floats | float = np.inf

    @property
    def blocks(self) -> int:
        """The number of blocks, m."""
        return len(self.start) - 1

    @property
    def rows(self) -> int:
        """The number of coupling rows, r."""
        return len(self.rhs)

    @cached_property
    def block(self) -> Ints:
        """Each entry's block."""
        return segment_ids(self.start)

    @cached_property
    def blocks_per_row(self) -> Ints:
        """The number of blocks that touch each row, m_j. It can be zero."""
        return np.bincount(self.row, minlength=self.rows)

    def entries(self, blocks: Ints) -> Ints:
        """Return the entries of some blocks, one block after another."""
        return members(self.start, blocks)

    def total(self, by_entry: Floats) -> Floats:
        """Sum a quantity over the entries of each row."""
        if self.rows > 1 and len(self.row) == self.blocks * self.rows:
            return np.einsum("ij->j", by_entry.reshape(self.blocks, self.rows), dtype=np.float64)
        return sum_by(self.row, by_entry, self.rows)

    def residual(self, usage: Floats) -> Floats:
        """Return each row's total use less its right-hand side."""
        return self.total(usage) - self.rhs

    def project(self, multipliers: Floats) -> Floats:
        """Return the nearest multipliers of the right signs."""
        return np.where(self.inequality, np.maximum(multipliers, 0.0), multipliers)

    def natural_weight(self) -> Floats:
        """Return the penalty weights at which moving an entry by its scale costs a typical price."""
        return self.price_scale[self.row] / self.usage_scale

    def dual_lipschitz(self, weight: Floats) -> Floats:
        """Return an upper bound on the diagonal of the dual Hessian under these penalty weights.

        It is positive, also for a row that no block touches.
        """
        return np.where(
            self.blocks_per_row > 0, self.total(1 / weight), self.min_row_scale / self.price_scale
        )

    def dual_residual(self, multipliers: Floats, shift: Floats) -> float:
        """Return the largest of some changes to the entries' prices, relative to its row's price."""
        size = np.abs(multipliers) + 0.1 * self.price_scale
        return largest_size(shift / size[self.row])
