"""Finds a small border whose removal leaves many balanced blocks.

This is a heuristic. A border of b rows and shared columns, which leaves blocks with shares s_i of the work,
is rated

    (1 - cost(b)) (1 - sum_i s_i^2),

where cost(b) is b over the problem's rows, plus a charge for factoring a dense Schur complement of order b.
A shared column costs what a row does, as each is one row and column of that matrix.

Each search starts with all rows, or all columns, in the border. It offers them back to the blocks in groups,
by class or by some ranking, and a group goes back if that lowers cost(b) + sum_i s_i^2.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sepdecomp.decomposition.contraction import Contraction
from sepdecomp.decomposition.graph import Border, Graph
from sepdecomp.decomposition.groupings import by_class, by_rank, span, stretch
from sepdecomp.utilities.arrays import Bools, Ints

MIN_RATING = 0.25
"""Below this, a partition gains too little over a monolithic solve to be called a structure."""
FAIR_RATING = 0.6
"""Below this, the costlier searches run too."""
GOOD_RATING = 0.83
"""From here on, no further search starts."""
MAX_CONCENTRATION = 0.62
"""Of the sum of the blocks' squared shares: two blocks may be as uneven as three to one, but no more."""
COLUMNS_A_ROW = 4
"""With this many columns for each row, a problem with no other structure has all its rows for a border."""
VERY_FEW_ROWS = 0.1
"""With at most this many rows for each column, only classes of rows are tried against that border."""
RANKED_DISCOUNT = 0.9
"""A border that cuts across classes is harder to read, so it must be clearly better to be chosen."""
FLOPS_AN_ENTRY = 2e4
"""The dense flops that take as long as a pass spends on one entry of the blocks."""
MAX_SCHUR_COST = 0.25
"""The charge for the Schur complement is capped, as a very large one is factored sparsely."""
DENSE_COLUMN_RATIO = 1.5
"""The least jump in degree that sets a group of dense columns apart from the others."""
MAX_DENSITY = 0.6
"""Where the average column lies in this share of the edges, no small set of columns can separate them."""
MIN_TRIMMED_SHARE = 0.25
"""Trimming is skipped where even a border of this share of the size would not win."""
SMALL_GRAPH = 5_000
"""Up to this many entries, the costlier searches take a few milliseconds, and always run."""
ROUNDING = 1e-12


class _Candidate(NamedTuple):
    rating: float
    border: Ints


def detect(graph: Graph) -> Border | None:
    """Return the best border that was found, or None if none leaves balanced blocks."""
    border = _Search(graph).run()
    if border is None:
        return None
    marked = np.zeros(len(graph.own) + len(graph.removable), dtype=bool)
    marked[border] = True
    return Border(marked[len(graph.own) :], marked[: len(graph.own)])


