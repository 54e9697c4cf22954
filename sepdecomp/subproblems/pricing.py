"""The pricing problems of column generation, for the blocks in this process.

Linear blocks go to HiGHS: first their relaxations, many small blocks to one instance, and then branch and
bound on each block whose vertex is fractional. Other blocks take their usual route.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sepdecomp.compiler.form import BlockForm
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.subproblems.integer_block import IntegerBlock, Relaxation
from sepdecomp.subproblems.linear import linear_blocks
from sepdecomp.utilities.arrays import Floats, Ints, geometric_mean_by, members, sum_by

BATCH_COLUMNS = 1000
"""Blocks share one HiGHS instance up to about this many columns, since a call has a fixed cost."""
INTEGRALITY = 1e-9
"""A vertex this close to whole numbers needs no branching."""
CANCELLATION = 1e-12
"""A priced cost below this share of its terms is rounding, which must not make a block unbounded."""


class Pricer:
    """Prices some of a form's blocks. `use_highs` is False where the user has named another solver."""

    def __init__(self, form: BlockForm, threads: int, *, use_highs: bool) -> None:
        self._form = form
        self._threads = threads
        self._by_highs = linear_blocks(form) & use_highs
        self._relaxations: dict[bytes, Relaxation] = {}
        self._integer_blocks: dict[int, IntegerBlock] = {}

    def propose(
        self,
        blocks: Blocks,
        subproblem: Subproblem,
        chosen: Ints,
        *,
        costs: bool,
        max_nodes: int,
        halted: Callable[[], bool],
    ) -> Proposals:
        """Do what `Blocks.propose` does, for the `blocks` that hold this form."""
        form = self._form
        entries = members(form.entry_start, chosen)
        subproblem = subproblem.placed(entries, len(form.offset))
        x = np.zeros(len(form.cost))
        lower_bound = np.full(form.blocks, -np.inf)
        is_ray = np.zeros(form.blocks, dtype=bool)
        cost, scale = self._priced_costs(subproblem.price, costs=costs)
        is_ray[self._solve_relaxations(chosen[self._by_highs[chosen]], cost, x, halted)] = True
        linear = chosen[self._by_highs[chosen]]
        others = chosen[~self._by_highs[chosen]]
        if len(others):
            lower_bound[others] = _price_by_solvers(blocks, subproblem, others, costs=costs)
            columns = members(form.column_start, others)
            x[columns] = blocks.values()[columns]
        if len(linear):
            bounded = linear[~is_ray[linear]]
            lower_bound[bounded] = sum_by(form.owner, cost * x, form.blocks)[bounded]
            self._branch(bounded, cost, x, lower_bound, max_nodes, halted)
            constant = sum_by(blocks.layout.block, subproblem.price * form.offset, form.blocks)
            lower_bound[bounded] = (lower_bound * scale + constant)[bounded]
            blocks.solves += len(linear)
        usage, block_cost = form.evaluate(x)
        usage -= form.offset * is_ray[blocks.layout.block]
        values = x[members(form.column_start, chosen)]
        return Proposals(values, usage[entries], block_cost[chosen], is_ray[chosen], lower_bound[chosen])

    def _priced_costs(self, price: Floats, *, costs: bool) -> tuple[Floats, Floats]:
        """Return each column's cost at the prices over its block's scale, and those scales."""
        form = self._form
        cost = form.cost * costs + price @ form.use
        terms = np.abs(form.cost) * costs + np.abs(price) @ abs(form.use)
        cost[np.abs(cost) <= CANCELLATION * terms] = 0.0
        scale = geometric_mean_by(form.owner, terms, form.blocks)
        scale[scale == 0] = 1.0
        return cost / scale[form.owner], scale

    def _solve_relaxations(
        self, blocks: Ints, cost: Floats, x: Floats, halted: Callable[[], bool]
    ) -> list[int]:
        """Write each block's vertex or ray into x, and return the blocks with a ray.

        A continuous block that HiGHS fails on goes to the usual solvers from then on.
        """
        form = self._form
        unbounded: list[int] = []

        def solve(batch: Ints) -> None:
            if halted():
                raise Halt
            key = batch.tobytes()
            if key not in self._relaxations:
                self._relaxations[key] = Relaxation(form.subset(batch))
            columns = members(form.column_start, batch)
            status, values = self._relaxations[key].solve(cost[columns])
            if status != "optimal" and len(batch) > 1:
                for half in np.array_split(batch, 2):
                    solve(half)
            elif values is None:
                if status == "infeasible" or form.integer[columns].any():
                    raise _failure(int(batch[0]), status)
                self._by_highs[batch] = False
            else:
                x[columns] = values
                if status == "unbounded":
                    unbounded.append(int(batch[0]))

        if not len(blocks):
            return unbounded
        batch_of = np.cumsum(np.diff(form.column_start)[blocks]) // BATCH_COLUMNS
        self._for_each(solve, np.split(blocks, np.flatnonzero(np.diff(batch_of)) + 1))
        return unbounded

    def _branch(
        self,
        blocks: Ints,
        cost: Floats,
        x: Floats,
        lower_bound: Floats,
        max_nodes: int,
        halted: Callable[[], bool],
    ) -> None:
        """Replace the fractional vertices in x by integer points, and raise those blocks' bounds."""
        form = self._form
        is_fractional = form.integer & (np.abs(x - np.round(x)) > INTEGRALITY)

        def solve(block: int) -> None:
            if halted():
                raise Halt
            if block not in self._integer_blocks:
                self._integer_blocks[block] = IntegerBlock(form.subset(np.array([block])))
            columns = slice(form.column_start[block], form.column_start[block + 1])
            solution = self._integer_blocks[block].solve(cost[columns], max_nodes, halted)
            if solution.x is None:
                raise Halt if halted() else _failure(block, solution.status)
            x[columns] = solution.x
            lower_bound[block] = max(lower_bound[block], solution.bound)

        self._for_each(solve, np.intersect1d(blocks, form.owner[is_fractional]).tolist())

    def _for_each(self, task: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Run tasks on threads, which pays because HiGHS releases the interpreter lock."""
        items = list(items)
        if self._threads == 1 or len(items) < 2:
            for item in items:
                task(item)
            return
        with ThreadPoolExecutor(self._threads) as executor:
            list(executor.map(task, items))


def _failure(block: int, status: str) -> BlockFailure:
    if status == "infeasible":
        return BlockFailure(block, status)
    return BlockFailure(block, "failed", f"HiGHS: {status}")


def _price_by_solvers(blocks: Blocks, subproblem: Subproblem, chosen: Ints, *, costs: bool) -> Floats:
    """Solve blocks, the unbounded ones under the proximal term, and return their lower bounds."""
    layout = blocks.layout
    entries = layout.entries(chosen)
    subproblem = subproblem[entries]
    lower_bound = blocks.evaluate_dual(
        Subproblem.at_prices(subproblem.price), chosen, costs=costs
    ).lower_bound
    if costs:
        is_unbounded = np.repeat(~np.isfinite(lower_bound), np.diff(layout.start)[chosen])
        blocks.solve(
            Subproblem(subproblem.price, subproblem.weight * is_unbounded, subproblem.prox_center), chosen
        )
    return lower_bound
