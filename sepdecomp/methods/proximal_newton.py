"""A proximal outer loop, with Newton or quasi-Newton steps on the smooth dual of each inner problem."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from sepdecomp.arrays import Floats
from sepdecomp.methods.ascent import newton_step, pairs_kept, quasi_newton_step
from sepdecomp.methods.base import Method, Origin, State
from sepdecomp.subproblems.question import Blocks, Question

P = dict(
    inner=0.03,
    shrink=0.3,
    easy=0.1,
    floor=1e-6,
    start=1.0,
    warm=0.03,
    radius=1.0,
    mix=0.1,
    grow=3.0,
    cut=0.5,
    patience=30,
)


@dataclass
class DualPoint:
    """The inner problem's dual at some multipliers. `noise` is the rounding error of its value."""

    multipliers: Floats
    value: float
    noise: float
    gradient: Floats


@dataclass(kw_only=True)
class NewtonState(State):
    """The inner problem (`centre`, `scale`), the best point on its dual, and the trial to make next."""

    tol: float
    natural: Floats
    centre: Floats
    scale: float
    trial: Floats
    best: DualPoint | None = None
    radius: float = 1.0
    backtracks: int = 0
    inner_passes: int = 0
    moves: list[Floats] = field(default_factory=list)
    falls: list[Floats] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ProximalNewton(Method[NewtonState]):
    """Newton's method on the prices, made smooth by a proximal term that fades."""

    name: ClassVar[str] = "proximal-newton"

    def begin(self, blocks: Blocks, origin: Origin) -> NewtonState:
        return NewtonState(
            multipliers=origin.multipliers,
            tol=origin.tol,
            natural=blocks.layout.natural_weight(),
            centre=blocks.point.usage.copy(),
            scale=P["warm"] if origin.warm else P["start"],
            trial=origin.multipliers,
            radius=P["radius"],
        )

    def advance(self, state: NewtonState, blocks: Blocks) -> None:
        layout, weight = blocks.layout, state.scale * state.natural
        question = Question(state.trial[layout.row], weight, state.centre)
        usage = question.lifted(blocks.solve(question), layout.convex)
        gradient, move = layout.residual(usage), usage - state.centre
        pull, cost = weight * move, blocks.point.cost
        distance = float(pull @ move)
        value = float(cost.sum() + state.trial @ gradient + distance / 2)
        noise = 1e-10 * float(
            np.abs(cost).sum() + np.abs(state.trial) @ layout.total(np.abs(usage)) + distance
        )
        here = DualPoint(state.trial, value, noise, gradient)
        state.multipliers, state.spread = state.trial, layout.spread(state.trial, pull)
        state.inner_passes += 1

        softness = layout.softness(weight)
        excess = np.where(layout.inequality, np.maximum(gradient, -state.trial * softness), gradient)
        solved = excess @ (excess / softness) <= P["inner"] ** 2 * distance
        violation = (np.abs(excess) / (layout.total(np.abs(usage)) + layout.row_floor)).max(initial=0.0)
        if state.spread <= 10 * state.tol:
            solved = False
        if solved or violation <= state.tol / 100 or state.inner_passes >= P["patience"]:
            self._recentre(state, usage)
        elif state.best is None or self._review(state, state.best, here):
            state.best, state.backtracks = here, 0
            state.trial = layout.project(state.trial + self._step(state, blocks, softness, excess))

    def _recentre(self, state: NewtonState, usage: Floats) -> None:
        passes = state.inner_passes
        factor = P["easy"] if passes <= 3 else P["shrink"] if passes < P["patience"] else 1.0
        scale = max(state.scale * factor, P["floor"])
        state.falls = [fall * (state.scale / scale) for fall in state.falls]
        state.centre, state.scale, state.best, state.inner_passes = usage, scale, None, 0

    def _review(self, state: NewtonState, best: DualPoint, here: DualPoint) -> bool:
        """Say whether the trial improves on the best point, and shorten it if not."""
        step = here.multipliers - best.multipliers
        before, after = float(best.gradient @ step), float(here.gradient @ step)
        gain = here.value - best.value if before > 10 * here.noise else (before + after) / 2
        keep = pairs_kept(len(step))
        if gain >= 1e-2 * before or after >= 0 or state.backtracks >= 6:
            state.moves, state.falls = (
                [*state.moves, step][-keep:],
                [*state.falls, best.gradient - here.gradient][-keep:],
            )
            if state.backtracks == 0 and after > 0.3 * before:
                state.radius *= P["grow"]
            elif after < -0.5 * before:
                state.radius *= P["cut"]
            return True
        # Model the slope as constant up to a kink and falling evenly from there, or the reverse.
        fall = before - after
        late = 2 * (before - gain) / fall
        share = 1 - late + late * before / fall if late <= 1 else (2 - late) * before / fall
        share = float(np.clip(share, 0.02, 0.8)) if np.isfinite(share) else 0.1
        state.trial, state.backtracks = best.multipliers + share * step, state.backtracks + 1
        state.radius *= max(share, 0.1)
        return False

    def _step(self, state: NewtonState, blocks: Blocks, softness: Floats, excess: Floats) -> Floats:
        layout, multipliers = blocks.layout, state.trial
        assert state.best is not None
        gradient = state.best.gradient
        least = np.where(layout.inequality, -multipliers, -np.inf)
        curvature = blocks.sensitivity()
        state.notes["steps"] = "quasi-newton" if curvature is None else "newton"
        if curvature is None:
            free = ~(layout.inequality & (gradient < 0) & (multipliers * softness <= -gradient))
            step = np.maximum(
                np.where(free, quasi_newton_step(state.moves, state.falls, softness, gradient, free), least),
                least,
            )
            if (
                state.moves
                and state.falls
                and state.moves[-1] @ state.falls[-1] < 0.1 * abs(state.moves[-1] @ gradient)
            ):
                step *= max(1.0, 3 * np.sqrt((state.moves[-1] ** 2 @ softness) / (step**2 @ softness)))
            return step if step @ gradient > 0 else excess / softness
        size = np.abs(excess) / (softness * layout.price_scale)
        damping = softness * np.minimum(np.maximum(size, P["mix"] * size.max()) / state.radius, 1.0)
        step = newton_step(curvature, damping, gradient, least)
        state.radius = min(state.radius, 1e3 * float(np.abs(step / layout.price_scale).max()))
        return step
