"""The default: the proximal Newton method or accelerated ADMM, whichever suits and makes progress."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks
from sepdecomp.methods.admm import AdmmState
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.newton.proximal_newton import NewtonState, ProximalNewton
from sepdecomp.methods.scaled_admm import ScaledADMM

MAX_QUASI_NEWTON_ROWS = 100
"""With more rows than this, quasi-Newton steps learn the curvature too slowly to beat ADMM."""
PATIENCE = {"newton": 150, "quasi-newton": 50, "admm": 150}
"""The passes that each may take without halving its error, the first time that it is used."""


@dataclass(kw_only=True)
class AutoState(State):
    """The state of the method at work, and its least error since it took over."""

    tol: float
    newton: NewtonState | None = None
    admm: AdmmState | None = None
    least_error: float = np.inf
    improved_at: int = 0


@dataclass(frozen=True, kw_only=True)
class Auto(Method[AutoState]):
    """Starts with the proximal Newton method, and changes over to scaled ADMM and back on a stall.

    It changes at once where there are many rows and the blocks cannot give their sensitivity.
    """

    name: ClassVar[str] = "auto"

    def init(self, blocks: Blocks, initial: InitialPoint) -> AutoState:
        notes = {"chosen": ProximalNewton.name, "changes": []}
        newton = ProximalNewton().init(blocks, initial)
        return AutoState(multipliers=initial.multipliers, tol=initial.tol, newton=newton, notes=notes)

    def iterate(self, state: AutoState, blocks: Blocks) -> None:
        inner: State
        if state.newton is not None:
            inner, state.newton.tol = state.newton, state.tol
            ProximalNewton().iterate(state.newton, blocks)
        else:
            assert state.admm is not None
            inner = state.admm
            ScaledADMM().iterate(state.admm, blocks)
        inner.passes += 1
        state.multipliers, state.dual_residual = inner.multipliers, inner.dual_residual
        state.notes |= inner.notes
        error, steps = max(inner.violation, inner.dual_residual), inner.notes.get("steps", "admm")
        if error < state.least_error / 2:
            state.least_error, state.improved_at = error, state.passes
        changes = len(state.notes["changes"])
        if steps == "quasi-newton" and blocks.layout.rows > MAX_QUASI_NEWTON_ROWS and not changes:
            self._change(state, blocks, "many rows, and blocks that cannot give their sensitivity")
        elif state.passes - state.improved_at >= PATIENCE[steps] * (1 + changes // 2):
            self._change(state, blocks, "progress stalled")

    def _change(self, state: AutoState, blocks: Blocks, reason: str) -> None:
        initial = InitialPoint(state.multipliers, False, np.zeros(0), 0, state.tol)
        if state.newton is not None:
            state.newton, state.admm = None, ScaledADMM().init(blocks, initial)
        else:
            state.newton, state.admm = ProximalNewton().init(blocks, replace(initial, warm=True)), None
        chosen = (ScaledADMM if state.newton is None else ProximalNewton).name
        change = {"passes": state.passes + 1, "to": chosen, "reason": reason}
        state.notes |= {"chosen": chosen, "changes": [*state.notes["changes"], change]}
        state.least_error, state.improved_at = np.inf, state.passes
