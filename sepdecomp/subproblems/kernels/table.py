"""The arrays that kernels read and write.

A kernel block minimises a sum of convex functions of one variable each, over a box and some linear rows.
Each entry's use is a linear or quadratic function of one variable. A term or a use of several columns
gets a variable of its own, tied to them by an equality row.

Related figures share one two-dimensional array, whose columns the constants below name. That keeps a
variable's data together in memory, and the kernels' argument lists short.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sepdecomp.utilities.arrays import Bools, Floats, Ints

LOW, HIGH, LINEAR, QUADRATIC, CENTRE, REACH = range(6)
COLUMN, FIRST_KNOT, FIRST_CURVE, FIRST_USE, FIRST_NONZERO = range(5)
KIND, FACTOR, SLOPE, SHIFT, EXPONENT = range(5)
FIRST_VARIABLE, FIRST_ROW, FIRST_ENTRY = range(3)
CONSTANT, WORTH = range(2)
ENVELOPE, DIAGONAL, INEQUALITY = range(3)

UNTRIED, SOLVED, UNBOUNDED, FAILED = range(4)


class Table(NamedTuple):
    """Blocks in the kernels' form. A block outside their class has no variables here.

    Attributes
    ----------
    block : array
        Where each block's variables, rows and entries start, with one more line for the ends.
    block_cost : array
        Each block's constant, and its worth: the most that one variable's cost changes over its reach.
    variable : array
        Bounds, and the cost ``LINEAR x + QUADRATIC (x - CENTRE)**2 / 2``.
    link : array
        Each variable's column of the program (or -1), and where its knots, curves, uses and nonzeros
        start, with one more line for the ends.
    knot : array
        The cost ``jump * max(x - position, 0)``, as (position, jump), by rising position.
    curve : array
        The cost ``FACTOR f(SLOPE x + SHIFT)``, for the scalar term f of that `KIND` and `EXPONENT`.
    use, use_entry : array
        The use ``a x + b x**2 / 2 + c`` as (a, b, c), and the entry that it is.
    nonzero, nonzero_row : array
        The rows' coefficients, variable by variable, and the row of each within its block, rising.
    rhs : array
        Rows are scaled so that the largest coefficient times its variable's reach is one.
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
    """A question's arrays, where entry e is at position ``e + shift``, and whether costs count."""

    price: Floats
    weight: Floats
    prox_center: Floats
    penalty: NDArray[np.int8]
    shift: int
    costs: bool


class Answers(NamedTuple):
    """What kernels write. `value` and `dual` also warm-start the next solve.

    `give` is minus each variable's derivative in its own linear cost, with the duals held. `columns` and
    `lower_bound` may be empty, and are then left out.
    """

    value: Floats
    give: Floats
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
