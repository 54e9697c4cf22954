"""The model: the front that joins declaring, compiling and solving."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import cvxpy as cp

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.model_data import ModelData
from sepdecomp.errors import ModelError
from sepdecomp.methods.base import Method
from sepdecomp.methods.registry import resolve
from sepdecomp.modeling.blocks import Block
from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.monolithic import monolithic_problem
from sepdecomp.records.history import PassRecord
from sepdecomp.solving.driver import Driver, warn_of_failure
from sepdecomp.solving.limits import Limits
from sepdecomp.solving.options import Options
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import Start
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
        self._data = ModelData(name, sense)

    @property
    def name(self) -> str:
        """What results and reports call the model."""
        return self._data.name

    @name.setter
    def name(self, name: str) -> None:
        self._data.name = name

    @property
    def sense(self) -> str:
        """``"minimize"`` or ``"maximize"``."""
        return self._data.sense

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name, read-only."""
        return self._data.registry.blocks

    @property
    def couplings(self) -> Mapping[str, Coupling]:
        """The couplings by name, read-only."""
        return MappingProxyType(self._data.couplings)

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
        self._data.add_coupling(name, sense, rhs, labels)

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
        self._data.add([name], objective, constraints, uses, vectorised=False)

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
        self._data.add(names, objective, constraints, uses, vectorised=True)

    def to_cvxpy(self) -> cp.Problem:
        """Return the same problem in one piece. The couplings are its last constraints, in their order."""
        return monolithic_problem(
            self._data.sense, self._data.registry.declarations, self._data.couplings.values()
        )

    def solve(
        self,
        method: str | Method = "auto",
        *,
        tol: float | None = None,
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
        tol : float, optional
            The gap and the violation that count as optimal. The default is 1e-6, and 1e-4 for a model with
            integer variables.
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
        sizes = f"{len(self.blocks):,} blocks, {self._data.rows:,} coupling rows"
        return f"<Model {self.name!r}: {self.sense}, {sizes}>"

    def _publish(self, result: Result) -> None:
        """Pass on more of a user's own solve than its variables' values, as a decomposed problem does."""

    def _compile(self) -> Compiled:
        return self._data.compile()

    def _solve(self, method: Method, options: Options) -> Result:
        with Limits(options.passes, options.time_limit) as limits:
            driver = Driver(self._compile(), method, options, limits)
            seconds = self._data.declaring_seconds
            self._data.declaring_seconds = 0.0
            return driver.solve(declaring_seconds=seconds, relaxed=self._data.relaxed)


def data_of(model: Model) -> ModelData:
    """Return what has been declared of a model."""
    return model._data


def compile_model(model: Model) -> Compiled:
    """Return a model's arrays at its parameters' present values."""
    return model._compile()


def solve_quietly(model: Model, method: Method, options: Options) -> Result:
    """Solve a model with no warning, and leave the dual values of the user's constraints as they are."""
    return model._solve(method, options)
