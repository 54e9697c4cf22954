"""Whether the block route beats the single factor on a problem, allowing for the time to load or compile it.

The estimates count a problem's size as its variables, rows and nonzeros together. Their constants were fitted
to public models, and only their order of magnitude matters.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sepdecomp.interface.barrier import BarrierBlocks
from sepdecomp.subproblems.barrier.newton import NewtonSystem
from sepdecomp.subproblems.barrier.prepared import PreparedProblem
from sepdecomp.subproblems.barrier.problem import GraphForm
from sepdecomp.subproblems.lanes import ldl, passes
from sepdecomp.subproblems.lanes.barrier import LaneBarrier
from sepdecomp.subproblems.lanes.execution import Groups, LocalGroups
from sepdecomp.subproblems.lanes.group import BarrierGroup, kkt_graph
from sepdecomp.subproblems.lanes.objective_terms import is_separable
from sepdecomp.subproblems.lanes.packing import Layout
from sepdecomp.subproblems.lanes.patterns import Components, find_components
from sepdecomp.subproblems.lanes.solver import LaneFactor
from sepdecomp.utilities import jit

SAVING = 5e-6
"""The seconds that lanes save in a solve, for each unit of size."""
UNFUSED_SAVING = 1e-6
"""The same with smooth terms in rows, where only the factorisation and the substitutions are compiled."""
FILL_SAVING = 5e-10
"""Where many blocks meet at the border, a single factor fills in, by the cube of each block's links."""
SET_UP = 0.1
PATTERN_SET_UP = 3e-4
"""The seconds that the route costs in any solve, and for each sparsity pattern."""
LOAD = 0.4
COMPILE = 5.0
"""The seconds to import Numba and load the kernels from its cache, and to compile them."""

MAX_SCHUR_ENTRIES = 10.0
MIN_SHARING = 20.0
MAX_SHARED_SCHUR_ENTRIES = 200.0
"""Each block's part of the Schur complement is dense. The parts may have the first number of entries for each
unit of size, or the last if `MIN_SHARING` blocks meet at the average node of the border, since a single
factor would then fill in as much."""


def best_barrier(prepared: PreparedProblem, threads: int) -> BarrierBlocks | None:
    """Return the block route in this process, or None if the single factor is likely to be faster."""
    problem = prepared.problem
    is_fused = is_separable(problem)
    gain = _size(problem) * (SAVING if is_fused else UNFUSED_SAVING) - SET_UP - _waiting(is_fused)
    border = np.count_nonzero(problem.block < 0)
    most_links = min(problem.matrix.nnz, border * (int(problem.block.max(initial=0)) + 1))
    if gain + FILL_SAVING * most_links * border**2 <= 0 or not prepared.is_consistent:
        return None
    graph = kkt_graph(problem)
    components = find_components(graph)
    if _is_shared(components):
        gain += FILL_SAVING * float((np.diff(components.link_start) ** 3.0).sum())
    if not _suits_schur(problem, components) or gain <= PATTERN_SET_UP * len(components.representative):
        return None
    if not is_fused:
        return NewtonSystem(prepared, partial(LaneFactor, threads=threads), LaneBarrier.route)
    return LaneBarrier(prepared, Layout(graph, components), partial(LocalGroups, threads=threads))


def spread_barrier(
    prepared: PreparedProblem, place: Callable[[Sequence[BarrierGroup]], Groups], workers: int
) -> BarrierBlocks | None:
    """Return the block route on some workers, or None for nonlinear rows or too large a Schur complement."""
    problem = prepared.problem
    if not is_separable(problem) or not prepared.is_consistent:
        return None
    graph = kkt_graph(problem)
    components = find_components(graph)
    if not _suits_schur(problem, components):
        return None
    return LaneBarrier(prepared, Layout(graph, components, group_multiple=workers), place)


def _suits_schur(problem: GraphForm, components: Components) -> bool:
    """Say whether there are blocks, and eliminating them before the border makes little needless fill."""
    links = np.diff(components.link_start).astype(np.float64)
    limit = MAX_SHARED_SCHUR_ENTRIES if _is_shared(components) else MAX_SCHUR_ENTRIES
    return len(links) > 0 and bool(links @ links / 2 <= limit * _size(problem))


def _is_shared(components: Components) -> bool:
    return len(components.links) >= MIN_SHARING * len(components.border)


def _size(problem: GraphForm) -> int:
    return len(problem.cost) + problem.matrix.nnz


def _waiting(is_fused: bool) -> float:
    """Return the seconds before the kernels can run."""
    last = passes.complete_direction if is_fused else ldl.backward_packs
    if jit.is_loaded(last):
        return 0.0
    if not jit.is_cached(last):
        return COMPILE
    return LOAD / 4 if jit.is_loaded() else LOAD
