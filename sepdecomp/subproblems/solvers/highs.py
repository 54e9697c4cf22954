"""HiGHS's simplex method on a linear block, whose vertices keep small costs beside large ones."""

import highspy
import numpy as np

from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.subproblems.solvers.solution import Solution, infeasible_if_proven
from sepdecomp.subproblems.solvers.standard_form import StandardForm
from sepdecomp.utilities.arrays import Floats

OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "infinite_bound": 1e30,
    "infinite_cost": 1e30,
}
"""The tightest that HiGHS allows."""


class Highs:
    """A simplex solver for blocks without cones, and objectives without a Hessian."""

    name = "HiGHS"

    def __init__(self, conic: StandardForm, deadline: Deadline) -> None:
        self._conic = conic
        self._deadline = deadline

    def solve(self, hessian: Floats, linear_cost: Floats) -> Solution:
        """Minimise ``linear_cost @ v``."""
        if hessian.any() or self._conic.cones:
            return Solution("not linear")
        # The simplex tolerances are absolute, so the costs are centred on one.
        sizes = np.abs(linear_cost[linear_cost != 0])
        scale = max(np.sqrt(sizes.min() * sizes.max()), 1e-6 * sizes.max()) if len(sizes) else 1.0
        highs = self._loaded(linear_cost / scale)
        highs.run()
        self._deadline.check()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            duals = -scale * np.concatenate([solution.row_dual, solution.col_dual])
            return Solution("solved", np.array(solution.col_value), duals=duals, is_exact=True)
        if status == highspy.HighsModelStatus.kInfeasible:
            _, exists, ray = highs.getDualRay()  # type: ignore[attr-defined]
            self._deadline.check()
            if exists:
                return infeasible_if_proven(self._conic, -np.array(ray))
        return Solution(highs.modelStatusToString(status))

    def _loaded(self, linear_cost: Floats) -> highspy.Highs:
        conic, highs, program = self._conic, highspy.Highs(), highspy.HighsLp()
        for option, value in OPTIONS.items():
            highs.setOptionValue(option, value)
        highs.setOptionValue("time_limit", self._deadline.seconds_left())
        program.num_row_, program.num_col_ = conic.matrix.shape
        program.col_cost_ = linear_cost
        program.col_lower_, program.col_upper_ = conic.lower, conic.upper
        program.row_lower_, program.row_upper_ = conic.row_lower, conic.rhs
        matrix = program.a_matrix_
        matrix.format_ = highspy.MatrixFormat.kRowwise
        matrix.start_, matrix.index_, matrix.value_ = (
            conic.matrix.indptr,
            conic.matrix.indices,
            conic.matrix.data,
        )
        highs.passModel(program)
        return highs
