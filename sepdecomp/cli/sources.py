"""The model that a command line names: a file, or an object in a script."""

import re
import runpy
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cvxpy as cp

from sepdecomp.decomposition.decompose import decompose
from sepdecomp.errors import ModelError
from sepdecomp.formats.reading import read
from sepdecomp.model import Model
from sepdecomp.utilities.files import as_path, reading
from sepdecomp.utilities.text_files import line_error
from sepdecomp.utilities.validation import listing, suggestion

_SCRIPT = re.compile(r"(.+\.py)(?::([^:/\\]*))?", re.IGNORECASE | re.DOTALL)


def source_file(model: str) -> str:
    """Return the file that a model argument names."""
    return script[1] if (script := _SCRIPT.fullmatch(model)) else model


def named_model(arguments: Namespace) -> Model:
    """Return the model. A script is run, though not as ``__main__``."""
    script = _SCRIPT.fullmatch(arguments.model)
    if script is None:
        return read(arguments.model, arguments.dec, arguments.relax)
    if arguments.dec is not None:
        raise ModelError("--dec is for MPS and LP files. A script declares its own blocks.")
    path = as_path(script[1])
    with reading(path), _running(path):
        names = runpy.run_path(str(path), run_name="__sepdecomp_script__")
    name = script[2] or _only_model(names, path)
    if name not in names:
        public = (key for key in names if not key.startswith("_"))
        raise ModelError(f"'{path}' defines no {name!r}. {suggestion(name, public)}")
    found = names[name]
    if callable(found):
        with _running(path):
            found = found()
    if isinstance(found, cp.Problem):
        return decompose(found, relax=arguments.relax, name=path.stem)
    if not isinstance(found, Model):
        raise ModelError(
            f"{name!r} in '{path}' gives a {type(found).__name__}. It must be an sd.Model, a cp.Problem, "
            "or a function without arguments that returns one."
        )
    if arguments.relax:
        raise ModelError(f"--relax is for a file or a cp.Problem, but {name!r} is an sd.Model.")
    return found


def _only_model(names: dict[str, Any], path: Path) -> str:
    models = [name for name, value in names.items() if isinstance(value, Model | cp.Problem)]
    if len(models) != 1:
        held = f"It has the models {listing(models)}." if models else "It has no model at its top level."
        raise ModelError(f"Say what to take from '{path}', as in '{path}:build'. {held}")
    return models[0]


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let a script import its neighbours, hide our arguments from it, and turn its failure into one line."""
    folder = str(path.resolve().parent)
    arguments = sys.argv
    sys.path.insert(0, folder)
    sys.argv = [str(path)]
    try:
        yield
    except (Exception, SystemExit) as error:
        fault = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = lines[-1] if lines else error.lineno if isinstance(error, SyntaxError) else None
        raise (line_error(path, line, fault) if line else ModelError(f"'{path}': {fault}")) from error
    finally:
        sys.argv = arguments
        sys.path.remove(folder)
