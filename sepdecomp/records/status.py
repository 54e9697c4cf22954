"""Why a solve stopped."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a solve. Each member equals its lower-case name.

    Attributes
    ----------
    OPTIMAL
        The duality gap and the violation are within the tolerance.
    FEASIBLE
        The point meets every constraint, integrality included, and its gap to the bound is above the
        tolerance.
    PASS_LIMIT, TIME_LIMIT, INTERRUPTED
        The solve was stopped before it had either.
    INFEASIBLE, UNBOUNDED
        There is no optimum, as the result's certificate shows.
    DIVERGED
        The iterates grew without limit, or the method broke down.
    STATIONARY
        A nonconvex problem's first-order conditions hold. The point need not be a minimum.

    Examples
    --------
    >>> Status.FEASIBLE == "feasible", Status.FEASIBLE.succeeded, Status.TIME_LIMIT.succeeded
    (True, True, False)
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    PASS_LIMIT = "pass_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    STATIONARY = "stationary"

    @property
    def succeeded(self) -> bool:
        """Whether the solve left a point that can be used: an optimal, feasible or stationary one."""
        return self in (Status.OPTIMAL, Status.FEASIBLE, Status.STATIONARY)


NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
"""The statuses that prove that there is no optimum, so that prices and bounds mean nothing."""
