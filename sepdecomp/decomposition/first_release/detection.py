"""The detection of release 0.1.0.

Candidates come from the classes of rows and columns, and from the leading part of several rankings.
Each is rated by the share of the matrix that would lie outside the border and the blocks.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sepdecomp.decomposition.graph import Border, Graph
from sepdecomp.utilities.arrays import Bools, Floats, Ints, max_by, sum_by

MIN_RATING = 0.25
MAX_CONCENTRATION = 0.62
"""Of the sum of the blocks' squared shares: two blocks may be as uneven as three to one, but no more."""
COLUMNS_A_ROW = 4
"""With this many columns for each row, a problem with no other structure has all its rows for a border."""
RANKED_DISCOUNT, SHARING_DISCOUNT = 0.9, 0.9
"""A border that cuts across classes, and one that needs copies, must be clearly better to be chosen."""
GOOD_ENOUGH = 0.99
MAX_CLASSES, MAX_COMBINED_CLASSES = 40, 6


class _Candidate(NamedTuple):
    rating: float
    border: Border


def detect(graph: Graph) -> Border | None:
    """Return the best border that was found, or None if none leaves balanced blocks."""
    rater, nothing = _Rater(graph), graph.no_border()
    everything = nothing._replace(edges=rater.movable["edges"])
    rows, columns = int(everything.edges.sum()), int(graph.own.sum())
    few_rows = COLUMNS_A_ROW * rows <= columns or rows <= min(2, columns - 1)
    # This is how well it would do to make every row a coupling row.
    fallback = 1 - rows / columns if few_rows and rater.concentration(everything) <= MAX_CONCENTRATION else 0
    best = _Search(rater, nothing, "edges").run(thorough=fallback < SHARING_DISCOUNT)
    if max(best.rating, fallback) < SHARING_DISCOUNT:
        # A problem with both classes of border shows neither alone, so its densest columns are tried first.
        starts = [nothing._replace(columns=shared) for shared in _densest_columns(rater)]
        for start, side in (nothing, "columns"), *((start, "edges") for start in starts):
            if rater.ceiling(start) > best.rating:
                found = _Search(rater, start, side).run(thorough=True)
                best = found if found.rating > max(best.rating, fallback) else best
    return best.border if best.rating >= MIN_RATING else everything if fallback else None


class _Rater:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.degree = {
            "edges": np.diff(graph.start),
            "columns": np.bincount(graph.column, minlength=len(graph.own)),
        }
        self.movable = {
            "edges": graph.removable & (self.degree["edges"] > 1),
            "columns": graph.own & ~graph.pinned & (self.degree["columns"] > 1),
        }
        # Cones and terms count as the fewest rows that would link the same columns.
        fixed = graph.parts(~graph.removable[graph.edge]).of_column[graph.own]
        self._rows = self.movable["edges"].sum() + len(fixed) - np.count_nonzero(np.bincount(fixed))
        self._columns = len(fixed)

    def ceiling(self, border: Border) -> float:
        """Return the rating that a border would have with infinitely many blocks."""
        rows, columns = np.count_nonzero(border.edges), np.count_nonzero(border.columns)
        sharing = SHARING_DISCOUNT * (1 - columns / self._columns) if columns else 1.0
        return float((1 - rows / max(self._rows, 1)) * sharing)

    def sizes(self, border: Border) -> tuple[Ints, Floats]:
        """Return each column's part, and each part's share of the work."""
        graph = self.graph
        inside = graph.inside(border)
        parts = graph.parts(inside)
        work = np.bincount(graph.column[inside], minlength=len(graph.own)) + graph.own
        sizes = sum_by(parts.of_column, np.where(border.columns, 0.0, work), parts.total)
        # Terms that hold only shared columns all go to the columns' owners, so they count as one part.
        stray = np.bincount(parts.of_column[graph.own & ~border.columns], minlength=parts.total) == 0
        sizes = np.append(np.where(stray, 0.0, sizes), sizes[stray].sum())
        return parts.of_column, sizes / max(sizes.sum(), 1)

    def concentration(self, border: Border) -> float:
        shares = self.sizes(border)[1]
        return float(shares @ shares) or 1.0

    def rating(self, border: Border) -> float:
        """Return the rating, which is zero for unbalanced blocks."""
        ceiling = self.ceiling(border)
        concentration = self.concentration(border) if ceiling else 1.0
        return ceiling * (1 - concentration) if concentration <= MAX_CONCENTRATION else 0.0


