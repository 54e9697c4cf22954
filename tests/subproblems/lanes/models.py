"""Models for the block route, and a way to force a route."""

from functools import partial

import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp.subproblems.lanes.barrier import LaneBarrier
from sepdecomp.subproblems.lanes.execution import LocalGroups
from sepdecomp.subproblems.lanes.group import kkt_graph
from sepdecomp.subproblems.lanes.packing import Layout
from sepdecomp.subproblems.lanes.patterns import find_components


def planning(scenarios=11, *, objective="linear", seed=0):
    """Return a two-stage problem with shared capacities, and coupling rows on expected emissions and output.

    Its blocks have several patterns, and every kind of bound and of row.
    """
    random = np.random.default_rng(seed)
    capacity = cp.Variable(3, bounds=[0, 40])
    cost, rows, emissions, output = np.array([3.0, 2.0, 1.0]) @ capacity, [cp.sum(capacity) <= 60], 0, 0
    for scenario in range(scenarios):
        hours = 5 if scenario == 0 else 3 + scenario % 2
        made = cp.Variable((hours, 3), nonneg=True)
        bought = cp.Variable(hours, bounds=[0, 50])
        stock = cp.Variable(hours)
        rows += [made[hour] <= capacity for hour in range(hours)]
        supply = cp.sum(made, axis=1) + bought - random.uniform(10, 30, hours)
        rows += [cp.diff(stock) == supply[1:], stock[0] == supply[0], cp.sum(stock) >= 1, stock[-1] >= 0]
        running = cp.sum(made @ random.uniform(1, 3, 3)) + 9 * cp.sum(bought) + 0.1 * cp.norm1(stock)
        if objective == "quadratic":
            running += 0.05 * cp.sum_squares(made)
        elif objective == "smooth":
            running += cp.sum(cp.exp(bought / 20) - cp.log(1 + bought) - cp.sqrt(cp.sum(made, axis=1)))
        cost += running / scenarios
        emissions += cp.sum(made @ np.array([0.1, 0.5, 1.0])) / scenarios
        output += cp.sum(made[:, 0]) / scenarios
    if objective == "smooth":
        cost -= cp.sum(cp.log(capacity))
    for _ in range(6):
        # These hold no shared variable, so each takes primal steps of its own.
        offset = cp.Variable(2, bounds=[0, random.uniform(0.1, 3)])
        rows.append(random.uniform(1, 2, 2) @ offset <= 1)
        cost += random.uniform(0.1, 4, 2) @ offset
        emissions -= cp.sum(offset)
    coupling = [emissions <= 25, output == 12]
    return cp.Problem(cp.Minimize(cost), rows + coupling), coupling, capacity


def planning_model(*arguments, **options):
    """Return the decomposed `planning` problem, and the problem itself."""
    problem, coupling, capacity = planning(*arguments, **options)
    return sd.decompose(problem, [*coupling, capacity]), problem


def in_lanes(prepared, threads=1, **options):
    """Return the block route, however small the problem."""
    graph = kkt_graph(prepared.problem)
    layout = Layout(graph, find_components(graph), **options)
    return LaneBarrier(prepared, layout, partial(LocalGroups, threads=threads))
