"""What a checkpoint stores of the blocks: their columns, their last usage and cost, and warm starts."""

from typing import Any

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Blocks, Point
from sepdecomp.solving.checkpoint.fields import IncompatibleState
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.arrays import Floats

Snapshot = dict[str, Any]

USAGE_TOLERANCE = 1e-6
"""How closely, relatively, columns must give the stored usage for the entries to count as the same."""


def snapshot(blocks: Blocks, *, averaged: bool) -> Snapshot:
    """Return all that the blocks hold. It shares their arrays."""
    return {
        "columns": blocks.values(),
        "mean": blocks.values(averaged=True) if averaged else None,
        "kept": _kept(blocks),
        "warm": blocks.warm_starts() if isinstance(blocks, LocalBlocks) and blocks.has_kernel else {},
    }


def check_snapshot(blocks: Blocks, stored: Snapshot) -> None:
    """Raise `IncompatibleState` unless the stored arrays have the blocks' shapes."""
    columns = blocks.values()
    pairs = [(stored["columns"], columns), (columns if stored["mean"] is None else stored["mean"], columns)]
    pairs += [(stored["kept"][name], array) for name, array in _kept(blocks).items()]
    if any(theirs.shape != ours.shape for theirs, ours in pairs) or not isinstance(stored["warm"], dict):
        raise IncompatibleState


def restore_snapshot(blocks: Blocks, stored: Snapshot) -> None:
    """Make the blocks hold what was stored."""
    blocks.place(stored["columns"])
    if stored["mean"] is not None:
        blocks.place(stored["mean"], averaged=True)
    # Usage worked out from the columns can differ from the solvers' own in its last digit.
    for name, array in _kept(blocks).items():
        array[:] = stored["kept"][name]
    if stored["warm"] and isinstance(blocks, LocalBlocks):
        for name, array in blocks.warm_starts().items():
            if np.shape(stored["warm"].get(name)) == array.shape:
                array[:] = stored["warm"][name]


def translated(
    stored: list[Snapshot], program: ScaledProgram, reported: Floats, average: Point | None
) -> tuple[list[Snapshot], Point | None]:
    """Return the snapshots and the running average of another compilation of the model, in this one's terms.

    Columns belong to one compilation, so `reported`, the columns for the user's saved values, replace them.
    Usage carries over, if those values show that the entries are the same.
    """
    kept = stored[0]["kept"]
    if not _gives_usage(program, reported, kept["usage"] if average is None else average.usage):
        raise IncompatibleState
    last = reported
    if average is not None:
        average = Point(average.usage, program.form.evaluate(reported)[1])
        # The user's values are the average's. The last solutions matter only until the next solves.
        if _gives_usage(program, stored[0]["columns"], kept["usage"]):
            last = stored[0]["columns"]
    cost = program.form.evaluate(last)[1]
    snapshots = [
        {
            "columns": last,
            "mean": None if each["mean"] is None else reported,
            # A second snapshot is of the whole model as one block.
            "kept": each["kept"] | {"cost": cost if each is stored[0] else cost.sum(keepdims=True)},
            "warm": {},
        }
        for each in stored
    ]
    return snapshots, average


def _gives_usage(program: ScaledProgram, x: Floats, usage: Floats) -> bool:
    layout = program.layout
    if x.shape != program.shift.shape or usage.shape != layout.row.shape:
        return False
    with np.errstate(all="ignore"):
        excess = program.form.evaluate(x)[0] - usage
    # A solver may have left a convex use above its exact value.
    error = np.where(layout.convex, excess, np.abs(excess))
    return bool((error <= USAGE_TOLERANCE * (np.abs(usage) + layout.usage_scale)).all())


def _kept(blocks: Blocks) -> dict[str, np.ndarray]:
    return {"usage": blocks.point.usage, "cost": blocks.point.cost, "solved": blocks.solved}
