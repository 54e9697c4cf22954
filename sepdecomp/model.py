"""The model: the front that joins declaring, compiling and solving."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import cvxpy as cp

from sepdecomp.compiler.compilation import Compiled, Compiler
from sepdecomp.compiler.lowered import Draft
from sepdecomp.errors import ModelError
from sepdecomp.methods.base import Method
from sepdecomp.methods.registry import resolve
from sepdecomp.modeling.blocks import Block, Roster
from sepdecomp.modeling.couplings import Coupling, declare_coupling
from sepdecomp.modeling.declarations import declare
from sepdecomp.modeling.monolithic import one_piece
from sepdecomp.records.history import PassRecord
from sepdecomp.solving.driver import Driver, warn_of_failure
from sepdecomp.solving.limits import Limits
from sepdecomp.solving.options import Options
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import Start
from sepdecomp.utilities.arrays import Ints
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.validation import check_choice


class Model:
    """Blocks that share resources.

    Parameters
    ----------
    name : str
        What results and reports call the model.
    sense : {"minimize", "maximize"}
        What to do with the sum of the blocks' objectives.
    """

    def __init__(self, name: str = "model", sense: str = "minimize") -> None:
        if not isinstance(name, str):
            raise ModelError(f"A model's name must be a string, not {name!r}.")
        check_choice("sense", sense, ("minimize", "maximize"))
        self.name, self._sense = name, sense
        self._couplings: dict[str, Coupling] = {}
        self._used: set[str] = set()
        self._roster, self._compiler = Roster(), Compiler(sense)
        self._rows, self._declaring_seconds, self._relaxed = 0, 0.0, False

    @property
    def sense(self) -> str:
        """``"minimize"`` or ``"maximize"``."""
        return self._sense

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name, read-only."""
        return self._roster.blocks

    @property
    def couplings(self) -> Mapping[str, Coupling]:
        """The couplings by name, read-only."""
        return MappingProxyType(self._couplings)

    def add_coupling(self, name: str, sense: str, rhs: Any, labels: Iterable[Any] | None = None) -> None:
        """Declare a shared resource: the sum of all blocks' use, held against `rhs`.

        Parameters
        ----------
        name : str
        sense : {"==", "<=", ">="}
        rhs : number, array or cvxpy.Parameter
        labels : sequence, optional
            A name for each row.
        """
        coupling = declare_coupling(name, sense, rhs, labels, self._rows)
        if name in self._couplings:
            raise ModelError(f"There are two couplings named {name!r}. Give each a name of its own.")
        self._couplings[name] = coupling
        self._rows += coupling.size

    def add_block(
        self, name: str, objective: Any, constraints: Any = (), uses: Mapping[str, Any] | None = None
    ) -> None:
        """Declare one block.

        Parameters
        ----------
        name : str
        objective : cvxpy.Expression or number
            Convex to minimise, or concave to maximise.
        constraints : sequence of cvxpy.Constraint
            On the block's own variables.
        uses : mapping, optional
            By coupling name, an expression shaped like its `rhs`: affine, convex under ``<=`` or concave
            under ``>=``. A mapping from row index or label to a scalar expression uses only those rows.

        Raises
        ------
        ModelError
            For a declaration that is not valid. The model is then as it was.
        """
        self._add([name], objective, constraints, uses, vectorised=False)

    def add_blocks(
        self,
        names: int | Iterable[Any],
        objective: Any,
        constraints: Any = (),
        uses: Mapping[str, Any] | None = None,
    ) -> None:
        """Declare many blocks at once. Axis 0 of every variable runs over them.

        Parameters
        ----------
        names : sequence or int
            The blocks' names, or their count. A counted block is named by its position in the model.
        objective, constraints, uses
            As in `add_block`, where the objective and each use are totals over the blocks.

        Raises
        ------
        ModelError
            For a declaration that is not valid, such as one that ties two of the blocks together.
        """
        self._add(names, objective, constraints, uses, vectorised=True)

    def to_cvxpy(self) -> cp.Problem:
        """Return the same problem in one piece. The couplings are its last constraints, in their order."""
        return one_piece(self._sense, self._roster.declarations, self._couplings.values())

    def solve(
        self,
        method: str | Method = "auto",
        *,
        tol: float = 1e-6,
        max_passes: int | None = None,
        time_limit: float | None = None,
        start: Result | Start | None = None,
        seed: int = 0,
        backend: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        workers: Any = 1,
        checkpoint: PathLike | None = None,
        callback: Callable[[PassRecord], Any] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Solve the model through prices, and give its variables their values.

        Parameters
        ----------
        method : str or method object
        tol : float
            The gap and the violation that count as optimal.
        max_passes : int, optional
            The most passes, each of one solve for every block. The default is 2,000.
        time_limit : float, optional
            Seconds, from this call on.
        start : Result or Start, optional
        seed : int
            For methods that take blocks in a random order.
        backend : {"auto", "cvxpy"}
            The fastest route for each block, or one parametrised CVXPY problem for each.
        solver, solver_options : optional
            The solver that CVXPY is to call for every block, and its options.
        workers : int or dask.distributed.Client
            The number of local processes, or a cluster.
        checkpoint : path, optional
            A file to save the run in, and to resume it from.
        callback : callable, optional
            Gets each pass's history record. Returning True ends the solve as ``interrupted``.
        progress : bool, optional
            Whether to show a progress line. By default, only long solves on a terminal or in a notebook do.

        Raises
        ------
        ModelError
            For a bad option, or a method that cannot solve this model.
        BlockError
            If a block's solve fails on every solver. It holds the result so far.

        Warns
        -----
        SolveWarning
            If the status is not ``optimal``.
        """
        options = Options(
            tol=tol,
            max_passes=max_passes,
            time_limit=time_limit,
            start=start,
            seed=seed,
            backend=backend,
            solver=solver,
            solver_options=solver_options,
            workers=workers,
            checkpoint=checkpoint,
            callback=callback,
            progress=progress,
        )
        result = self._solve(resolve(method), options)
        self._publish(result)
        warn_of_failure(result, stacklevel=2)
        return result

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {self._sense}, {len(self.blocks):,} blocks, {self._rows:,} coupling rows>"
        )

    def _add(
        self,
        names: Any,
        objective: Any,
        constraints: Any,
        uses: Any,
        *,
        vectorised: bool,
        owners: Mapping[int, Ints] | None = None,
        labels: Mapping[int, str | Sequence[str]] | None = None,
        draft: Draft | None = None,
    ) -> None:
        began, first = time.perf_counter(), len(self.blocks)
        run = self._roster.checked_names(names)
        count = run if isinstance(run, int) else len(run)

        def name_of(block: int) -> str:
            return str(first + block) if isinstance(run, int) else run[block]

        title = (
            f"Block {name_of(0)!r}"
            if count == 1
            else f"The group of blocks {name_of(0)!r} to {name_of(count - 1)!r}"
        )
        declaration = declare(
            title,
            count,
            objective,
            constraints,
            uses,
            sense=self._sense,
            couplings=self._couplings,
            vectorised=vectorised,
            owners=owners,
            labels=labels,
        )
        self._roster.check_variables(declaration)
        self._compiler.add(declaration, name_of, draft)
        self._roster.enter(run, declaration)
        self._used.update(use.coupling.name for use in declaration.uses)
        self._declaring_seconds += time.perf_counter() - began

    def _publish(self, result: Result) -> None:
        """Pass on more of a user's own solve than its variables' values, as a decomposed problem does."""

    def _compile(self) -> Compiled:
        if not self.blocks:
            raise ModelError(f"Model {self.name!r} has no blocks. Declare some with add_block or add_blocks.")
        for name in self._couplings:
            if name not in self._used:
                raise ModelError(
                    f"No block uses coupling {name!r}. Name it in a block's uses, or leave it out."
                )
        return self._compiler.compile(self.name, self._roster.names, list(self._couplings.values()))

    def _solve(self, method: Method, options: Options) -> Result:
        with Limits(options.passes, options.time_limit) as limits:
            driver = Driver(self._compile(), method, options, limits)
            seconds, self._declaring_seconds = self._declaring_seconds, 0.0
            return driver.solve(declaring_seconds=seconds, relaxed=self._relaxed)
