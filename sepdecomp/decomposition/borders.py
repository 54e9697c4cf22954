"""Chooses what goes to the border besides the named couplings: rows, terms to rewrite, and shared columns."""

from dataclasses import replace
from itertools import islice

import numpy as np

from sepdecomp.decomposition.assignment import BlockAssignment, assigned
from sepdecomp.decomposition.detection import MAX_CONCENTRATION, detect
from sepdecomp.decomposition.graph import Border, Graph
from sepdecomp.decomposition.incidence import IncidenceStructure
from sepdecomp.modeling.printing import quoted
from sepdecomp.utilities.arrays import Bools

LARGE_BLOCK = 1000
FEW_BLOCKS = 10
"""Fewer blocks than this, of which one has over `LARGE_BLOCK` variables, are worth a look for rewrites."""
SMALL_BORDER = 0.05
"""Balanced blocks are split further only by rewrites of at most this many rows for each variable."""
MAX_REWRITES_A_COLUMN = 4
"""Beyond this many new rows for each variable, a problem is one of fitting data, and its terms stay whole."""
FILLED_SHARE = 0.9
"""A constraint with this share of its rows in the border goes there whole, and keeps its shape."""
MAX_SUSPECTS = 20


def detected_blocks(found: IncidenceStructure) -> BlockAssignment:
    """Return the blocks of the best border that detection finds. There may be only one."""
    graph = _without_hopeless_rewrites(found.graph)
    border = detect(graph)
    if border is None:
        whole = assigned(found, graph.no_border())
        shared = _by_consensus(found)
        return shared if shared.concentration < whole.concentration else whole
    for _, edges, marked in found.constraints_with(border.edges):
        if marked.mean() >= FILLED_SHARE:
            border.edges[edges] = True
    return assigned(found, border)


def given_blocks(found: IncidenceStructure, border: Border, *, named_shared: bool) -> BlockAssignment:
    """Return the blocks that a border leaves. If they are few, rewrite terms or share columns too."""
    graph = found.graph
    best = assigned(found, border)
    if best.concentration > MAX_CONCENTRATION and named_shared:
        best = assigned(found, border, every_term=True)
    is_coarse = best.shares.max() > LARGE_BLOCK and best.concentration > 1 / FEW_BLOCKS
    if best.concentration <= MAX_CONCENTRATION and not is_coarse:
        return best
    # The constraints that the user did not name stay with the blocks.
    rewritable = graph.removable & ~found.edges_of(found.declaration.constraints)
    rewritable |= border.edges
    rest = _without_hopeless_rewrites(replace(graph.without(border), removable=rewritable))
    if rest.removable.any() and (more := detect(replace(rest, pinned=np.True_))) is not None:
        assert graph.rewriting_cost is not None
        is_small = graph.rewriting_cost[more.edges].sum() <= SMALL_BORDER * graph.own.sum()
        if best.concentration > MAX_CONCENTRATION or is_small:
            best = min(best, assigned(found, _joined(border, more)), key=lambda each: each.concentration)
    if best.concentration <= MAX_CONCENTRATION:
        return best
    everything = assigned(found, border._replace(edges=rewritable)) if rewritable.any() else best
    is_cheap = graph.rewriting_cost is not None and graph.rewriting_cost[rewritable].sum() <= graph.own.sum()
    if is_cheap and everything.concentration <= MAX_CONCENTRATION:
        return everything
    if best.blocks < 2 and (more := detect(rest)) is not None:
        best = assigned(found, _joined(border, more))
    if best.blocks < 2:
        best = _by_consensus(found)
    is_better = best.blocks < 2 or (everything.concentration <= MAX_CONCENTRATION < best.concentration)
    return everything if is_better else best


def _joined(first: Border, second: Border) -> Border:
    return Border(first.edges | second.edges, first.columns | second.columns)


def _by_consensus(found: IncidenceStructure) -> BlockAssignment:
    """Share all variables, among blocks that are the objective's terms."""
    return assigned(found, found.graph.no_border()._replace(columns=found.graph.own))


def _without_hopeless_rewrites(graph: Graph) -> Graph:
    """Hold the dense terms of a fit to data, so that detection spends no time on them."""
    assert graph.rewriting_cost is not None
    cost = graph.rewriting_cost * graph.removable
    columns = graph.own.sum()
    if cost.sum() <= 2 * MAX_REWRITES_A_COLUMN * columns:
        return graph
    classes = graph.edge_classes[0]
    hopeless: Bools = (np.bincount(classes, cost) > columns)[classes] & (
        np.diff(graph.start) > MAX_REWRITES_A_COLUMN
    )
    return replace(graph, removable=graph.removable & ~hopeless)


def main_link(found: IncidenceStructure, border: Border) -> str:
    """Spell the constraint or term, among the widest, whose removal leaves the least in one block."""
    graph, group = found.graph, found.group_of_edge
    inside = graph.inside(border)
    widths = np.diff(graph.start) * ~border.edges
    widest = dict.fromkeys(group[(-widths).argsort(kind="stable")].tolist())

    def largest_block(suspect: int) -> int:
        kept = inside & ~found.edges_of([found.sources[suspect]])[graph.edge]
        return int(np.bincount(graph.parts(kept).of_column[graph.own]).max())

    source = found.sources[min(islice(widest, MAX_SUSPECTS), key=largest_block)]
    if isinstance(source, list):
        # CVXPY put all of these in conic form together. The stand-ins among them are not the user's.
        own = {id(constraint) for constraint in found.declaration.constraints}
        written = [each for each in source if id(each) in own] + [atom for atom, _ in found.lowered.helpers]
        source = max(written or source, key=lambda each: sum(variable.size for variable in each.variables()))
    return quoted(source)
