"""Everything that a solve leaves, as data that needs no model."""

from dataclasses import dataclass, field
from typing import Any

from sepdecomp.records.block_names import Names
from sepdecomp.records.history import History
from sepdecomp.records.status import Status
from sepdecomp.records.tables import CouplingInfo, UsageTable, ValueTable
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The fields of a result.

    Attributes
    ----------
    name, sense : str
        The model's name, and ``"minimize"`` or ``"maximize"``.
    method : str
        The name of the method that was asked for.
    status : Status
    message : str
        One sentence on why the solve stopped.
    objective, bound, gap, violation : float
        The termination check's figures for the returned point.
    gap_scale : float
        What `gap` is relative to, in the objective's units.
    passes, block_solves : int
        The method's own work.
    check_passes : float
        The termination check's block solves, in passes.
    history : History
    timings : dict
        Seconds spent on ``"compile"``, ``"solve"`` (the method alone), ``"check"`` and in ``"total"``.
    settings : dict
        The options in effect and the choices that the method made, as JSON values.
    versions : dict
        The versions of sepdecomp and the libraries under it at the time of the solve.
    certificate : dict or None
        The evidence for ``infeasible`` or ``unbounded``, as JSON values.
    relaxed : bool
        Whether integer variables of the original problem were relaxed.
    """

    name: str
    sense: str
    method: str
    status: Status
    message: str
    objective: float
    bound: float
    gap: float
    gap_scale: float
    violation: float
    passes: int
    block_solves: int
    check_passes: float
    history: History
    timings: dict[str, float]
    settings: dict[str, Any]
    versions: dict[str, str]
    block_names: Names
    coupling_info: tuple[CouplingInfo, ...]
    row_multipliers: Floats
    row_sizes: Floats
    """What each row's excess is relative to in `violation`."""
    block_costs: Floats
    usage_table: UsageTable
    value_table: ValueTable
    certificate: dict[str, Any] | None = field(default=None)
    relaxed: bool = False
