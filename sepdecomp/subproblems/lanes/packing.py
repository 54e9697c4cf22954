"""Puts the blocks of each pattern into packs, and the packs into groups of equal work."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sepdecomp.subproblems.lanes import ldl
from sepdecomp.subproblems.lanes.patterns import Components, Graph, number_distinct, segment_hashes, sort_by
from sepdecomp.subproblems.lanes.simd import WIDTH
from sepdecomp.subproblems.lanes.symbolic import analyse, upper_triangle
from sepdecomp.utilities.arrays import Floats, Ints, segment_ids, starts_of

NEGATIVE = 4
"""Nodes of this kind or above have negative pivots."""
GROUP_WORK = 5e6
"""The most `Analysis.work` in a group: enough to hide the cost of a call, yet little enough for the cache."""
MAX_PADDING = 0.25
MIN_SCALAR_WORK = 1e7
"""Blocks that are alone in their packs get scalar code, which is a second compilation, if their idle lanes
make up more than that share of the work, and they have this much work."""
SCHUR_SHARE = 0.05
"""Each group has its own copy of the Schur complement, whose size stays below this share of its work."""


class Run(NamedTuple):
    """Consecutive packs of one pattern, with the component in each lane of each."""

    pattern: int
    components: Ints


@dataclass(frozen=True)
class GroupLayout:
    """Where a group's numbers come from.

    Attributes
    ----------
    group : Group
        With no values yet, and room for each pack's own.
    nodes : array
        The node in each slot and lane. Ahead of each pack's own slots there is a second one for each negative
        node, for a row's activity. Those are given as the node plus the size of the matrix.
    factor_size : int
    """

    group: ldl.Group
    runs: list[Run]
    nodes: Ints
    factor_size: int
    work: float


class Layout:
    """A matrix's blocks in groups, and the pattern of its Schur complement.

    The number of groups is a multiple of `group_multiple`, if there are enough packs. It does not depend on
    the number of threads, and so no result does.

    Attributes
    ----------
    components : Components
    analysis : Analysis
    groups : list of GroupLayout
    schur_keys : array
        ``column * len(border) + row`` of each entry in the upper triangle of the Schur complement, sorted.
    diagonal_places, border_places : array
        The places among those of the border's diagonal, and of its own off-diagonal entries.
    """

    def __init__(
        self,
        graph: Graph,
        components: Components,
        *,
        group_multiple: int = 1,
        min_scalar_work: float = MIN_SCALAR_WORK,
    ) -> None:
        self.components = components
        self.analysis = analysis = analyse(components, graph.kind)
        self.size = len(graph.kind)
        self._place_schur()
        self._fields = self._pattern_fields()
        pattern, lanes, live = _packs(components.pattern, len(analysis.own))
        work = analysis.work[pattern]
        alone = live == 1
        if work[alone].sum() < max(MAX_PADDING * work.sum() * WIDTH / (WIDTH - 1), min_scalar_work):
            alone[:] = False
        share = max(GROUP_WORK, len(self.schur_keys) / SCHUR_SHARE)
        self.groups: list[GroupLayout] = []
        for chosen, width in (np.flatnonzero(~alone), WIDTH), (np.flatnonzero(alone), 1):
            if len(chosen):
                ends = np.cumsum(work[chosen])
                # A power of two divides evenly among the usual numbers of threads.
                count = 2 ** int(np.ceil(np.log2(max(ends[-1] / share, 1.0))))
                count += -count % group_multiple
                part = ((ends - work[chosen] / 2) * count / ends[-1]).astype(np.int64)
                for packs in np.split(chosen, np.flatnonzero(np.diff(part)) + 1):
                    self.groups.append(self._group(pattern[packs], lanes[packs, :width], live[packs]))

    def shared_values(self, part: GroupLayout, values: Floats) -> ldl.Group:
        """Return a group with off-diagonal values that will not change, given in the graph's order."""
        stored, start = shared_between_packs([values[self.entries(run)] for run in part.runs])
        packs = part.group.packs.copy()
        packs[ldl.VALUE :: ldl.FIELDS] = start
        return part.group._replace(packs=packs, values=stored)

    def entries(self, run: Run) -> Ints:
        """Return the position in the graph's `indices` of each value of each lane of some packs."""
        start = self.analysis.structure.entry_start[self.analysis.start[run.pattern : run.pattern + 2]]
        within = self.analysis.entry[start[0] : start[1], None]
        return self.components.entries[self.components.entry_start[run.components][:, None] + within]

    def _place_schur(self) -> None:
        """Find the Schur complement's pattern. Components with the same links share their places in it."""
        components = self.components
        size = len(components.border)
        same, first = number_distinct(segment_hashes(components.links, components.link_start))
        counts = np.diff(components.link_start)[first]
        start = np.empty(len(first), dtype=np.int64)
        keys = [np.arange(size) * (size + 1), np.sort(components.border_edges, axis=1) @ np.array([1, size])]
        placed = 0
        for count in np.unique(counts).tolist():
            chosen = np.flatnonzero(counts == count)
            links = components.links[components.link_start[first[chosen], None] + np.arange(count)]
            row, column = upper_triangle(count).T
            keys.append((links[:, column] * size + links[:, row]).reshape(-1))
            start[chosen] = placed + np.arange(len(chosen)) * len(row)
            placed += len(keys[-1])
        self.schur_keys, places = _distinct(np.concatenate(keys), size * size)
        self.diagonal_places, self.border_places, of_blocks = np.split(places, [size, len(places) - placed])
        self._schur_place = of_blocks.astype(np.uint32)
        self._schur_start = start[same]

    def _pattern_fields(self) -> Ints:
        """Return a row of `Group.packs` for each pattern, with sizes in the place of offsets."""
        analysis = self.analysis
        first = analysis.start[:-1]
        size = np.diff(analysis.start)
        positive = np.bincount(segment_ids(analysis.start)[analysis.kind < NEGATIVE], minlength=len(first))
        factor_start = analysis.structure.factor_start
        fields = np.zeros((len(first), ldl.FIELDS), dtype=np.int64)
        fields[:, ldl.FIRST] = first
        fields[:, ldl.OWN] = analysis.own
        fields[:, ldl.LINKS] = fields[:, ldl.LINK] = size - analysis.own
        fields[:, ldl.LEAVES] = analysis.leaves
        fields[:, ldl.POSITIVE] = positive
        fields[:, ldl.NODE] = size + analysis.own - positive
        fields[:, ldl.VALUE] = np.diff(analysis.structure.entry_start[analysis.start])
        fields[:, ldl.FACTOR] = factor_start[first + size] - factor_start[first + analysis.leaves]
        return fields

    def _group(self, pattern: Ints, lanes: Ints, live: Ints) -> GroupLayout:
        components = self.components
        packs = self._fields[pattern]
        factor_size = int(packs[:, ldl.FACTOR].sum())
        offsets = packs[:, ldl.NODE :]
        offsets[:] = np.cumsum(offsets, axis=0) - offsets
        packs[:, ldl.NODE] += packs[:, ldl.OWN] - packs[:, ldl.POSITIVE]
        packs[:, ldl.LIVE] = live
        schur_start = self._schur_start[lanes]
        packs[:, ldl.SAME_LINKS] = (live == lanes.shape[1]) & (schur_start == schur_start[:, :1]).all(axis=1)
        runs, nodes, links = [], [], []
        for some in np.split(np.arange(len(pattern)), np.flatnonzero(np.diff(pattern)) + 1):
            runs.append(run := Run(int(pattern[some[0]]), lanes[some]))
            first, own, count, _, positive = packs[some[0], : ldl.LIVE]
            local = self.analysis.local[first : first + own, None]
            inner = components.nodes[components.node_start[run.components][:, None] + local]
            linked = components.links[
                components.link_start[run.components][:, None] + np.arange(count)[:, None]
            ]
            parts = inner[:, positive:] + self.size, inner, components.border[linked]
            nodes.append(np.concatenate(parts, axis=1, dtype=np.int32))
            links.append(linked.reshape(-1))
        group = ldl.Group(
            packs=packs.reshape(-1),
            links=np.concatenate(links).astype(np.uint32),
            schur_start=schur_start.reshape(-1),
            schur_place=self._schur_place,
            values=np.zeros(0),
        )
        work = float(self.analysis.work[pattern].sum())
        return GroupLayout(group, runs, in_lanes(nodes), factor_size, work)


