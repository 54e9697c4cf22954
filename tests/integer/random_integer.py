"""Seeded small models with integer variables, and their check against HiGHS on the whole model."""

import warnings

import cvxpy as cp
import numpy as np

import sepdecomp as sd

HIGHS = {"solver": "HIGHS", "mip_rel_gap": 0, "mip_abs_gap": 0, "mip_feasibility_tolerance": 1e-9}


def _knapsack(random):
    x = cp.Variable(5, boolean=True)
    weight = random.integers(1, 20, 5) / random.choice([1, 10, np.pi])
    return x, -random.integers(1, 30, 5) @ x, [weight @ x <= weight.sum() * random.uniform(0.2, 0.8)]


def _unit(random):
    on, x = cp.Variable(3, boolean=True), cp.Variable(3, nonneg=True)
    most = random.choice([4, 9, 1e4])
    cost = random.uniform(0, 30) * cp.sum(on) + random.uniform(-1, 5, 3) @ x + cp.sum(cp.pos(cp.diff(on)))
    return x, cost, [x <= most * on, x >= random.uniform(0, 3) * on, x <= 9]


def _general(random):
    x = cp.Variable(3, integer=True)
    rows = random.integers(-4, 5, (2, 3))
    constraints = [x >= -3.5, x <= 6, rows @ x <= random.uniform(-2, 9, 2)]
    if random.random() < 0.3:
        constraints.append(random.integers(1, 4, 3) @ x == random.integers(0, 8))
    return x, random.normal(size=3) @ x + cp.abs(x[0] - 0.4), constraints


def _open_ended(random):
    x = cp.Variable(2, integer=True)
    return x, random.uniform(-0.3, 3, 2) @ x, [x >= 0, 2 * x[0] - 3 * x[1] <= 4]


def _continuous(random):
    x = cp.Variable(2, nonneg=True)
    return x, random.uniform(0, 9, 2) @ x + 5, [x[0] <= 4] + [x[1] <= 2 * x[0]] * int(random.random() < 0.5)


def random_integer_model(seed):
    """Return a model of mixed blocks, some identical, in units from 1e-3 to 1e4. Some are infeasible."""
    random = np.random.default_rng(seed)
    sign = random.choice([1, -1])
    money, unit = 10.0 ** random.choice([-3, 0, 0, 0, 4], 2)
    rows = random.integers(1, 4)
    kinds = [_knapsack, _unit, _general, _open_ended, _continuous]
    blocks, total = [], np.zeros(rows)
    for position in range(random.integers(2, 6)):
        kind = kinds[random.integers(5 if position else 3)]
        own_seed = random.integers(2**32)
        for _ in range(random.choice([1, 1, 3])):
            own = np.random.default_rng(own_seed)
            x, cost, constraints = kind(own)
            use = own.integers(-1, 4, (rows, x.size)) * (own.random((rows, x.size)) < 0.7)
            blocks.append((sign * money * cost, constraints, unit * (use @ x + 1)))
            total += use @ random.integers(0, 2, x.size) + 1
    model = sd.Model(f"seed {seed}", "minimize" if sign > 0 else "maximize")
    for row, sense in enumerate(random.choice(["==", "<=", ">="], rows)):
        model.add_coupling(f"row {row}", str(sense), unit * (total[row] + random.choice([0, 0, 0, 0.5, -4])))
    for position, (cost, constraints, use) in enumerate(blocks):
        model.add_block(f"block {position}", cost, constraints, {f"row {r}": use[r] for r in range(rows)})
    return model


def reference(problem):
    """Return HiGHS's status and optimum."""
    with warnings.catch_warnings(action="ignore"):
        problem.solve(**HIGHS)
        if problem.status == "optimal":
            return "optimal", problem.value
        feasibility = cp.Problem(cp.Minimize(0), problem.constraints)
        feasibility.solve(**HIGHS)
    return "unbounded" if feasibility.status == "optimal" else "infeasible", None


def assert_is_plan(problem, tolerance=1e-8):
    """Check the variables' values against a CVXPY problem's own constraints and integrality."""
    for constraint in problem.constraints:
        size = 1 + max(np.abs(side.value).max() for side in constraint.args)
        assert np.max(constraint.violation()) <= tolerance * size
    for variable in problem.variables():
        if variable.attributes["boolean"] is True or variable.attributes["integer"] is True:
            assert np.array_equal(variable.value, np.round(variable.value))


def assert_nothing_false(model, method, **options):
    """Solve a model, and check its status, point and bound against HiGHS. Return the result."""
    problem = model.to_cvxpy()
    status, optimum = reference(problem)
    with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
        result = model.solve(method, **options)
    if status != "optimal":
        assert result.status == status
        return result
    assert result.status in ("optimal", "feasible")
    assert_is_plan(problem)
    sign = 1 if model.sense == "minimize" else -1
    slack = 1e-6 * max(abs(optimum), result.gap_scale)
    assert abs(problem.objective.value - result.objective) <= slack
    assert sign * result.bound - slack <= sign * optimum <= sign * result.objective + slack
    assert (result.status == "optimal") == (result.gap <= 1e-4)
    assert abs(result.objective - result.bound) <= (result.gap + 1e-9) * result.gap_scale
    return result