class _Search:
    """The search along one side of the graph, ``"edges"`` or ``"columns"``, with the other side held."""

    def __init__(self, rater: _Rater, start: Border, side: str) -> None:
        self._rater, self._start, self._side = rater, start, side
        self._movable = np.flatnonzero(rater.movable[side])
        self._best = _Candidate(rater.rating(start), start)

    def run(self, *, thorough: bool) -> _Candidate:
        for chosen in self._classes():
            self._try(chosen)
        for ranking in self._rankings(thorough):
            if len(self._movable) < 2 or self._best.rating >= RANKED_DISCOUNT * self._rater.ceiling(
                self._start
            ):
                break
            ranked = self._movable[ranking()[self._movable].argsort(kind="stable")]
            self._scan(ranked[: len(ranked) // 2])
        return self._trimmed() if self._side == "edges" else self._best

    def _with(self, chosen: Ints) -> Border:
        mask: Bools = np.zeros_like(self._rater.movable[self._side])
        mask[chosen] = True
        return self._start._replace(**{self._side: mask})

    def _try(self, chosen: Ints, discount: float = 1.0) -> float | None:
        """Return a border's rating, or None if it is too large to beat the best."""
        border = self._with(chosen)
        if discount * self._rater.ceiling(border) <= self._best.rating:
            return None
        rating = discount * self._rater.rating(border)
        if rating > self._best.rating:
            self._best = _Candidate(rating, border)
        return rating

    def _classes(self) -> Iterator[Ints]:
        """Yield unions of classes, the small ones of each classification first."""
        graph = self._rater.graph
        classifications = graph.edge_classes if self._side == "edges" else graph.column_classes
        degree = self._rater.degree[self._side]
        for numbers in (*classifications, degree):
            _, kind, counts = np.unique(numbers[self._movable], return_inverse=True, return_counts=True)
            if numbers is degree and len(counts) > MAX_COMBINED_CLASSES:
                continue
            density = sum_by(kind, degree[self._movable], len(counts)) / counts
            classes = (-density).argsort(kind="stable")[:MAX_CLASSES].tolist()
            widest = len(classes) if len(classes) <= MAX_COMBINED_CLASSES else 2 if len(classes) <= 12 else 1
            unions = {union for size in range(1, widest + 1) for union in combinations(classes, size)}
            unions |= {tuple(classes[:size]) for size in range(1, len(classes) + 1)}
            for union in sorted(unions, key=lambda union: (counts[list(union)].sum(), union)):
                yield self._movable[np.isin(kind, union)]

    def _rankings(self, thorough: bool) -> Iterator[Callable[[], Floats | Ints]]:
        """Yield keys to sort by, where the likeliest members of the border come first."""
        degree, graph = self._rater.degree[self._side], self._rater.graph
        yield lambda: -degree
        yield lambda: np.arange(len(degree))
        yield lambda: -np.arange(len(degree))
        if thorough:
            incidence = graph.incidence @ sp.diags_array(1.0 * ~self._start.columns)
            yield lambda: -_stretch(sp.csr_array(incidence if self._side == "edges" else incidence.T))

    def _scan(self, ranked: Ints, discount: float = RANKED_DISCOUNT) -> None:
        """Find the best leading part of a ranking: on a geometric grid first, and then around its peak."""
        grid = np.geomspace(1, len(ranked), 2 + int(2 * math.log2(len(ranked))))
        ratings: dict[int, float] = {}
        while new := sorted(set(np.rint(grid).astype(int).tolist()) - set(ratings), reverse=True):
            ratings |= dict.fromkeys(new, 0.0)
            for size in new:
                rating = self._try(ranked[:size], discount)
                if rating == 0:
                    break  # A smaller border leaves the blocks no more balanced.
                ratings[size] = rating or 0.0
            sizes = sorted(ratings)
            peak = max(range(len(sizes)), key=lambda place: ratings[sizes[place]])
            if ratings[sizes[peak]] <= self._best.rating / 2:
                return
            grid = np.linspace(sizes[max(peak - 1, 0)], sizes[min(peak + 1, len(sizes) - 1)], 6)

    def _trimmed(self) -> _Candidate:
        """Give back the rows of the best border that link the least."""
        graph, (rating, border) = self._rater.graph, self._best
        chosen = np.flatnonzero(border.edges)
        if len(chosen) < 2 or not rating or rating > GOOD_ENOUGH:
            return self._best
        part, shares = self._rater.sizes(border)
        rows = graph.incidence[chosen].tocoo()
        own = ~border.columns[rows.col]
        row, touched = np.divmod(
            np.unique(rows.row[own].astype(np.int64) * len(shares) + part[rows.col[own]]), len(shares)
        )
        harm = sum_by(row, shares[touched], len(chosen)) - max_by(row, shares[touched], len(chosen))
        ranked = chosen[(-harm).argsort(kind="stable")]
        discount = rating / self._rater.rating(border)
        self._try(chosen[harm > 1e-12], discount)
        if discount < 1:
            self._scan(ranked, discount)
        return self._best if self._best.border.edges.sum() == len(chosen) else self._trimmed()


def _densest_columns(rater: _Rater) -> Iterator[Bools]:
    """Yield the columns above the widest gap in degree, if that gap is wide."""
    degree = rater.degree["columns"] * rater.movable["columns"]
    levels = np.unique(degree[degree > 0])
    if len(levels) > 1 and (jumps := levels[1:] / levels[:-1]).max() >= 1.5:
        yield degree >= levels[1 + jumps.argmax()]


def _stretch(incidence: sp.csr_array, rounds: int = 5, sweeps: int = 30) -> Floats:
    """Return how far apart each row's columns lie, after random places have been smoothed along the rows.

    Columns of one block drift together, so the rows between blocks stay stretched. Those rows then get less
    weight, and the next round tells them apart better.
    """
    # A column of one row, and a row of one column, link nothing. They would only hold their neighbours still.
    incidence = incidence @ sp.diags_array(1.0 * (incidence.sum(axis=0) > 1))
    incidence = sp.csr_array(sp.diags_array(1.0 * (incidence.sum(axis=1) > 1)) @ incidence)
    width = np.maximum(incidence.sum(axis=1), 1)[:, None]
    generator, weight = np.random.default_rng(0), 1.0 / width
    stretch = np.zeros(incidence.shape[0])
    for _ in range(rounds):
        place = generator.standard_normal((incidence.shape[1], 8))
        total_weight = np.maximum(incidence.T @ weight, 1e-300)
        for _ in range(sweeps):
            place = incidence.T @ (weight * (incidence @ place) / width) / total_weight
        variance = incidence @ place**2 / width - (incidence @ place / width) ** 2
        stretch = np.maximum(variance, 0).sum(axis=1)
        stretch /= max(stretch.mean(), 1e-300)
        weight = 1.0 / (width * (0.05 + stretch[:, None]))
    return stretch
