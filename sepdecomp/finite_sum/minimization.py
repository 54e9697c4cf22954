"""Minimising a sum by one primal method, or by several side by side."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from sepdecomp.comparison.result import Comparison
from sepdecomp.comparison.runner import checked_seeds, labelled, run_trials
from sepdecomp.finite_sum.functions.domains import Box
from sepdecomp.finite_sum.functions.equality import Equality
from sepdecomp.finite_sum.incremental.algorithm import IncrementalAlgorithm
from sepdecomp.finite_sum.incremental.assembly import Problem
from sepdecomp.finite_sum.incremental.rules import RULES, Method, as_method
from sepdecomp.finite_sum.loop import Options, drive
from sepdecomp.finite_sum.result import Result
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.records.history import PassRecord
from sepdecomp.records.trials import Reference
from sepdecomp.records.versions import library_versions


def minimize(
    parts: Any,
    x0: Any,
    method: str | Method = "iap",
    *,
    domain: Any = None,
    step: Any = None,
    order: str | None = None,
    delay: int | None = None,
    penalty: PenaltyFunction | None = None,
    tol: float = 1e-6,
    max_passes: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    callback: Callable[[PassRecord], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Minimise the sum of f_i(x) over a set, one component at a time.

    The default is the incremental aggregated proximal method (Bertsekas, 2015). With g_j the last gradient
    that was taken of f_j, an iteration picks a component i and sets::

        z = x - alpha * sum(g_j for j != i)
        x = argmin f_i(y) + |y - z|^2 / (2 alpha)  over the domain

    Parameters
    ----------
    parts : sequence, or one of its items
        Each is a `Component`, a convex CVXPY expression in one variable, a `LeastSquares` or a `Logistic`.
    x0 : array
        The start. It is projected on the domain first; an entropy method needs it positive.
    method : str or Method
        ``"is"``, ``"ip"``, ``"is-ip"``, ``"ias"``, ``"iag"`` or ``"iap"``; over x >= 0, ``"entropy-iag"``,
        ``"entropy-iap"`` or ``"nonquadratic-iap"``; for a non-convex problem, ``"local-ip"`` or
        ``"local-iap"``.
    domain : Orthant, Box, Equality or list of CVXPY constraints, optional
    step : float, array or callable, optional
        The paper's alpha: a number, one for each coordinate, or a function of the iteration count that
        returns either. With it, the method is the paper's iteration. Without it, the method tunes itself.
    order : {"cyclic", "shuffle", "random"}, optional
        The default is cyclic if a step is given, and otherwise the order that suits the method.
    delay : int, optional
        How many iterations late an aggregated method stores each subgradient.
    penalty : PenaltyFunction, optional
        The psi of ``"nonquadratic-iap"``, whose iteration is ``x+ = x * psi'(-alpha * (g_i(x+) + others))``.
    tol : float
        The relative gap to reach.
    max_passes : int, optional
        A pass is m iterations. The default is 10,000, or 1,000 for methods that need a diminishing step.
    time_limit : float, optional
        In seconds.
    seed : int
        Decides the random orders.
    callback : callable, optional
        Gets each pass's history record. Returning True ends the run as ``interrupted``.
    progress : bool, optional
        Whether to show a progress line. The default shows one on a terminal, for long runs only.

    Raises
    ------
    ModelError
        For a bad option, or a callable that returns NaN or a wrong shape.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> result = fs.minimize(fs.LeastSquares([[1, 0], [1, 1], [1, 2]], [1, 2, 6]), [0, 0])
    >>> print(result.status, result.x.round(3), round(result.objective, 3))
    optimal [0.5 2.5] 0.75
    """
    chosen = as_method(method).with_options(step=step, order=order, delay=delay, penalty=penalty)
    options = Options(
        tol=tol,
        max_passes=chosen.pass_limit(max_passes),
        time_limit=time_limit,
        seed=seed,
        callback=callback,
        progress=progress,
    )
    return drive(partial(IncrementalAlgorithm, Problem(parts, x0, domain), chosen, options), options)


def compare(
    parts: Any,
    x0: Any,
    methods: Any = None,
    *,
    domain: Any = None,
    tol: float = 1e-6,
    max_passes: int | None = None,
    time_limit: float | None = None,
    seeds: Iterable[int] = (0,),
) -> Comparison[Result]:
    """Run several primal methods on one sum, from one start and under the same limits.

    Parameters
    ----------
    methods : list or mapping, optional
        Names or `Method` objects, or a mapping from label to either. None means all that suit the domain.
    seeds : collection of int
        A method with a random order runs once for each.
    parts, x0, domain, tol, max_passes, time_limit
        As in `minimize`. The limits hold for each run.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> comparison = fs.compare(fs.LeastSquares([[1], [1], [1]], [1, 2, 6]), [0], ["iag", "iap"])
    >>> [str(result.status) for result in comparison.results.values()]
    ['optimal', 'optimal']
    """
    problem = Problem(parts, x0, domain)
    all_seeds = checked_seeds(seeds)
    chosen = labelled(_suitable(problem) if methods is None else methods, as_method)

    def run(method: Method, seed: int) -> Result:
        options = Options(tol=tol, max_passes=method.pass_limit(max_passes), time_limit=time_limit, seed=seed)
        return drive(partial(IncrementalAlgorithm, problem, method, options), options)

    trials = run_trials(
        chosen, lambda method: all_seeds[: 1 if method.chosen_order == "cyclic" else None], run
    )
    return Comparison(
        name="finite sum",
        tol=tol,
        trials=trials,
        reference=Reference(objective=None, scale=1.0, source="Each run's error is its own gap."),
        settings={"tol": tol, "max_passes": max_passes, "time_limit": time_limit, "seeds": all_seeds},
        versions=library_versions(),
        work="Iterations",
    )


def _suitable(problem: Problem) -> list[str]:
    domain = problem.domain
    orthant = isinstance(domain, Box) and domain.is_orthant
    return [
        name
        for name, rule in RULES.items()
        if rule.local == isinstance(domain, Equality)
        and not (rule.mixed or rule.penalised)
        and (orthant or not rule.entropy)
    ]
