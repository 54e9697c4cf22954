"""A proximal primal-dual interior-point method that coordinates the blocks through a Schur complement.

J. Gondzio and R. Sarkissian, "Parallel interior-point solver for structured linear programs", Mathematical
Programming 96 (2003); S. Pougkakiotis and J. Gondzio, "An interior point-proximal method of multipliers for
convex quadratic programming", Computational Optimization and Applications 78 (2021).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.barrier import BarrierBlocks, Candidate, Iterate, KKTResiduals
from sepdecomp.interface.oracle import BlockFailure, Blocks
from sepdecomp.methods.base import Estimate, InitialPoint, Method, State
from sepdecomp.methods.interior_point import settings
from sepdecomp.methods.interior_point.predictor_corrector import predictor_corrector

WARM, COLD, RESCALED = range(3)
"""The attempts, in order: from the user's start, from Mehrotra's, and from that under another scaling."""


@dataclass(kw_only=True)
class Attempt:
    """One run from a starting point. `least` is the residual and mu as of pass `improved_at`."""

    kind: int
    passes: int = 0
    regularisation: float = 0.0
    error: float = np.inf
    least: tuple[float, float] = (np.inf, np.inf)
    improved_at: int = 0
    purifications: int = 0
    is_over: bool = False


@dataclass(kw_only=True)
class InteriorPointState(State):
    """The present attempt. Its iterate lives with the blocks, and `iterate` is the copy last published."""

    tol: float
    attempt: Attempt
    iterate: Iterate | None = None


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Method[InteriorPointState]):
    """The block interior-point method: one Newton step on every block's barrier problem a pass.

    Block i factors its own KKT matrix K_i and returns its part of the Schur complement on the border, which
    holds the coupling rows and the shared variables. With B_i the block's columns of the border, a pass is::

        (K_0 - sum B_i' K_i^-1 B_i) d_0 = r_0 - sum B_i' K_i^-1 r_i
        d_i = K_i^-1 (r_i - B_i d_0)

    for Mehrotra's predictor and corrector and up to two of Gondzio's correctors. No block is ever solved to
    its end, and the dual bound comes from the iterate's own multipliers. It takes every block without a
    semidefinite cone, and has no options.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> result = problems.charging(20).solve(sd.InteriorPoint())
    >>> str(result.status), result.passes < 30
    ('optimal', True)
    """

    name: ClassVar[str] = "interior-point"

    def init(self, blocks: Blocks, initial: InitialPoint) -> InteriorPointState:
        if (block := blocks.routes().semidefinite_block) is not None:
            raise BlockFailure(block, "semidefinite")
        return InteriorPointState(
            multipliers=initial.multipliers,
            bound=-np.inf,
            tol=initial.tol,
            attempt=Attempt(kind=WARM if initial.warm else COLD),
        )

    def iterate(self, state: InteriorPointState, blocks: Blocks) -> None:
        if state.attempt.is_over:
            state.attempt, state.iterate = Attempt(kind=state.attempt.kind + 1), None
        attempt = state.attempt
        barrier = blocks.barrier(rescaled=attempt.kind == RESCALED)
        state.notes["route"] = barrier.route
        if not barrier.is_consistent:
            state.breakdown = "some limits cross"
            return
        if not attempt.passes:
            barrier.start((blocks.values(), state.multipliers) if attempt.kind == WARM else None)
        elif not barrier.is_started and state.iterate is not None:
            barrier.restore(state.iterate)

        residuals = barrier.residuals()
        mu = residuals.complementarity
        wanted = np.clip(
            settings.REGULARISATION_SHARE * mu, settings.MIN_REGULARISATION, settings.MAX_REGULARISATION
        )
        if attempt.kind == RESCALED:
            wanted *= settings.RESCALED_REGULARISATION
        used = predictor_corrector(barrier, residuals, max(float(wanted), attempt.regularisation))
        if used is not None and used > wanted:
            attempt.regularisation = used / settings.REGULARISATION_DECAY
        attempt.passes += 1
        blocks.solves += blocks.layout.blocks

        residuals = barrier.residuals()
        trouble = "its KKT system could not be solved" if used is None else _trouble(attempt, residuals)
        self._report(state, blocks, barrier, residuals, is_last=trouble is not None)
        if trouble is not None and attempt.kind == WARM:
            attempt.is_over = True
        else:
            state.breakdown = trouble

    def rescue(self, state: InteriorPointState, blocks: Blocks, reason: str) -> bool:
        state.attempt.is_over = True
        return state.attempt.kind != RESCALED and state.attempt.passes > 0

    def publish(self, state: InteriorPointState, blocks: Blocks) -> None:
        if state.attempt.passes:
            barrier = blocks.barrier(rescaled=state.attempt.kind == RESCALED)
            if barrier.is_started:
                state.iterate = barrier.iterate()
                if state.estimate is not None:
                    _hand_over(state, blocks, barrier.candidate(None))

    def _report(
        self,
        state: InteriorPointState,
        blocks: Blocks,
        barrier: BarrierBlocks,
        residuals: KKTResiduals,
        is_last: bool,
    ) -> None:
        """Give the termination check a point and a bound if it is time to stop, and estimates otherwise."""
        attempt, tol = state.attempt, state.tol
        objective = residuals.objective + barrier.objective_constant
        gap = residuals.gap / max(abs(objective), settings.MIN_OBJECTIVE)
        error = float(np.max([gap, residuals.primal, residuals.dual]))
        progress = 0.0 if is_last else attempt.error / max(error, 1e-300)
        attempt.error = error
        state.estimate = Estimate(objective * barrier.objective_scale, gap, residuals.primal)
        _note_bound(state, barrier.interim_bound())
        if any(error <= share * tol and progress <= factor for share, factor in settings.REFINEMENT):
            attempt.purifications += 1
            can_wait = not is_last and attempt.purifications <= settings.MAX_PURIFICATIONS
            _hand_over(state, blocks, barrier.candidate(tol, only_purified=can_wait))


def _note_bound(state: InteriorPointState, bound: float) -> None:
    if state.bound is None or bound > state.bound:
        state.bound = bound


def _hand_over(state: InteriorPointState, blocks: Blocks, candidate: Candidate | None) -> None:
    if candidate is None:
        return
    if np.isfinite(candidate.values).all() and np.isfinite(candidate.multipliers).all():
        blocks.place(candidate.values)
        blocks.solved[:] = True
        state.multipliers = candidate.multipliers
        _note_bound(state, candidate.bound)
    state.estimate = None


def _trouble(attempt: Attempt, residuals: KKTResiduals) -> str | None:
    """Note the attempt's progress, and say why it should end, if it should."""
    now = max(residuals.primal, residuals.dual, 1e-13), max(residuals.complementarity, 1e-20)
    if not np.isfinite(residuals).all() or any(
        value > settings.DIVERGENCE * least for value, least in zip(now, attempt.least, strict=True)
    ):
        return "its iterates diverged"
    if any(value < least / 2 for value, least in zip(now, attempt.least, strict=True)):
        attempt.least = min(now[0], attempt.least[0]), min(now[1], attempt.least[1])
        attempt.improved_at = attempt.passes
    patience = settings.SHORT_PATIENCE if attempt.kind == WARM or attempt.purifications else settings.PATIENCE
    has_stalled = attempt.passes - attempt.improved_at >= patience
    return "progress stalled" if has_stalled or attempt.passes >= settings.MAX_ATTEMPT_PASSES else None
