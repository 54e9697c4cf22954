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
    """Each block's last question, which gives its kept answer again, and a recent running average.

    An older average still lies in the block's set, and the judge goes by what the blocks hold, so losing
    the latest part of it can cost passes but not correctness.

    Attributes
    ----------
    columns, mean : array
        The kept answers and the running average, as last fetched or placed.
    """

    def __init__(self, program: ScaledProgram) -> None:
        self._program, self.columns = program, program.origin()
        self.mean: Floats | None = None
        entries = len(program.layout.row)
        self._asked, self._penalty = np.zeros((3, entries)), np.zeros(entries, dtype=np.int8)
        self._answered = np.zeros(program.layout.blocks, dtype=bool)
        self._changed, self._weight_at_risk = False, 0.0

    def is_current(self, *, averaged: bool) -> bool:
        """Say whether `mean`, or else `columns`, is what the workers hold."""
        return self._weight_at_risk == 0 if averaged else not self._changed

    def note_sent(self) -> None:
        """Note that some worker has been asked to solve."""
        self._changed = True

    def note_answered(self, blocks: Ints, entries: Ints, subproblem: Subproblem) -> None:
        """Note the question that some blocks' kept answers belong to."""
        for kept, given in zip(
            self._asked, (subproblem.price, subproblem.weight, subproblem.prox_center), strict=True
        ):
            kept[entries] = given
        self._penalty[entries] = 0 if subproblem.penalty is None else subproblem.penalty
        self._answered[blocks] = True

    def note_average(self, share: float) -> bool:
        """Note a move of the running average, and say whether it is time to fetch it."""
        if self.mean is None:
            self.mean, share = self.columns.copy(), 1.0
        self._weight_at_risk += share
        return self._weight_at_risk > MAX_WEIGHT_AT_RISK

    def note_fetched(self, *, averaged: bool) -> None:
        """Note that `mean`, or else `columns`, has been brought up to date."""
        if averaged:
            self._weight_at_risk = 0.0
        else:
            self._changed = False

    def note_placed(self, values: Floats, *, averaged: bool) -> None:
        """Note columns that the workers hold, and that need no question to be found again."""
        if averaged:
            self.mean = values.copy()
        else:
            self.columns, self._answered[:] = values.copy(), False
        self.note_fetched(averaged=averaged)

    def shard(self, blocks: Ints, backend: Backend) -> Shard:
        """Return what puts these blocks on a worker, as they were."""
        program, repeated = self._program, np.flatnonzero(self._answered[blocks])
        columns, entries = (
            members(program.form.column_start, blocks),
            program.layout.entries(blocks[repeated]),
        )
        price, weight, target = self._asked[:, entries]
        penalty = self._penalty[entries]
        return Shard(
            program=program.subset(blocks),
            backend=backend,
            numbers=blocks,
            columns=self.columns[columns],
            mean=None if self.mean is None else self.mean[columns],
            repeated=repeated,
            subproblem=Subproblem(price, weight, target, penalty if penalty.any() else None),
        )
