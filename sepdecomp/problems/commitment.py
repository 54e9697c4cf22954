"""Unit commitment: which generators run in each hour, and at what output.

The formulation is the one that Power Grid Lib's cases are published with, from Knueven, Ostrowski and
Watson, "On mixed-integer programming formulations for the unit commitment problem", INFORMS Journal on
Computing 32 (2020).
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.errors import ModelError
from sepdecomp.model import Model
from sepdecomp.problems.pglib import COMMITMENT_FIELDS
from sepdecomp.problems.power import Commitment, PowerCase, Unit
from sepdecomp.utilities.arrays import Floats

ROUNDING = 1e-9
"""The megawatts by which a file's initial output may pass the limit for stopping."""


class UnitModel(NamedTuple):
    """One generator's cost and constraints, and what it gives to ``demand`` and ``reserves``."""

    cost: cp.Expression | float
    constraints: list[cp.Constraint]
    uses: dict[str, cp.Expression]


def unit_commitment(case: PowerCase, *, relax: bool = False) -> Model:
    """Return a case with reserves, start-up costs and minimum up and down times, one block a generator.

    It minimises the cost of production and of start-ups, so that in every hour the outputs sum to the
    coupling ``demand`` and the spinning reserves to at least ``reserves``. A thermal unit's variables are
    ``on``, ``start``, ``stop``, ``output above minimum``, ``reserve``, ``start category`` and
    ``point weight``; a renewable unit has only its ``output``.

    Parameters
    ----------
    case : PowerCase
        From `read_power_case` or `random_power_case`.
    relax : bool
        Whether the on-or-off decisions may be fractions, which makes the model a linear program.

    Raises
    ------
    ModelError
        If the case lacks the commitment data of a thermal unit.

    Examples
    --------
    >>> from sepdecomp.problems import random_power_case, unit_commitment
    >>> model = unit_commitment(random_power_case(4, hours=6), relax=True)
    >>> list(model.couplings)
    ['demand', 'reserves']
    """
    units = unit_models(case, relax=relax)
    model = Model(case.name)
    labels = [f"hour {hour}" for hour in range(1, len(case.demand) + 1)]
    model.add_coupling("demand", "==", case.demand, labels)
    if any("reserves" in unit.uses for unit in units):
        model.add_coupling("reserves", ">=", required_reserves(case), labels)
    for unit, (cost, constraints, uses) in zip(case.units, units, strict=True):
        model.add_block(unit.name, cost, constraints, uses)
    return model


def required_reserves(case: PowerCase) -> Floats:
    """Return the spinning reserve that each hour needs."""
    return np.zeros(len(case.demand)) if case.reserves is None else case.reserves


def unit_models(case: PowerCase, *, relax: bool) -> list[UnitModel]:
    """Return each generator of a case in plain CVXPY terms."""
    if not isinstance(case, PowerCase):
        raise ModelError(f"Give a power case, such as read_power_case(path) returns, not {case!r:.80}.")
    if relax not in (True, False):
        raise ModelError(f"relax must be True or False, not {relax!r}.")
    models = []
    for unit in case.units:
        if unit.commitment is not None:
            models.append(_thermal(unit, unit.commitment, len(case.demand), relax))
        elif unit.lines:
            raise ModelError(
                f"Generator {unit.name!r} of {case.name!r} needs all the fields "
                f"{', '.join(COMMITMENT_FIELDS)}. Add those that it lacks, or use power_dispatch."
            )
        else:
            output, _, limits = unit.declared(len(case.demand))
            models.append(UnitModel(0.0, limits, {"demand": output}))
    return models


@lru_cache(maxsize=256)
def _window(hours: int, nearest: int, farthest: int) -> sp.csr_array:
    """Return the matrix that sums, for each hour from `farthest` on, the hours that many before it."""
    lag = np.arange(farthest, hours)[:, None] - np.arange(hours)
    return sp.csr_array((nearest <= lag) & (lag <= farthest), dtype=float)


@lru_cache(maxsize=8)
def _change(hours: int) -> sp.csr_array:
    """Return the matrix that takes from each hour the one before it."""
    return sp.csr_array(sp.eye_array(hours) - sp.eye_array(hours, k=-1))


def _thermal(unit: Unit, data: Commitment, hours: int, relax: bool) -> UnitModel:
    def decision(name: str, low: float | Floats, high: Floats) -> cp.Variable:
        return cp.Variable(high.shape, name=name, integer=not relax, bounds=[low, high])

    hour = np.arange(hours)
    megawatts, point_cost = np.array(data.points).T
    lags, start_cost = zip(*data.starts, strict=True)
    minimum = data.minimum
    headroom = data.maximum - minimum
    before = data.output_before - minimum if data.was_on else 0.0
    # What a unit cannot reach in the hour that it starts, and in the hour before it stops.
    lost_at_start = max(data.maximum - data.start_limit, 0.0)
    lost_at_stop = max(data.maximum - data.stop_limit, 0.0)

    # The initial state holds until its minimum time is up, and rules out starts that are too warm.
    held = hour < (data.min_up if data.was_on else data.min_down) - data.hours_in_state
    may_stop = np.ones(hours)
    may_stop[0] = data.was_on and data.output_before <= min(data.stop_limit, data.maximum) + ROUNDING
    colder = np.array([*lags[1:], 0])
    hours_off = hour[:, None] + (0 if data.was_on else data.hours_in_state)
    too_warm = (hour[:, None] < colder - 1) & (hours_off >= colder)

    must_be_on = np.where(held, data.was_on, data.must_run).astype(float)
    on = decision("on", must_be_on, np.where(held, data.was_on, 1.0))
    start = decision("start", 0.0, np.ones(hours))
    stop = decision("stop", 0.0, may_stop)
    category = decision("start category", 0.0, 1.0 - too_warm)
    above = cp.Variable(hours, name="output above minimum", nonneg=True)
    reserve = cp.Variable(hours, name="reserve", nonneg=True)
    weight = cp.Variable((hours, len(megawatts)), name="point weight", bounds=[0, 1])

    up = max(min(data.min_up, hours), 1)
    down = max(min(data.min_down, hours), 1)
    change = _change(hours)
    is_first = hour == 0
    rise = change @ above
    used = above + reserve - headroom * on
    constraints = [
        change @ on - start + stop == is_first * float(data.was_on),
        _window(hours, 0, up - 1) @ start <= on[up - 1 :],
        _window(hours, 0, down - 1) @ stop + on[down - 1 :] <= 1,
        start == cp.sum(category, axis=1),
        used <= -lost_at_start * start,
        rise + reserve <= unit.ramp_up + is_first * before,
        rise >= is_first * before - unit.ramp_down,
        above == weight @ (megawatts - megawatts[0]),
        on == cp.sum(weight, axis=1),
    ]
    if hours > 1:
        constraints.append(used[:-1] <= -lost_at_stop * stop[1:])
    for number, (lag, next_lag) in enumerate(pairwise(lags)):
        if next_lag <= hours:
            constraints.append(category[next_lag - 1 :, number] <= _window(hours, lag, next_lag - 1) @ stop)
    cost = cp.sum(weight @ point_cost + category @ np.array(start_cost))
    return UnitModel(cost, constraints, {"demand": above + minimum * on, "reserves": reserve})
