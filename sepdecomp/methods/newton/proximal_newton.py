"""A proximal outer loop, with Newton or quasi-Newton steps on the smooth dual of each inner problem."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.newton.screening import Shrinking, has_moved
from sepdecomp.methods.newton.trust_region import DualPoint, TrustRegion
from sepdecomp.utilities.arrays import Floats

# These are heuristics, set by measurement.
INNER_DISTANCE = 0.1
"""An inner problem is solved when its distance from feasible is this share of the move from the centre,"""
INNER_GAIN = 0.03
"""and the next step promises at most this share of the proximal term."""
MAX_INNER_TRIALS = 30
MIN_SCALE, LARGEST_SCALE = 1e-8, 10.0
MIN_QUASI_NEWTON_SCALE = 1e-4
SOFTEST_SMOOTH = 100.0
"""A dual that bends at most this many times as sharply as the first weights allow needs no smoothing."""
WARM_SCALE = 1e-3
WARM_RADIUS = 3e-3


@dataclass(kw_only=True)
class NewtonState(State):
    """The inner problem, the climb on its dual, and the multipliers to try next.

    An entry's weight is ``scale * boost * price_scale / span``, where the boost is its row's. `credit` is
    the block solves that the passes so far have paid for and trials have not used.
    """

    tol: float
    centre: Floats
    first_centre: Floats
    weight: Floats
    dual_lipschitz: Floats
    usage_scale: Floats
    scale: float
    boost: Floats
    trial: Floats
    climb: TrustRegion
    screen: Shrinking
    credit: int = 0
    inner_trials: int = 0
    centres: int = 0
    last_move: float = np.inf


@dataclass(frozen=True, kw_only=True)
class ProximalNewton(Method[NewtonState]):
    """Newton's method on the prices, made smooth by a proximal term that fades.

    Every block gets the term ``w / 2 (u - z)^2``, which makes the dual smooth even for a linear program.
    Once Newton's steps have nearly solved that problem, z moves to u and w shrinks. Where blocks cannot
    give their sensitivity to prices, the steps are quasi-Newton ones. It has no options.
    """

    name: ClassVar[str] = "proximal-newton"

    def init(self, blocks: Blocks, initial: InitialPoint) -> NewtonState:
        layout, natural = blocks.layout, blocks.layout.natural_weight()
        is_smooth = bool((layout.own_dual_lipschitz <= SOFTEST_SMOOTH * layout.dual_lipschitz(natural)).all())
        scale = MIN_SCALE if is_smooth else WARM_SCALE if initial.warm else 1.0
        weight, still = scale * natural, np.zeros(layout.blocks, dtype=np.int64)
        return NewtonState(
            multipliers=initial.multipliers,
            tol=initial.tol,
            centre=blocks.point.usage.copy(),
            first_centre=blocks.point.usage.copy(),
            weight=weight,
            dual_lipschitz=layout.dual_lipschitz(weight),
            usage_scale=layout.usage_scale,
            scale=scale,
            boost=np.ones(layout.rows),
            trial=initial.multipliers,
            climb=TrustRegion(radius=WARM_RADIUS if initial.warm else 1.0, stretch=np.ones(layout.rows)),
            screen=Shrinking(usage=blocks.point.usage.copy(), still=still, is_trusted=not is_smooth),
        )

    def iterate(self, state: NewtonState, blocks: Blocks) -> None:
        """Make as many trials as m block solves pay for. What is left over goes to the next pass."""
        layout, screen = blocks.layout, state.screen
        state.credit = min(state.credit, layout.blocks - 1) + layout.blocks
        while True:
            chosen, corner = screen.chosen(layout, state.trial), screen.corner(layout)
            solves = layout.blocks if chosen is None else len(chosen)
            if solves > state.credit:
                return
            state.credit -= solves
            subproblem = Subproblem(
                (state.trial if corner is None else corner)[layout.row], state.weight, state.centre
            )
            blocks.solve(subproblem if chosen is None else subproblem[layout.entries(chosen)], chosen)
            usage, before = subproblem.lifted(blocks.point.usage.copy(), layout.convex), screen.usage
            if corner is not None:
                screen.note_corner(layout, usage)
                continue
            screen.note_trial(layout, state.trial, usage, state.centre, whole=chosen is None)
            self._learn(state, blocks, usage, before)
            if state.violation <= state.tol / 10 and state.dual_residual <= 10 * state.tol:
                # The judge may well be satisfied. If it is not, a block that was left out may be why.
                screen.look_at_all()
                return

    def _learn(self, state: NewtonState, blocks: Blocks, usage: Floats, before: Floats) -> None:
        """Choose the next trial from this one's lifted use. `before` is that of the one before."""
        layout, multipliers = blocks.layout, state.trial
        gradient, move, cost = layout.residual(usage), usage - state.centre, blocks.point.cost
        pull, sizes = state.weight * move, layout.total(np.abs(usage)) + layout.min_row_scale
        distance = float(pull @ move)
        excess = np.where(
            layout.inequality, np.maximum(gradient, -multipliers * state.dual_lipschitz), gradient
        )
        violations = np.abs(excess) / sizes
        state.multipliers, state.dual_residual = multipliers, layout.dual_residual(multipliers, pull)
        state.violation = float(violations.max(initial=0.0))

        if state.centres == 0 and state.inner_trials == 0 and (np.abs(move) > 3 * state.usage_scale).any():
            # The start lay far outside some block's set, and is no centre worth keeping.
            state.centre, state.first_centre, state.centres = usage, usage, 1
            return
        if state.violation > state.tol / 100:
            value = float(cost.sum() + multipliers @ gradient + distance / 2)
            noise = 1e-11 * float(np.abs(cost).sum() + np.abs(multipliers) @ sizes + distance)
            near = excess @ (excess / state.dual_lipschitz) <= INNER_DISTANCE**2 * distance
            # With the proximal term spent, only the violation is left to mend.
            enough = INNER_GAIN * distance if near and state.dual_residual > 10 * state.tol else -np.inf
            if self._climb(state, blocks, DualPoint(multipliers, value, noise, gradient), enough):
                state.inner_trials += 1
                return
        has_climbed = state.inner_trials > 0
        self._recentre(state, layout, usage, pull, distance, violations)
        if has_climbed:
            # An entry that still responds is at rest at its price plus its pull, so go there at once.
            give = has_moved(layout, usage, before) / state.weight
            shift = layout.total(give * pull) / np.maximum(layout.total(give), 1e-300)
            state.trial = layout.project(multipliers + shift)

    def _climb(self, state: NewtonState, blocks: Blocks, here: DualPoint, enough: float) -> bool:
        """Choose the next trial, or say that the inner problem has had all the work that it deserves."""
        curvature = blocks.sensitivity() if state.climb.accepts(here) else None
        if (shorter := state.climb.shortened(here)) is not None:
            state.trial = shorter
            return True
        if state.inner_trials >= MAX_INNER_TRIALS:
            return False
        state.notes["steps"] = "quasi-newton" if curvature is None else "newton"
        if curvature is None and state.scale == MIN_SCALE and state.centres <= 1:
            # Quasi-Newton steps take their size from the weights, so even a smooth dual needs real ones.
            state.scale, state.weight = 1.0, blocks.layout.natural_weight()
            state.dual_lipschitz, state.trial = blocks.layout.dual_lipschitz(state.weight), here.multipliers
            state.climb = TrustRegion(radius=1.0, stretch=np.ones(blocks.layout.rows))
            return True
        step = state.climb.step_from(here, blocks.layout, state.dual_lipschitz, curvature)
        if step @ here.gradient <= enough:
            return False
        state.trial = blocks.layout.project(here.multipliers + step)
        return True

    def _recentre(
        self,
        state: NewtonState,
        layout: Layout,
        usage: Floats,
        pull: Floats,
        distance: float,
        violations: Floats,
    ) -> None:
        """Move the centre to the usage, and lighten the weights as far as the last inner problem was easy."""
        trials, move = state.inner_trials, np.sqrt(distance / state.scale)
        factor = 0.1 if trials < 3 else 0.3 if trials < 11 else 0.6 if trials < MAX_INNER_TRIALS else 2.0
        if factor < 1 and (state.dual_residual <= state.tol or move < 0.2 * state.last_move):
            factor = 1.0
        least = MIN_QUASI_NEWTON_SCALE if state.notes.get("steps") == "quasi-newton" else MIN_SCALE
        scale = float(np.clip(state.scale * factor, least, LARGEST_SCALE))
        # A row that is still far from holding needs a smoother dual than the rest.
        boost = np.where(violations > 0.03, 2 * state.boost / min(factor, 1), 0.7 * state.boost)
        state.boost = np.clip(boost, 1, max(1, 1 / state.scale))
        # An entry that has gone beyond its span had it estimated too small.
        state.usage_scale = np.clip(
            np.abs(usage - state.first_centre), state.usage_scale, 10 * state.usage_scale
        )
        state.weight = (scale * state.boost * layout.price_scale)[layout.row] / state.usage_scale
        dual_lipschitz = layout.dual_lipschitz(state.weight)
        reach = float(np.abs(pull / layout.price_scale[layout.row]).max(initial=0.0))
        state.climb.restart(0.3 * reach, dual_lipschitz / state.dual_lipschitz)
        state.centre, state.scale, state.dual_lipschitz, state.last_move = (
            usage,
            scale,
            dual_lipschitz,
            float(move),
        )
        state.inner_trials, state.centres = 0, state.centres + 1
