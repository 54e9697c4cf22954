"""Small models with integer variables whose solutions are known."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import sepdecomp as sd


def two_plants(demand=6):
    """At a demand of 6 the optimum is 26, by the new plant. The convex hull costs 3 a unit, or 18."""
    model = sd.Model("two plants")
    model.add_coupling("demand", "==", demand)
    for name, fixed_cost in ("old", 30), ("new", 20):
        on, output = cp.Variable(boolean=True, name="on"), cp.Variable(nonneg=True, name="output")
        model.add_block(name, fixed_cost * on + output, [output <= 10 * on], {"demand": output})
    return model


def assignment_data(machines, jobs, seed=0):
    random = np.random.default_rng(seed)
    hours = random.integers(5, 26, (machines, jobs))
    return random.integers(10, 51, (machines, jobs)), hours, 0.85 * hours.sum(axis=1) // machines


def assignment(machines=3, jobs=9, seed=0):
    cost, hours, capacity = assignment_data(machines, jobs, seed)
    x = cp.Variable(cost.shape, boolean=True, name="x")
    model = sd.Model("assignment")
    model.add_coupling("job", "==", np.ones(jobs))
    limits = [cp.sum(cp.multiply(hours, x), axis=1) <= capacity]
    model.add_blocks(machines, cp.sum(cp.multiply(cost, x)), limits, {"job": cp.sum(x, axis=0)})
    return model


def enumerated_assignment(machines=3, jobs=9, seed=0):
    """Return the Lagrangian bound from the master with every column, and the dual function."""
    cost, hours, capacity = assignment_data(machines, jobs, seed)
    subsets = np.array(list(itertools.product([0, 1], repeat=jobs)))
    points = [subsets[subsets @ hours[i] <= capacity[i]] for i in range(machines)]
    owner = np.repeat(np.arange(machines), list(map(len, points)))
    rows = np.vstack([np.vstack(points).T, owner == np.arange(machines)[:, None]])
    costs = np.concatenate([points[i] @ cost[i] for i in range(machines)])

    def dual_function(prices):
        return prices.sum() + sum((points[i] @ (cost[i] - prices)).min() for i in range(machines))

    return linprog(costs, A_eq=rows, b_eq=np.ones(len(rows))).fun, dual_function


def cutting_stock(rolls=12):
    """Widths 6, 5 and 3 from rolls of 10, four of each. No roll with a 6 takes a 5, so it needs 6 rolls."""
    used, pieces = cp.Variable(rolls, boolean=True), cp.Variable((rolls, 3), integer=True)
    model = sd.Model("cutting stock")
    model.add_coupling("order", ">=", np.full(3, 4))
    limits = [pieces >= 0, pieces @ np.array([6, 5, 3]) <= 10 * used]
    model.add_blocks(rolls, cp.sum(used), limits, {"order": cp.sum(pieces, axis=0)})
    return model
