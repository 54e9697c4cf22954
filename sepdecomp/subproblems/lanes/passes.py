"""The interior-point method's vector work, fused into three compiled passes over data in lane order.

`interface.barrier` has the equations. A pack with n own nodes, m of them rows, has the slots

    w of equalities | w of inequalities | x | y of equalities | y of inequalities | links

so that v = (w, x) is the first n, and slot n + k holds the multiplier of the row whose activity is in slot k.
The linear system covers the slots from m on. Slacks and their multipliers are stored only for finite bounds,
and their changes ds and dz are derived from dv wherever they are needed.
"""

from typing import Any, NamedTuple

from sepdecomp.subproblems.lanes.ldl import (
    FIELDS,
    LINKS,
    NODE,
    OWN,
    POSITIVE,
    Group,
    add_product,
    gather_links,
    scatter_links,
)
from sepdecomp.subproblems.lanes.simd import at, larger, smaller
from sepdecomp.subproblems.lanes.symbolic import Structure
from sepdecomp.utilities.arrays import Floats, Ints

# The fields of `Program.packs`.
EQUALITIES = 0
BOUNDS = 1
FIRST_BOUND = 2
"""The pattern's first entry in `Program.bound_slot`."""
BOUND = 3
COST = 4
QUADRATIC = 5
"""Where the pack starts in the arrays by bound, and in the two costs."""
PROGRAM_FIELDS = 6

STEP_SUMS = 5
DIRECTION_SUMS = 2
"""How many of the totals of `take_step` and of `complete_direction` are sums. The rest are maxima."""

PREDICTOR = 0
CORRECTOR = 1
CENTRALITY = 2

MIN_THETA = 1e-100
"""A free row has no barrier term, and this keeps the inverse finite."""


class Program(NamedTuple):
    """A group's costs and bounds.

    By pack and lane, `live` is 1 where there is a block, and `tied` where it has to take the common step.
    """

    packs: Ints
    bound_slot: Ints
    bound_sign: Floats
    cost: Floats
    quadratic: Floats
    live: Floats
    tied: Floats


class Point(NamedTuple):
    """A group's iterate, with r_d and r_p in the slots of v and y, and the KKT matrix's diagonal there."""

    values: Floats
    slacks: Floats
    multipliers: Floats
    residual: Floats
    diagonal: Floats


