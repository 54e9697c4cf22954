"""The result of a primal method."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sepdecomp.records.history import History
from sepdecomp.records.status import Status
from sepdecomp.reports.figures import as_figure
from sepdecomp.reports.plots import convergence_charts
from sepdecomp.utilities.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of `minimize` or `minimize_separable`.

    Attributes
    ----------
    x : array
        The last iterate. Of a separable problem, the blocks' vectors one after another.
    objective : float
        The sum at x.
    status : Status
    message : str
        Why the method stopped.
    gap : float
        The relative distance from the first-order conditions at x, or the relative amount by which a lower
        point was found, if that is more. It is a measure, not a proven bound.
    violation : float
        The relative amount by which x breaks the constraints.
    passes, block_solves : int
        The whole passes, and the single iterations or block solves.
    history : History
        One record a pass.
    settings : dict
        The options in effect.
    multipliers : array or None
        Under equality constraints, the lambda of the Lagrangian ``f(x) + lambda @ g(x)``.
    values : mapping
        Of a separable problem, each block's vector, by its name or else its position.
    """

    x: Floats
    objective: float
    status: Status
    message: str
    gap: float
    violation: float
    passes: int
    block_solves: int
    history: History
    settings: dict[str, Any]
    multipliers: Floats | None = None
    values: Mapping[str | int, Floats] = field(default_factory=dict)

    @property
    def bound(self) -> float:
        """Minus infinity, since no primal method proves a bound on the optimum."""
        return -float("inf")

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the gap and the objective against passes."""
        return as_figure(convergence_charts(self.history, self.settings["tol"]))

    def __repr__(self) -> str:
        return (
            f"<Result by {self.settings['method']}: {self.status}, objective {self.objective:.10g}, "
            f"gap {self.gap:.1e}, {self.passes:,} passes>"
        )
