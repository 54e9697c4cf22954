"""The problems that every method is crossed with, and their monolithic solutions."""

from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp import problems


def dispatch(units, linear_share=0.0, seed=0):
    """Return a dispatch in which a share of the units have linear costs, and its arrays."""
    draw = np.random.default_rng(seed).uniform
    a, c, low = draw(0.002, 0.05, units), draw(10, 40, units), draw(0, 30, units)
    high = low + draw(20, 300, units)
    a[: round(linear_share * units)] = 0.0
    demand, output = (low + 0.6 * (high - low)).sum(), cp.Variable(units, name="output")
    model = sd.Model()
    model.add_coupling("demand", "==", demand)
    limits = [output >= low, output <= high]
    model.add_blocks(units, a @ cp.square(output) + c @ output, limits, {"demand": cp.sum(output)})
    return model


def sparse_rows():
    """Vector blocks without bounds, each on three of six equalities."""
    generator, model = np.random.default_rng(3), sd.Model()
    model.add_coupling("balance", "==", generator.normal(size=6) * 3)
    for i in range(8):
        y = cp.Variable(3, name="y")
        cost = generator.uniform(0.5, 2, 3) @ cp.square(y - generator.normal(size=3))
        uses = {(i + shift) % 6: generator.normal(size=3) @ y - 0.2 for shift in (0, 1, 3)}
        model.add_block(f"block {i}", cost, uses={"balance": uses})
    return model


def three_senses():
    """A maximisation with an equality, upper limits and a lower limit. One upper limit is slack."""
    generator, model = np.random.default_rng(4), sd.Model(sense="maximize")
    model.add_coupling("staff", "==", 14)
    model.add_coupling("machines", "<=", [5, 100])
    model.add_coupling("contract", ">=", 6)
    for i in range(6):
        made = cp.Variable(3, nonneg=True, name="made")
        profit = generator.uniform([5, 3, 1], [7, 5, 2]) @ made - generator.uniform(0.5, 1) * cp.sum_squares(
            made
        )
        uses = {
            "staff": generator.uniform(0.5, 1.2, 3) @ made,
            "machines": cp.multiply(generator.uniform(0.8, 1.2, 2), made[:2]),
            "contract": made[2],
        }
        model.add_block(f"plant {i}", profit, [made <= 4], uses)
    return model


def cones():
    """Blocks with a ball and a local equality, which no kernel takes."""
    generator, model = np.random.default_rng(5), sd.Model()
    model.add_coupling("total", "==", [1.0, -0.5])
    for i in range(4):
        y = cp.Variable(3, name="y")
        cost = cp.sum_squares(y - generator.normal(size=3))
        model.add_block(f"block {i}", cost, [cp.norm(y) <= 1, cp.sum(y) == 0.3], {"total": y[:2]})
    return model


def products():
    """A linear program with a unique solution and unique prices."""
    draw, model = np.random.default_rng(6).uniform, sd.Model(sense="maximize")
    amount = cp.Variable(12, name="amount")
    model.add_coupling("stock", "<=", [9.0, 11.0])
    uses = {"stock": draw(0.2, 2, (2, 12)) @ amount}
    model.add_blocks(12, draw(1, 3, 12) @ amount, [amount >= 0, amount <= 2], uses)
    return model


STRONGLY_CONVEX = {
    "textbook": problems.textbook,
    "dispatch": lambda: dispatch(20),
    "sparse rows": sparse_rows,
    "three senses": three_senses,
    "bandwidth": lambda: problems.bandwidth(16),
    "emissions": lambda: problems.emissions_cap(8),
    "cones": cones,
}
KINKED = {"half linear": lambda: dispatch(20, 0.5), "linear": products}


class Solution(NamedTuple):
    objective: float
    values: np.ndarray
    prices: np.ndarray


def monolithic_problem(model):
    """Return the solution of the undecomposed problem by SCS, which no method here uses."""
    problem = model.to_cvxpy()
    problem.solve("SCS", eps=1e-10)
    assert problem.status == "optimal"
    sign = 1 if isinstance(problem.objective, cp.Maximize) else -1
    rows = zip(model.couplings.values(), problem.constraints[-len(model.couplings) :], strict=True)
    prices = [sign * (-1 if each.sense == ">=" else 1) * np.ravel(row.dual_value) for each, row in rows]
    return Solution(problem.value, _values(problem), np.concatenate(prices))


def decomposed(model, result):
    """Return the solution that a solve has just left, in the same shapes."""
    prices = np.concatenate([np.ravel(result.prices[name]) for name in model.couplings])
    return Solution(result.objective, _values(model.to_cvxpy()), prices)


def errors(found, expected):
    """Return the largest error of the objective, the values and the prices, each over its largest size."""
    return Solution(*(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, expected, strict=True)))


@cache
def case(name):
    """Return a model and its solution."""
    model = (STRONGLY_CONVEX | KINKED)[name]()
    return model, monolithic_problem(model)


def _values(problem):
    return np.concatenate([np.ravel(variable.value) for variable in problem.variables()])