def right_hand_side(
    group: Group,
    program: Program,
    point: Point,
    kind: int,
    constants: Floats,
    last_direction: Floats,
    last_aim: Floats,
    new_aim: Floats,
    work: Floats,
    largest: Floats,
) -> None:
    """Set the aim c of a direction, put the right-hand side into `work`, and find its largest entry.

    The constants are the target for a corrector, and (primal, dual, lower, upper) for centrality.
    """
    first, second, lower, upper = constants[0], constants[1], constants[2], constants[3]
    size = 0.0
    for index in range(len(group.packs) // FIELDS):
        pack, fields, base, n, m = _pack(group, program, index)
        slot, sign, s, z = _bounds(program, point, fields)
        d = at(last_direction, base)
        old = at(last_aim, fields[BOUND])
        aim = at(new_aim, fields[BOUND])
        for b in range(fields[BOUNDS]):
            if kind == PREDICTOR:
                aim[b] = -s[b] * z[b]
                continue
            ds = sign[b] * d[slot[b]]
            dz = (old[b] - z[b] * ds) / s[b]
            if kind == CORRECTOR:
                aim[b] = first - s[b] * z[b] - ds * dz
            else:
                product = (s[b] + first * ds) * (z[b] + second * dz)
                aim[b] = old[b] + larger(smaller(larger(product, lower), upper) - product, -upper)
        rhs = at(work, base)
        _assemble(program, point, fields, base, n, m, aim, rhs)
        for i in range(m, m + pack[OWN]):
            size = larger(size, larger(rhs[i], -rhs[i]))
    at(largest, 0)[0] = size


def complete_direction(
    structure: Structure,
    group: Group,
    program: Program,
    point: Point,
    regularisation: float,
    is_correction: bool,
    corrected: Floats,
    direction: Floats,
    aims: Floats,
    work: Floats,
    border: Floats,
    by_block: Floats,
    totals: Floats,
) -> None:
    """Make a direction of the solution in `work`, and leave the linear system's residual there instead.

    A correction is added to the direction `corrected`. The residual's share on the border goes to `border`.
    `by_block` gets each block's rate, the largest -ds / s, and its sums of ds z, s dz and ds dz. `totals`
    gets the sum of the squared rates over the bounds and that of the residual, and then the largest residual,
    rate of a tied block, and -dz / z.
    """
    squared_rates = residual_sum = 0.0
    error = tied_rate = dual_rate = 0.0
    for index in range(len(group.packs) // FIELDS):
        pack, fields, base, n, m = _pack(group, program, index)
        slot, sign, s, z = _bounds(program, point, fields)
        d = at(direction, base)
        aim = at(aims, fields[BOUND])
        rest = at(work, base)
        diagonal = at(point.diagonal, base)
        for i in range(m, m + n + pack[LINKS]):
            d[i] = rest[i] + at(corrected, base)[i] if is_correction else rest[i]
        _assemble(program, point, fields, base, n, m, aim, rest)
        for k in range(fields[EQUALITIES], m):
            d[k] = -(rest[k] + d[n + k]) * diagonal[n + k]

        for i in range(n + m, n + m + pack[LINKS]):
            rest[i] = 0.0
        add_product(structure, group, pack, -1.0, at(direction, base + m), at(work, base + m))
        scatter_links(group, pack, at(work, base + m), border)
        for i in range(m, n + m):
            rest[i] -= (diagonal[i] + (regularisation if i < n else -regularisation)) * d[i]
            error = larger(error, larger(rest[i], -rest[i]))
            residual_sum += rest[i]

        rate = by_primal = by_dual = by_both = 0.0
        for b in range(fields[BOUNDS]):
            ds = sign[b] * d[slot[b]]
            inverse = 1.0 / s[b]
            dz = (aim[b] - z[b] * ds) * inverse
            rate = larger(rate, -ds * inverse)
            dual_rate = larger(dual_rate, -dz / z[b])
            by_primal += ds * z[b]
            by_dual += dz * s[b]
            by_both += ds * dz
        live = at(program.live, index)[0]
        squared_rates += live * fields[BOUNDS] * rate * rate
        tied_rate = larger(tied_rate, at(program.tied, index)[0] * rate)
        out = at(by_block, 4 * index)
        out[0], out[1], out[2], out[3] = rate, live * by_primal, live * by_dual, live * by_both
    out = at(totals, 0)
    out[0], out[1], out[2], out[3], out[4] = squared_rates, residual_sum, error, tied_rate, dual_rate


def take_step(
    structure: Structure,
    group: Group,
    program: Program,
    point: Point,
    primal_steps: Floats,
    dual: float,
    direction: Floats,
    aims: Floats,
    border_point: Floats,
    border: Floats,
    totals: Floats,
) -> None:
    """Move along a direction, if each block has a primal step, and evaluate the residuals and the diagonal.

    The blocks' share of the border's residuals goes to `border`. `totals` gets the sum of s z, y' r_p,
    v' r_d and the objective; then a place for smooth terms' lag; then the largest relative r_p and r_d.
    """
    products = objective = weighted_primal = weighted_dual = 0.0
    primal_error = dual_error = 0.0
    moves = len(primal_steps) > 0
    for index in range(len(group.packs) // FIELDS):
        pack, fields, base, n, m = _pack(group, program, index)
        slot, sign, s, z = _bounds(program, point, fields)
        v = at(point.values, base)
        d = at(direction, base)
        aim = at(aims, fields[BOUND])
        residual = at(point.residual, base)
        diagonal = at(point.diagonal, base)
        cost = at(program.cost, fields[COST])
        quadratic = at(program.quadratic, fields[QUADRATIC])
        live = at(program.live, index)[0]
        equalities = fields[EQUALITIES]

        primal = at(primal_steps, index)[0] if moves else 0.0
        if moves:
            for i in range(equalities, n):
                v[i] += primal * d[i]
            for i in range(n, n + m):
                v[i] += dual * d[i]
        gather_links(group, pack, at(point.values, base + m), border_point)
        for i in range(equalities):
            objective += live * (cost[i] + 0.5 * quadratic[i] * v[i]) * v[i]
        for i in range(equalities, n):
            residual[i] = cost[i] + quadratic[i] * v[i]
            diagonal[i] = quadratic[i]
            objective += live * 0.5 * (cost[i] + residual[i]) * v[i]
        for b in range(fields[BOUNDS]):
            if moves:
                ds = sign[b] * d[slot[b]]
                z[b] += dual * ((aim[b] - z[b] * ds) * (1.0 / s[b]))
                s[b] += primal * ds
            residual[slot[b]] -= sign[b] * z[b]
            diagonal[slot[b]] += z[b] / s[b]
            products += live * s[b] * z[b]
        for k in range(equalities):
            residual[n + k] = -v[k]
            diagonal[n + k] = 0.0
        for k in range(equalities, m):
            residual[n + k] = -v[k]
            residual[k] -= v[n + k]
            diagonal[n + k] = -1.0 / larger(diagonal[k], MIN_THETA)
        for i in range(n + m, n + m + pack[LINKS]):
            residual[i] = 0.0
        add_product(structure, group, pack, 1.0, at(point.values, base + m), at(point.residual, base + m))
        scatter_links(group, pack, at(point.residual, base + m), border)

        for i in range(equalities, n):
            dual_error = larger(dual_error, _relative(residual[i], cost[i] + quadratic[i] * v[i]))
            weighted_dual += live * v[i] * residual[i]
        for k in range(m):
            primal_error = larger(primal_error, _relative(residual[n + k], v[k]))
            weighted_primal += live * v[n + k] * residual[n + k]
    out = at(totals, 0)
    out[0], out[1], out[2], out[3] = products, weighted_primal, weighted_dual, objective
    out[5], out[6] = primal_error, dual_error


def _pack(group: Group, program: Program, index: int) -> tuple[Any, Any, int, int, int]:
    """Return a pack's two rows of fields, its first slot, and its numbers of own nodes and of rows."""
    pack = at(group.packs, index * FIELDS)
    rows = pack[OWN] - pack[POSITIVE]
    return pack, at(program.packs, index * PROGRAM_FIELDS), pack[NODE] - rows, pack[OWN], rows


def _bounds(program: Program, point: Point, fields: Any) -> tuple[Any, Any, Any, Any]:
    """Return the slot, the sign, the slack and the multiplier of each of a pack's bounds."""
    return (
        at(program.bound_slot, fields[FIRST_BOUND]),
        at(program.bound_sign, fields[FIRST_BOUND]),
        at(point.slacks, fields[BOUND]),
        at(point.multipliers, fields[BOUND]),
    )


def _assemble(
    program: Program, point: Point, fields: Any, base: int, n: int, m: int, aim: Any, rhs: Any
) -> None:
    """Write h into the slots of v, and the rows' right-hand side into those of y."""
    slot, sign, s, _ = _bounds(program, point, fields)
    residual = at(point.residual, base)
    diagonal = at(point.diagonal, base)
    for i in range(fields[EQUALITIES], n + m):
        rhs[i] = -residual[i]
    for b in range(fields[BOUNDS]):
        rhs[slot[b]] += sign[b] * aim[b] / s[b]
    for k in range(fields[EQUALITIES], m):
        rhs[n + k] -= rhs[k] * diagonal[n + k]


def _relative(residual: Any, size: Any) -> Any:
    return larger(residual, -residual) / (1.0 + larger(size, -size))
