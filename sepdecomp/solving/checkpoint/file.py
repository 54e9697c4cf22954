"""Saves a run as it goes, and resumes it.

A checkpoint has two parts. The lasting one is in the user's terms: multipliers, values, history and clocks.
The exact one holds whatever this release works with. A release that cannot use the exact part goes on from
the lasting one, so states may gain and lose fields without a new version of the format.
"""

import copy
import os
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.errors import ModelError, SolveWarning
from sepdecomp.interface.oracle import BlockFailure, Blocks
from sepdecomp.methods.base import Method
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.records.history import FIELDS, History, PassRecord
from sepdecomp.solving.checkpoint.fields import IncompatibleState, flattened, rebuilt
from sepdecomp.solving.checkpoint.identity import Identity
from sepdecomp.solving.loop import Run, Stage
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.files import PathLike, check_writable

KIND = "checkpoint"
VERSION = 1
TIME_SHARE = 0.05
"""The most of a run's time that saving may take."""
LONGEST_INTERVAL = 30.0
"""Saves come after each further tenth of the run's time, and at least this often if they are cheap."""


class Saved(NamedTuple):
    """A checkpoint's content. `exact` is None if this release cannot rely on it."""

    multipliers: Floats
    columns: Floats
    history: History
    passes: int
    solves: list[int]
    check_solves: int
    seconds: dict[str, float]
    elapsed: float
    exact: dict[str, Any] | None


