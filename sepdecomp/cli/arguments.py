"""The commands and their flags, which mirror the Python arguments."""

import argparse
from typing import NoReturn

from sepdecomp.errors import ModelError
from sepdecomp.methods.registry import METHODS
from sepdecomp.version import __version__

_EXITS = (
    "The exit status is 0 for an optimal or feasible result, 1 for any other status, and 2 for bad input."
)
_REPORT = "write a report: .html, .md, .json, .csv or .xlsx"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    """Return the parser. It raises `ModelError` for bad arguments."""
    top = _Parser(prog="sepdecomp", description="Solve separable problems by decomposition.", epilog=_EXITS)
    top.add_argument("--version", action="version", version=f"sepdecomp {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="command", title="commands")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
        )
        own.add_argument("--json", action="store_true", help="print one JSON object in place of text")
        return own

    solve = command("solve", "solve a model")
    _add_model(solve)
    _add_solving(solve)

    compare = command("compare", "run several methods on a model")
    _add_model(compare)
    compare.add_argument(
        "--method",
        "--methods",
        dest="methods",
        action="extend",
        type=_names,
        metavar="NAME[,NAME...]",
        help="the methods to run; may be repeated (default: all)",
    )
    compare.add_argument(
        "--seeds", type=whole_numbers, metavar="N[,N...]", help="for random orders (default: 0)"
    )
    _add_limits(compare)

    inspect = command("inspect", "show a model's sizes and block structure")
    _add_model(inspect)
    inspect.add_argument("--picture", metavar="FILE", help="also draw the structure: .png, .svg or .pdf")

    report = command("report", "show a saved result, or write its report")
    report.add_argument("result", help="a file that --save or Result.save wrote")
    report.add_argument("output", nargs="?", help="the same as --report")
    report.add_argument("--report", metavar="FILE", help=_REPORT)

    _add_solving(command("demo", "solve a day's power dispatch that is built in"))
    command("warm-up", "compile the kernels now, and cache them for later runs")
    return top


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "model",
        help="an .mps or .lp file, or script.py:name, where name is an sd.Model, a cp.Problem or a function "
        "that returns one",
    )
    command.add_argument(
        "--dec", metavar="FILE", help="the file's blocks, as .dec, .blk or .block (default: detect them)"
    )
    command.add_argument("--relax", action="store_true", help="take integer variables as continuous")


def _add_solving(command: argparse.ArgumentParser) -> None:
    command.add_argument("--method", default="auto", metavar="NAME", help=f"one of {', '.join(METHODS)}")
    command.add_argument("--seed", type=int, metavar="N", help="for random orders (default: 0)")
    _add_limits(command)
    command.add_argument(
        "--repair",
        action="store_true",
        help="after an early stop, find a nearby point that meets every constraint",
    )
    command.add_argument("--save", metavar="FILE", help="save the result, for 'report', --start or sd.load")
    command.add_argument("--checkpoint", metavar="FILE", help="keep the run in this file, and resume from it")


def _add_limits(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--tol",
        type=float,
        help="the gap and violation that count as optimal (default: 1e-6, or 1e-4 with integers)",
    )
    add("--max-passes", type=int, metavar="N", help="the most passes over the blocks (default: 2000)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    add("--workers", type=int, metavar="N", help="the number of processes that solve blocks (default: 1)")
    add("--backend", metavar="NAME", help="auto, or cvxpy to solve every block through CVXPY")
    add("--solver", metavar="NAME", help="the solver that CVXPY is to call for every block")
    add("--start", metavar="FILE", help="start from a saved result")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress line (default: on a terminal)",
    )
    add("--report", metavar="FILE", help=_REPORT)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def whole_numbers(text: str) -> list[int]:
    """Read a list such as ``0,1,2``. Argparse quotes this function's name in its error."""
    return [int(word) for word in _names(text)]
