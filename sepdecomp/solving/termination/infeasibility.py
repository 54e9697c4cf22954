"""The search for proof that a model is infeasible or unbounded."""

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import BlockFailure
from sepdecomp.solving.termination.certificates import (
    EmptyBlock,
    FarkasCertificate,
    Feasibility,
    find_farkas_certificate,
    solve_feasibility,
)
from sepdecomp.solving.termination.dual_bound import DualFunction
from sepdecomp.subproblems.solvers.coupled import MAX_COLUMNS
from sepdecomp.subproblems.solvers.deadline import Deadline
from sepdecomp.utilities.arrays import Floats


class InfeasibilitySearch:
    """Looks for an empty block or Farkas's certificate. It solves the whole model at most once."""

    def __init__(
        self, program: ScaledProgram, dual_function: DualFunction, sizes: Floats, deadline: Deadline
    ) -> None:
        self._program = program
        self._dual_function = dual_function
        self._sizes = sizes
        self._deadline = deadline
        self._feasibility: Feasibility | None = None

    def along_iterates(self, drift: Floats, usage: Floats, sizes: Floats) -> FarkasCertificate | None:
        """Try the multipliers' drift, and the residuals, of a run whose blocks are all solved."""
        layout = self._program.layout
        # Where the violation is least, a row's excess over its Lipschitz constant is its Farkas weight.
        for direction in drift, layout.residual(usage) / layout.dual_lipschitz(layout.natural_weight()):
            if certificate := find_farkas_certificate(self._dual_function, direction, usage, sizes):
                return certificate
        return None

    def in_whole_model(self, multipliers: Floats) -> EmptyBlock | FarkasCertificate | None:
        """Try a solve of the whole model if that is affordable, then each block, then the multipliers."""
        program = self._program
        if self._feasibility is None:
            self._feasibility = Feasibility(False)
            if len(program.shift) <= MAX_COLUMNS:
                self._feasibility = solve_feasibility(program, self._sizes, self._deadline)
        seems_feasible, whole, direction = self._feasibility
        if seems_feasible:
            return None
        try:
            self._dual_function.bound(np.zeros(program.layout.rows))
        except BlockFailure as failure:
            if failure.cause != "infeasible":
                raise
            return EmptyBlock(failure.block)
        # The blocks' own solves drop needless rows from a certificate, and give its exact shortfall.
        usage = np.nan_to_num(program.form.evaluate(program.shift)[0])
        direction = multipliers if direction is None else direction
        return (
            find_farkas_certificate(self._dual_function, direction, usage, self._sizes, is_attainable=False)
            or whole
        )
