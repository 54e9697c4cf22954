"""The whole model handed to one solver: the baseline that decomposition has to beat, and `auto`'s rescue."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.base import InitialPoint, Method, State


@dataclass(kw_only=True)
class MonolithicState(State):
    """The number of solvers that have been tried, and whether that is all of them."""

    tol: float
    attempts: int = 0
    is_exhausted: bool = False


@dataclass(frozen=True, kw_only=True)
class Monolithic(Method[MonolithicState]):
    """Hands the compiled model whole to HiGHS, if it is linear, or to Clarabel. It does not decompose.

    The solver's word is not taken: its point and multipliers go through the same termination check as any
    method's. A pass is one solve, and a further one, under other settings, follows only if that check fails.
    It has no options, and makes no use of a start or of workers.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve(sd.Monolithic())
    >>> round(result.objective, 2), result.settings["monolithic_solver"]
    (8194.36, 'Clarabel')
    """

    name: ClassVar[str] = "monolithic"

    def init(self, blocks: Blocks, initial: InitialPoint) -> MonolithicState:
        return MonolithicState(multipliers=initial.multipliers, bound=-np.inf, tol=initial.tol)

    def iterate(self, state: MonolithicState, blocks: Blocks) -> None:
        solution = blocks.solve_monolithic(state.attempts, state.tol)
        blocks.solves += blocks.layout.blocks
        state.attempts += 1
        state.is_exhausted = solution.is_last
        state.notes["monolithic_solver"] = solution.solver
        if solution.status != "solved":
            state.breakdown = f"{solution.solver} ended as {solution.status!r}"
            return
        blocks.place(solution.values)
        blocks.solved[:] = True
        state.multipliers, state.bound = blocks.layout.project(solution.multipliers) + 0.0, solution.bound
        if solution.is_last:
            state.breakdown = "no solver's solution passed the termination check"

    def rescue(self, state: MonolithicState, blocks: Blocks, reason: str) -> bool:
        return not state.is_exhausted
