"""Decompose a problem that was written for CVXPY alone: warehouses that share the capacity of four factories.

Run it as a script, or with ``sepdecomp solve examples/existing_problem.py:build``.
"""

import cvxpy as cp
import numpy as np

import sepdecomp as sd

WAREHOUSES, FACTORIES = 30, 4


def written_for_cvxpy() -> tuple[cp.Problem, cp.Constraint, cp.Parameter]:
    """Return the problem, its capacity constraint and the capacities. Nothing here knows of blocks."""
    generator = np.random.default_rng(0)
    freight = generator.uniform(1, 3, (WAREHOUSES, FACTORIES)) + np.arange(FACTORIES)
    demand = generator.uniform(5, 15, WAREHOUSES)
    capacity = cp.Parameter(FACTORIES, name="capacity", value=np.full(FACTORIES, 0.3 * demand.sum()))

    shipped = cp.Variable((WAREHOUSES, FACTORIES), nonneg=True, name="shipped")
    cost = cp.sum(cp.multiply(freight, shipped)) + 0.05 * cp.sum_squares(shipped)
    within_capacity = cp.sum(shipped, axis=0) <= capacity
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(shipped, axis=1) == demand, within_capacity])
    return problem, within_capacity, capacity


def build() -> sd.Model:
    """Return the problem with one block for each warehouse."""
    problem, within_capacity, _ = written_for_cvxpy()
    return sd.decompose(problem, {"capacity": within_capacity}, name="shipping")


if __name__ == "__main__":
    problem, within_capacity, capacity = written_for_cvxpy()
    print(f"Monolithic:    {problem.solve():.3f}, with duals {within_capacity.dual_value.round(3)}")

    model = sd.decompose(problem, name="shipping")
    result = model.solve()
    print(f"Decomposed:    {result.objective:.3f}, with duals {within_capacity.dual_value.round(3)}")
    print(model.structure)

    capacity.value = capacity.value * [1.01, 1, 1, 1]
    again = model.solve(start=result)
    print(f"With 1% more of the first factory: {again.objective:.3f}")
    print(f"That took {again.passes} passes, against {result.passes} from a cold start.")
