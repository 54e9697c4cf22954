"""One iteration of an incremental method as the paper's formulas see it: vectors over all the rows.

Source: Bertsekas (2015), section 2.
"""

import numpy as np

from sepdecomp.interface.oracle import Blocks, Penalty, Subproblem
from sepdecomp.methods.incremental import lazy
from sepdecomp.methods.incremental.lazy import IterationArrays
from sepdecomp.methods.nonquadratic import solve_block
from sepdecomp.methods.penalties import log_slope
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.utilities.arrays import Floats


class Iteration:
    """Iteration k, for the selected block i. No row may have a lazy update pending.

    Attributes
    ----------
    multipliers : array
        lambda_k, or log mu_k on a row with a nonquadratic penalty. A method assigns the next ones.
    residual : array
        The sum over all blocks of their stored A_j y_j, less b.
    stored_usage : array
        Block i's term of that sum.
    alpha : array
        Each row's penalty parameter.
    dual_step : array
        Each row's step for the multiplier. With a `step` it is alpha, but zero until a batch is complete.
    inequality : array
        Whether each row is an inequality.
    usage : array
        The solution's use of the block's own entries, once `minimize` has run.
    """

    usage: Floats

    def __init__(self, arrays: IterationArrays, blocks: Blocks, block: int, position: int) -> None:
        self._arrays = arrays
        self._blocks = blocks
        self._block = block
        self._entries = slice(arrays.start[block], arrays.start[block + 1])
        self._rows = arrays.row[self._entries]
        update = lazy.updates_before(arrays, position)
        ends_batch = lazy.updates_before(arrays, position + 1) > update
        self.multipliers: Floats = arrays.rows[:, lazy.THETA]
        self.residual: Floats = arrays.rows[:, lazy.RESIDUAL]
        self.stored_usage = self._over_rows(arrays.entries[self._entries, lazy.STORED_USAGE])
        self.alpha: Floats = arrays.steps[update] * arrays.rows[:, lazy.PENALTY]
        self.dual_step: Floats = ends_batch * arrays.steps[update] * arrays.rows[:, lazy.DUAL_STEP]
        self.inequality = blocks.layout.inequality

    def minimize(
        self,
        multipliers: Floats,
        alpha: Floats | None = None,
        offset: Floats | None = None,
        psi: str | PenaltyFunction = "quadratic",
    ) -> Floats:
        """Minimise ``h_i + multipliers' u + alpha / 2 |u + offset|^2`` over Y_i, and return u = A_i y_i.

        On an inequality row the penalty has a slack, or else is ``mu / alpha psi(alpha (u + offset))``.
        A self-tuned method may add a proximal term around the stored usage.
        """
        price = multipliers[self._rows]
        entries = self._arrays.entries[self._entries]
        penalty_type = self._arrays.penalty_type[self._rows]
        if alpha is None or offset is None:
            subproblem = Subproblem.at_prices(price)
        else:
            weight = alpha[self._rows] + entries[:, lazy.PROX_WEIGHT]
            stored = entries[:, lazy.STORED_USAGE]
            center = stored - alpha[self._rows] / weight * (stored + offset[self._rows])
            subproblem = Subproblem(price, weight, center, penalty_type if penalty_type.any() else None)
        self.usage = solve_block(self._blocks, self._block, subproblem, psi)
        s = subproblem.weight * (self.usage - subproblem.prox_center)
        change = np.where(penalty_type >= Penalty.EXPONENTIAL, log_slope(psi, s), s)
        entries[:, lazy.BLOCK_THETA] = price + change
        return self._over_rows(self.usage)

    def project(self, multipliers: Floats) -> Floats:
        """Return the nearest multipliers within their bounds. An equality's has none."""
        rows = self._arrays.rows
        return np.minimum(np.maximum(multipliers, rows[:, lazy.LOWER]), rows[:, lazy.UPPER])

    def constant_usage(self) -> Floats:
        """Return what block i uses of rows that do not depend on it, where the residual leaves that out."""
        arrays = self._arrays
        constants = np.zeros(len(arrays.rows))
        if len(arrays.fixed_row):
            own = slice(arrays.fixed_start[self._block], arrays.fixed_start[self._block + 1])
            constants[arrays.fixed_row[own]] = arrays.fixed_amount[own]
        return constants

    def _over_rows(self, by_entry: Floats) -> Floats:
        vector = np.zeros(len(self._arrays.rows))
        vector[self._rows] = by_entry
        return vector
