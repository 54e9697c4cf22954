"""The trace of a run, one record a pass."""

from dataclasses import dataclass, fields

import numpy as np

from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True, slots=True)
class PassRecord:
    """The state of a run after one pass. Fields read as attributes or as ``record["gap"]``.

    Attributes
    ----------
    passes : int
        The method's passes so far.
    objective, bound, gap, violation : float
        As in the result. `bound` is the best one proven so far.
    seconds : float
        Time spent in the method so far, without the termination check's.
    block_solves : int
        The method's block solves so far.
    """

    passes: int
    objective: float
    bound: float
    gap: float
    violation: float
    seconds: float
    block_solves: int

    def __getitem__(self, field: str) -> float:
        if field not in FIELDS:
            raise KeyError(field)
        return getattr(self, field)


FIELDS = tuple(field.name for field in fields(PassRecord))


class History(list[PassRecord]):
    """A list of `PassRecord`, one for each pass."""

    def column(self, field: str) -> Floats:
        """Return one field of every record."""
        return np.array([record[field] for record in self], dtype=float)
