"""What each command does. None prints, so that standard output holds only the outcome."""

import json
import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

from sepdecomp.cli.inspection import Inspection, picture_suffix
from sepdecomp.cli.sources import named_model, source_file
from sepdecomp.comparison.models import compare
from sepdecomp.errors import BlockError, ModelError, SolveWarning
from sepdecomp.methods.registry import resolve
from sepdecomp.model import Model, compile_model, data_of
from sepdecomp.problems import power_dispatch, random_power_case
from sepdecomp.problems.warm_up import warm_up
from sepdecomp.records.status import Status
from sepdecomp.reports.data import comparison_json, solution_json
from sepdecomp.reports.export import report_suffix
from sepdecomp.solving.options import Options
from sepdecomp.solving.result import Result, load
from sepdecomp.utilities.files import as_path, check_writable

_SHARED_OPTIONS = ("tol", "max_passes", "time_limit", "workers", "backend", "solver", "progress")
_EARLY_STOPS = (Status.PASS_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
_NEXT_STEPS = """
This was a day's dispatch of twelve thermal units and a solar farm, with one block for each. Try next:
  sepdecomp demo --report demo.html      the full report, with prices by the hour
  sepdecomp solve MODEL.mps              a model of your own; see sepdecomp --help"""


class Outcome(NamedTuple):
    """What to print, whether the command succeeded, and the files to write once it has been printed."""

    output: str
    succeeded: bool = True
    files: tuple[tuple[Callable[[str], None], str | None], ...] = ()


def run(arguments: Namespace) -> Outcome:
    """Carry out a parsed command. Its paths and options are checked before any long work."""
    if getattr(arguments, "output", None) is not None:
        if arguments.report is not None:
            raise ModelError("Give the report's file once: after the result, or with --report.")
        arguments.report = arguments.output
    _check_outputs(vars(arguments))
    commands = {
        "solve": _solve,
        "demo": _demo,
        "compare": _compare,
        "inspect": _inspect,
        "report": _report,
        "warm-up": _warm_up,
    }
    return commands[arguments.command](arguments)


def _check_outputs(given: dict[str, Any]) -> None:
    inputs = [given.get("dec"), given.get("result"), given.get("model") and source_file(given["model"])]
    taken = {os.path.realpath(as_path(path)): "an input" for path in inputs if path}
    for flag, check_suffix in {
        "report": report_suffix,
        "picture": picture_suffix,
        "save": None,
        "checkpoint": None,
    }.items():
        if (path := given.get(flag)) is not None:
            if check_suffix is not None:
                check_suffix(path)
            other = taken.setdefault(str(check_writable(path)), f"the file of --{flag}")
            if other != f"the file of --{flag}":
                raise ModelError(f"--{flag} would overwrite '{path}', which is {other}. Choose another path.")


def _options(arguments: Namespace, *own: str) -> dict[str, Any]:
    options = {
        name: value for name in (*_SHARED_OPTIONS, *own) if (value := getattr(arguments, name)) is not None
    }
    if arguments.start is not None:
        options["start"] = load(arguments.start)
    Options(**options)
    return options


def _model(arguments: Namespace) -> Model:
    model = named_model(arguments)
    if data_of(model).partitioning.origin != "declared":
        print(model.structure, file=sys.stderr, flush=True)
    return model


def _solved(arguments: Namespace, build: Callable[[], Model]) -> Outcome:
    method = resolve(arguments.method)
    options = _options(arguments, "seed", "checkpoint")
    model = build()
    with warnings.catch_warnings(record=True) if arguments.repair else nullcontext([]) as held:
        try:
            result = model.solve(method, **options)
        except BlockError as error:
            if error.result is None:
                raise
            result = error.result
    if arguments.repair and result.status in _EARLY_STOPS:
        try:
            result = model.repair(result)
        except ModelError as error:
            warnings.warn(str(error), SolveWarning, stacklevel=1)
    # The stop is no longer worth a warning once it has been repaired.
    for warning in held:
        if not (result.status.succeeded and warning.category is SolveWarning):
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    files = (result.save, arguments.save), (result.report, arguments.report)
    return Outcome(_shown(result, arguments), result.status.succeeded, files)


def _shown(result: Result, arguments: Namespace) -> str:
    return solution_json(result) if arguments.json else str(result)


def _solve(arguments: Namespace) -> Outcome:
    return _solved(arguments, partial(_model, arguments))


def _demo(arguments: Namespace) -> Outcome:
    outcome = _solved(arguments, lambda: power_dispatch(random_power_case()))
    return outcome if arguments.json else outcome._replace(output=f"{outcome.output}\n{_NEXT_STEPS}")


def _compare(arguments: Namespace) -> Outcome:
    for name in arguments.methods or ():
        resolve(name)
    options = _options(arguments)
    comparison = compare(_model(arguments), arguments.methods, seeds=arguments.seeds or (0,), **options)
    succeeded = any(trial.result is not None and trial.result.status.succeeded for trial in comparison.trials)
    output = comparison_json(comparison) if arguments.json else str(comparison)
    return Outcome(output, succeeded, ((comparison.report, arguments.report),))


def _inspect(arguments: Namespace) -> Outcome:
    model = named_model(arguments)
    inspection = Inspection(compile_model(model), model.structure, data_of(model).relaxed)
    output = json.dumps(inspection.sizes(), indent=1) if arguments.json else inspection.text()
    return Outcome(output, files=((inspection.draw, arguments.picture),))


def _report(arguments: Namespace) -> Outcome:
    result = load(arguments.result)
    return Outcome(_shown(result, arguments), files=((result.report, arguments.report),))


def _warm_up(arguments: Namespace) -> Outcome:
    began = time.perf_counter()
    warm_up()
    seconds = time.perf_counter() - began
    text = f"The kernels are ready, after {seconds:.1f} s."
    return Outcome(json.dumps({"status": "ready", "seconds": seconds}) if arguments.json else text)
