"""A checksum of a compiled model's numbers, by which a result's bound is known to hold for it."""

import zlib

import numpy as np

from sepdecomp.compiler.program import ScaledProgram


def fingerprint(program: ScaledProgram) -> str:
    """Return a checksum of the costs, bounds, coefficients and right-hand sides."""
    form, layout = program.form, program.layout
    constraints = form.constraints
    checksum = 0
    for array in (
        *(form.cost, form.lower, form.upper, form.integer, form.use.data, form.offset),
        *(constraints.kind, constraints.matrix.data, constraints.offset, constraints.parameter),
        *(layout.rhs, layout.inequality),
    ):
        checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return f"{checksum:08x}"