class Checkpoint:
    """The file of one solve. It reads the file if there is one, and refuses any but this solve's.

    Attributes
    ----------
    saved : Saved or None
    settings : dict
        What the result records of a resumption.
    """

    def __init__(self, path: PathLike, compiled: Compiled, method: Method, seed: int) -> None:
        self._path, self._compiled = check_writable(path), compiled
        self._identity = Identity(compiled, method, seed)
        self._due, self._complained = 0.0, False
        self.settings: dict[str, Any] = {}
        try:
            self.saved = (
                read_archive(path, KIND, {1: self._version_1}) if os.path.exists(self._path) else None
            )
        except ModelError as error:
            raise ModelError(f"{error} To start afresh, give another path or delete the file.") from error

    def attach(self, run: Run, holders: Sequence[Blocks], history: History) -> None:
        """Follow a run that has just begun at the saved point, if there is one, and put the rest back.

        `holders` are its blocks, and then the whole model as one block if the method works on that.
        """
        self._run, self._holders, self._history = run, holders, history
        if self.saved is not None:
            self._resume(self.saved)
            self.saved = None
        run.on_stage = self._mark
        self._mark()
        if not self.settings:
            self._write()

    def save_if_due(self) -> None:
        """Save between two passes, if the last save is old enough."""
        if time.perf_counter() >= self._due:
            self._save()

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save at the end, however it comes, unless it came in the middle of a step of the method."""
        try:
            yield
        except BaseException as error:
            self._run.is_torn |= self._run.stage == Stage.STEPPING and not isinstance(error, BlockFailure)
            raise
        finally:
            if not self._run.is_torn:
                self._save()

    def _save(self) -> None:
        """Save the run. If the file cannot be written, warn once, since the run itself is still sound."""
        try:
            self._write()
        except ModelError as error:
            if not self._complained:
                warnings.warn(f"{error} The solve goes on, and will try again.", SolveWarning, stacklevel=2)
            self._complained = True

    def _mark(self) -> None:
        """Keep the judge as it stands before a stage. A resumed run then judges as an unbroken one does."""
        termination = self._run.termination
        self._memory, self._check_solves = copy.deepcopy(termination.memory), termination.dual_function.solves

    def _write(self) -> None:
        began, run = time.perf_counter(), self._run
        averaged = run.state.average is not None
        holders = [_snapshot(each, averaged=averaged and each is run.blocks) for each in self._holders]
        content = {
            "identity": self._identity.content,
            "point": self._identity.portable(holders[0]["mean" if averaged else "columns"]),
            "multipliers": run.state.multipliers,
            "history": {field: self._history.column(field) for field in FIELDS},
            "passes": run.state.passes,
            "solves": [each.solves for each in self._holders],
            "check_solves": self._check_solves,
            "seconds": run.seconds,
            "elapsed": run.limits.elapsed(),
            "exact": {
                "stage": run.stage.value,
                "state": flattened(run.state),
                "memory": flattened(self._memory),
                "holders": holders,
            },
        }
        try:
            write_archive(self._path, KIND, VERSION, content)
        finally:
            ended = time.perf_counter()
            wanted = min(run.limits.elapsed() / 10, LONGEST_INTERVAL)
            self._due = ended + max(wanted, (ended - began) / TIME_SHARE)

    def _version_1(self, content: dict[str, Any]) -> Saved:
        is_reliable = self._identity.check(content["identity"], content["point"])
        multipliers = content["multipliers"].reshape(self._compiled.program.layout.rows)
        records = zip(*(content["history"][field].tolist() for field in FIELDS), strict=True)
        history = [PassRecord(*figures) for figures in records]
        return Saved(
            multipliers=np.where(np.isfinite(multipliers), multipliers, 0.0),
            columns=self._identity.columns(content["point"]["values"]),
            history=History(
                replace(each, passes=int(each.passes), block_solves=int(each.block_solves))
                for each in history
            ),
            passes=int(content["passes"]),
            solves=list(map(int, content["solves"])),
            check_solves=int(content["check_solves"]),
            seconds={account: float(seconds) for account, seconds in content["seconds"].items()},
            elapsed=float(content["elapsed"]),
            exact=content["exact"] if is_reliable else None,
        )

    def _resume(self, saved: Saved) -> None:
        run, exactly = self._run, True
        try:
            self._restore(saved.exact)
        except IncompatibleState:
            exactly = False
            warnings.warn(
                f"Another release of sepdecomp or its libraries wrote '{self._path}', so the solve goes on "
                f"from the multipliers and values of pass {saved.passes:,}, and the method starts anew.",
                SolveWarning,
                stacklevel=7,
            )
        self._history[:], run.state.passes = saved.history, saved.passes
        for holder, solves in zip(self._holders, saved.solves, strict=False):
            holder.solves = solves
        run.termination.dual_function.solves, run.limits.spent = saved.check_solves, saved.elapsed
        run.seconds |= saved.seconds
        self.settings = {"resumed_at_pass": saved.passes, "resumed_exactly": exactly}

    def _restore(self, exact: dict[str, Any] | None) -> None:
        """Put back the exact part, or raise `IncompatibleState` and change nothing."""
        run = self._run
        if exact is None:
            raise IncompatibleState
        try:
            state, memory = (
                rebuilt(exact["state"], run.state),
                rebuilt(exact["memory"], run.termination.memory),
            )
            stage, holders = Stage(exact["stage"]), list(zip(self._holders, exact["holders"], strict=True))
            for blocks, stored in holders:
                _check_snapshot(blocks, stored)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise IncompatibleState from error
        if hasattr(run.state, "tol"):
            state = replace(state, tol=run.state.tol)
        run.state, run.termination.memory, run.stage = state, memory, stage
        for blocks, stored in holders:
            _put_back(blocks, stored)


def _snapshot(blocks: Blocks, *, averaged: bool) -> dict[str, Any]:
    return {
        "columns": blocks.values(),
        "mean": blocks.values(averaged=True) if averaged else None,
        "kept": _kept(blocks),
        "warm": blocks.warm_starts() if isinstance(blocks, LocalBlocks) else {},
    }


def _kept(blocks: Blocks) -> dict[str, np.ndarray]:
    return {"usage": blocks.point.usage, "cost": blocks.point.cost, "solved": blocks.solved}


def _check_snapshot(blocks: Blocks, stored: dict[str, Any]) -> None:
    columns = blocks.values()
    pairs = [(stored["columns"], columns), (columns if stored["mean"] is None else stored["mean"], columns)]
    pairs += [(stored["kept"][name], array) for name, array in _kept(blocks).items()]
    if any(theirs.shape != ours.shape for theirs, ours in pairs) or not isinstance(stored["warm"], dict):
        raise IncompatibleState


def _put_back(blocks: Blocks, stored: dict[str, Any]) -> None:
    blocks.place(stored["columns"])
    if stored["mean"] is not None:
        blocks.place(stored["mean"], averaged=True)
    # Usage worked out from the columns can differ from the solvers' own in its last digit.
    for name, array in _kept(blocks).items():
        array[:] = stored["kept"][name]
    for name, array in blocks.warm_starts().items() if isinstance(blocks, LocalBlocks) else ():
        if np.shape(stored["warm"].get(name)) == array.shape:
            array[:] = stored["warm"][name]
