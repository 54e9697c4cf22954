"""Running each method in turn, so that one's failure does not stop the rest."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from numbers import Integral
from typing import Any, TypeVar

from sepdecomp.errors import BlockError, ModelError, NotApplicableError, SolveWarning
from sepdecomp.records.status import Status
from sepdecomp.records.trials import FAILED, NOT_APPLICABLE, NOT_RUN, RunT, Trial
from sepdecomp.utilities.validation import check_count

M = TypeVar("M")


def labelled(methods: Any, resolve: Callable[[Any], M]) -> dict[str, M]:
    """Return the methods by label, from one method, a list of them or a mapping.

    `resolve` turns a name into a method, and refuses what is neither. An object is labelled by its name,
    and where two share that, by the options that differ from the defaults as well.
    """
    if isinstance(methods, Mapping):
        if not all(isinstance(label, str) for label in methods):
            raise ModelError(f"The labels of methods must be strings, not {list(methods)!r}.")
        chosen = {label: resolve(method) for label, method in methods.items()}
    else:
        given = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        resolved = [resolve(method) for method in given]
        names = [each if isinstance(each, str) else each.name for each in given]
        chosen = {}
        for name, method in zip(names, resolved, strict=True):
            stem = label = name + (_options(method) if names.count(name) > 1 else "")
            copies = 1
            while label in chosen:
                copies += 1
                label = f"{stem} #{copies}"
            chosen[label] = method
    if not chosen:
        raise ModelError("methods is empty. Name at least one, or pass None for all that apply.")
    return chosen


def checked_seeds(seeds: Any) -> list[int]:
    """Return the distinct seeds of a non-empty collection."""
    listed = list(seeds) if isinstance(seeds, Iterable) and not isinstance(seeds, str) else []
    if not listed:
        hint = f"range({seeds})" if isinstance(seeds, Integral) and seeds else "(0, 1, 2)"
        raise ModelError(f"seeds must be a collection of whole numbers, such as {hint}, not {seeds!r}.")
    for seed in listed:
        check_count("Each of seeds", seed, least=0)
    return list(dict.fromkeys(map(int, listed)))


def run_trials(
    methods: Mapping[str, M], seeds: Callable[[M], list[int]], run: Callable[[M, int], RunT]
) -> tuple[Trial[RunT], ...]:
    """Call `run` with each method and each of its seeds. After Ctrl-C, the rest are marked as not run.

    Raises
    ------
    ModelError
        If every run raised the same one, since the fault is then the problem's or a shared option's.
    """
    trials: list[Trial[RunT]] = []
    refusals: list[ModelError] = []
    for label, method in methods.items():
        for seed in seeds(method):
            if trials and (trials[-1].status == NOT_RUN or was_interrupted(trials[-1])):
                trials.append(Trial(label, seed, NOT_RUN, "The comparison was interrupted before this run."))
                continue
            try:
                with warnings.catch_warnings():
                    # The run's row says how it ended.
                    warnings.simplefilter("ignore", SolveWarning)
                    result = run(method, seed)
                trials.append(Trial(label, seed, result.status, result.message, result))
            except KeyboardInterrupt:
                trials.append(Trial(label, seed, Status.INTERRUPTED, "Interrupted before it had a result."))
            except NotApplicableError as error:
                trials.append(Trial(label, seed, NOT_APPLICABLE, str(error)))
                break
            except BlockError as error:
                trials.append(Trial(label, seed, FAILED, str(error), error.result))
            except ModelError as error:
                refusals.append(error)
                trials.append(Trial(label, seed, FAILED, str(error)))
            except Exception as error:
                trials.append(Trial(label, seed, FAILED, f"{type(error).__name__}: {error}"))
    tried = sum(trial.status != NOT_APPLICABLE for trial in trials)
    if len(refusals) == tried and len({str(error) for error in refusals}) == 1:
        raise refusals[0]
    return tuple(trials)


def was_interrupted(trial: Trial[Any]) -> bool:
    """Return whether Ctrl-C ended a run. One that had an integer plan by then has the status ``feasible``."""
    stopped_by = getattr(trial.result, "settings", {}).get("stopped_by")
    return Status.INTERRUPTED in (trial.status, stopped_by)


def _options(method: Any) -> str:
    changed = [
        f"{field.name}={getattr(value, '__name__', value)}"
        for field in (fields(method) if is_dataclass(method) else ())
        if field.default is not MISSING
        and (value := getattr(method, field.name)) is not field.default
        and value != field.default
    ]
    return f"({', '.join(changed)})" if changed else ""
