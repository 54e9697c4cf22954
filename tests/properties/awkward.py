"""Random models that mix sizes up to 1e9 apart in one block and one row, with a known optimum.

The solution and the multipliers are drawn first. The right-hand sides and the linear costs are then derived
from the KKT conditions, so no solver is the reference.
"""

import math
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

import sepdecomp as sd

TERMS = {
    "square": (cp.square, np.square, lambda x: 2 * x),
    "abs": (lambda x: cp.abs(x - 1), lambda x: abs(x - 1), lambda x: np.sign(x - 1)),
    "exp": (cp.exp, np.exp, np.exp),
    "log": (lambda x: -cp.log(x + 1), lambda x: -np.log(x + 1), lambda x: -1 / (x + 1)),
}
"""Convex terms: in CVXPY, in NumPy, and their slopes."""


@dataclass
class Column:
    block: int
    value: float
    lower: float = 0.0
    upper: float = np.inf
    reduced_cost: float = 0.0
    term: str | None = None
    weight: float = 0.0
    origin: float = 0.0
    """The cost is spelled ``c * (x - origin)``."""


@dataclass
class Row:
    """``entries @ x`` equal to its value at the solution, or at most that plus `slack`."""

    block: int | None
    is_equality: bool
    multiplier: float
    slack: float = 0.0
    entries: dict = field(default_factory=dict)


