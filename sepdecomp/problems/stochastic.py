"""A two-stage stochastic linear program of any size."""

import cvxpy as cp
import numpy as np

from sepdecomp.decomposition.decompose import decompose
from sepdecomp.model import Model
from sepdecomp.utilities.validation import check_count

SHORTAGE_COST = 12.0
"""For a unit of unmet demand. Building and shipping it costs from about 2 to 6."""


def two_stage_problem(
    scenarios: int, plants: int = 8, markets: int = 12, seed: int = 0
) -> tuple[cp.Problem, list[cp.Variable]]:
    """Return the extensive form of `two_stage`, and the variables that its scenarios share."""
    check_count("scenarios", scenarios, least=2)
    check_count("plants", plants)
    check_count("markets", markets)
    check_count("seed", seed, least=0)
    generator = np.random.default_rng(seed)
    build_cost = generator.uniform(1, 3, plants)
    sites = generator.uniform(size=(plants, 1, 2))
    towns = generator.uniform(size=(markets, 2))
    shipping_cost = 0.5 + 3 * np.linalg.norm(sites - towns, axis=2)
    usual = generator.uniform(20, 100, markets)
    economy = generator.lognormal(0, 0.2, (scenarios, 1))
    demand = usual * economy * generator.lognormal(0, 0.3, (scenarios, markets))
    available = generator.uniform(0.6, 1, (scenarios, plants))

    capacity = cp.Variable(plants, name="capacity", nonneg=True)
    shipped = cp.Variable((scenarios, plants * markets), name="shipped", nonneg=True)
    shortage = cp.Variable((scenarios, markets), name="shortage", nonneg=True)
    from_plant = np.repeat(np.eye(plants), markets, axis=0)
    to_market = np.tile(np.eye(markets), (plants, 1))
    recourse = cp.sum(shipped @ shipping_cost.ravel()) + SHORTAGE_COST * cp.sum(shortage)
    constraints = [
        shipped @ from_plant <= available @ cp.diag(capacity),
        shipped @ to_market + shortage == demand,
    ]
    return cp.Problem(cp.Minimize(build_cost @ capacity + recourse / scenarios), constraints), [capacity]


def two_stage(scenarios: int = 100, *, plants: int = 8, markets: int = 12, seed: int = 0) -> Model:
    """Return capacity planning under uncertain demand, with a block for each scenario.

    The plants' ``capacity`` is built first. Each scenario then draws the markets' demand and the share of
    each plant that is available, and chooses what is ``shipped`` and what is left as a ``shortage``. The
    objective is the cost of building plus the expected cost of shipping and of shortage.

    Examples
    --------
    >>> from sepdecomp.problems import two_stage
    >>> str(two_stage(5).solve().status)
    'optimal'
    """
    return decompose(*two_stage_problem(scenarios, plants, markets, seed))
