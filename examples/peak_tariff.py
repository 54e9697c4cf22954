"""A depot charges its vans overnight, and pays both for energy and for the highest power that it draws.

The problem is plain CVXPY, and one argument of `solve` decomposes it into a block for each van. The charge on
the peak is a function of the total, so it is rewritten, and its prices show which hours set the peak.
"""

import cvxpy as cp
import numpy as np

import sepdecomp as sd

VANS = 120
HOURS = np.arange(17, 33) % 24
ENERGY_PRICE = np.where((HOURS >= 23) | (HOURS < 5), 0.09, 0.21)
PEAK_PRICE = 0.9
CHARGER_POWER = 11.0


def written_for_cvxpy() -> tuple[cp.Problem, cp.Variable, cp.Constraint]:
    """Return the problem, the vans' power by the hour, and the limit of the depot's connection."""
    generator = np.random.default_rng(0)
    slot = np.arange(len(HOURS))
    is_parked = (slot >= generator.integers(0, 5, (VANS, 1))) & (slot < generator.integers(12, 17, (VANS, 1)))
    energy = generator.uniform(25, 70, VANS)

    power = cp.Variable((VANS, len(HOURS)), nonneg=True, name="power")
    total = cp.sum(power, axis=0)
    connection = total <= 7.0 * VANS
    charged = cp.sum(power, axis=1) == energy
    bill = ENERGY_PRICE @ total + PEAK_PRICE * cp.max(total)
    problem = cp.Problem(cp.Minimize(bill), [charged, power <= CHARGER_POWER * is_parked, connection])
    return problem, power, connection


def build() -> sd.Model:
    """Return the problem with one block for each van."""
    problem, _, connection = written_for_cvxpy()
    return sd.decompose(problem, {"connection": connection}, name="peak tariff")


if __name__ == "__main__":
    problem, power, connection = written_for_cvxpy()
    print(f"CVXPY alone: a bill of {problem.solve():.2f}")
    print(f"Decomposed:  a bill of {problem.solve(method='sepdecomp', coupling=[connection]):.2f}")
    peak_prices = problem.solver_stats.extra_stats.multipliers["pieces of max"]
    print("hour     kW  energy price  peak price")
    for row in zip(HOURS, power.value.sum(axis=0), ENERGY_PRICE, peak_prices, strict=True):
        print("{:4} {:6.0f} {:13.2f} {:11.3f}".format(*row))
    print(f"One more kWh for van 0 would cost {-problem.constraints[0].dual_value[0]:.3f}.")