def in_lanes(parts: list[np.ndarray]) -> np.ndarray:
    """Join arrays whose last axis is the lanes into one of the two shapes that kernels take."""
    width = parts[0].shape[-1]
    return np.concatenate([part.reshape((-1, width) if width > 1 else -1) for part in parts])


def shared_between_packs(runs: list[Floats]) -> tuple[Floats, Ints]:
    """Store constants that are given by run, pack, position and lane, and return where each pack's start.

    A pack whose numbers are those of the pack before shares them. Scenarios often differ in their limits
    alone, and their matrix then stays in cache.
    """
    kept, sizes = [], []
    for values in runs:
        is_new = np.append(True, (values[1:] != values[:-1]).any(axis=(1, 2)))
        kept.append(values[is_new])
        sizes.append(np.stack([is_new * values.shape[1], np.full(len(values), values.shape[1])]))
    added, size = np.concatenate(sizes, axis=1)
    return in_lanes(kept), np.cumsum(added) - size


def _packs(pattern: Ints, patterns: int) -> tuple[Ints, Ints, Ints]:
    """Return each pack's pattern, the component in each of its lanes, and its number of live lanes."""
    components, start = sort_by(pattern, patterns)
    pack_start = starts_of(-(-np.diff(start) // WIDTH))
    of_pack = segment_ids(pack_start)
    first = start[of_pack] + WIDTH * (np.arange(len(of_pack)) - pack_start[of_pack])
    live = np.minimum(start[of_pack + 1] - first, WIDTH)
    lane = np.arange(WIDTH)
    return of_pack, components[first[:, None] + lane * (lane < live[:, None])], live


def _distinct(keys: Ints, limit: int) -> tuple[Ints, Ints]:
    """Return the distinct keys below a limit, and each key's place among them, with no sort if many occur."""
    if limit > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    occurs = np.zeros(limit, dtype=bool)
    occurs[keys] = True
    return np.flatnonzero(occurs), np.cumsum(occurs)[keys] - 1
