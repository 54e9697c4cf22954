"""A group whose objective has smooth terms. NumPy evaluates those, around the same compiled passes."""

import numpy as np

from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.lanes import ldl, passes
from sepdecomp.subproblems.lanes.execution import Totals
from sepdecomp.subproblems.lanes.group import BarrierGroup, Stored
from sepdecomp.subproblems.lanes.objective_terms import ObjectiveTerms, TermIndex
from sepdecomp.subproblems.lanes.packing import GroupLayout, Layout
from sepdecomp.utilities.arrays import Floats, segment_ids, starts_of


class SmoothGroup(BarrierGroup):
    """The terms' gradient goes into the linear cost before a step is evaluated, and their curvature after."""

    def __init__(self, problem: GraphForm, layout: Layout, part: GroupLayout, index: TermIndex) -> None:
        super().__init__(problem, layout, part)
        packs = self.group.packs.reshape(-1, ldl.FIELDS)
        fields = self._program.packs.reshape(-1, passes.PROGRAM_FIELDS)
        start = starts_of(packs[:, ldl.OWN])
        pack = segment_ids(start)
        within = np.arange(len(pack)) - start[pack]
        rows = (packs[:, ldl.OWN] - packs[:, ldl.POSITIVE])[pack]
        slot = packs[pack, ldl.NODE] - rows + within
        variables = part.nodes[slot] % layout.size
        fields[:, passes.COST] = start[:-1]
        self._program = self._program._replace(cost=problem.cost[variables])
        self.terms = ObjectiveTerms(index, variables.reshape(-1), self._program.live[pack].reshape(-1))

        # These count single numbers, not rows of lanes.
        lanes = variables[0].size
        position, lane = np.divmod(self.terms.places, lanes)
        self._slot = slot[position] * lanes + lane
        self._block = pack[position] * lanes + lane
        self._linear_cost = self._program.cost.reshape(-1)[self.terms.places]
        is_activity = (within < rows) & (within >= fields[pack, passes.EQUALITIES])
        self._activity_slot = self._slot[is_activity[position]]
        self._row_slot = (self._slot + packs[pack[position], ldl.OWN] * lanes)[is_activity[position]]

    def set_iterate(self, *arrays: Floats) -> None:
        """Take the tangent points too."""
        super().set_iterate(*arrays[:-1])
        self.terms.tangent_points = arrays[-1]

    def get_iterate(self) -> tuple[Floats, ...]:
        return *super().get_iterate(), self.terms.tangent_points

    def move(self, primal: float, dual: float, along: Stored | None, border_point: Floats) -> Totals:
        v = self._point.values.take(self._slot)
        if along is not None:
            steps = self._steps(primal, along).take(self._block)
            before = v
            v = before + steps * self._directions[along.direction].take(self._slot)
            self.terms.follow(before, v)
        at = self.terms.linearise(v)
        self._program.cost.reshape(-1)[self.terms.places] = self._linear_cost + at.gradient
        totals = super().move(primal, dual, along, border_point)
        self._point.residual.reshape(-1)[self._slot] += at.lag_gradient
        diagonal = self.diagonal.reshape(-1)
        diagonal[self._slot] += at.curvature
        diagonal[self._row_slot] = -1 / np.maximum(diagonal[self._activity_slot], passes.MIN_THETA)
        totals.sums[-2:] += at.intercept, at.lag
        return totals
