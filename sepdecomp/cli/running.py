"""Runs a command line, and turns what comes of it into output and an exit status."""

import ctypes
import io
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress

from sepdecomp.cli.arguments import parser
from sepdecomp.cli.commands import run
from sepdecomp.errors import BlockError, SepdecompError

SUCCESS, NOT_OPTIMAL, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``sepdecomp`` with these arguments, or with those of the process, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if not words:
        parser().print_help(sys.stderr)
        return BAD_INPUT
    has_printed = False
    try:
        arguments = parser().parse_args(words)
        with _output_diverted() if arguments.json else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            outcome = run(arguments)
        _print(outcome.output)
        has_printed = True
        for write, path in outcome.files:
            if path is not None:
                write(path)
                print(f"Wrote {path}", file=sys.stderr)
        return SUCCESS if outcome.succeeded else NOT_OPTIMAL
    except KeyboardInterrupt:
        message, status = "Interrupted.", NOT_OPTIMAL
    except SepdecompError as error:
        message, status = str(error), NOT_OPTIMAL if isinstance(error, BlockError) else BAD_INPUT
    except MemoryError:
        message, status = "There is not enough memory for this model.", BAD_INPUT
    print(f"sepdecomp: error: {message}", file=sys.stderr)
    if "--json" in words and not has_printed:
        _print(json.dumps({"status": "error", "error": message}))
    return status


@contextmanager
def _output_diverted() -> Iterator[None]:
    """Keep what is printed out of the JSON. Solvers and child processes write to the descriptor itself."""
    with ExitStack() as undo:
        with suppress(OSError):
            kept = os.dup(1)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 1)
            undo.callback(_flush_c_streams)
            os.dup2(2, 1)
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_c_streams() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def _show_warning(message: Warning | str, *place: object, **more: object) -> None:
    print(f"sepdecomp: warning: {message}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text.rstrip("\n"), flush=True)
    except BrokenPipeError:
        # The reader has had enough, as `head` does. The files are still to be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
