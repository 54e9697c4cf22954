"""What every coordinator is: frozen options, a state, and a step of one pass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Point
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True)
class InitialPoint:
    """Where a run starts. The blocks already hold the starting point y_0.

    Attributes
    ----------
    multipliers : array
        Of the right signs, and zero unless the user gave some.
    warm : bool
        Whether the user gave both multipliers and values, so that the start is likely near the end.
    offset : array
        The constant of each entry's use, which is minus the paper's b_i.
    """

    multipliers: Floats
    warm: bool
    offset: Floats
    seed: int
    tol: float


class Estimate(NamedTuple):
    """A method's own figures for a point that it has not put in the blocks. Nothing is claimed on them."""

    objective: float
    gap: float
    violation: float


@dataclass(kw_only=True)
class State:
    """All that a method remembers between passes.

    A checkpoint stores it field by field, so fields hold only arrays, JSON values, lists and
    dataclasses of those.

    Attributes
    ----------
    multipliers : array
        The multipliers to check and report.
    passes : int
        The passes finished so far. The loop counts them.
    average : Point or None
        What `Blocks.average` returned, if the running average is the point to check and report.
    dual_residual : float
        How far, relatively, the prices at which the blocks are optimal lie from `multipliers`, if the
        method knows. The check waits a little for it to fall, since prices settle later than the gap.
    violation : float
        The method's own measure of the rows' relative excess, for `auto` to see progress by.
    bound : float or None
        A dual bound, if the method proves its own; minus infinity where it has none yet.
        The termination check then solves no block for one.
    breakdown : str or None
        Why the method cannot go on. The termination check then looks for a certificate, and ends the run.
    estimate : Estimate or None
        Set while the blocks and `multipliers` lag behind the method's iterate, until `Method.publish`.
    notes : dict
        Choices worth recording in the result's settings, as JSON values.
    """

    multipliers: Floats
    passes: int = 0
    average: Point | None = None
    dual_residual: float = 0.0
    violation: float = 0.0
    bound: float | None = None
    breakdown: str | None = None
    estimate: Estimate | None = None
    notes: dict[str, Any] = field(default_factory=dict)


StateT = TypeVar("StateT", bound=State)


@dataclass(frozen=True, kw_only=True)
class Method(ABC, Generic[StateT]):
    """A coordinator's options. One object can serve any number of solves."""

    name: ClassVar[str]
    monolithic: ClassVar[bool] = False
    """Whether the method is handed the whole model as one block."""

    def check(self, layout: Layout) -> None:
        """Raise `NotApplicableError` if the method cannot solve a model of this layout."""

    @abstractmethod
    def init(self, blocks: Blocks, initial: InitialPoint) -> StateT:
        """Return the starting state, without solving any block."""

    @abstractmethod
    def iterate(self, state: StateT, blocks: Blocks) -> None:
        """Do one pass: m block solves, and the updates that go with them."""

    def publish(self, state: StateT, blocks: Blocks) -> None:
        """Bring the blocks and the state up to date with an iterate that the method keeps elsewhere."""

    def rescue(self, state: StateT, blocks: Blocks, reason: str) -> bool:
        """Prepare another attempt after a failure that no certificate explains, and say if there is one."""
        return False
