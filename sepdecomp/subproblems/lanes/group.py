"""One group's part of the interior-point method: its share of the iterate, and the steps that it runs."""

from typing import NamedTuple

import numpy as np

from sepdecomp.subproblems.barrier.newton import OWN_STEP_FRACTION
from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.lanes import ldl, passes
from sepdecomp.subproblems.lanes.arena import Arena
from sepdecomp.subproblems.lanes.execution import Totals
from sepdecomp.subproblems.lanes.packing import NEGATIVE, GroupLayout, Layout, in_lanes, shared_between_packs
from sepdecomp.subproblems.lanes.patterns import Graph
from sepdecomp.subproblems.lanes.solver import GroupSystem, kernel
from sepdecomp.utilities.arrays import Floats, Ints

HAS_LOWER = 1
HAS_UPPER = 2
EQUALITY = NEGATIVE
INEQUALITY = 2 * NEGATIVE
"""A node's kind is the sum of those that apply, which sorts a block's nodes as `passes` needs them."""
DIRECTIONS = 3
"""The present direction, a trial, and a refinement of that, which may turn out worse."""


class Stored(NamedTuple):
    """Which of a group's arrays hold a direction and its aim."""

    direction: int
    aim: int


def kkt_graph(problem: GraphForm) -> Graph:
    """Return the pattern of the KKT matrix, whose upper triangle has the rows of A as its columns."""
    kind = np.zeros(len(problem.cost), dtype=np.uint8)
    below, above = problem.bounded
    kind[below] += HAS_LOWER
    kind[above] += HAS_UPPER
    is_equality = (problem.lower >= problem.upper)[problem.columns :]
    kind[problem.columns :] += np.where(is_equality, np.uint8(EQUALITY), np.uint8(INEQUALITY))
    start = np.concatenate([np.zeros(problem.columns, dtype=np.int64), problem.matrix.indptr])
    return Graph(start, problem.matrix.indices, kind, problem.block)


def _program(problem: GraphForm, layout: Layout, part: GroupLayout) -> tuple[passes.Program, Ints]:
    """Return a group's costs and bounds, and its `BarrierGroup.bounds`."""
    size = layout.size
    packs = part.group.packs.reshape(-1, ldl.FIELDS)
    nodes = part.nodes.reshape(len(part.nodes), -1)
    fields = np.zeros((len(packs), passes.PROGRAM_FIELDS), dtype=np.int64)
    slots, signs, variables, bounds = [], [], [], []
    done = listed = 0
    for run in part.runs:
        count = len(run.components)
        first, own, _, _, positive = packs[done, : ldl.LIVE]
        kind = np.roll(layout.analysis.kind[first : first + own], -positive)
        base = packs[done : done + count, ldl.NODE] - (own - positive)
        variables.append(nodes[base[:, None] + np.arange(own)] % size)
        slot, is_upper = np.nonzero(kind[:, None] & np.array([HAS_LOWER, HAS_UPPER]))
        bounds.append(variables[-1][:, slot] + (size * is_upper[:, None]).astype(np.int32))
        fields[done : done + count, passes.EQUALITIES] = (kind == EQUALITY).sum()
        fields[done : done + count, passes.BOUNDS] = len(slot)
        fields[done : done + count, passes.FIRST_BOUND] = listed
        listed += len(slot)
        slots.append(slot)
        signs.append(1.0 - 2.0 * is_upper)
        done += count
    fields[:, passes.BOUND] = np.cumsum(fields[:, passes.BOUNDS]) - fields[:, passes.BOUNDS]
    cost, fields[:, passes.COST] = shared_between_packs([problem.cost[each] for each in variables])
    quadratic, fields[:, passes.QUADRATIC] = shared_between_packs(
        [problem.quadratic[each] for each in variables]
    )
    live = in_lanes([(np.arange(nodes.shape[1]) < packs[:, ldl.LIVE, None]) + 0.0])
    tied = in_lanes([1.0 - problem.steps_alone[run.components] for run in part.runs])
    slot = np.concatenate(slots).astype(np.uint32)
    program = passes.Program(fields.reshape(-1), slot, np.concatenate(signs), cost, quadratic, live, tied)
    return program, in_lanes(bounds)


