"""Economic dispatch: a textbook case, and hourly cases with ramp limits."""

from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from sepdecomp.model import Model
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count


class Unit(NamedTuple):
    """A generator. Its hourly cost is the largest of the lines (slope, intercept), or nothing."""

    name: str
    low: float | Floats
    high: float | Floats
    lines: tuple[tuple[float, float], ...] = ()
    ramp_up: float | None = None
    ramp_down: float | None = None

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
    """Generators, and the demand that they must meet in each hour."""

    name: str
    demand: Floats
    units: tuple[Unit, ...]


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
    """Return Wood and Wollenberg's three units. The least cost is 8194.356, at a price of 9.1483."""
    model = Model("textbook dispatch")
    model.add_coupling("demand", "==", 850)
    units = [(0.001562, 7.92, 561, 150, 600), (0.00194, 7.85, 310, 100, 400), (0.00482, 7.97, 78, 50, 200)]
    for number, (a, b, c, low, high) in enumerate(units, 1):
        p = cp.Variable(name="output")
        model.add_block(f"unit {number}", a * p**2 + b * p + c, [p >= low, p <= high], uses={"demand": p})
    return model


def random_power_case(units: int = 12, *, hours: int = 24, seed: int = 0) -> PowerCase:
    """Return thermal units with three-piece costs, a solar farm and a daily swing of demand."""
    check_count("units", units)
    check_count("hours", hours)
    draw, day = np.random.default_rng(seed).uniform, 2 * np.pi * np.arange(hours) / 24
    sizes, thermal = draw(50, 400, units), []
    for number, size in enumerate(sizes.tolist(), 1):
        slopes = draw(10, 50) * np.cumprod([1, draw(1.05, 1.3), draw(1.05, 1.3)])
        costs = np.append(0, np.cumsum(slopes) * size / 3)
        lines = hull_lines(list(zip(np.linspace(0, size, 4).tolist(), costs.tolist(), strict=True)))
        ramp = size * draw(0.15, 0.6)
        thermal.append(Unit(f"unit {number}", 0.0, size, lines, ramp, ramp))
    solar = Unit("solar", 0.0, 0.25 * sizes.sum() * np.maximum(-np.cos(day), 0))
    return PowerCase("power dispatch", sizes.sum() * (0.6 - 0.2 * np.cos(day - 1)), (*thermal, solar))


def power_dispatch(case: PowerCase, demand: cp.Parameter | None = None) -> Model:
    """Return a case as a model, with one block for each unit. A parameter can stand in for its demand."""
    model, hours = Model(case.name), len(case.demand)
    labels = [f"hour {hour}" for hour in range(1, hours + 1)]
    model.add_coupling("demand", "==", case.demand if demand is None else demand, labels)
    for unit in case.units:
        output, cost, limits = unit.declared(hours)
        model.add_block(unit.name, cost, limits, uses={"demand": output})
    return model
