"""A two-stage plan: build generating capacity now, and run it once the weather and the demand are known.

Each scenario is a block, and all of them share the variable `capacity`. The planner weighs the expected
running cost against its mean in the worst tenth of the scenarios, the conditional value at risk.
"""

import cvxpy as cp
import numpy as np

import sepdecomp as sd

PLANTS = ["wind", "gas", "peaker"]
BUILDING_COST = np.array([22.0, 18.0, 7.0])
RUNNING_COST = np.array([0.0, 45.0, 110.0])
LOST_LOAD_COST = 600.0
WORST_SHARE = 0.1


def written_for_cvxpy(scenarios: int, caution: float) -> tuple[cp.Problem, cp.Variable]:
    """Return the problem and its first-stage variable. `caution` is the weight on the worst scenarios."""
    generator = np.random.default_rng(0)
    demand = generator.normal(100, 12, scenarios)
    available = np.column_stack([generator.beta(3, 2, scenarios), np.ones((scenarios, 2))])

    capacity = cp.Variable(len(PLANTS), nonneg=True, name="capacity")
    output = cp.Variable((scenarios, len(PLANTS)), nonneg=True, name="output")
    lost = cp.Variable(scenarios, nonneg=True, name="lost load")
    running = output @ RUNNING_COST + LOST_LOAD_COST * lost
    risk = (1 - caution) * cp.mean(running) + caution * cp.cvar(running, 1 - WORST_SHARE)
    constraints = [output <= available @ cp.diag(capacity), cp.sum(output, axis=1) + lost == demand]
    return cp.Problem(cp.Minimize(BUILDING_COST @ capacity + risk), constraints), capacity


def build(scenarios: int = 100, caution: float = 0.3) -> sd.Model:
    """Return the problem with one block for each scenario."""
    problem, capacity = written_for_cvxpy(scenarios, caution)
    return sd.decompose(problem, [capacity], name="two-stage plan")


if __name__ == "__main__":
    for caution in 0.0, 0.3, 0.9:
        problem, capacity = written_for_cvxpy(1000, caution)
        model = sd.decompose(problem, [capacity])
        result = model.solve()
        plan = ", ".join(
            f"{size:.0f} MW of {plant}" for size, plant in zip(capacity.value, PLANTS, strict=True)
        )
        print(f"With a weight of {caution} on the worst scenarios, build {plan}, for {result.objective:.0f}.")
    print(model.structure)
