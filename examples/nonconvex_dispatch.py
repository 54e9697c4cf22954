"""Dispatch generators whose costs ripple or bend downwards, with losses that grow with output.

The problem is not convex, so the local proximal method finds a stationary point near its start.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sepdecomp import finite_sum as fs


class Unit(NamedTuple):
    """A generator. It delivers its output p less ``loss * p**2``."""

    linear: float
    quadratic: float
    ripple: float
    loss: float
    low: float
    high: float

    def cost(self, p):
        return self.linear * p + self.quadratic * p**2 + self.ripple * np.cos(p / 40)

    def marginal_cost(self, p):
        return self.linear + 2 * self.quadratic * p - self.ripple / 40 * np.sin(p / 40)

    def delivery(self, p):
        return p - self.loss * p**2

    def marginal_delivery(self, p):
        return 1 - 2 * self.loss * p


UNITS = {
    "coal": Unit(7.0, 0.004, 20, 6e-5, 100, 600),
    "gas": Unit(8.0, 0.006, 30, 4e-5, 50, 400),
    "oil": Unit(9.0, 0.010, 0, 2e-5, 20, 200),
    "biomass": Unit(11.0, -0.002, 0, 3e-5, 50, 300),
    "peaker": Unit(14.0, -0.003, 0, 1e-5, 10, 150),
}
DEMAND = 900.0
START = [350.0, 200.0, 80.0, 200.0, 60.0]


def by_decomposition(method="admm-scaled", newton=False):
    blocks = [
        fs.Block(
            unit.cost,
            unit.marginal_cost,
            use=unit.delivery,
            jacobian=unit.marginal_delivery,
            domain=fs.Box(unit.low, unit.high),
            name=name,
        )
        for name, unit in UNITS.items()
    ]
    return fs.minimize_separable(blocks, START, method, rhs=DEMAND, newton=newton, tol=1e-9)


def monolithic():
    fleet = Unit(*np.transpose(list(UNITS.values())))
    return minimize(
        lambda p: fleet.cost(p).sum(),
        START,
        jac=fleet.marginal_cost,
        bounds=list(zip(fleet.low, fleet.high, strict=True)),
        constraints={
            "type": "eq",
            "fun": lambda p: fleet.delivery(p).sum() - DEMAND,
            "jac": fleet.marginal_delivery,
        },
        method="SLSQP",
        tol=1e-13,
    )


def main():
    result = by_decomposition()
    slsqp = monolithic()
    print(result.message)
    print(f"{'':8}{'output':>10}{'by SLSQP':>10}")
    for (name, output), other in zip(result.values.items(), slsqp.x, strict=True):
        print(f"{name:8}{output[0]:10.3f}{other:10.3f}")
    print(f"{'cost':8}{result.objective:10.3f}{slsqp.fun:10.3f}")
    print(f"The price of demand is {-result.multipliers[0]:.4f}.")
    print(f"The Newton form takes {by_decomposition(newton=True).passes} passes.")


if __name__ == "__main__":
    main()
