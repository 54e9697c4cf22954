"""Dantzig-Wolfe decomposition, stabilised by a box and by smoothing of the prices.

The master problem is that of Dantzig and Wolfe (1960), the box that of Marsten, Hogan and Blankenship (1975),
and the smoothing that of Wentges (1997), with the adaptive weight of Pessoa, Sadykov, Uchoa and Vanderbeck
(2018). The rule for the box's size is a heuristic.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.interface.pricing import Proposals
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.dantzig_wolfe.columns import Columns, Groups
from sepdecomp.methods.dantzig_wolfe.master import MasterSolution, best_points, solve_master
from sepdecomp.utilities.arrays import Bools, Floats

COLD_RADIUS = 1.0
WARM_RADIUS = 0.03
"""The box's first half-width, relative to the prices, from zero prices and from given ones."""
MIN_RADIUS = 1e-5
MAX_RADIUS = 1e6
"""A master that is unbounded even in so wide a box has a ray that no prices can stop."""
WIDENING = 2.0
NARROWING = 0.8
SMOOTHING_STEP = 0.1
MAX_SMOOTHING = 0.9
MIN_PRICE_LEVEL = 1e-3
"""The box is sized as if the prices were at least this share of their estimates."""
PROXIMAL_SHARE = 1e-2
"""The share of the natural weight that holds a nonlinear block where it is unbounded at the prices."""
MAX_IDLE = 50
"""A column is dropped after this many passes outside the basis."""
FIRST_NODES = 200
MAX_NODES = 2_000_000
"""Limits on one block's branch and bound. It rises tenfold whenever it is all that holds the bound back."""
MAX_EXHAUSTED = 50
"""The passes with no new column after which a run that is still not optimal has broken down."""
RAY_TOLERANCE = 1e-8
"""How far below zero the master's tolerances can leave a ray's priced cost, relative to its terms."""
ROUNDING = 1e-12
"""The relative error of a sum of priced costs."""


@dataclass(kw_only=True)
class DantzigWolfeState(State):
    """The master problem and its stabilisation. `multipliers` are the stability centre.

    Attributes
    ----------
    dual_value : float
        The Lagrangian bound at the centre.
    weights, master_multipliers, master_value, is_boxed, basic_rows
        The master's last solution, as in `MasterSolution`.
    mispricings : int
        The passes in a row whose columns did not cut off the master's multipliers.
    exhausted : int
        The passes in a row that priced at the master's own multipliers, with no box, and found no column.
    """

    groups: Groups
    columns: Columns = field(default_factory=Columns)
    dual_value: float = -np.inf
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    master_multipliers: Floats
    master_value: float = np.inf
    is_boxed: bool = True
    basic_rows: Bools
    radius: float
    smoothing: float = 0.5
    mispricings: int = 0
    exhausted: int = 0
    max_nodes: int = FIRST_NODES


