"""What a model file holds."""

from dataclasses import dataclass

import scipy.sparse as sp

from sepdecomp.utilities.arrays import Bools, Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Matrices:
    """Optimise ``cost @ x + x @ hessian @ x / 2 + constant``, within limits on x and on ``matrix @ x``.

    `discrete` marks the integer and semi-continuous columns, whose bounds are those of the relaxation.
    `free_rows` are the names of the objective and of other rows that have no limit.
    """

    sense: str
    cost: Floats
    constant: float
    hessian: sp.csr_array
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    discrete: Bools
    rows: list[str]
    columns: list[str]
    free_rows: frozenset[str] = frozenset()
