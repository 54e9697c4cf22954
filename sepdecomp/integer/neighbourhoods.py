"""The orders in which large neighbourhood search sets integer columns free.

Each rule gives every column a score, and the neighbourhood of size k frees the k integer columns of least
score. `rounding` is RENS (Berthold, 2014), and `differences` is RINS (Danna, Rothberg and Le Pape, 2005).
"""

from functools import cached_property

import numpy as np

from sepdecomp.integer.problem import WholeProblem
from sepdecomp.subproblems.linear import integer_blocks, linear_part
from sepdecomp.utilities.arrays import Bools, Floats, Ints, sum_by

FRACTIONAL = 1e-3
"""An interior-point solution that is this near a whole number counts as integral."""
MAX_CONTINUOUS = 20_000
"""The most continuous columns that a neighbourhood of a plan frees in blocks whose integers stay fixed."""
MAX_DISTANCE = 3
"""How many of a block's own rows may lie between a column and the coupling row that it counts as near."""


def is_fractional(x: Floats) -> Bools:
    """Return whether each value is far from a whole number."""
    return np.abs(x - np.round(x)) > FRACTIONAL


class Neighbourhoods:
    """Scores columns by a fractional `guide`, a `plan` and the relaxation's prices.

    Attributes
    ----------
    decisions : array
        The integer columns that a neighbourhood chooses among. Where some of a block's appear in couplings,
        as on-or-off does, the others, such as start-ups, mostly follow from them and are left out.
    """

    def __init__(self, problem: WholeProblem, multipliers: Floats) -> None:
        self._problem = problem
        self._form = form = problem.program.form
        self._multipliers = multipliers
        movable = form.integer & (form.lower < form.upper)
        linking = movable & (np.bincount(form.use.indices, minlength=len(movable)) > 0)
        self._follows = movable & ~linking & self._in_blocks_of(linking)
        self.decisions = np.flatnonzero(movable & ~self._follows)

    def core(self, rule: str, guide: Floats, plan: Floats) -> Bools:
        """Return the columns that a rule frees in its classical form. Only RENS and RINS have any."""
        if rule == "rounding":
            return self._form.integer & is_fractional(guide)
        return self._form.integer & (np.abs(guide - plan) > FRACTIONAL) & (rule == "differences")

    def free_integers(
        self, rule: str, size: int, guide: Floats, plan: Floats, random: np.random.Generator
    ) -> Bools:
        """Return the integer columns of a rule's neighbourhood: `size` decisions, and what follows them."""
        score = getattr(self, rule)(guide, plan, random)[self.decisions]
        free = np.zeros(len(guide), dtype=bool)
        free[self.decisions[np.argsort(score, kind="stable")[:size]]] = True
        core = self.core(rule, guide, plan)
        return free | (self._follows & (core | self._in_blocks_of((free ^ core) & ~self._follows)))

    def rounding(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The guide's fractional columns, the rest of their blocks by reduced cost, and then other blocks."""
        form = self._form
        fractional = self.core("rounding", guide, plan)
        distance = np.abs(guide - np.round(guide))
        rank = self._reduced_cost_rank(random)
        by_block = random.random(form.blocks)[form.owner]
        return np.select([fractional, self._in_blocks_of(fractional)], [-distance, 1 + rank], 2 + by_block)

    def differences(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The columns where the plan differs from the guide, and then those of small reduced cost."""
        by_block = random.random(self._form.blocks)[self._form.owner]
        return np.where(self.core("differences", guide, plan), by_block, 1 + self._reduced_cost_rank(random))

    def blocks(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """Whole blocks at random, half of them among those where the plan differs from the guide."""
        form = self._form
        differs = sum_by(form.owner, np.abs(guide - plan) * form.integer, form.blocks) > FRACTIONAL
        odds = np.where(differs, 1 / max(differs.sum(), 1), 1 / max((~differs).sum(), 1))
        return (random.exponential(size=form.blocks) / odds)[form.owner]

    def window(self, guide: Floats, plan: Floats, random: np.random.Generator) -> Floats:
        """The columns nearest to a run of consecutive coupling rows, such as a few hours."""
        row = self._nearest_row
        return np.abs(row - random.choice(row[self.decisions]) + random.uniform(-0.4, 0.4))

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

    def _in_blocks_of(self, marked: Bools) -> Bools:
        """Return whether each column's block has a marked column."""
        form = self._form
        return (np.bincount(form.owner[marked], minlength=form.blocks) > 0)[form.owner]

    def _reduced_cost_rank(self, random: np.random.Generator) -> Floats:
        """Return each decision's rank in [0, 1) by its reduced cost, perturbed so that calls differ."""
        count = len(self.decisions)
        size = self._reduced_costs[self.decisions] * random.lognormal(sigma=0.5, size=count)
        rank = np.zeros(len(self._form.cost))
        rank[self.decisions[np.lexsort((random.random(count), size))]] = np.arange(count) / count
        return rank

    @cached_property
    def _reduced_costs(self) -> Floats:
        return np.abs(self._problem.reduced_costs(self._multipliers))

    @cached_property
    def _nearest_row(self) -> Ints:
        """Each column's first coupling row, or else that of the nearest columns by the block's own rows."""
        form = self._form
        rows = self._problem.program.layout.rows
        use = form.use.tocoo()
        nearest = np.full(len(form.cost), rows)
        np.minimum.at(nearest, use.col, form.entry_row[use.row])
        links = linear_part(form).matrix.tocoo()
        for _ in range(MAX_DISTANCE):
            of_link = np.full(links.shape[0], rows)
            np.minimum.at(of_link, links.row, nearest[links.col])
            unknown = nearest[links.col] == rows
            np.minimum.at(nearest, links.col[unknown], of_link[links.row[unknown]])
        return nearest
