"""Comparing the methods for a `Model`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sepdecomp.comparison.reference import checked_reference, solve_monolithic
from sepdecomp.comparison.result import Comparison
from sepdecomp.comparison.runner import checked_seeds, labelled, run_trials, was_interrupted
from sepdecomp.compiler.compilation import Compiled
from sepdecomp.errors import ModelError
from sepdecomp.methods.base import Method
from sepdecomp.methods.registry import METHODS, resolve
from sepdecomp.model import Model, compile_model, solve_quietly
from sepdecomp.records.status import Status
from sepdecomp.records.versions import library_versions
from sepdecomp.solving.options import Options
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import Start

DEFAULT_SECONDS = 10.0
"""Each run's time limit where the user sets no limit of either kind."""
WARM_UP_PASSES = 2
"""Passes that are thrown away, so that no method is charged for loading or compiling a kernel."""
BASELINE = "monolithic"


def compare(
    model: Model,
    methods: Iterable[str | Method] | Mapping[str, str | Method] | str | Method | None = None,
    *,
    tol: float | None = None,
    max_passes: int | None = None,
    time_limit: float | None = None,
    start: Result | Start | None = None,
    seeds: Iterable[int] = (0,),
    backend: str = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Comparison[Result]:
    """Run several methods on one model, with the same start, limits and termination check.

    A method that does not apply, fails or diverges gets a row that says so, and the rest go on. Ctrl-C
    returns the runs so far. The model's variables keep the values that they had.

    Parameters
    ----------
    model : Model
    methods : list or mapping, optional
        Names or method objects, or a mapping from label to either. By default, all methods.
    tol, start, backend, solver, solver_options, workers, progress
        As in `Model.solve`, for every run.
    max_passes, time_limit : optional
        The limits of each run. With neither, a run stops after 2,000 passes or 10 seconds.
    seeds : collection of int
        A method that takes blocks in a random order runs once for each. The others run once.

    Raises
    ------
    ModelError
        For a bad model or option.

    Examples
    --------
    >>> import sepdecomp as sd
    >>> from sepdecomp import problems
    >>> comparison = sd.compare(problems.textbook(), ["admm", "iaal"])
    >>> [(trial.label, str(trial.status)) for trial in comparison.trials]
    [('admm', 'optimal'), ('iaal', 'optimal')]
    >>> round(comparison.reference.objective, 2)
    8194.36
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"compare takes an sd.Model, not {type(model).__name__}. sd.decompose makes one from a CVXPY "
            "problem, and sd.read from a file."
        )
    chosen = labelled(list(METHODS) if methods is None else methods, resolve)
    seeds = checked_seeds(seeds)
    options = Options(
        tol=tol,
        max_passes=max_passes,
        time_limit=DEFAULT_SECONDS if time_limit is None and max_passes is None else time_limit,
        start=start,
        backend=backend,
        solver=solver,
        solver_options=solver_options,
        workers=workers,
        progress=progress,
    )
    compiled = compile_model(model)
    has_integers = bool(compiled.program.form.integer.any())
    options = options.for_model(has_integers=has_integers)

    def run(method: Method, seed: int) -> Result:
        if seed == seeds[0] and not _is_monolithic(method) and not has_integers:
            warm_up = solve_quietly(
                model, method, replace(options, max_passes=WARM_UP_PASSES, progress=False)
            )
            if warm_up.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
        return solve_quietly(model, method, replace(options, seed=seed))

    with _values_kept(compiled):
        trials = run_trials(chosen, lambda method: seeds if _is_random(method) else seeds[:1], run)
    if any(map(was_interrupted, trials)):
        optimum, source = None, "The comparison was interrupted before its reference solve."
    elif has_integers:
        optimum, source = None, "A model with integer variables gets no separate reference solve."
    else:
        optimum, source = solve_monolithic(model)
    shared = {name: value for name, value in options.settings().items() if name != "seed"}
    return Comparison(
        name=model.name,
        tol=options.tolerance,
        trials=trials,
        reference=checked_reference(optimum, source, trials, options.tolerance),
        settings=shared | {"seeds": seeds, "start": "default" if start is None else "given"},
        versions=library_versions(),
        monolithic=frozenset(
            trial.label
            for trial in trials
            if _is_monolithic(chosen[trial.label])
            or (trial.result is not None and trial.result.settings.get("chosen") == BASELINE)
        ),
        baseline=next((label for label, method in chosen.items() if method.name == BASELINE), None),
    )


def _is_monolithic(method: Method) -> bool:
    return method.monolithic or method.name == BASELINE


def _is_random(method: Method) -> bool:
    return getattr(method, "order", "cyclic") != "cyclic"


@contextmanager
def _values_kept(compiled: Compiled) -> Iterator[None]:
    variables = [variable for each in compiled.declarations for variable in each.variables.values()]
    values = [each.value if each.sparse_idx is None else each.value_sparse for each in variables]
    try:
        yield
    finally:
        for variable, value in zip(variables, values, strict=True):
            variable.save_value(value, sparse_path=variable.sparse_idx is not None)
