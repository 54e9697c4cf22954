"""The dual function, and the repair of multipliers at which some block is unbounded."""

from typing import NamedTuple

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.subproblems.solvers.coupled import MAX_COLUMNS, coupled, solutions
from sepdecomp.subproblems.solvers.deadline import NEVER, Deadline
from sepdecomp.subproblems.solvers.standard_form import standard_form
from sepdecomp.utilities.arrays import Floats, Ints, max_by

LIGHT_PENALTY = 1e-4
"""The share of the natural weight that holds an unbounded block near its last use."""
REPAIRS = 4
FAR_USAGE = 1e6
"""A block that goes this many times its usual use, to a limit such as 1e20, needs the same repair."""
ROUNDING = 1e-14
"""What is taken off a dual value, as a share of its terms, for the error of adding them."""


class Bound(NamedTuple):
    """The dual function's value at some multipliers.

    `lower_bounds` has each block's part of it, and `loose` the blocks that are unbounded or nearly so.
    """

    value: float
    multipliers: Floats
    lower_bounds: Floats = np.zeros(0)
    loose: Ints = np.zeros(0, dtype=np.int64)


class DualFunction:
    """Evaluates q(lambda), the blocks' minima at the prices less lambda'b, and counts the solves."""

    def __init__(self, program: ScaledProgram, blocks: Blocks, deadline: Deadline = NEVER) -> None:
        self.blocks = blocks
        self.layout = blocks.layout
        self.solves = 0
        self._program = program
        self._deadline = deadline

    def bound(self, multipliers: Floats, *, costs: bool = True) -> Bound:
        """Return the dual value. Without `costs`, a positive one proves that no point is feasible."""
        layout, kept = self.layout, self.blocks.point.usage
        usage, _, lower_bounds = self.blocks.evaluate_dual(
            Subproblem.at_prices(multipliers[layout.row]), costs=costs
        )
        self.solves += layout.blocks
        is_loose = ~np.isfinite(lower_bounds)
        is_loose[layout.block[np.abs(usage) > FAR_USAGE * (layout.usage_scale + np.abs(kept))]] = True
        return Bound(
            self._total(lower_bounds, multipliers), multipliers, lower_bounds, np.flatnonzero(is_loose)
        )

    def repaired(self, bound: Bound, usage: Floats, *, costs: bool = True) -> Bound:
        """Return the best bound on the way to prices at which each loose block, by itself, has a minimum."""
        layout, best = self.layout, bound
        for attempt in range(REPAIRS):
            if not len(bound.loose):
                break
            entries, shift, lower_bounds = self._penalised(bound, usage, costs)
            if not np.isfinite(lower_bounds).all():
                break
            up, down = (max_by(layout.row[entries], sign * shift, layout.rows) for sign in (1, -1))
            multipliers = layout.project(bound.multipliers + (1 + attempt + 1e-3) * (up - down))
            if np.array_equal(multipliers, bound.multipliers):
                break
            bound = self.bound(multipliers, costs=costs)
            best = bound if bound.value >= best.value else best
        return best

    def estimate(self, bound: Bound, usage: Floats) -> float:
        """Return about what a repair of the bound would give. It proves nothing."""
        entries, shift, lower_bounds = self._penalised(bound, usage, True)
        return self._total(lower_bounds, bound.multipliers) - float(np.abs(shift) @ np.abs(usage[entries]))

    def repaired_jointly(self, bound: Bound, usage: Floats, allowance: float) -> Bound:
        """Return the bound at nearby prices where all loose blocks have a minimum, from one solve of them.

        A free variable with a linear cost admits only exact prices, which no method reaches. `allowance` is
        a loss in the bound that does not matter.
        """
        loose, multipliers = bound.loose, bound.multipliers
        for _ in range(REPAIRS):
            found = self._joint_minimum(loose, multipliers, usage, allowance)
            if found is None:
                break
            rest = self.bound(found.multipliers)
            if np.isin(rest.loose, loose).all():
                parts = np.append(np.delete(rest.lower_bounds, loose), found.value)
                return Bound(max(rest.value, self._total(parts, found.multipliers)), found.multipliers)
            loose = np.union1d(loose, rest.loose)
        return bound

    def _joint_minimum(
        self, blocks: Ints, multipliers: Floats, usage: Floats, allowance: float
    ) -> Bound | None:
        """Return new multipliers, and a bound on the sum of some blocks' minima at them."""
        layout = self.layout
        if not 0 < np.diff(self._program.form.column_start)[blocks].sum() <= MAX_COLUMNS:
            return None
        part = self._program.subset(blocks).merged()
        row, inequality = part.layout.row, layout.inequality[part.layout.row]
        center = layout.total(np.where(np.isin(layout.block, blocks), usage, 0.0))[row]
        weight = LIGHT_PENALTY * part.layout.natural_weight()
        subproblem = Subproblem(multipliers[row], weight, center)
        own = standard_form(part, inequality)
        hessian, linear_cost, _ = own.objective(subproblem, costs=True)
        scale = max(np.abs(linear_cost).max(), hessian.max()) or 1.0
        conic, position, size = coupled(own, center, inequality)
        slack = -layout.residual(usage)[row]
        is_slack = inequality & (slack > layout.total(np.abs(usage))[row])
        self.solves += len(blocks)
        for solution in solutions(own, hessian / scale, linear_cost / scale, self._deadline):
            if solution.status != "solved" or solution.duals is None:
                continue
            used = own.entry_slope * solution.v[own.entry_column] + own.entry_offset
            duals = np.zeros(len(conic.rhs))
            duals[np.delete(np.arange(len(duals)), position)] = scale * solution.duals[: len(own.rhs)]
            prices = subproblem.price + weight * (used - center)
            # Complementary slackness, where a limit such as 1e9 would multiply the solver's noise.
            prices[is_slack & (prices * slack > allowance)] = 0.0
            duals[position] = size * prices
            proof = conic.lagrangian.bound(
                own.hessian, own.linear_cost, duals, solution.v, allowance=allowance
            )
            if proof.value > -np.inf:
                moved = multipliers.copy()
                moved[row] = proof.multipliers[position] / size
                parts = np.append(moved[row] * center, [proof.value, own.constant])
                return Bound(float(parts.sum() - ROUNDING * np.abs(parts).sum()), moved)
        return None

    def _penalised(self, bound: Bound, usage: Floats, costs: bool) -> tuple[Ints, Floats, Floats]:
        """Solve the loose blocks under a light penalty.

        Returns their entries, the change of price at which each solution is exactly optimal, and all blocks'
        lower bounds.
        """
        layout = self.layout
        entries = layout.entries(bound.loose)
        weight = LIGHT_PENALTY * layout.natural_weight()[entries]
        subproblem = Subproblem(bound.multipliers[layout.row[entries]], weight, usage[entries])
        solved = self.blocks.evaluate_dual(subproblem, bound.loose, costs=costs)
        self.solves += len(bound.loose)
        lower_bounds = bound.lower_bounds.copy()
        lower_bounds[bound.loose] = solved.lower_bound
        shift = weight * (subproblem.lifted(solved.usage, layout.convex[entries]) - usage[entries])
        return entries, shift, lower_bounds

    def _total(self, lower_bounds: Floats, multipliers: Floats) -> float:
        priced_rhs = multipliers * self.layout.rhs
        rounding = ROUNDING * (np.abs(lower_bounds).sum() + np.abs(priced_rhs).sum())
        value = float(lower_bounds.sum() - priced_rhs.sum() - rounding)
        return value if np.isfinite(value) else -np.inf