@dataclass(frozen=True, kw_only=True)
class DantzigWolfe(Method[DantzigWolfeState]):
    """Stabilised column generation, for convex blocks and for linear blocks with integer variables.

    Every block minimises ``h_i + lambda' u_i``, and its solution becomes a column of the master problem: a
    linear program that mixes each block's columns so as to meet the couplings at least cost. Its multipliers
    ``mu`` are held in a box about the best prices so far, and the next prices are
    ``lambda = alpha best + (1 - alpha) mu``. The box and alpha adapt. Identical blocks are solved once.

    With integer variables it starts from the prices of the continuous relaxation. Its `bound` is then the
    Lagrangian bound, its prices are convex hull prices, and its point is a plan that heuristics find.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import sepdecomp as sd
    >>> model = sd.Model()
    >>> model.add_coupling("demand", "==", 6)
    >>> for name, fixed_cost in ("old", 30), ("new", 20):
    ...     on, output = cp.Variable(boolean=True), cp.Variable(nonneg=True)
    ...     model.add_block(name, fixed_cost * on + output, [output <= 10 * on], {"demand": output})
    >>> result = model.solve(sd.DantzigWolfe())
    >>> print(result.status, round(result.objective), round(result.bound), round(result.prices["demand"]))
    feasible 26 18 3
    """

    name: ClassVar[str] = "dantzig-wolfe"

    def init(self, blocks: Blocks, initial: InitialPoint) -> DantzigWolfeState:
        groups = Groups.of(blocks.classes())
        return DantzigWolfeState(
            multipliers=initial.multipliers,
            master_multipliers=initial.multipliers,
            groups=groups,
            basic_rows=np.zeros((3, blocks.layout.rows), dtype=bool),
            radius=WARM_RADIUS if initial.multipliers.any() else COLD_RADIUS,
            notes={"distinct_blocks": len(groups.blocks)},
        )

    def iterate(self, state: DantzigWolfeState, blocks: Blocks) -> None:
        generate_columns(state, blocks)
        if len(state.weights):
            blocks.place(state.groups.combination(state.columns, state.weights))
            blocks.solved[:] = True
            # The true cost of a mix of columns is below the mix of their costs, and averaging finds it.
            state.average = blocks.average(1.0)
        if state.exhausted >= MAX_EXHAUSTED:
            state.breakdown = "no block has a column that would improve the master problem"


def generate_columns(state: DantzigWolfeState, blocks: Blocks) -> None:
    """Price the blocks at the smoothed multipliers, move the centre if those are better, solve the master."""
    layout = blocks.layout
    centre = state.multipliers
    smoothing = max(1 - (1 + state.mispricings) * (1 - state.smoothing), 0.0)
    if state.dual_value == -np.inf:
        smoothing = 0.0
    trial = smoothing * centre + (1 - smoothing) * state.master_multipliers

    proposals = propose(state, blocks, trial)
    found = state.groups.columns(layout, proposals)
    dual_value = float(state.groups.copies @ proposals.lower_bound - trial @ layout.rhs)
    if not len(state.columns):
        state.columns = _first_columns(state, blocks, proposals)
    else:
        _adapt(state, layout, found, dual_value, smoothing)
        state.columns += found[np.flatnonzero(_improves(state.columns, found, trial))]
    if state.dual_value == -np.inf:
        # With no bound yet, the columns' own model of the dual function is all there is to go by.
        is_better = dual_value > -np.inf or _model(state, layout, trial) > _model(state, layout, centre)
        state.radius = min(state.radius, COLD_RADIUS) if is_better else state.radius
    else:
        is_better = dual_value > state.dual_value
    if is_better:
        state.multipliers = trial
        state.dual_value = dual_value
    _solve_master(state, layout)


def propose(
    state: DantzigWolfeState, blocks: Blocks, multipliers: Floats, *, costs: bool = True
) -> Proposals:
    """Price one block of each class."""
    layout = blocks.layout
    weight = PROXIMAL_SHARE * layout.natural_weight()
    subproblem = Subproblem(multipliers[layout.row], weight, blocks.point.usage)
    chosen = state.groups.blocks
    return blocks.propose(subproblem[layout.entries(chosen)], chosen, costs=costs, max_nodes=state.max_nodes)


def _first_columns(state: DantzigWolfeState, blocks: Blocks, proposals: Proposals) -> Columns:
    """Return the first proposals as columns, with some point for each block that gave a ray."""
    layout, groups = blocks.layout, state.groups
    columns = groups.columns(layout, proposals)
    if not proposals.is_ray.any():
        return columns
    unbounded = groups.blocks[proposals.is_ray]
    no_prices = Subproblem.at_prices(np.zeros(len(layout.entries(unbounded))))
    points = blocks.propose(no_prices, unbounded, costs=False, max_nodes=state.max_nodes)
    values, usage, cost = proposals.values.copy(), proposals.usage.copy(), proposals.cost.copy()
    values[proposals.is_ray.repeat(np.diff(groups.column_start)[groups.blocks])] = points.values
    usage[proposals.is_ray.repeat(np.diff(layout.start)[groups.blocks])] = points.usage
    cost[proposals.is_ray] = points.cost
    all_points = Proposals(values, usage, cost, np.zeros(len(cost), dtype=bool), proposals.lower_bound)
    return groups.columns(layout, all_points) + columns[np.flatnonzero(columns.group < 0)]


