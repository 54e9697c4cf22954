"""Problems in plain CVXPY, each with its couplings and the number of blocks that it should give."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

CASES = {}


def case(build):
    CASES[build.__name__] = lambda: build(np.random.default_rng(0))
    return build


def solved_whole(problem):
    """Return the optimum, values and duals by CVXPY alone, and leave the variables without values."""
    # Clarabel aims for the first accuracy, and says "inaccurate" if it reaches only the second.
    accuracy = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9}
    accuracy |= {f"reduced_tol_{measure}": 5e-7 for measure in ("gap_abs", "gap_rel", "feas")}
    with warnings.catch_warnings(action="ignore"):
        optimum = problem.solve(cp.CLARABEL, ignore_dpp=True, warm_start=False, **accuracy)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    values = {variable.id: variable.value for variable in problem.variables()}
    duals = {constraint.id: constraint.dual_value for constraint in problem.constraints}
    for variable in problem.variables():
        variable.value = None
    return optimum, values, duals


def near(expected, tolerance=1e-5):
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


@case
def scalars_in_a_loop(random):
    outputs = [cp.Variable(name="output") for _ in range(5)]
    cost = sum(a * p**2 + b * p + 3 for (a, b), p in zip(random.uniform(1, 2, (5, 2)), outputs, strict=True))
    demand = sum(outputs) == 7
    return cp.Problem(cp.Minimize(cost), [demand, *(p >= 0 for p in outputs)]), [demand], 5


@case
def rows_of_a_matrix(random):
    power = cp.Variable((8, 4), nonneg=True)
    feeder = cp.sum(power, axis=0) <= np.array([3, 4, 5, 9.0])
    cost = cp.sum_squares(power - random.uniform(0, 1, (8, 4))) + cp.sum(power @ np.arange(4.0))
    return cp.Problem(cp.Minimize(cost), [cp.sum(power, axis=1) == 2, feeder]), [feeder], 8


@case
def columns_of_a_matrix(random):
    power = cp.Variable((3, 9))
    demand = cp.sum(power, axis=1) >= np.array([3, -40, 5.0])
    cost = cp.sum_squares(power - random.uniform(-1, 0, (3, 9)))
    return cp.Problem(cp.Minimize(cost), [cp.norm(power, axis=0) <= 1, demand]), [demand], 9


@case
def maximised_with_every_sense(random):
    x, total = cp.Variable(24), cp.Parameter(value=20.0)
    weights = random.uniform(0.5, 2, (3, 24))
    couplings = [total == cp.sum(x), weights[0] @ x - 20 <= 0, weights[1] @ x >= 27]
    return cp.Problem(cp.Maximize(weights[2] @ cp.log(x)), couplings), couplings, 24


@case
def variables_on_both_sides(random):
    supply, demand = cp.Variable(6, nonneg=True), cp.Variable(4, nonneg=True)
    balance = cp.sum(demand) + 1 == cp.sum(supply) - 0.5
    welfare = cp.sum(cp.sqrt(demand)) - random.uniform(1, 2, 6) @ cp.square(supply)
    return cp.Problem(cp.Maximize(welfare), [balance]), [balance], 10


@case
def cone_classes(random):
    x = cp.Variable(12)
    couplings = [cp.Zero(cp.sum(x) - 1), cp.NonNeg(np.arange(12.0) @ x - 30)]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - random.normal(size=12))), couplings), couplings, 12


@case
def matrix_coupling(random):
    flow = cp.Variable((9, 2, 3))
    limit = cp.sum(flow, axis=0) <= random.uniform(0, 3, (2, 3))
    cost = cp.sum_squares(flow - random.uniform(0, 1, (9, 2, 3)))
    return cp.Problem(cp.Minimize(cost), [cp.sum(flow, axis=(1, 2)) <= 1, limit]), [limit], 9


@case
def sum_of_squares(random):
    x = cp.Variable(7)
    ball = cp.sum_squares(x) <= 2
    return cp.Problem(cp.Minimize(cp.sum_squares(x - random.uniform(1, 2, 7))), [ball]), [ball], 7


@case
def norm_ball(random):
    x = cp.Variable(7)
    ball = cp.norm(x - 0.1) <= 1.5
    return cp.Problem(cp.Minimize(cp.sum_squares(x - random.uniform(1, 2, 7))), [ball]), [ball], 7


@case
def concave_lower_limit(random):
    x = cp.Variable(6)
    limit = cp.sum(cp.log(x)) >= 2
    return cp.Problem(cp.Minimize(random.uniform(1, 2, 6) @ cp.square(x)), [limit]), [limit], 6


@case
def separable_maximum(random):
    x = cp.Variable(6)
    budget = cp.norm1(x) <= 3
    cost = cp.norm(x - random.uniform(0, 2, 6)) ** 2
    return cp.Problem(cp.Minimize(cost), [cp.max(x) <= 0.9, budget]), [budget], 6


@case
def peak_of_a_total(random):
    power = cp.Variable((10, 3), nonneg=True)
    peak = cp.max(cp.sum(power, axis=0)) <= 3.5
    cost = cp.sum_squares(power - np.array([1, 0.2, 0]) * random.uniform(1, 2, (10, 3)))
    return cp.Problem(cp.Minimize(cost), [cp.sum(power, axis=1) == 1, peak]), [peak], 11


@case
def semidefinite_blocks(random):
    matrices = [cp.Variable((2, 2), PSD=True) for _ in range(3)]
    budget = sum(cp.trace(matrix) for matrix in matrices) <= 2
    cost = sum(cp.sum_squares(matrix - random.uniform(0.5, 2, (2, 2))) for matrix in matrices)
    return cp.Problem(cp.Minimize(cost), [budget]), [budget], 3


@case
def atoms_left_to_cvxpy(random):
    x = cp.Variable((5, 2))
    budget = cp.sum(x) == 1
    cost = cp.sum(cp.log_sum_exp(x, axis=1)) + cp.sum_squares(x - random.normal(size=(5, 2)))
    return cp.Problem(cp.Minimize(cost), [budget]), [budget], 5


@case
def no_coupling(random):
    x = cp.Variable((4, 2))
    cost = cp.sum_squares(x - random.normal(size=(4, 2)))
    return cp.Problem(cp.Minimize(cost), [cp.sum(x, axis=1) == 1]), [], 4


@case
def scenarios_in_a_loop(random):
    order, sales = cp.Variable(2, nonneg=True, name="order"), [cp.Variable(2) for _ in range(6)]
    limits = [cp.sum(order) <= 3]
    for sold in sales:
        limits += [sold <= order, sold >= 0, cp.sum(sold) <= random.uniform(1, 4), sold[0] <= 2 * sold[1]]
    cost = cp.sum_squares(order) + sum(cp.sum_squares(sold - random.uniform(1, 3, 2)) for sold in sales)
    return cp.Problem(cp.Minimize(cost), limits), [order], 6


@case
def scenarios_in_one_matrix(random):
    capacity, output = cp.Variable(3, nonneg=True, name="capacity"), cp.Variable((8, 3), nonneg=True)
    limits = [output <= capacity[None, :], cp.sum(output, axis=1) == random.uniform(1, 5, 8)]
    cost = np.array([3, 2, 1.0]) @ cp.square(capacity) + cp.sum_squares(output - random.uniform(0, 2, (8, 3)))
    return cp.Problem(cp.Minimize(cost), limits), [capacity], 8


@case
def consensus(random):
    x = cp.Variable(4, name="x")
    losses = [cp.sum_squares(random.normal(size=(8, 4)) @ x - random.normal(size=8)) for _ in range(5)]
    return cp.Problem(cp.Minimize(sum(losses) + cp.norm1(x)), [cp.sum(x) <= -0.5]), [], 5


@case
def logistic_consensus(random):
    w = cp.Variable(3, bounds=[-2, 2])
    losses = [cp.sum(cp.logistic(random.normal(size=(6, 3)) @ w)) for _ in range(3)]
    return cp.Problem(cp.Minimize(sum(losses) + cp.sum_squares(w))), [w], 3


@case
def scenarios_with_a_budget(random):
    level, extra = cp.Variable(), cp.Variable((12, 3), nonneg=True)
    budget = cp.sum(extra) <= 6
    limits = [cp.sum(extra, axis=1) + level >= random.uniform(1, 3, 12), extra[:, 0] <= extra[:, 1], budget]
    return cp.Problem(cp.Minimize(30 * level**2 + cp.sum_squares(extra)), limits), [budget], 12
