"""The default: it chooses a method from the model's structure, and changes to another if that fails."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from sepdecomp.interface.oracle import Blocks, Routes
from sepdecomp.methods.admm import AdmmState
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.interior_point.method import InteriorPoint, InteriorPointState
from sepdecomp.methods.monolithic import Monolithic, MonolithicState
from sepdecomp.methods.newton.proximal_newton import NewtonState, ProximalNewton
from sepdecomp.methods.scaled_admm import ScaledADMM

MAX_QUASI_NEWTON_ROWS = 100
"""With more rows than this, quasi-Newton steps learn the curvature too slowly to beat ADMM."""
PATIENCE = {"newton": 150, "quasi-newton": 50, "admm": 150}
"""The passes that each may take without halving its error, when only the other is left to change to."""
SHORT_PATIENCE = 30
"""The same for the proximal Newton method, while the interior-point method is yet to be tried."""

_METHODS: dict[str, Method] = {
    method.name: method() for method in (InteriorPoint, ProximalNewton, ScaledADMM, Monolithic)
}


@dataclass(kw_only=True)
class AutoState(State):
    """The state of the method at work, its least error, and the methods to change to, in order."""

    tol: float
    inner: InteriorPointState | NewtonState | AdmmState | MonolithicState
    fallbacks: list[str] = field(default_factory=list)
    least_error: float = np.inf
    improved_at: int = 0


@dataclass(frozen=True, kw_only=True)
class Auto(Method[AutoState]):
    """The proximal Newton method where kernels make it fastest, and otherwise the interior-point method.

    It solves the model whole only where no decomposition can compete, or as a rescue, and never with
    workers. ``settings["chosen"]``, ``["reason"]`` and ``["changes"]`` record what it did.
    """

    name: ClassVar[str] = "auto"

    def init(self, blocks: Blocks, initial: InitialPoint) -> AutoState:
        routes = blocks.routes()
        chosen, reason = choose(routes, warm=initial.warm)
        if chosen == ProximalNewton.name and not initial.multipliers.any():
            sampled = routes.sampled_multipliers()
            initial = initial if sampled is None else replace(initial, multipliers=sampled)
        state = AutoState(
            multipliers=initial.multipliers,
            tol=initial.tol,
            inner=_METHODS[chosen].init(blocks, initial),
            fallbacks=[name for name in _applicable(routes) if name != chosen],
            notes={"chosen": chosen, "reason": reason, "changes": []},
        )
        _follow(state)
        return state

    def iterate(self, state: AutoState, blocks: Blocks) -> None:
        inner: Any = state.inner
        if hasattr(inner, "tol"):
            inner.tol = state.tol
        _METHODS[state.notes["chosen"]].iterate(inner, blocks)
        inner.passes += 1
        _follow(state)
        if inner.bound is None and (reason := _stall(state, blocks)) is not None:
            if _is_exhausted(state):
                state.breakdown = inner.breakdown = reason
            else:
                _change(state, blocks, reason)

    def publish(self, state: AutoState, blocks: Blocks) -> None:
        _METHODS[state.notes["chosen"]].publish(state.inner, blocks)
        _follow(state)

    def rescue(self, state: AutoState, blocks: Blocks, reason: str) -> bool:
        state.inner.breakdown = None
        if _METHODS[state.notes["chosen"]].rescue(state.inner, blocks, reason):
            return True
        if not state.fallbacks:
            return False
        # What a failed method leaves is no start for the next.
        state.multipliers = np.zeros(blocks.layout.rows)
        blocks.reset()
        _change(state, blocks, reason)
        return True


def choose(routes: Routes, *, warm: bool) -> tuple[str, str]:
    """Return the name of the method to start with, and the reason."""
    if routes.has_users_solver:
        return ProximalNewton.name, "a solver or the CVXPY back end was named, which solves block by block"
    if routes.semidefinite_block is not None:
        if routes.is_small and not routes.has_workers:
            return Monolithic.name, "blocks have semidefinite cones, and one solver handles the model easily"
        return ProximalNewton.name, "blocks have semidefinite cones"
    if routes.kernels_win(warm):
        return ProximalNewton.name, "kernels solve every block, which is fastest at this size"
    return InteriorPoint.name, "a Newton step on each block costs less than solving it"


def _applicable(routes: Routes) -> list[str]:
    if routes.has_users_solver:
        return []
    names = [InteriorPoint.name] if routes.semidefinite_block is None else []
    return [*names, *([] if routes.has_workers else [Monolithic.name]), ProximalNewton.name]


def _follow(state: AutoState) -> None:
    """Show the termination check the state of the method at work."""
    for name in "multipliers", "dual_residual", "bound", "breakdown", "estimate":
        setattr(state, name, getattr(state.inner, name))
    state.notes |= state.inner.notes
    if state.bound is not None:
        state.notes["steps"] = state.notes["chosen"]


def _stall(state: AutoState, blocks: Blocks) -> str | None:
    """Say why the proximal Newton method or ADMM should give way, if it should."""
    inner, changes = state.inner, len(state.notes["changes"])
    error, steps = max(inner.violation, inner.dual_residual), inner.notes.get("steps", "admm")
    if error < state.least_error / 2:
        state.least_error = error
        state.improved_at = state.passes
    if steps == "quasi-newton" and blocks.layout.rows > MAX_QUASI_NEWTON_ROWS and not changes:
        return "many rows, and blocks that cannot give their sensitivity"
    patience = PATIENCE[steps] * (1 + changes // 2)
    if InteriorPoint.name in state.fallbacks:
        patience = min(patience, SHORT_PATIENCE)
    return "progress stalled" if state.passes - state.improved_at >= patience else None


def _is_exhausted(state: AutoState) -> bool:
    """Say whether every method has had its turn. ADMM does not finish what a monolithic solve could not."""
    return not state.fallbacks and any(change["to"] == Monolithic.name for change in state.notes["changes"])


def _change(state: AutoState, blocks: Blocks, reason: str) -> None:
    """Go on with the next fallback. After the last, the proximal Newton method and ADMM take turns."""
    was_admm = state.notes["chosen"] == ScaledADMM.name
    chosen = state.fallbacks.pop(0) if state.fallbacks else (ProximalNewton if was_admm else ScaledADMM).name
    initial = InitialPoint(state.multipliers, was_admm, np.zeros(0), 0, state.tol)
    state.inner = _METHODS[chosen].init(blocks, initial)
    change = {"passes": state.passes + 1, "to": chosen, "reason": reason}
    state.notes |= {"chosen": chosen, "changes": [*state.notes["changes"], change]}
    state.least_error = np.inf
    state.improved_at = state.passes
    _follow(state)
