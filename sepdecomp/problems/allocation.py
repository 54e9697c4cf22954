"""Four allocation problems of any size, drawn at random and declared in one vectorised statement."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.model import Model
from sepdecomp.modeling.couplings import held_against
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_count


class Statement(NamedTuple):
    """A problem with one coupling in plain CVXPY terms, from which either kind of problem is made."""

    name: str
    blocks: int
    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]
    coupling: str
    use: cp.Expression
    sense: str
    rhs: float | Floats

    def model(self) -> Model:
        """Declare it block by block."""
        model = Model(self.name, self.objective.NAME)
        model.add_coupling(self.coupling, self.sense, self.rhs)
        model.add_blocks(self.blocks, self.objective, self.constraints, {self.coupling: self.use})
        return model

    def problem(self) -> cp.Problem:
        """Declare it as one monolithic problem, with the coupling as the last constraint."""
        coupling = held_against(self.use, self.sense, self.rhs)
        return cp.Problem(self.objective, [*self.constraints, coupling])


def _generator(blocks: int, seed: int) -> np.random.Generator:
    check_count("The number of blocks", blocks)
    check_count("seed", seed, least=0)
    return np.random.default_rng(seed)


def _dispatch(units: int, seed: int = 0) -> Statement:
    draw = _generator(units, seed).uniform
    quadratic = draw(0.002, 0.05, units)
    linear = draw(10, 40, units)
    low = draw(0, 30, units)
    width = draw(20, 300, units)
    output = cp.Variable(units, name="output")
    cost = cp.Minimize(quadratic @ cp.square(output) + linear @ output)
    limits = [output >= low, output <= low + width]
    demand = float(np.sum(low + 0.6 * width))
    return Statement("dispatch", units, cost, limits, "demand", cp.sum(output), "==", demand)


def _bandwidth(flows: int, seed: int = 0, links: int | None = None) -> Statement:
    generator = _generator(flows, seed)
    links = max(flows // 100, 8) if links is None else links
    check_count("links", links, least=4)
    paths = generator.integers(links, size=(flows, 4))
    while len(repeated := np.flatnonzero((np.diff(np.sort(paths), axis=1) == 0).any(axis=1))):
        paths[repeated] = generator.integers(links, size=(len(repeated), 4))
    routes = sp.csr_array((np.ones(paths.size), (paths.ravel(), np.arange(flows).repeat(4))), (links, flows))
    weight = generator.uniform(0.5, 2, flows)
    capacity = generator.uniform(0.3, 2, links) * 4 * flows / links
    rate = cp.Variable(flows, name="rate")
    utility = cp.Maximize(weight @ cp.log(rate))
    return Statement("bandwidth", flows, utility, [rate <= 10], "capacity", routes @ rate, "<=", capacity)


def _cluster(jobs: int, seed: int = 0, types: int = 8) -> Statement:
    check_count("types", types)
    speed = _generator(jobs, seed).uniform(0.1, 1, (jobs, types)) * np.linspace(1, 4, types)
    machines = np.linspace(3, 1, types)
    share = cp.Variable((jobs, types), name="share")
    fairness = cp.Maximize(cp.sum(cp.log(cp.sum(cp.multiply(speed, share), axis=1))))
    limits = [share >= 0, cp.sum(share, axis=1) <= 1]
    capacity = 0.8 * jobs * machines / machines.sum()
    return Statement("cluster", jobs, fairness, limits, "machines", cp.sum(share, axis=0), "<=", capacity)


def _charging(vehicles: int, seed: int = 0) -> Statement:
    generator = _generator(vehicles, seed)
    slots = np.arange(48)
    arrival = generator.integers(24, size=(vehicles, 1))
    stay = generator.integers(12, 24, (vehicles, 1))
    most = generator.choice([3.7, 7.4, 11.0], (vehicles, 1)) * ((slots >= arrival) & (slots < arrival + stay))
    need = generator.uniform(0.2, 0.6, vehicles) * most.sum(axis=1)
    tariff = 0.2 + 0.1 * np.cos(2 * np.pi * slots / 48)
    power = cp.Variable((vehicles, 48), name="power")
    cost = cp.Minimize(cp.sum(power @ tariff) + 0.002 * cp.sum_squares(power))
    limits = [power >= 0, power <= most, cp.sum(power, axis=1) == need]
    feeder = np.full(48, 1.7 * need.sum() / 48)
    return Statement("charging", vehicles, cost, limits, "feeder", cp.sum(power, axis=0), "<=", feeder)


STATEMENTS: dict[str, Callable[..., Statement]] = {
    "dispatch": _dispatch,
    "bandwidth": _bandwidth,
    "cluster": _cluster,
    "charging": _charging,
}


def dispatch(units: int = 100, *, seed: int = 0) -> Model:
    """Return generators with quadratic costs that must meet one ``demand``.

    Minimise ``sum a_i p_i**2 + b_i p_i`` over ``low_i <= p_i <= high_i``, subject to ``sum p_i == demand``.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> print(problems.dispatch(10).solve().status)
    optimal
    """
    return _dispatch(units, seed).model()


def bandwidth(flows: int = 100, *, links: int | None = None, seed: int = 0) -> Model:
    """Return flows with logarithmic utilities, each over four links of limited ``capacity``.

    Maximise ``sum w_i log(x_i)`` over ``x_i <= 10``, subject to ``routes @ x <= capacity``: Kelly's network
    utility maximisation. By default there is a link for every hundred flows, and there are at least eight.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> problems.bandwidth(20).solve().prices["capacity"].shape
    (8,)
    """
    return _bandwidth(flows, seed, links).model()


def cluster(jobs: int = 100, *, types: int = 8, seed: int = 0) -> Model:
    """Return jobs that split their time over types of ``machines``, for proportionally fair speeds.

    Maximise ``sum log(speed_i @ x_i)`` over ``x_i >= 0`` with ``sum(x_i) <= 1``, subject to
    ``sum x_i <= machines``.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> problems.cluster(10, types=3).solve().prices["machines"].shape
    (3,)
    """
    return _cluster(jobs, seed, types).model()


def charging(vehicles: int = 100, *, seed: int = 0) -> Model:
    """Return vehicles that charge over 48 half hours at least cost, behind one ``feeder``.

    Minimise ``sum tariff @ x_i + 0.002 |x_i|**2`` over ``0 <= x_i <= plug_i`` with ``sum(x_i) == need_i``,
    subject to ``sum x_i <= feeder``.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> len(problems.charging(20).blocks)
    20
    """
    return _charging(vehicles, seed).model()
