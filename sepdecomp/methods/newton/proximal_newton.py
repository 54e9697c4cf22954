"""A proximal point outer loop, with Newton or quasi-Newton steps on the smooth dual of each inner problem.

Source: the outer loop is Rockafellar's (1976) proximal point method in the blocks' uses, and the inner one a
semismooth Newton method. It is not in Bertsekas (2015). The rules that join them are heuristics: `settings`.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sepdecomp.interface.layout import Layout
from sepdecomp.interface.oracle import Blocks, Subproblem
from sepdecomp.methods.base import InitialPoint, Method, State
from sepdecomp.methods.newton import settings
from sepdecomp.methods.newton.screening import Shrinking, has_moved
from sepdecomp.methods.newton.trust_region import DualPoint, TrustRegion
from sepdecomp.utilities.arrays import Floats


@dataclass(kw_only=True)
class NewtonState(State):
    """The inner problem, the ascent on its dual, and the multipliers to try next.

    Attributes
    ----------
    weight : array
        Each entry's proximal weight: ``scale * row_weight_factor * price_scale / usage_scale``.
    solve_budget : int
        The block solves that the passes so far allow and trials have not used.
    last_move : float
        The length of the centre's last move.
    """

    tol: float
    prox_center: Floats
    first_center: Floats
    weight: Floats
    dual_lipschitz: Floats
    usage_scale: Floats
    scale: float
    row_weight_factor: Floats
    trial: Floats
    trust_region: TrustRegion
    shrinking: Shrinking
    solve_budget: int = 0
    inner_trials: int = 0
    outer_iterations: int = 0
    last_move: float = np.inf


@dataclass(frozen=True, kw_only=True)
class ProximalNewton(Method[NewtonState]):
    """Newton's method on the multipliers, with the dual made smooth by a proximal term that fades.

    For ``min sum h_i(y_i)`` subject to ``y_i in Y_i`` and ``sum A_i y_i = b``, a trial is::

        every y_i <- argmin over Y_i of  h_i(y) + lambda' A_i y + w / 2 |A_i y - z_i|^2
        lambda    <- lambda + (H + damping)^-1 (sum A_i y_i - b)

    H is the sum of the blocks' sensitivities to lambda, or an L-BFGS estimate where they cannot give them.
    The proximal term makes the dual smooth even for a linear program. Once the trials have nearly maximised
    it, z_i moves to A_i y_i and w shrinks. The method has no options.

    Examples
    --------
    >>> from sepdecomp import problems
    >>> result = problems.textbook().solve("proximal-newton")
    >>> print(result.status, f"{result.prices['demand']:.3f}")
    optimal 9.148
    """

    name: ClassVar[str] = "proximal-newton"

    def init(self, blocks: Blocks, initial: InitialPoint) -> NewtonState:
        layout = blocks.layout
        usage = blocks.point.usage
        natural_weight = layout.natural_weight()
        smooth_limit = settings.SMOOTH_DUAL_RATIO * layout.dual_lipschitz(natural_weight)
        is_smooth = bool((layout.own_dual_lipschitz <= smooth_limit).all())
        scale = settings.MIN_SCALE if is_smooth else settings.WARM_SCALE if initial.warm else 1.0
        weight = scale * natural_weight
        radius = settings.WARM_RADIUS if initial.warm else 1.0
        idle_count = np.zeros(layout.blocks, dtype=np.int64)
        return NewtonState(
            multipliers=initial.multipliers,
            tol=initial.tol,
            prox_center=usage.copy(),
            first_center=usage.copy(),
            weight=weight,
            dual_lipschitz=layout.dual_lipschitz(weight),
            usage_scale=layout.usage_scale,
            scale=scale,
            row_weight_factor=np.ones(layout.rows),
            trial=initial.multipliers,
            trust_region=TrustRegion(radius=radius, radius_scaling=np.ones(layout.rows)),
            shrinking=Shrinking(usage=usage.copy(), idle_count=idle_count, enabled=not is_smooth),
        )

    def iterate(self, state: NewtonState, blocks: Blocks) -> None:
        """Make as many trials as m block solves allow. What is left over goes to the next pass."""
        layout = blocks.layout
        shrinking = state.shrinking
        state.solve_budget = min(state.solve_budget, layout.blocks - 1) + layout.blocks
        while True:
            chosen = shrinking.working_set(layout, state.trial)
            corner = shrinking.corner(layout)
            solves = layout.blocks if chosen is None else len(chosen)
            if solves > state.solve_budget:
                return
            state.solve_budget -= solves
            multipliers = state.trial if corner is None else corner
            subproblem = Subproblem(multipliers[layout.row], state.weight, state.prox_center)
            blocks.solve(subproblem if chosen is None else subproblem[layout.entries(chosen)], chosen)
            usage = subproblem.lifted(blocks.point.usage.copy(), layout.convex)
            if corner is not None:
                shrinking.record_corner(layout, usage)
                continue
            last_usage = shrinking.usage
            shrinking.record_trial(layout, state.trial, usage, state.prox_center, solved_all=chosen is None)
            self._choose_trial(state, blocks, usage, last_usage)
            if state.violation <= state.tol / settings.FEASIBLE_DIVISOR and _is_stationary(state):
                # The termination check may well pass. If it does not, a block that was left out may be why.
                shrinking.unshrink()
                return

    def _choose_trial(self, state: NewtonState, blocks: Blocks, usage: Floats, last_usage: Floats) -> None:
        """Choose the next multipliers, from the lifted use at this trial and at the one before."""
        layout = blocks.layout
        multipliers = state.multipliers = state.trial
        cost = blocks.point.cost
        gradient = layout.residual(usage)
        move = usage - state.prox_center
        prox_gradient = state.weight * move
        squared_move = float(prox_gradient @ move)
        sizes = layout.total(np.abs(usage)) + layout.min_row_scale
        projected_gradient = np.where(
            layout.inequality, np.maximum(gradient, -multipliers * state.dual_lipschitz), gradient
        )
        violations = np.abs(projected_gradient) / sizes
        state.dual_residual = layout.dual_residual(multipliers, prox_gradient)
        state.violation = float(violations.max(initial=0.0))

        is_first = state.outer_iterations == 0 and state.inner_trials == 0
        if is_first and (np.abs(move) > settings.FAR_START * state.usage_scale).any():
            # The start lay far outside some block's set, and is no centre worth keeping.
            state.prox_center = state.first_center = usage
            state.outer_iterations = 1
            return
        if state.violation > state.tol / settings.SOLVED_DIVISOR:
            value = float(cost.sum() + multipliers @ gradient + squared_move / 2)
            noise = settings.VALUE_NOISE * float(
                np.abs(cost).sum() + np.abs(multipliers) @ sizes + squared_move
            )
            infeasibility = projected_gradient @ (projected_gradient / state.dual_lipschitz)
            is_near = infeasibility <= settings.INNER_DISTANCE**2 * squared_move
            # With the proximal term spent, only the violation is left to mend.
            min_gain = (
                settings.INNER_GAIN * squared_move if is_near and not _is_stationary(state) else -np.inf
            )
            if self._inner_step(state, blocks, DualPoint(multipliers, value, noise, gradient), min_gain):
                state.inner_trials += 1
                return
        took_inner_steps = state.inner_trials > 0
        self._outer_step(state, layout, usage, prox_gradient, squared_move, violations)
        if took_inner_steps:
            # An entry that still responds is stationary at its multiplier plus its proximal gradient.
            sensitivity = has_moved(layout, usage, last_usage) / state.weight
            total = layout.total(sensitivity)
            shift = layout.total(sensitivity * prox_gradient) / np.where(total > 0, total, 1.0)
            state.trial = layout.project(multipliers + shift)

    def _inner_step(self, state: NewtonState, blocks: Blocks, point: DualPoint, min_gain: float) -> bool:
        """Choose the next trial on this inner problem, or return False if it is solved well enough."""
        layout = blocks.layout
        hessian = blocks.sensitivity() if state.trust_region.armijo_holds(point) else None
        if (shorter := state.trust_region.backtrack(point)) is not None:
            state.trial = shorter
            return True
        if state.inner_trials >= settings.MAX_INNER_TRIALS:
            return False
        state.notes["steps"] = "quasi-newton" if hessian is None else "newton"
        if hessian is None and state.scale == settings.MIN_SCALE and state.outer_iterations <= 1:
            # Quasi-Newton steps take their size from the weights, so even a smooth dual needs real ones.
            state.scale = 1.0
            state.weight = layout.natural_weight()
            state.dual_lipschitz = layout.dual_lipschitz(state.weight)
            state.trust_region = TrustRegion(radius=1.0, radius_scaling=np.ones(layout.rows))
            state.trial = point.multipliers
            return True
        step = state.trust_region.step_from(point, layout, state.dual_lipschitz, hessian)
        if step @ point.gradient <= min_gain:
            return False
        state.trial = layout.project(point.multipliers + step)
        return True

    def _outer_step(
        self,
        state: NewtonState,
        layout: Layout,
        usage: Floats,
        prox_gradient: Floats,
        squared_move: float,
        violations: Floats,
    ) -> None:
        """Move the centre to the usage, and lighten the weights as far as the last inner problem was easy."""
        move = float(np.sqrt(squared_move / state.scale))
        factor = next(
            (factor for trials, factor in settings.SCALE_FACTORS if state.inner_trials < trials),
            settings.UNFINISHED_SCALE_FACTOR,
        )
        if state.dual_residual <= state.tol or move < settings.FAST_CONTRACTION * state.last_move:
            factor = max(factor, 1.0)
        is_quasi_newton = state.notes.get("steps") == "quasi-newton"
        min_scale = settings.MIN_QUASI_NEWTON_SCALE if is_quasi_newton else settings.MIN_SCALE
        scale = float(np.clip(state.scale * factor, min_scale, settings.MAX_SCALE))
        row_factor = np.where(
            violations > settings.VIOLATED_ROW,
            settings.ROW_WEIGHT_GROWTH * state.row_weight_factor / min(factor, 1),
            settings.ROW_WEIGHT_DECAY * state.row_weight_factor,
        )
        state.row_weight_factor = np.clip(row_factor, 1, max(1, 1 / state.scale))
        max_usage_scale = settings.MAX_USAGE_SCALE_GROWTH * state.usage_scale
        state.usage_scale = np.clip(np.abs(usage - state.first_center), state.usage_scale, max_usage_scale)
        state.weight = (scale * state.row_weight_factor * layout.price_scale)[layout.row] / state.usage_scale

        dual_lipschitz = layout.dual_lipschitz(state.weight)
        price_shift = float(np.abs(prox_gradient / layout.price_scale[layout.row]).max(initial=0.0))
        state.trust_region.restart(
            settings.RESTART_RADIUS * price_shift, dual_lipschitz / state.dual_lipschitz
        )
        state.prox_center = usage
        state.scale = scale
        state.dual_lipschitz = dual_lipschitz
        state.last_move = move
        state.inner_trials = 0
        state.outer_iterations += 1


def _is_stationary(state: NewtonState) -> bool:
    return state.dual_residual <= settings.DUAL_RESIDUAL_FACTOR * state.tol