class _Search:
    """The searches on one graph. Its vertices are the columns, followed by the edges."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        columns = len(graph.own)
        self._degree = np.append(np.bincount(graph.column, minlength=columns), np.diff(graph.start))
        movable = np.append(graph.own & ~graph.pinned | graph.levels, graph.removable) & (self._degree > 1)
        is_edge = np.arange(len(movable)) >= columns
        self._edges = movable & is_edge
        self._columns = movable & ~is_edge
        if self._degree[:columns][graph.own].mean() > MAX_DENSITY * np.count_nonzero(
            self._degree[columns:] > 1
        ):
            self._columns[:columns] &= graph.levels
        self._size = np.ones(len(movable))
        if graph.rewriting_cost is not None:
            self._size[columns:] = np.maximum(graph.rewriting_cost, 1.0)
        # Cones and terms count as the fewest rows that would link the same columns.
        linked = graph.parts(~graph.is_row[graph.edge]).of_column[graph.own]
        rows = np.count_nonzero(graph.is_row & movable[columns:])
        self._rows = max(int(rows + len(linked) - np.count_nonzero(np.bincount(linked))), 1)
        self._best = _Candidate(0.0, np.zeros(0, dtype=np.int64))

    def run(self) -> Ints | None:
        """Return the vertices of the best border."""
        for _ in self._searches():
            if self._best.rating >= GOOD_RATING:
                break
        if self._best.rating >= MIN_RATING:
            return self._best.border
        everything = self._all_edges
        return everything.border if everything is not None and self._has_few_rows(everything) else None

    @cached_property
    def _all_edges(self) -> Contraction | None:
        """The graph with every removable edge in the border, if there is one."""
        return Contraction.of(self._graph, self._edges) if self._edges.any() else None

    def _searches(self) -> Iterator[None]:
        """Run the searches one at a time, the cheap and the likely ones first."""
        graph, degree = self._graph, self._degree
        before = np.zeros(len(graph.own), dtype=np.int64)
        after = np.zeros(len(graph.removable), dtype=np.int64)
        position = np.arange(len(degree))
        dense = self._dense_columns()
        dense[: len(graph.own)] |= graph.levels
        if degree[dense].sum() >= degree[self._edges].max(initial=0):
            self._trim(Contraction.of(graph, dense), whole_classes=True)
            yield
        everything = self._all_edges
        if everything is not None:
            edges = everything.border
            for classes in graph.edge_classes:
                self._return_classes(everything, np.append(before, classes))
                yield
            self._return_classes(everything, degree)
            yield
            if self._has_few_rows(everything) and self._size[edges].sum() <= VERY_FEW_ROWS * graph.own.sum():
                return
        columns = Contraction.of(graph, self._columns) if self._columns.any() else None
        if columns is not None:
            for classes in graph.column_classes:
                self._return_classes(columns, np.append(classes, after))
                yield
            self._return_ranked(columns, -degree)
            yield
        if everything is not None:
            for key in np.append(before, -span(graph)), position, -position:
                self._return_ranked(everything, key)
                yield
        if everything is not None and dense.any():
            # A problem with both kinds of border shows neither alone.
            both = Contraction.of(graph, self._edges | dense)
            for classes in graph.edge_classes[:1]:
                self._return_classes(both, np.append(before - 1, classes))
                yield
            self._return_ranked(both, np.where(dense, -len(graph.column), -degree))
            yield
        if self._best.rating < FAIR_RATING and columns is not None:
            for key in position, -position:
                self._return_ranked(columns, key)
                yield
        is_small = len(graph.column) <= SMALL_GRAPH
        if (self._best.rating < FAIR_RATING or is_small) and everything is not None:
            self._return_ranked(everything, np.append(before, -stretch(graph.incidence)))
            yield
        if self._best.rating < MIN_RATING and columns is not None:
            self._return_ranked(columns, np.append(-stretch(graph.incidence.T.tocsr()), after))
            yield

    def _has_few_rows(self, everything: Contraction) -> bool:
        rows, columns = self._size[everything.border].sum(), self._graph.own.sum()
        few = COLUMNS_A_ROW * rows <= columns or len(everything.border) <= min(2, columns - 1)
        return bool(few and everything.block_concentration <= MAX_CONCENTRATION)

    def _dense_columns(self) -> Bools:
        """Mark the columns above the widest gap in degree, if that gap is wide."""
        degree = self._degree * self._columns
        levels = np.flatnonzero(np.bincount(degree)[1:]) + 1
        jumps = levels[1:] / levels[:-1]
        if jumps.max(initial=0.0) < DENSE_COLUMN_RATIO:
            return np.zeros_like(self._columns)
        return degree >= levels[1 + jumps.argmax()]

    def _cost(self, border: Ints) -> float:
        order = float(self._size[border].sum())
        schur = order**3 / 3
        return order / self._rows + MAX_SCHUR_COST * schur / (
            schur + FLOPS_AN_ENTRY * max(len(self._graph.column), 1)
        )

    def _loss(self, state: Contraction) -> float:
        return self._cost(state.border) + state.concentration

    def _rate(self, state: Contraction, discount: float) -> float:
        """Return a border's rating, which is zero for unbalanced blocks, and keep the best border."""
        concentration = state.block_concentration
        if concentration > MAX_CONCENTRATION:
            return 0.0
        rating = discount * max(1 - self._cost(state.border), 0.0) * (1 - concentration)
        if rating > self._best.rating + ROUNDING:
            self._best = _Candidate(rating, state.border)
        return rating

    def _return_classes(self, start: Contraction, classes: Ints) -> None:
        groups, whole = by_class(classes[start.border], self._degree[start.border])
        self._trim(self._return_groups(start, groups, 1.0 if whole else RANKED_DISCOUNT), whole_classes=whole)

    def _return_ranked(self, start: Contraction, key: np.ndarray) -> None:
        """Search along a ranking, where the likeliest members of the border have the least key."""
        self._trim(
            self._return_groups(start, by_rank(key[start.border]), RANKED_DISCOUNT), whole_classes=False
        )

    def _return_groups(self, state: Contraction, groups: Ints, discount: float) -> Contraction:
        """Offer each group of the border back in turn, and return where that ends."""
        self._rate(state, discount)
        for number in range(groups.max(initial=-1) + 1):
            returned = groups == number
            if not returned.any():
                continue
            trial = state.without(returned)
            self._rate(trial, discount)
            if trial.concentration <= MAX_CONCENTRATION and self._loss(trial) <= self._loss(state):
                state, groups = trial, groups[~returned]
        return state

    def _trim(self, state: Contraction, *, whole_classes: bool) -> None:
        """Give back single vertices: those that link nothing, and then those that link the least."""
        discount = 1.0 if whole_classes else RANKED_DISCOUNT
        if not (len(state.border) and self._is_promising(state, discount)):
            self._rate(state, discount)
            return
        gains = self._size[state.border] / self._rows
        for allowed, factor in (np.zeros(len(gains)), discount), (gains, RANKED_DISCOUNT):
            if self._is_promising(state, factor):
                returned = state.cheap_to_return(allowed)
                self._rate(state.without(returned), factor if returned.mean() < 0.5 else RANKED_DISCOUNT)

    def _is_promising(self, state: Contraction, discount: float) -> bool:
        """Say whether a border could be the best once it has been trimmed."""
        concentration = state.block_concentration
        ceiling = discount * (1 - concentration) * (1 - MIN_TRIMMED_SHARE * self._cost(state.border))
        return concentration <= MAX_CONCENTRATION and ceiling > self._best.rating
