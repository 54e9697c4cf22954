"""Economic dispatch: a textbook case, and hourly cases with ramp limits."""

from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from sepdecomp.model import Model
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count


class Commitment(NamedTuple):
    """What unit commitment needs to know of a thermal generator.

    Attributes
    ----------
    minimum, maximum : float
        Its output while it is on.
    points : tuple
        The (output, hourly cost) corners of its convex cost, from `minimum` to `maximum`.
    starts : tuple
        The (least hours off, cost) of each kind of start, from hot to cold.
    start_limit, stop_limit : float
        Its most output in the hour that it starts, and in the hour before it stops.
    min_up, min_down : int
        The hours that it must stay on once started, and off once stopped.
    was_on, hours_in_state, output_before
        Its state before the first hour.
    """

    minimum: float
    maximum: float
    points: tuple[tuple[float, float], ...]
    starts: tuple[tuple[int, float], ...]
    start_limit: float
    stop_limit: float
    min_up: int
    min_down: int
    must_run: bool
    was_on: bool
    hours_in_state: int
    output_before: float


class Unit(NamedTuple):
    """A generator. Its hourly cost is the largest of the lines (slope, intercept), or nothing."""

    name: str
    low: float | Floats
    high: float | Floats
    lines: tuple[tuple[float, float], ...] = ()
    ramp_up: float | None = None
    ramp_down: float | None = None
    commitment: Commitment | None = None

    def declared(self, hours: int) -> tuple[cp.Variable, cp.Expression, list[cp.Constraint]]:
        """Return a new variable for its output, with its cost and its limits."""
        output = cp.Variable(hours, name="output")
        limits = [output >= self.low, output <= self.high]
        if self.ramp_up is not None and self.ramp_down is not None and hours > 1:
            change = output[1:] - output[:-1]
            limits += [change <= self.ramp_up, change >= -self.ramp_down]
        pieces = [slope * output + intercept for slope, intercept in self.lines] or [0 * output]
        return output, cp.sum(cp.maximum(*pieces) if len(pieces) > 1 else pieces[0]), limits


class PowerCase(NamedTuple):
    """Generators, and the demand and the spinning reserve that they must meet in each hour."""

    name: str
    demand: Floats
    units: tuple[Unit, ...]
    reserves: Floats | None = None


def hull_lines(points: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Return the lines of the lower convex hull of (output, cost) points."""
    hull: list[tuple[float, float]] = []
    for x, y in sorted(points):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(hull)] or [0.0]
    return tuple((slope, y - slope * x) for slope, (x, y) in zip(slopes, hull, strict=False))


def textbook() -> Model:
    """Return Wood and Wollenberg's three units. The least cost is 8194.356, at a price of 9.1483.

    Examples
    --------
    >>> from sepdecomp.problems import textbook
    >>> round(textbook().solve().objective, 1)
    8194.4
    """
    model = Model("textbook dispatch")
    model.add_coupling("demand", "==", 850)
    units = [(0.001562, 7.92, 561, 150, 600), (0.00194, 7.85, 310, 100, 400), (0.00482, 7.97, 78, 50, 200)]
    for number, (a, b, c, low, high) in enumerate(units, 1):
        p = cp.Variable(name="output")
        model.add_block(f"unit {number}", a * p**2 + b * p + c, [p >= low, p <= high], uses={"demand": p})
    return model


def random_power_case(units: int = 12, *, hours: int = 24, seed: int = 0) -> PowerCase:
    """Return thermal units with three-piece costs, a solar farm and a daily swing of demand.

    It serves both `power_dispatch` and `unit_commitment`.
    """
    check_count("units", units)
    check_count("hours", hours)
    check_count("seed", seed, least=0)
    draw = np.random.default_rng(seed).uniform
    for_commitment = np.random.default_rng([seed, 1])
    day = 2 * np.pi * np.arange(hours) / 24
    sizes = draw(50, 400, units)
    thermal = []
    for number, size in enumerate(sizes.tolist(), 1):
        slopes = draw(10, 50) * np.cumprod([1, draw(1.05, 1.3), draw(1.05, 1.3)])
        costs = np.append(0, np.cumsum(slopes) * size / 3)
        points = list(zip(np.linspace(0, size, 4).tolist(), costs.tolist(), strict=True))
        ramp = size * draw(0.15, 0.6)
        commitment = _random_commitment(points[1:], for_commitment)
        thermal.append(Unit(f"unit {number}", 0.0, size, hull_lines(points), ramp, ramp, commitment))
    solar = Unit("solar", 0.0, 0.25 * sizes.sum() * np.maximum(-np.cos(day), 0))
    demand = sizes.sum() * (0.6 - 0.2 * np.cos(day - 1))
    return PowerCase("power dispatch", demand, (*thermal, solar), 0.05 * demand)


def _random_commitment(points: list[tuple[float, float]], generator: np.random.Generator) -> Commitment:
    """Return a unit that has long been on at 45% of its size, with a cost for being on and for starting."""
    (minimum, least_cost), (maximum, _) = points[0], points[-1]
    no_load = least_cost * generator.uniform(0.2, 0.8)
    hot_start = least_cost * generator.uniform(0.5, 3)
    min_up, min_down = generator.integers(1, 6, 2).tolist()
    return Commitment(
        minimum=minimum,
        maximum=maximum,
        points=tuple((output, cost + no_load) for output, cost in points),
        starts=((min_down, hot_start), (min_down + 4, 2 * hot_start)),
        start_limit=0.5 * maximum,
        stop_limit=0.5 * maximum,
        min_up=min_up,
        min_down=min_down,
        must_run=False,
        was_on=True,
        hours_in_state=24,
        output_before=0.45 * maximum,
    )


def power_dispatch(case: PowerCase, demand: cp.Parameter | None = None) -> Model:
    """Return a case as a model, with one block for each unit. A parameter can stand in for its demand."""
    model = Model(case.name)
    hours = len(case.demand)
    labels = [f"hour {hour}" for hour in range(1, hours + 1)]
    model.add_coupling("demand", "==", case.demand if demand is None else demand, labels)
    for unit in case.units:
        output, cost, limits = unit.declared(hours)
        model.add_block(unit.name, cost, limits, uses={"demand": output})
    return model
