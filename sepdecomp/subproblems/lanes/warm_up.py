"""Compiles the block route ahead of time."""

import numpy as np
import scipy.sparse as sp

from sepdecomp.subproblems.barrier.problem import BORDER, GraphForm
from sepdecomp.subproblems.barrier.terms import SmoothTerms
from sepdecomp.subproblems.lanes.arena import Arena
from sepdecomp.subproblems.lanes.group import BarrierGroup, Stored, kkt_graph
from sepdecomp.subproblems.lanes.packing import Layout
from sepdecomp.subproblems.lanes.patterns import find_components


def warm_up() -> None:
    """Run every kernel once, in its vector and in its scalar form."""
    problem = GraphForm(
        matrix=sp.csr_array(np.ones((1, 1))),
        cost=np.ones(2),
        quadratic=np.ones(2),
        constant=0.0,
        lower=np.full(2, -np.inf),
        upper=np.full(2, np.inf),
        block=np.array([0, BORDER]),
        terms=SmoothTerms.joined([]),
    )
    graph = kkt_graph(problem)
    for min_scalar_work in np.inf, 0.0:
        layout = Layout(graph, find_components(graph), min_scalar_work=min_scalar_work)
        (part,) = layout.groups
        group = BarrierGroup(problem, layout, part)
        group.allocate(Arena())
        group.move(0.0, 0.0, None, np.zeros(1))
        group.factor_for_predictor(1.0, 0)
        group.finish(np.zeros(1), Stored(0, 0), None)
