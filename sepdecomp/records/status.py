"""Why a run stopped."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a solve. Each member equals its lower-case name."""

    OPTIMAL = "optimal"
    PASS_LIMIT = "pass_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    STATIONARY = "stationary"

    @property
    def succeeded(self) -> bool:
        """Whether the run met its tolerance."""
        return self in (Status.OPTIMAL, Status.STATIONARY)


NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
"""The statuses that prove that there is no optimum, so that prices and bounds mean nothing."""
