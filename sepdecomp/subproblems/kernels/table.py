"""The arrays that kernels read and write.

A kernel block minimises a sum of convex functions of one variable each, over a box and some linear rows.
Each entry's use is a linear or quadratic function of one variable. A term or a use of several columns
is lifted: it gets a variable of its own, which an equality row defines.

Related figures share one two-dimensional array, whose columns the constants below name. That keeps a
variable's data together in memory, and the kernels' argument lists short.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepdecomp.utilities.arrays import Bools, Floats, Ints

LOW, HIGH, LINEAR, QUADRATIC, CENTER, SCALE = range(6)
COLUMN, FIRST_KNOT, FIRST_CURVE, FIRST_USE, FIRST_NONZERO = range(5)
POSITION, FALL, RISE, BEFORE, AFTER = range(5)
KIND, FACTOR, SLOPE, SHIFT, EXPONENT = range(5)
FIRST_VARIABLE, FIRST_ROW, FIRST_ENTRY = range(3)
CONSTANT, COST_SCALE = range(2)
ENVELOPE, DIAGONAL, INEQUALITY = range(3)

# The columns of `Work.variable`: the function's coefficients, the state of the dual Newton method, and
# the bounds that the rows imply.
OWN_LINEAR, OWN_QUADRATIC, PROX_WEIGHT, PROX_CENTER, IS_QUADRATIC = range(5)
PRICED, RATE, LEFT, RIGHT, CURVATURE = range(5, 10)
IMPLIED_LOW, IMPLIED_HIGH = range(10, 12)
VARIABLE_FIELDS = 12
# The columns of `Work.row`, likewise.
RESIDUAL, TOLERANCE, NOISE, STEP = range(4)
MULTIPLIER, SLACK, UNBOUNDED_TERMS = range(4, 7)
ROW_FIELDS = 7

UNTRIED, SOLVED, UNBOUNDED, FAILED = range(4)


class Table(NamedTuple):
    """Blocks in the kernels' form. A block outside their class has no variables here.

    Attributes
    ----------
    block : array
        Where each block's variables, rows and entries start, with one more row for the ends.
    block_cost : array
        Each block's constant, and the most that one variable's cost changes over its scale.
    variable : array
        Bounds, and the cost ``LINEAR x + QUADRATIC (x - CENTER)**2 / 2``.
    link : array
        Each variable's column of the program (or -1), and where its knots, curves, uses and nonzeros
        start, with one more row for the ends.
    knot : array
        The cost ``FALL max(POSITION - x, 0) + RISE max(x - POSITION, 0)``, by rising position, and the
        slope of all the variable's knots `BEFORE` and `AFTER` it. In this form a steep penalty on one side
        leaves no rounding error in the slope on the other.
    curve : array
        The cost ``FACTOR f(SLOPE x + SHIFT)``, for the scalar term f of that `KIND` and `EXPONENT`.
    use, use_entry : array
        The use ``a x + b x**2 / 2 + c`` as (a, b, c), and the entry that it is.
    nonzero, nonzero_row : array
        The rows' coefficients, variable by variable, and the row of each within its block, rising.
    rhs : array
        Rows are scaled so that a coefficient times its variable's scale is about one.
    row : array
        The first row that each row shares a variable with, where its diagonal is stored in the block's
        factor, and whether it is an inequality.
    """

    block: Ints
    block_cost: Floats
    variable: Floats
    link: Ints
    knot: Floats
    curve: Floats
    use: Floats
    use_entry: Ints
    nonzero: Floats
    nonzero_row: Ints
    rhs: Floats
    row: Ints


class SubproblemArrays(NamedTuple):
    """A subproblem's arrays, where entry e is at position ``e + shift``, and whether costs count."""

    price: Floats
    weight: Floats
    prox_center: Floats
    penalty: NDArray[np.int8]
    shift: int
    costs: bool


class KernelSolutions(NamedTuple):
    """The solutions that kernels write. `value` and `dual` also warm-start the next solve.

    `inverse_curvature` is minus each variable's derivative in its own linear cost, at fixed duals.
    `columns` and `lower_bound` may be empty, and are then left out.
    """

    value: Floats
    inverse_curvature: Floats
    dual: Floats
    columns: Floats
    usage: Floats
    cost: Floats
    lower_bound: Floats


class Work(NamedTuple):
    """Scratch space for one thread, as large as the largest block with rows needs."""

    variable: Floats
    general: Bools
    row: Floats
    active: Bools
    factor: Floats
    free: Ints


def extent(table: Table, block: int) -> tuple[int, int, int, int]:
    """Return a block's first variable and their count, and its first row and their count."""
    first = table.block[block, FIRST_VARIABLE]
    top = table.block[block, FIRST_ROW]
    return first, table.block[block + 1, FIRST_VARIABLE] - first, top, table.block[block + 1, FIRST_ROW] - top
