"""What the coordinator keeps so that it can rebuild any worker's blocks, without their columns travelling."""

import numpy as np

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.subproblems.backend import Backend
from sepdecomp.utilities.arrays import Floats, Ints, members
from sepdecomp.workers.worker import Shard

MAX_WEIGHT_AT_RISK = 0.1
"""The share of the running average that may have come in since it was last fetched."""


class RecoveryState:
    """Each block's last subproblem, which gives its solution again, and a recent running average.

    An older average still lies in the block's set, and termination is checked on what the blocks hold, so
    losing the latest part of it can cost passes but not correctness.

    Attributes
    ----------
    columns, mean : array
        The blocks' solutions and the running average, as last fetched or placed.
    """

    def __init__(self, program: ScaledProgram) -> None:
        self._program = program
        self.columns = program.origin()
        self.mean: Floats | None = None
        entries = len(program.layout.row)
        self._subproblem = np.zeros((3, entries))
        self._penalty = np.zeros(entries, dtype=np.int8)
        self._solved = np.zeros(program.layout.blocks, dtype=bool)
        self._changed = False
        self._weight_at_risk = 0.0

    def is_current(self, *, averaged: bool) -> bool:
        """Say whether `mean`, or else `columns`, is what the workers hold."""
        return self._weight_at_risk == 0 if averaged else not self._changed

    def note_sent(self) -> None:
        """Note that some worker has been sent a subproblem."""
        self._changed = True

    def note_solved(self, blocks: Ints, entries: Ints, subproblem: Subproblem) -> None:
        """Note the subproblem that some blocks' solutions belong to."""
        for stored, given in zip(
            self._subproblem, (subproblem.price, subproblem.weight, subproblem.prox_center), strict=True
        ):
            stored[entries] = given
        self._penalty[entries] = 0 if subproblem.penalty is None else subproblem.penalty
        self._solved[blocks] = True

    def note_average(self, share: float) -> bool:
        """Note a move of the running average, and say whether it is time to fetch it."""
        if self.mean is None:
            self.mean = self.columns.copy()
            share = 1.0
        self._weight_at_risk += share
        return self._weight_at_risk > MAX_WEIGHT_AT_RISK

    def note_fetched(self, *, averaged: bool) -> None:
        """Note that `mean`, or else `columns`, has been brought up to date."""
        if averaged:
            self._weight_at_risk = 0.0
        else:
            self._changed = False

    def note_placed(self, values: Floats, *, averaged: bool) -> None:
        """Note columns that the workers hold, and that need no subproblem to be found again."""
        if averaged:
            self.mean = values.copy()
        else:
            self.columns = values.copy()
            self._solved[:] = False
        self.note_fetched(averaged=averaged)

    def shard(self, blocks: Ints, backend: Backend) -> Shard:
        """Return what puts these blocks on a worker, as they were."""
        program = self._program
        repeated = np.flatnonzero(self._solved[blocks])
        columns = members(program.form.column_start, blocks)
        entries = program.layout.entries(blocks[repeated])
        price, weight, prox_center = self._subproblem[:, entries]
        penalty = self._penalty[entries]
        return Shard(
            program=program.subset(blocks),
            backend=backend,
            numbers=blocks,
            columns=self.columns[columns],
            mean=None if self.mean is None else self.mean[columns],
            repeated=repeated,
            subproblem=Subproblem(price, weight, prox_center, penalty if penalty.any() else None),
        )
