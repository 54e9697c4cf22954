"""One iteration of the primal-dual method.

S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on Optimization 2
(1992); J. Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming",
Computational Optimization and Applications 6 (1996).
"""

from sepdecomp.interface.barrier import BarrierBlocks, Direction, KKTResiduals
from sepdecomp.methods.interior_point import settings


def predictor_corrector(
    barrier: BarrierBlocks, residuals: KKTResiduals, regularisation: float
) -> float | None:
    """Take one step. Return the regularisation that it needed, or None if the KKT system cannot be solved."""
    for _ in range(settings.MAX_FACTORISATIONS):
        if (
            barrier.factor(regularisation)
            and (affine := barrier.predictor()).error <= settings.MAX_SOLVE_ERROR
        ):
            break
        regularisation *= settings.REGULARISATION_GROWTH
    else:
        return None

    mu = residuals.complementarity
    steps = _steps(barrier, affine, 1.0)
    sigma = min((barrier.complementarity(*steps) / mu) ** 3, settings.MAX_CENTRING) if mu > 0 else 0.0
    if not barrier.is_quadratic and mu > 0:
        # A step leaves some residual on a smooth term, and mu must not run ahead of that.
        residual_part = residuals.gap / (mu * barrier.bounds) - 1
        sigma = max(sigma, min(settings.RESIDUAL_CENTRING * residual_part, 1.0))
    target = sigma * mu
    direction = barrier.corrector(target)

    for _ in range(settings.CENTRALITY_CORRECTORS):
        steps = _steps(barrier, direction, 1.0)
        if min(steps) >= settings.GOOD_STEP:
            break
        primal, dual = (min(step + settings.STEP_ASPIRATION, 1.0) for step in steps)
        trial = barrier.centrality_corrector(
            primal, dual, target / settings.NEIGHBOURHOOD, target * settings.NEIGHBOURHOOD
        )
        gain = sum(_steps(barrier, trial, 1.0)) - sum(steps)
        if not gain >= settings.MIN_STEP_GAIN * settings.STEP_ASPIRATION:
            break
        barrier.accept_trial()
        direction = trial

    fraction = min(max(1 - sigma, settings.MIN_STEP_FRACTION), settings.MAX_STEP_FRACTION)
    barrier.move(*_steps(barrier, direction, fraction))
    return regularisation


def _steps(barrier: BarrierBlocks, direction: Direction, fraction: float) -> tuple[float, float]:
    """Return the primal and the dual step. With curvature they are equal, or the dual residual could grow."""
    primal = min(fraction * direction.primal, 1.0)
    dual = min(fraction * direction.dual, 1.0)
    return (primal, dual) if barrier.is_linear else (min(primal, dual),) * 2