class BarrierGroup(GroupSystem):
    """A group's iterate and directions. Each public method is one round between coordinator and blocks.

    Attributes
    ----------
    bounds : array
        The variable of each bound in each lane, plus the size of v for an upper one.
    """

    def __init__(self, problem: GraphForm, layout: Layout, part: GroupLayout) -> None:
        super().__init__(layout, part, layout.shared_values(part, problem.matrix.data))
        self._program, self.bounds = _program(problem, layout, part)
        self._bound_count = len(self.bounds)
        self._regularisation = 0.0

    def allocate(self, arena: Arena) -> None:
        super().allocate(arena)
        by_bound = (self._bound_count, *self.shape[1:])
        program = self._program
        self._program = program._replace(
            cost=arena.copy(program.cost), quadratic=arena.copy(program.quadratic)
        )
        shapes = self.shape, by_bound, by_bound, self.shape
        self._point = passes.Point._make([*map(arena.zeros, shapes), self.diagonal])
        self._directions = [arena.zeros(self.shape) for _ in range(DIRECTIONS - 1)]
        # Only refinement writes to the last, and until then it takes no memory.
        self._directions.append(np.zeros(self.shape))
        self._aims = [arena.zeros(by_bound) for _ in range(2)]
        self._by_block = [self.zeros(4 * len(program.live)) for _ in range(DIRECTIONS)]

    def set_iterate(self, *arrays: Floats) -> None:
        """Take the values, the slacks and the bounds' multipliers. A `move` has to follow."""
        for own, given in zip(self._point[:3], arrays, strict=True):
            own[:] = given

    def get_iterate(self) -> tuple[Floats, ...]:
        """Return what `set_iterate` takes."""
        return self._point[:3]

    def factor_for_predictor(self, regularisation: float, into: int) -> Totals:
        """Run `factor` and then `begin` the predictor, while the factor is in cache. Join their results."""
        self._regularisation = regularisation
        factored = self.factor(regularisation)
        begun = self.begin(passes.PREDICTOR, np.zeros(4), Stored(0, into), into)
        return Totals(*map(np.concatenate, zip(factored, begun, strict=True)))

    def begin(self, kind: int, constants: Floats, last: Stored, into: int) -> Totals:
        """Set an aim and substitute forward. Return the border's share, and the right-hand side's size."""
        largest = self.zeros(1)
        kernel(passes.right_hand_side)(
            self.group,
            self._program,
            self._point,
            kind,
            constants,
            self._directions[last.direction],
            self._aims[last.aim],
            self._aims[into],
            self.work,
            largest,
        )
        return Totals(self.forward().sums, largest.reshape(1, -1).max(axis=1))

    def finish(self, border_solution: Floats, into: Stored, corrected: int | None) -> Totals:
        """Substitute back, and return the totals of `passes.complete_direction`, after the border's share."""
        self.backward(border_solution)
        border = np.zeros(self.border_size)
        totals = self.zeros(passes.DIRECTION_SUMS + 3)
        kernel(passes.complete_direction)(
            self.structure,
            self.group,
            self._program,
            self._point,
            self._regularisation,
            corrected is not None,
            self._directions[corrected or 0],
            self._directions[into.direction],
            self._aims[into.aim],
            self.work,
            border,
            self._by_block[into.direction],
            totals,
        )
        return _over_lanes(border, totals, passes.DIRECTION_SUMS)

    def product_change(self, primal: float, dual: float, along: Stored) -> Totals:
        """Return what a step would add to the sum of s z."""
        by_block = self._by_block[along.direction]
        steps = self._steps(primal, along)
        change = steps * (by_block[1::4] + dual * by_block[3::4]) + dual * by_block[2::4]
        return Totals(np.array([change.sum()]), np.zeros(0))

    def move(self, primal: float, dual: float, along: Stored | None, border_point: Floats) -> Totals:
        """Take a step, if any. Return the totals of `passes.take_step`, after the border's share."""
        stored = along or Stored(0, 0)
        border = np.zeros(self.border_size)
        totals = self.zeros(passes.STEP_SUMS + 2)
        kernel(passes.take_step)(
            self.structure,
            self.group,
            self._program,
            self._point,
            self.zeros(0) if along is None else self._steps(primal, along),
            dual,
            self._directions[stored.direction],
            self._aims[stored.aim],
            border_point,
            border,
            totals,
        )
        return _over_lanes(border, totals, passes.STEP_SUMS)

    def _steps(self, primal: float, along: Stored) -> Floats:
        """Return each block's primal step: the common one, or its own if that would cross a bound."""
        longest = 1 / self._by_block[along.direction][::4].clip(1e-30)
        return np.where((self._program.tied == 0) & (primal >= longest), OWN_STEP_FRACTION * longest, primal)


def _over_lanes(border: Floats, totals: Floats, sums: int) -> Totals:
    """Reduce a pass's totals, of which the first few are sums and the rest maxima, over the lanes."""
    by_lane = totals.reshape(len(totals), -1)
    return Totals(np.concatenate([border, by_lane[:sums].sum(axis=1)]), by_lane[sums:].max(axis=1))
