"""The orders in which large neighbourhood search sets integer columns free.

Each rule gives every column a score, and the neighbourhood of size k frees the k integer columns of least
score. `rounding` is RENS (Berthold, 2014), and `differences` is RINS (Danna, Rothberg and Le Pape, 2005).
"""

from functools import cached_property

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import dijkstra

from sepdecomp.integer.problem import WholeProblem
from sepdecomp.subproblems.linear import integer_blocks, linear_part
from sepdecomp.utilities.arrays import Bools, Floats, Ints, sum_by

FRACTIONAL = 1e-3
"""An interior-point solution that is this near a whole number counts as integral."""
MAX_CONTINUOUS = 20_000
"""The most continuous columns that a neighbourhood of a plan frees in blocks whose integers stay fixed."""


def is_fractional(x: Floats) -> Bools:
    """Return whether each value is far from a whole number."""
    return np.abs(x - np.round(x)) > FRACTIONAL


class Neighbourhoods:
    """Scores columns by a fractional `guide`, a `plan` and the relaxation's prices."""

    def __init__(self, problem: WholeProblem, multipliers: Floats) -> None:
        self._problem = problem
        self._form = problem.program.form
        self._multipliers = multipliers

    def rounding(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The guide's fractional columns, the rest of their blocks by reduced cost, and then other blocks."""
        form = self._form
        fractional = form.integer & is_fractional(guide)
        in_fractional_block = np.isin(form.owner, form.owner[fractional])
        rank = self._reduced_cost_rank(random)
        by_block = random.random(form.blocks)[form.owner]
        return np.select([fractional, in_fractional_block], [0.0, 1 + rank], 2 + by_block)

    def differences(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The columns where the plan differs from the guide, and then those of small reduced cost."""
        differs = np.abs(guide - plan) > FRACTIONAL
        by_block = random.random(self._form.blocks)[self._form.owner]
        return np.where(differs, by_block, 1 + self._reduced_cost_rank(random))

    def blocks(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """Whole blocks at random, half of them among those where the plan differs from the guide."""
        form = self._form
        differs = sum_by(form.owner, np.abs(guide - plan) * form.integer, form.blocks) > FRACTIONAL
        odds = np.where(differs, 1 / max(differs.sum(), 1), 1 / max((~differs).sum(), 1))
        return (random.exponential(size=form.blocks) / odds)[form.owner]

    def window(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The columns nearest to a run of consecutive coupling rows, such as a few hours."""
        row = self._nearest_row
        return np.abs(row - random.choice(row[self._form.integer]) + random.uniform(-0.4, 0.4))

    def rows(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The plan's nonzeros and the columns of small reduced cost, near coupling rows taken at random."""
        row = self._nearest_row
        by_row = random.random(row.max() + 1)[row]
        return np.maximum(by_row, np.where(plan != 0, 0.0, 2 * self._reduced_cost_rank(random)))

    def continuous_beside(self, free: Bools, random: np.random.Generator) -> Bools:
        """Return the continuous columns to free with some integer ones.

        They are those of the same blocks, and as many more as the budget allows: blocks with no integer
        column first, as they add no branching.
        """
        form = self._form
        is_chosen = np.bincount(form.owner[free], minlength=form.blocks) > 0
        order = np.argsort(random.random(form.blocks) + integer_blocks(form))
        order = order[~is_chosen[order]]
        sizes = np.bincount(form.owner[~form.integer], minlength=form.blocks)
        is_chosen[order[np.cumsum(sizes[order]) <= MAX_CONTINUOUS]] = True
        return is_chosen[form.owner] & ~form.integer

    def _reduced_cost_rank(self, random: np.random.Generator) -> Floats:
        """Return each integer column's rank in [0, 1) by its reduced cost, perturbed so that calls differ."""
        integer = self._form.integer
        count = int(integer.sum())
        size = self._reduced_costs[integer] * random.lognormal(sigma=0.5, size=count)
        rank = np.zeros(len(integer))
        rank[np.flatnonzero(integer)[np.lexsort((random.random(count), size))]] = np.arange(count) / count
        return rank

    @cached_property
    def _reduced_costs(self) -> Floats:
        return np.abs(self._problem.reduced_costs(self._multipliers))

    @cached_property
    def _nearest_row(self) -> Ints:
        """Each column's first coupling row, or else that of the nearest column by the block's own rows."""
        form = self._form
        rows = self._problem.program.layout.rows
        count = len(form.cost)
        use = form.use.tocoo()
        first_row = np.full(count + 1, rows)
        np.minimum.at(first_row, use.col, form.entry_row[use.row])
        links = linear_part(form).matrix
        # A long row ties its columns together less closely than a short one.
        links.data = np.repeat(np.diff(links.indptr), np.diff(links.indptr)).astype(float)
        sources = np.flatnonzero(first_row < rows)
        if not len(sources) or not links.nnz:
            return first_row[:count]
        graph = block_array([[None, links.T], [links, None]], format="csr")
        nearest = dijkstra(graph, indices=sources, min_only=True, return_predecessors=True)[2][:count]
        return first_row[np.where(nearest < 0, count, nearest)]
