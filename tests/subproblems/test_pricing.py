"""The pricing problems: knapsacks, branch and bound that is cut short, rays and identical blocks."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sepdecomp as sd
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.model import compile_model
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.knapsack import Knapsack
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.linear_program import LinearProgram


def one_row(weight, capacity, lower, upper):
    count = len(weight)
    matrix = sp.csr_array([weight], dtype=float)
    limits = np.array([-np.inf]), np.array([capacity], dtype=float)
    return LinearProgram(np.zeros(count), lower + 0.0, upper + 0.0, np.ones(count, bool), matrix, *limits)


@pytest.mark.parametrize("seed", range(20))
def test_dynamic_programming_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    weight = np.append(random.integers(-4, 9, 3), 6) / random.choice([1, 10, 0.5])
    lower = random.integers(-2, 2, 4)
    upper = lower + random.integers(0, 6, 4)
    points = np.array(list(itertools.product(*map(range, lower, upper + 1))))
    capacity = np.median(points @ weight)
    cost = random.normal(size=4)
    x = Knapsack.of(one_row(weight, capacity, lower, upper)).solve(cost)
    assert weight @ x <= capacity + 1e-9 and (lower <= x).all() and (x <= upper).all()
    assert cost @ x == pytest.approx((points[points @ weight <= capacity + 1e-9] @ cost).min())


@pytest.mark.parametrize("weight", [[np.pi, 1], [1e9, 1e9 + 1]])
def test_a_row_that_needs_too_large_a_table_is_no_knapsack(weight):
    assert Knapsack.of(one_row(weight, sum(weight) - 1, np.zeros(2), np.ones(2))) is None


def blocks_of(model):
    return LocalBlocks(compile_model(model).program, Backend())


def test_a_solve_that_is_cut_short_gives_its_proven_bound():
    random = np.random.default_rng(0)
    weight = random.integers(1, 1000, (4, 30))
    profit = weight.mean(axis=0) + random.integers(0, 100, 30)
    x, model = cp.Variable(30, boolean=True), sd.Model()
    model.add_block("hard", -profit @ x, [weight @ x <= weight.sum(axis=1) // 2])
    no_prices, block = Subproblem.at_prices(np.zeros(0)), np.array([0])
    short = blocks_of(model).propose(no_prices, block, costs=True, max_nodes=1)
    optimum = model.to_cvxpy().solve(solver="HIGHS", mip_rel_gap=0)
    assert short.lower_bound[0] < optimum - 1 < short.cost[0]


def test_an_unbounded_block_gives_a_ray_and_its_neighbour_a_point():
    x, y, model = cp.Variable(2, integer=True), cp.Variable(), sd.Model()
    model.add_coupling("row", "==", 1)
    model.add_block("open", x[0], [x >= 0, 2 * x[1] <= x[0]], {"row": x[1] + 5})
    model.add_block("closed", 0, [y >= 0, y <= 2], {"row": y + 1})
    prices = Subproblem.at_prices(np.full(2, -3.0))
    proposals = blocks_of(model).propose(prices, np.arange(2), costs=True, max_nodes=10)
    assert proposals.is_ray.tolist() == [True, False]
    assert proposals.cost[0] / proposals.usage[0] == pytest.approx(2)
    assert proposals.lower_bound == pytest.approx([-np.inf, -9])


def test_blocks_are_identical_only_if_every_number_is():
    model = sd.Model()
    model.add_coupling("rows", "<=", np.ones(2))
    same = {"cost": 1, "size": 3, "limit": 4, "row": 0, "integer": True, "offset": 0}
    changes = [{}, {"cost": 2}, {"size": 2}, {}, {"limit": 5}, {"row": 1}, {"integer": False}, {"offset": 1}]
    for position, change in enumerate(changes):
        own = same | change
        x = cp.Variable(2, integer=own["integer"])
        limits = [x >= 0, own["size"] * x[0] + x[1] <= own["limit"]]
        model.add_block(
            str(position), own["cost"] * x[0], limits, {"rows": {own["row"]: x[1] + own["offset"]}}
        )
    assert blocks_of(model).classes().representative.tolist() == [0, 1, 2, 0, 4, 5, 6, 7]
