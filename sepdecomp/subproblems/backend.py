"""The user's choice of how blocks are solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Backend:
    """How to solve blocks.

    Attributes
    ----------
    solver : str or None
        The solver that CVXPY is to call. None takes the fastest route for each block.
    options : mapping
        Options for that solver. Where there are some, no other solver stands in for it.
    accuracy : float
        The largest error that is accepted from a solver, in a block's scaled form.
    threads : int
        The most threads that kernels may use.
    deadline : float or None
        The `time.time` at which the run's time is up, for solvers that cannot be interrupted.
    """

    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    accuracy: float = 1e-7
    threads: int = 1
    deadline: float | None = None
