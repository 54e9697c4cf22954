"""Random models of mixed cones, senses, sparsity and scales, each with its twin in plain units.

A model is drawn around a point inside every block's set, so it is feasible unless a flaw is asked for.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import sepdecomp as sd

COSTS = {
    "linear": lambda x, w, rng: 0,
    "quadratic": lambda x, w, rng: w @ cp.square(x),
    "dense quadratic": lambda x, w, rng: cp.sum_squares(rng.normal(size=(2, x.size)) @ x - 1),
    "piecewise": lambda x, w, rng: w @ cp.abs(x - rng.uniform(0.5, 2, x.size)),
    "huber": lambda x, w, rng: cp.sum(cp.huber(x - w, 0.5)),
    "norm": lambda x, w, rng: 2 * cp.norm(x - w),
    "maximum": lambda x, w, rng: cp.max(cp.multiply(w, x)),
    "log": lambda x, w, rng: -w @ cp.log(x),
    "log of a sum": lambda x, w, rng: -2 * cp.log(w @ x),
    "exp": lambda x, w, rng: w @ cp.exp(x / 2),
    "entropy": lambda x, w, rng: -w @ cp.entr(x),
    "log-sum-exp": lambda x, w, rng: cp.log_sum_exp(cp.multiply(w, x)),
    "power": lambda x, w, rng: w @ cp.power(x, rng.choice([1.5, 3.0])) / 3,
    "root": lambda x, w, rng: -w @ cp.sqrt(x),
    "inverse": lambda x, w, rng: w @ cp.inv_pos(x),
    "geometric mean": lambda x, w, rng: -cp.geo_mean(cp.hstack([x, 1.0])),
    "eigenvalue": lambda x, w, rng: cp.lambda_max(_pencil(x, rng)),
    "log-det": lambda x, w, rng: -cp.log_det(cp.diag(cp.hstack([x, 1.0])) + 0.1),
}
POLYHEDRAL = ["linear", "piecewise", "maximum"]
QUADRATIC = [*POLYHEDRAL, "quadratic", "dense quadratic", "huber"]
COERCIVE = ["quadratic", "entropy", "power", "exp"]


class Drawn(NamedTuple):
    """A model, and a plain CVXPY minimisation whose optimum times `unit`, plus `constant`, is the model's."""

    model: sd.Model
    twin: cp.Problem
    unit: float
    constant: float
    flaw: str | None
    pairs: list[tuple[cp.Variable, cp.Expression]]
    """Each variable of the twin, with what stands for it in the model."""


def _pencil(x, rng):
    parts = rng.normal(size=(x.size + 1, 3, 3))
    parts = (parts + parts.transpose(0, 2, 1)) / 2
    return parts[0] + sum(x[k] * parts[k + 1] for k in range(x.size))


def _block(x, inside, seed, kinds):
    """Return the cost and the constraints of a block that has `inside` in its interior."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(kinds)
    cost = COSTS[kind](x, rng.uniform(0.3, 2, x.size), rng) + rng.normal(size=x.size) @ x
    limits = [x >= rng.choice([0, 0.5]) * inside]
    if kind not in COERCIVE or rng.random() < 0.7:
        limits.append(x <= inside + rng.uniform(0.2, 3, x.size))
    shape, row = rng.random(), rng.normal(size=x.size)
    if shape < 0.2:
        limits.append(row @ x <= row @ inside + 0.2)
    elif shape < 0.3 and x.size > 1:
        limits.append(row @ x == row @ inside)
    elif shape < 0.35:
        limits.append(x[0] == inside[0])
    elif shape < 0.5 and len(kinds) == len(COSTS):
        limits.append(cp.norm(x - inside) <= rng.uniform(0.3, 1.5))
    return cost, limits


def draw(seed):
    """Return the model of a seed. One in ten is infeasible, and one in twenty unbounded."""
    rng = np.random.default_rng(seed)
    kinds = [POLYHEDRAL, QUADRATIC, list(COSTS), list(COSTS)][rng.integers(4)]
    flaw = rng.choice(["infeasible", "unbounded", ""], p=[0.1, 0.05, 0.85]) or None
    sense, decades = rng.choice(["minimize", "maximize"]), rng.choice([0, 2, 5])
    sign = 1 if sense == "minimize" else -1

    def scale():
        return 10 ** rng.uniform(-decades, decades)

    unit, constant = sign * scale(), rng.choice([0.0, 100.0])
    sizes = rng.integers(1, 5, rng.integers(1, 9))
    insides = [rng.uniform(0.5, 2, size) for size in sizes]
    variables = [cp.Variable(size, name="x") for size in sizes]
    plain = [cp.Variable(size) for size in sizes]
    scaled = [variable * scale() for variable in variables]

    model, uses, rows = sd.Model(f"random {seed}", str(sense)), [{} for _ in sizes], []
    for number in range(rng.integers(1, 4)):
        name, relation, count = f"c{number}", str(rng.choice(["==", "<=", ">="])), rng.integers(1, 4)
        density, row_unit, total, rhs = rng.choice([0.4, 1.0]), scale(), 0, np.zeros(count)
        bend = rng.choice([0, 0, 0.3]) * {"==": 0, "<=": 1, ">=": -1}[relation] * (kinds is not POLYHEDRAL)
        for block in {int(rng.integers(len(sizes))), *np.flatnonzero(rng.random(len(sizes)) < density)}:
            matrix = rng.normal(0.5, 1, (count, sizes[block])) * (rng.random((count, sizes[block])) < 0.8)
            offset, curved = rng.normal(size=count) * (rng.random() < 0.3), bend * rng.integers(2)

            def use(x, matrix=matrix, offset=offset, curved=curved):
                return matrix @ x - offset + (curved * np.abs(matrix) @ cp.square(x) if curved else 0)

            uses[block][name] = row_unit * use(scaled[block])
            total, rhs = total + use(plain[block]), rhs + use(cp.Constant(insides[block])).value
        rhs += {"==": 0, "<=": 1, ">=": -1}[relation] * rng.choice([0.05, 0.3, 3.0], count)
        if flaw == "infeasible" and number == 0:
            rhs += (-1 if relation == "<=" else 1) * rng.choice([3, 10, 50]) * rng.uniform(0.5, 1, count)
        model.add_coupling(name, relation, row_unit * rhs)
        rows.append({"==": total.__eq__, "<=": total.__le__, ">=": total.__ge__}[relation](rhs))

    objective = 0
    for block, inside in enumerate(insides):
        own = int(rng.integers(2**32))
        cost, limits = _block(scaled[block], inside, own, kinds)
        model.add_block(f"b{block}", unit * (cost + constant * (block == 0)), limits, uses[block])
        cost, limits = _block(plain[block], inside, own, kinds)
        objective, rows = objective + cost, rows + limits
    if flaw == "unbounded":
        # One block sells what the other buys, at a profit and without limit.
        model.add_coupling("trade", "==", 0)
        for name, price, way in ("seller", 1, 1), ("buyer", -1.5, -1):
            amount = cp.Variable(nonneg=True)
            model.add_block(name, unit * price * amount, uses={"trade": way * amount})
        objective -= 0.5 * cp.Variable(nonneg=True)
    twin = cp.Problem(cp.Minimize(objective), rows)
    return Drawn(model, twin, unit, unit * constant, flaw, list(zip(plain, scaled, strict=True)))
