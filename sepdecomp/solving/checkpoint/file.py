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
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.recovery import value_table
from sepdecomp.errors import ModelError, SolveWarning
from sepdecomp.interface.oracle import BlockFailure, Blocks, Halt
from sepdecomp.methods.base import Method
from sepdecomp.records.archive import read_archive, write_archive
from sepdecomp.records.history import FIELDS, History, PassRecord
from sepdecomp.solving.checkpoint.fields import IncompatibleState, flattened, rebuilt
from sepdecomp.solving.checkpoint.identity import Identity, Match, outline
from sepdecomp.solving.checkpoint.snapshots import check_snapshot, restore_snapshot, snapshot, translated
from sepdecomp.solving.loop import Run, Stage
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.files import PathLike, check_writable

KIND = "checkpoint"
VERSION = 1
TIME_SHARE = 0.05
"""The most of a run's time that saving may take."""
LONGEST_INTERVAL = 30.0
"""Saves come after each further tenth of the run's time, and at least this often if they are cheap."""
CALLER_OF_SOLVE = 7
"""The stack level of the call of `Model.solve`, seen from the warning on resuming."""
_MALFORMED = KeyError, IndexError, TypeError, ValueError, AttributeError


class Saved(NamedTuple):
    """A checkpoint's content. `match` says how far this release can rely on `exact`."""

    multipliers: Floats
    columns: Floats
    history: History
    passes: int
    solves: list[int]
    check_solves: int
    seconds: dict[str, float]
    elapsed: float
    exact: dict[str, Any]
    match: Match


def has_other_blocks(path: PathLike, compiled: Compiled) -> bool:
    """Say whether a readable checkpoint is there whose blocks, couplings or variables are not a model's."""
    if not os.path.exists(check_writable(path)):
        return False
    try:
        stored = read_archive(path, KIND, {1: lambda content: content["identity"]["outline"]})
    except ModelError:
        return False
    return bool(stored != outline(compiled, value_table(compiled, compiled.program.shift)))


class Checkpoint:
    """The file of one solve. It reads the file if there is one, and refuses any but this solve's.

    Attributes
    ----------
    saved : Saved or None
    settings : dict
        What the result records of a resumption.
    """

    def __init__(self, path: PathLike, compiled: Compiled, method: Method, seed: int) -> None:
        self._path = check_writable(path)
        self._compiled = compiled
        self._identity = Identity(compiled, method, seed)
        self._due = 0.0
        self._complained = False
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
        self._run = run
        self._holders = holders
        self._history = history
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
        """Keep the termination state from before a stage, so that a resumed run repeats its checks."""
        termination = self._run.termination
        self._memory = copy.deepcopy(termination.memory)
        self._check_solves = termination.dual_function.solves

    def _write(self) -> None:
        began = time.perf_counter()
        run = self._run
        averaged = run.state.average is not None
        holders = [snapshot(each, averaged=averaged and each is run.blocks) for each in self._holders]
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
        match = self._identity.check(content)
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
            exact=content["exact"],
            match=match,
        )

    def _resume(self, saved: Saved) -> None:
        run = self._run
        exactly = True
        try:
            self._restore(saved)
        except IncompatibleState:
            exactly = False
            warnings.warn(
                f"Another release of sepdecomp or its libraries wrote '{self._path}', so the solve goes on "
                f"from the multipliers and values of pass {saved.passes:,}, and the method starts anew.",
                SolveWarning,
                stacklevel=CALLER_OF_SOLVE,
            )
        self._history[:] = saved.history
        run.state.passes = saved.passes
        for holder, solves in zip(self._holders, saved.solves, strict=False):
            holder.solves = solves
        run.termination.dual_function.solves = saved.check_solves
        run.limits.spent = saved.elapsed
        run.seconds |= saved.seconds
        self.settings = {"resumed_at_pass": saved.passes, "resumed_exactly": exactly}

    def _restore(self, saved: Saved) -> None:
        """Put back the exact part, or raise `IncompatibleState` and change nothing."""
        run = self._run
        if not saved.match.state:
            raise IncompatibleState
        try:
            state = rebuilt(saved.exact["state"], run.state)
            stage = Stage(saved.exact["stage"])
            snapshots = saved.exact["holders"]
            if not saved.match.columns:
                snapshots, state.average = translated(snapshots, run.program, saved.columns, state.average)
            for blocks, stored in zip(self._holders, snapshots, strict=True):
                check_snapshot(blocks, stored)
        except _MALFORMED as error:
            raise IncompatibleState from error
        if hasattr(run.state, "tol"):
            state = replace(state, tol=run.state.tol)
        run.state = state
        for blocks, stored in zip(self._holders, snapshots, strict=True):
            restore_snapshot(blocks, stored)
        # The iterates do not depend on the termination check, which can start anew by itself.
        with suppress(IncompatibleState, *_MALFORMED):
            run.termination.memory = rebuilt(saved.exact["memory"], run.termination.memory)
            run.stage = stage
        if not saved.match.bound:
            self._prove_bound()

    def _prove_bound(self) -> None:
        """Evaluate the dual again where the stored bound was found, so that no claim rests on the file."""
        termination = self._run.termination
        memory = termination.memory
        if memory.bound > -np.inf:
            memory.bound = -np.inf
            with suppress(Halt), np.errstate(all="ignore"):
                memory.bound = termination.dual_function.bound(memory.bound_multipliers.copy()).value