class Awkward:
    """The model of a seed, its true `status`, and its `optimum` as a minimum."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([14, seed])
        self.blocks = int(rng.integers(2, 4))
        self.columns, self.rows, self.status = [], [], "optimal"
        self._draw_plain_model()
        self.habits = [HABITS[k] for k in rng.choice(len(HABITS), rng.integers(1, 4), replace=False)]
        self.ratios = [10 ** min(rng.uniform(4, 10), 9) for _ in self.habits]
        for habit, ratio in zip(self.habits, self.ratios, strict=True):
            habit(self, ratio)
        flaw = rng.random()
        if flaw < 0.08:
            self._contradict()
        elif flaw < 0.13:
            self.columns[thin_margin(self, 10 ** rng.uniform(0, 9))].upper = np.inf
            self.status = "unbounded"
        self._derive_data()
        self.sign = rng.choice([1, -1])
        self.model = self._declared(f"awkward {seed}")

    def __str__(self):
        return ", ".join(f"{h.__name__} {r:.0e}" for h, r in zip(self.habits, self.ratios, strict=True))

    def size(self):
        return self.rng.uniform(0.5, 3)

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def add(self, column, *entries):
        """Add a column, with its coefficients in some rows, and return its number."""
        self.columns.append(column)
        for row, coefficient in entries:
            row.entries[len(self.columns) - 1] = coefficient
        return len(self.columns) - 1

    def add_row(self, *arguments, **entries):
        self.rows.append(Row(*arguments, **entries))
        return self.rows[-1]

    def any_row(self):
        """Return one of the plain rows, and a block that may use it."""
        row = self.pick(self.plain_rows)
        return row, self.pick(range(self.blocks)) if row.block is None else row.block

    def _draw_plain_model(self):
        rng = self.rng
        terms = self.pick([[None], [None], [None, "square", "abs"], [None, *TERMS]])
        for block in np.repeat(range(self.blocks), rng.integers(1, 4, self.blocks)):
            value, term = self.size(), self.pick(terms)
            place = self.pick(["lower", "upper", "between", "between", "above", "free"])
            column = Column(block, 0.0 if place == "lower" else value, term=term, weight=self.size())
            column.lower = -np.inf if place == "free" and term != "log" else 0.0
            column.upper = {"upper": value, "between": value + self.size()}.get(place, np.inf)
            column.reduced_cost = {"lower": self.size(), "upper": -self.size()}.get(place, 0.0)
            self.add(column)
        self.plain_columns = range(len(self.columns))
        owners = [None] * rng.integers(1, 3) + [b for b in range(self.blocks) if rng.random() < 0.6]
        for block in owners:
            kind = self.pick(["equality", "active", "slack"] if self.rows else ["equality", "active"])
            multiplier = self.size() * {"equality": self.pick([1, -1]), "active": 1, "slack": 0}[kind]
            row = self.add_row(block, kind == "equality", multiplier, self.size() * (kind == "slack"))
            own = [j for j, column in enumerate(self.columns) if block in (None, column.block)]
            for j in {self.pick(own), *(j for j in own if rng.random() < 0.8)}:
                row.entries[j] = self.size() * self.pick([1, 1, -1])
        self.plain_rows = list(self.rows)

    def _contradict(self):
        """Demand more of a row than it allows."""
        row = self.any_row()[0]
        terms = sum(abs(a * self.columns[j].value) for j, a in row.entries.items())
        shortfall = row.slack + max(1.0, terms) * 10 ** self.rng.uniform(-4, 0)
        self.add_row(None, False, 0.0, -shortfall, {j: -a for j, a in row.entries.items()})
        self.status = "infeasible"

    def _derive_data(self):
        columns, rows = self.columns, self.rows
        self.matrix = np.array([[row.entries.get(j, 0.0) for j in range(len(columns))] for row in rows])
        self.x, self.lower, self.upper, self.origin, reduced_cost = (
            np.array([getattr(column, name) for column in columns])
            for name in ("value", "lower", "upper", "origin", "reduced_cost")
        )
        y = np.array([row.multiplier for row in rows])
        self.is_equality = np.array([row.is_equality for row in rows])
        # A plain sum loses a small term beside a transit, and a penalty would make that error count.
        self.rhs = np.array([math.fsum(terms) for terms in self.matrix * self.x]) + [
            row.slack for row in rows
        ]
        slopes = [c.weight * TERMS[c.term][2](c.value) if c.term else 0.0 for c in columns]
        self.cost = reduced_cost - y @ self.matrix - slopes
        self.optimum = self.objective(self.x)
        self.terms = (np.abs(self.cost) + np.abs(y) @ np.abs(self.matrix)) @ np.abs(self.x)
        """What the optimum is added up from. Rounding the data moves it by 1e-16 of this."""

    def objective(self, x):
        terms = [c.weight * TERMS[c.term][1](v) for c, v in zip(self.columns, x, strict=True) if c.term]
        return self.cost @ (x - self.origin) + sum(terms)

    def _declared(self, name):
        model = sd.Model(name, "minimize" if self.sign > 0 else "maximize")
        couplings = {f"c{i}": i for i, row in enumerate(self.rows) if row.block is None}
        for key, i in couplings.items():
            model.add_coupling(key, "==" if self.is_equality[i] else "<=", self.rhs[i])
        self.variables = []
        for block in range(self.blocks):
            own = np.flatnonzero([column.block == block for column in self.columns])
            x, matrix = cp.Variable(len(own), bounds=[self.lower[own], self.upper[own]]), self.matrix[:, own]
            cost = self.cost[own] @ x - self.cost[own] @ self.origin[own]
            for k, column in enumerate(self.columns[j] for j in own):
                if column.term:
                    cost += column.weight * TERMS[column.term][0](x[k])
            local = np.array([row.block == block for row in self.rows])
            equal, at_most = local & self.is_equality, local & ~self.is_equality
            limits = [matrix[equal] @ x == self.rhs[equal]] if equal.any() else []
            limits += [matrix[at_most] @ x <= self.rhs[at_most]] if at_most.any() else []
            uses = {key: matrix[i] @ x for key, i in couplings.items() if matrix[i].any()}
            model.add_block(f"b{block}", self.sign * cost, limits, uses)
            self.variables.append((own, x))
        return model

    def returned_point(self):
        x = np.zeros(len(self.columns))
        for own, variable in self.variables:
            x[own] = variable.value
        return x


def unused_penalty(model, ratio):
    row, block = model.any_row()
    model.add(Column(block, 0.0, reduced_cost=ratio), (row, -1.0))


def paid_penalty(model, ratio):
    """A demand that cannot be met in full, beside a large price for what is left."""
    block = model.pick(range(model.blocks))
    row = model.add_row(model.pick([block, None]), False, ratio)
    model.add(Column(block, model.pick([1.0, 100 / ratio])), (row, -1.0))
    other, cap = model.any_row()[0], model.size()
    entries = [(row, -1.0)] + [(other, 1.0)] * (other.block in (None, block))
    model.add(Column(block, cap, upper=cap, reduced_cost=model.size() - ratio), *entries)


def penalty_on_what_is_not_served(model, ratio):
    """The cost ``ratio * (cap - x)``, whose constant cancels the rest."""
    (row, block), cap = model.any_row(), model.size()
    model.add(Column(block, cap, upper=cap, reduced_cost=-ratio, origin=cap), (row, 1.0))


def big_m_with_a_fixed_charge(model, ratio):
    j = model.pick(model.plain_columns)
    column = model.columns[j]
    row = model.add_row(column.block, False, 10 * model.size() / ratio, entries={j: 1.0})
    model.add(Column(column.block, column.value / ratio, upper=1.0), (row, -ratio))


def big_m_that_binds(model, ratio):
    block, profit = model.pick(range(model.blocks)), model.pick([1.0, 10 / ratio])
    row = model.add_row(block, False, profit)
    beside = model.add_row(block, False, 0.0, ratio - 1.0)
    model.add(Column(block, ratio), (row, 1.0), (beside, -1.0))
    model.add(Column(block, 1.0, upper=1.0, reduced_cost=-profit * ratio), (row, -ratio))
    model.add(Column(block, 0.0, upper=1.0, reduced_cost=1.0), (beside, 1.0), (model.rows[0], 1.0))


def small_costs_over_a_long_way(model, ratio):
    block, cost = model.pick(range(model.blocks)), 1 / ratio
    row, cap = model.add_row(block, False, cost), min(ratio, 1e6) * model.size()
    model.add(Column(block, cap, upper=cap, reduced_cost=-cost), (row, 1.0))
    model.add(Column(block, cap - 1), (row, -1.0))


def thin_margin(model, ratio):
    row, cap = model.rows[0], ratio * model.pick([0.01, 1.0])
    model.add(Column(0, cap + model.size()), (row, -1.0))
    margin = abs(row.multiplier) / ratio
    return model.add(Column(model.pick([0, 1]), cap, upper=cap, reduced_cost=-margin), (row, 1.0))


def transit(model, ratio):
    """A large amount enters a row and leaves it again."""
    row, upper = model.any_row()[0], model.pick([ratio, 2 * ratio])
    for block, way in (0, 1.0), (1, -1.0):
        reduced_cost = way * row.multiplier if upper == ratio else model.pick([0.0, 1 / ratio])
        column = Column(block if row.block is None else row.block, ratio, ratio, upper, reduced_cost)
        model.add(column, (row, way))


def growth(model, ratio):
    """Each column is ten times the one before."""
    j = model.pick(model.plain_columns)
    block = model.columns[j].block
    for _ in range(round(np.log10(ratio))):
        row = model.add_row(block, True, 0.0, entries={j: 10.0})
        j = model.add(Column(block, 10 * model.columns[j].value), (row, -1.0))


def limits_that_stand_for_none(model, ratio):
    for j in model.plain_columns:
        column = model.columns[j]
        column.lower, column.upper = max(column.lower, -ratio), min(column.upper, ratio)


def other_units(model, ratio):
    """One column of a row is in units much larger or smaller than the rest."""
    (row, block), unit = model.any_row(), ratio ** model.pick([1, -1])
    upper = model.pick([np.inf, 5 * unit])
    model.add(Column(block, model.size() * unit, upper=upper), (row, 1 / unit))


def stiff_and_flat_squares(model, ratio):
    row, block = model.any_row()
    root = np.sqrt(ratio)
    model.add(Column(block, 1 / root, -np.inf, term="square", weight=root), (row, 1.0))
    model.add(Column(block, np.sqrt(root), -np.inf, term="square", weight=1 / root), (row, 1.0))


HABITS = [
    unused_penalty,
    paid_penalty,
    penalty_on_what_is_not_served,
    big_m_with_a_fixed_charge,
    big_m_that_binds,
    small_costs_over_a_long_way,
    thin_margin,
    transit,
    growth,
    limits_that_stand_for_none,
    other_units,
    stiff_and_flat_squares,
]