def _model(state: DantzigWolfeState, layout: Layout, multipliers: Floats) -> float:
    """Return the dual function of the known columns alone, which lies above the true one."""
    columns = state.columns
    priced = columns.priced(multipliers)
    if ((columns.group < 0) & (priced < -RAY_TOLERANCE * columns.terms(multipliers))).any():
        return -np.inf
    return float(priced[best_points(columns, priced)].sum() - multipliers @ layout.rhs)


def _improves(columns: Columns, found: Columns, multipliers: Floats) -> Bools:
    """Return whether each found column has a negative reduced cost at the multipliers."""
    priced = columns.priced(multipliers)
    least = np.append(priced[best_points(columns, priced)], 0.0)[found.group]
    return found.priced(multipliers) < least - ROUNDING * found.terms(multipliers)


def _adapt(
    state: DantzigWolfeState, layout: Layout, found: Columns, dual_value: float, smoothing: float
) -> None:
    """Adapt the smoothing, the box and the limit on nodes to what the pricing found."""
    cuts_off = bool(_improves(state.columns, found, state.master_multipliers).any())
    state.mispricings = 0 if cuts_off else state.mispricings + 1
    is_exact = not cuts_off and smoothing == 0
    shortfall = state.master_value - max(dual_value, state.dual_value)
    was_cut_short = is_exact and shortfall > 1e-6 * abs(state.master_value) and state.max_nodes < MAX_NODES
    if was_cut_short:
        state.max_nodes *= 10
    state.exhausted = state.exhausted + 1 if is_exact and not (state.is_boxed or was_cut_short) else 0

    subgradient = found.usage.matrix(layout.rows).sum(axis=0) - layout.rhs
    still_rising = dual_value > -np.inf and subgradient @ (state.master_multipliers - state.multipliers) > 0
    if still_rising:
        state.smoothing = max(state.smoothing - SMOOTHING_STEP, 0.0)
    else:
        state.smoothing = min(state.smoothing + SMOOTHING_STEP * (1 - state.smoothing), MAX_SMOOTHING)
    predicted = (1 - smoothing) * (state.master_value - state.dual_value)
    gained = dual_value - state.dual_value
    if state.is_boxed and (not cuts_off or gained > predicted / 2):
        state.radius = min(state.radius * WIDENING, MAX_RADIUS)
    elif -np.inf < gained < -predicted:
        state.radius = max(state.radius * NARROWING, MIN_RADIUS)


def _solve_master(state: DantzigWolfeState, layout: Layout) -> None:
    """Solve the master, in a wider box for as long as no prices in it stop the known rays."""
    centre = state.multipliers
    level = np.abs(centre / layout.price_scale).mean() if centre.any() else 1.0
    size = np.maximum(np.abs(centre), max(level, MIN_PRICE_LEVEL) * layout.price_scale)
    columns = state.columns = state.columns[np.flatnonzero(state.columns.idle < MAX_IDLE)]
    while True:
        solution = solve_master(layout, columns, centre, state.radius * size, state.basic_rows)
        if isinstance(solution, MasterSolution):
            break
        if state.radius >= MAX_RADIUS:
            state.weights = np.zeros(0)
            state.breakdown = f"the master problem ended as {solution!r}"
            return
        state.radius = min(10 * state.radius, MAX_RADIUS)
    columns.is_basic = solution.basic_columns
    columns.idle = np.where(
        columns.is_basic | (solution.weights > 0) | (columns.group < 0), 0, columns.idle + 1
    )
    state.weights = solution.weights
    state.master_multipliers = solution.multipliers
    state.master_value = solution.value
    state.is_boxed = solution.is_boxed
    state.basic_rows = solution.basic_rows
    state.dual_residual = layout.dual_residual(centre, (solution.multipliers - centre)[layout.row])
