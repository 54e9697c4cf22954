"""Linear and mixed-integer programs as arrays, and HiGHS on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from sepdecomp.utilities.arrays import Bools, Floats, max_by, segment_ids

LARGE_COEFFICIENT = 1e4
"""A row whose coefficients all exceed this is scaled down, as rounding would exceed HiGHS's tolerances."""

_STATUS = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "unbounded or infeasible",
    highspy.HighsModelStatus.kTimeLimit: "limit",
    highspy.HighsModelStatus.kSolutionLimit: "limit",
    highspy.HighsModelStatus.kInterrupt: "limit",
}


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise ``cost @ x`` with ``row_lower <= matrix @ x <= row_upper`` and ``lower <= x <= upper``."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats

    def with_rows(self, matrix: sp.csr_array, row_lower: Floats, row_upper: Floats) -> "LinearProgram":
        """Return the program with more rows."""
        return LinearProgram(
            self.cost,
            self.lower,
            self.upper,
            self.integer,
            sp.vstack([self.matrix, matrix], format="csr"),
            np.concatenate([self.row_lower, row_lower]),
            np.concatenate([self.row_upper, row_upper]),
        )

    def restricted(self, free: Bools, x: Floats) -> "LinearProgram":
        """Return the program in the `free` columns, with the others fixed at x.

        Rows with no free column are left out, whether or not x satisfies them.
        """
        fixed_activity = self.matrix @ np.where(free, 0.0, x)
        matrix = self.matrix[:, np.flatnonzero(free)]
        rows = np.flatnonzero(np.diff(matrix.indptr))
        return LinearProgram(
            self.cost[free],
            self.lower[free],
            self.upper[free],
            self.integer[free],
            matrix[rows],
            (self.row_lower - fixed_activity)[rows],
            (self.row_upper - fixed_activity)[rows],
        )

    def equilibrated(self) -> "LinearProgram":
        """Return the program with rows of only tiny or only huge coefficients scaled by powers of two.

        HiGHS's feasibility tolerances are absolute. A row of mixed sizes, such as a big-M row, stays as it
        is, because scaling it down would loosen it for its small terms.
        """
        count = self.matrix.shape[0]
        row = segment_ids(self.matrix.indptr)
        sizes = np.abs(self.matrix.data)
        largest = max_by(row, sizes, count)
        smallest = -max_by(row[sizes > 0], -sizes[sizes > 0], count, empty=-np.inf)
        size = np.where(largest < 1, largest, np.where(smallest > LARGE_COEFFICIENT, smallest, 1.0))
        factor = np.exp2(-np.floor(np.log2(np.where(size > 0, size, 1.0))))
        matrix = sp.csr_array(
            (self.matrix.data * factor[row], self.matrix.indices, self.matrix.indptr), shape=self.matrix.shape
        )
        limits = self.row_lower * factor, self.row_upper * factor
        return LinearProgram(self.cost, self.lower, self.upper, self.integer, matrix, *limits)


class MipSolution(NamedTuple):
    """How branch and bound ended, its incumbent if it has one, and its proven lower bound."""

    status: str
    x: Floats | None
    bound: float


def load(program: LinearProgram, *, relax: bool = False, **options: Any) -> highspy.Highs:
    """Return a silent, serial HiGHS instance that holds a program, or its continuous relaxation."""
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "parallel": "off", **options}.items():
        highs.setOptionValue(option, value)
    matrix = program.matrix
    highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        (program.integer & (not relax)).astype(np.int32),
    )
    return highs


def run(highs: highspy.Highs) -> str:
    """Solve, and return ``"optimal"``, ``"infeasible"``, ``"unbounded"``, ``"limit"`` or another reason."""
    highs.run()
    status = highs.getModelStatus()
    return _STATUS.get(status) or highs.modelStatusToString(status).lower()


def primal_values(highs: highspy.Highs) -> Floats:
    """Return the columns of the last solution."""
    return np.array(highs.getSolution().col_value, dtype=np.float64)


def branch_and_bound(
    program: LinearProgram, start: Floats | None, should_stop: Callable[[float], bool], **options: Any
) -> MipSolution:
    """Solve a mixed-integer program from a feasible `start`, if there is one.

    `should_stop` is called now and then, with the relative gap, which is infinite without an incumbent.
    """
    highs = load(program, **options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def on_interrupt(event: Any) -> None:
        progress = event.data_out
        if should_stop(min(progress.mip_gap, 1.0) if progress.mip_primal_bound < np.inf else np.inf):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(on_interrupt)
    status = run(highs)
    info = highs.getInfo()
    has_point = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    if not program.integer.any():
        bound = info.objective_function_value if status == "optimal" else -np.inf
    else:
        bound = info.mip_dual_bound if status in ("optimal", "limit") else -np.inf
    return MipSolution(
        status, primal_values(highs) if has_point else None, bound if bound < np.inf else -np.inf
    )
