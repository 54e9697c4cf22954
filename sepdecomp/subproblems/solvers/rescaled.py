"""A second try at a block whose estimated scales have defeated its solvers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sepdecomp.subproblems.solvers.correction import scaled
from sepdecomp.subproblems.solvers.solution import Solution, Solver
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats, geometric_mean_by, segment_ids, starts_of

SCALING_ROUNDS = 20


class Rescaled:
    """A solver on the same block, scaled so that its coefficients are near one in the geometric mean.

    That undoes any estimate of scale, as the result depends on the matrix alone (Curtis and Reid, "On the
    automatic scaling of matrices for Gaussian elimination", 1972).
    """

    def __init__(self, conic: StandardForm, make: Callable[[StandardForm], Solver]) -> None:
        self._rows, self._columns = rows, columns = _equilibration(conic)
        self._solver = make(
            replace(
                conic,
                matrix=scaled(rows, conic.matrix, columns),
                rhs=rows * conic.rhs,
                lower=conic.lower / columns,
                upper=conic.upper / columns,
                known_bounds=(conic.tight_bounds[0] / columns, conic.tight_bounds[1] / columns),
            )
        )
        self.name = self._solver.name

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``hessian @ v**2 / 2 + linear_cost @ v``."""
        hessian, linear_cost = hessian * self._columns**2, linear_cost * self._columns
        size = max(float(np.abs(linear_cost).max()), float(hessian.max())) or 1.0
        solution = self._solver.solve(hessian / size, linear_cost / size)
        if len(solution.v):
            solution = solution._replace(v=solution.v * self._columns)
        if solution.duals is not None:
            factors = np.concatenate([self._rows, 1 / self._columns])[: len(solution.duals)]
            solution = solution._replace(duals=size * factors * solution.duals)
        return solution


def _equilibration(conic: StandardForm) -> tuple[Floats, Floats]:
    """Return factors for the rows, the same within a cone, and for the columns."""
    matrix, size = conic.matrix, np.abs(conic.matrix.data)
    widths = [
        np.ones(conic.linear_rows, dtype=np.int64),
        *(np.full(each.count, each.width) for each in conic.cones),
    ]
    cone_of_row = segment_ids(starts_of(np.concatenate(widths)))
    cone, count = cone_of_row[segment_ids(matrix.indptr)], sum(map(len, widths))
    of_cones, columns = np.ones(count), np.ones(matrix.shape[1])
    for _ in range(SCALING_ROUNDS):
        mean = geometric_mean_by(matrix.indices, size * of_cones[cone], len(columns))
        columns = 1 / np.where(mean > 0, mean, 1.0)
        mean = geometric_mean_by(cone, size * columns[matrix.indices], count)
        of_cones = 1 / np.where(mean > 0, mean, 1.0)
    # One common factor is left, which brings the largest value that the data force near one.
    rhs = of_cones[cone_of_row] * conic.rhs
    forced = np.concatenate([np.abs(rhs[: conic.equalities]), -rhs[conic.equalities : conic.linear_rows]])
    common = forced.max(initial=0.0) or 1.0
    return of_cones[cone_of_row] / common, columns * common
