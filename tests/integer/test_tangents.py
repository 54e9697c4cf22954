"""Tangents hold at every feasible point, and cut off the infeasible point that they are taken at."""

import numpy as np
import pytest
import scipy.sparse as sp

from sepdecomp.compiler.constraints import FIRST_SCALAR_TERM, FIRST_TERM, ConeType, ConstraintTable
from sepdecomp.integer.tangents import tangents
from sepdecomp.subproblems.linear import POLYHEDRAL

IN_CONE = {
    ConeType.SECOND_ORDER: lambda z: z[0] >= np.hypot(z[1], z[2]),
    ConeType.SEMIDEFINITE: lambda z: min(z[0], z[2], 2 * z[0] * z[2] - z[1] ** 2) >= 0,
    ConeType.EXPONENTIAL_CONE: lambda z: z[1] * np.exp(z[0] / z[1]) <= z[2],
    ConeType.POWER_CONE: lambda z: z[0] ** 0.3 * z[1] ** 0.7 >= abs(z[2]),
}
POWERS = {ConeType.ABSOLUTE_POWER: [1.5], ConeType.POWER: [0.5, -1.0, 3.0]}
CASES = [(kind, power) for kind in ConeType if kind not in POLYHEDRAL for power in POWERS.get(kind, [0.0])]


@pytest.mark.parametrize(("kind", "power"), CASES)
def test_a_tangent_separates(kind, power):
    width = 1 if kind >= FIRST_SCALAR_TERM else 3
    table = ConstraintTable(
        np.array([kind], dtype=np.int8),
        np.array([3 if kind >= FIRST_TERM else -1]),
        np.array([0]),
        np.array([0, width]),
        sp.csr_array(np.eye(width, 4)),
        np.full(width, 0.1),
        np.array([0.3, 0.7, 0.0] if width == 3 else [power]),
    )

    def is_feasible(x):
        if kind < FIRST_TERM:
            return IN_CONE[kind](x[:3] + 0.1)
        return x[3] >= table.term_values(x[:width] + 0.1)[0]

    points = np.random.default_rng(0).uniform([0, 0, 0, -2], [2, 2, 3, 4], (200, 4))
    feasible = np.array(list(map(is_feasible, points)))
    assert 5 < feasible.sum() < 195
    for x in points[~feasible][:20]:
        matrix, limit = tangents(table, x)
        assert (matrix @ x > limit).all() and len(limit) == 1
        assert (matrix @ points[feasible].T <= limit + 1e-12).all()
