"""The model: the front that joins declaring, compiling and solving."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.model_data import MEMORY_REMEDY, ModelData
from sepdecomp.compiler.recovery import has_structure
from sepdecomp.errors import ModelError, explaining_memory
from sepdecomp.methods.base import Method
from sepdecomp.methods.registry import resolve
from sepdecomp.modeling.blocks import Block
from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.monolithic import monolithic_problem, relaxation
from sepdecomp.records.history import PassRecord
from sepdecomp.rewriting.objective import SeparatedModel, declare_term
from sepdecomp.solving.checkpoint.file import has_other_blocks
from sepdecomp.solving.driver import Driver, warn_of_failure
from sepdecomp.solving.habits import (
    SOLVE_OPTIONS,
    check_option_names,
    level_of_user,
    printing_passes,
    warn_of_solver,
)
from sepdecomp.solving.limits import Limits
from sepdecomp.solving.options import Options
from sepdecomp.solving.publishing import publish
from sepdecomp.solving.repair import repair
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import Start
from sepdecomp.structure import Structure, block_sizes
from sepdecomp.utilities.files import PathLike
from sepdecomp.utilities.validation import check_choice

_LOG = logging.getLogger("sepdecomp")


class Model:
    """Blocks that share resources.

    The problem is to minimise, or maximise, ``sum_i h_i(y_i)`` over ``y_i`` in ``Y_i``, where each coupling
    holds the blocks' total use ``sum_i g_i(y_i)`` against a right-hand side.

    Parameters
    ----------
    name : str
        What results and reports call the model.
    sense : {"minimize", "maximize"}
        What to do with the sum of the blocks' objectives.

    Examples
    --------
    >>> model = Model("two plants")
    >>> model.add_coupling("demand", "==", 30)
    >>> for name, cost in ("north", 1.0), ("south", 2.0):
    ...     output = cp.Variable(name="output", nonneg=True)
    ...     model.add_block(name, cost * output**2, uses={"demand": output})
    >>> result = model.solve()
    >>> round(result.prices["demand"], 2), round(result.values["north"]["output"], 2)
    (40.0, 20.0)
    """

    def __init__(self, name: str = "model", sense: str = "minimize") -> None:
        if not isinstance(name, str):
            raise ModelError(f"A model's name must be a string, not {name!r}.")
        check_choice("sense", sense, ("minimize", "maximize"))
        self._data = ModelData(name, sense)
        self._separated: SeparatedModel | None = None
        self._has_warned_of_solver = False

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

    @property
    def structure(self) -> Structure:
        """The blocks' sizes, the border, the rewrites made, and the routes that the blocks will take."""
        data = self._data
        source = self._with_terms() if data.terms else None
        partitioning = data.partitioning if source is None else source.partitioning
        rows = data.rows if source is None else sum(coupling.size for coupling in source.couplings)
        return Structure(
            sizes=block_sizes(
                data.registry.declarations, len(self.blocks if source is None else source.names)
            ),
            coupling_rows=rows - partitioning.copies,
            _partitioning=partitioning,
            _compile=self._compile,
        )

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
        axis: int = 0,
    ) -> None:
        """Declare many blocks at once. One axis of every variable runs over them.

        Parameters
        ----------
        names : sequence or int
            The blocks' names, or their count. A counted block is named by its position in the model.
        objective, constraints, uses
            As in `add_block`, where the objective and each use are totals over the blocks.
        axis : int
            The axis that runs over the blocks. A vector has an entry for each block, whatever this is.

        Raises
        ------
        ModelError
            For a declaration that is not valid, such as one that links two of the blocks.
        """
        self._data.add(names, objective, constraints, uses, vectorised=True, axis=axis)

    def add_objective(self, term: Any) -> None:
        """Add a term to the objective that spans blocks, such as ``cp.min(throughput)``.

        It is rewritten with couplings, and a block named ``"totals"``, which results then show.

        Parameters
        ----------
        term : cvxpy.Expression
            Convex to minimise, or concave to maximise, in variables of blocks that have been declared.

        Examples
        --------
        >>> model = Model(sense="maximize")
        >>> model.add_coupling("link", "<=", 11)
        >>> rate = cp.Variable(3, nonneg=True)
        >>> model.add_blocks(3, 0, uses={"link": cp.sum(rate)})
        >>> model.add_objective(cp.min(cp.multiply([1, 2, 3], rate)))
        >>> round(model.solve().objective, 3)
        6.0
        """
        self._data.terms.append(declare_term(self._data, term).objective)

    def to_cvxpy(self) -> cp.Problem:
        """Return the monolithic problem. The user's couplings are its last constraints, in their order.

        A relaxed model has new continuous variables in place of the boolean and integer ones.
        """
        data = self._data
        problem = monolithic_problem(
            data.sense, data.registry.declarations, data.couplings.values(), data.terms
        )
        return relaxation(problem) if data.relaxed else problem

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
        verbose: bool = False,
        **unknown: Any,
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
        verbose : bool
            Whether to print the structure, a line for each pass, and the result.

        Raises
        ------
        ModelError
            For a bad option, or a method that cannot solve this model.
        BlockError
            If a block's solve fails on every solver. It holds the result so far.

        Warns
        -----
        SolveWarning
            If the status is not ``optimal`` or ``feasible``.
        """
        check_option_names("solve", unknown, SOLVE_OPTIONS)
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
        chosen = resolve(method)
        by_habit = self._data.is_cvxpy_problem and backend == "auto" and not chosen.monolithic
        if solver is not None and by_habit and not self._has_warned_of_solver:
            self._has_warned_of_solver = True
            warn_of_solver(solver)
        if verbose:
            print(repr(self.structure))
            options = replace(options, callback=printing_passes(callback), progress=False)
        result = self._solve(chosen, options)
        self._publish(result)
        if verbose:
            print(result)
        warn_of_failure(result, stacklevel=level_of_user())
        return result

    def repair(self, result: Result) -> Result:
        """Return a result near that of an early stop whose point meets every constraint, to 1e-8 of its size.

        The variables get the repaired values. The prices and the bound stay those of the stopped run, so
        the new `gap` is the most that stopping has cost. The status is ``feasible``, or ``optimal`` if that
        gap is within the run's tolerance.

        Parameters
        ----------
        result : Result
            Of this model, whose parameters may have changed since.

        Raises
        ------
        ModelError
            If no such point is found, or the result is another model's.
        """
        repaired = repair(self._compile(), result)
        self._publish(repaired)
        return repaired

    def __repr__(self) -> str:
        text = f"{self.sense}, {len(self.blocks):,} blocks, {self._data.rows:,} coupling rows"
        if self._data.partitioning.origin != "declared":
            text += f". {self.structure.summary}"
        return f"<Model {self.name!r}: {text}>"

    def _publish(self, result: Result) -> None:
        if self._data.partitioning.origin != "declared" or self._data.terms:
            result.settings["structure"] = self.structure.summary
        publish(self._data, result)

    def _with_terms(self) -> SeparatedModel:
        self._data.refresh()
        if self._separated is None or self._separated.is_stale():
            self._separated = SeparatedModel(self._data)
        return self._separated

    def _compile(self) -> Compiled:
        with explaining_memory(f"compiling model {self.name!r}", MEMORY_REMEDY):
            return self._with_terms().compile() if self._data.terms else self._data.compile()

    def _as_checkpointed(self, path: PathLike, compiled: Compiled) -> Compiled:
        """Go back to the blocks of release 0.1.0, if they are those of the checkpoint."""
        data = self._data
        if data.first_partition is None or data.terms or not has_other_blocks(path, compiled):
            return compiled
        with suppress(ModelError):
            first = data.first_partition()
            first.relaxed = data.relaxed
            if len(data.registry.declarations) == 1 and not has_other_blocks(path, first.compile()):
                data.take_blocks(first)
        return self._compile()

    def _solve(self, method: Method, options: Options) -> Result:
        with Limits(options.passes, options.time_limit) as limits:
            compiled = self._compile()
            if options.checkpoint is not None:
                compiled = self._as_checkpointed(options.checkpoint, compiled)
            if self._data.is_repartitioned and isinstance(options.start, Result):
                options = replace(options, start=_fitted(options.start, compiled))
            driver = Driver(compiled, method, options, limits)
            seconds = self._data.declaring_seconds
            self._data.declaring_seconds = 0.0
            return driver.solve(declaring_seconds=seconds, relaxed=self._data.relaxed)


def _fitted(start: Result, compiled: Compiled) -> Result | Start:
    """Return a start, or if its blocks were others, the multipliers that kept their shape."""
    shapes = {info.name: info.rhs.shape for info in compiled.couplings}
    fitting = {
        name: value for name, value in start.multipliers.items() if np.shape(value) == shapes.get(name)
    }
    if len(fitting) == len(shapes) == len(start.multipliers) and has_structure(compiled, start.value_table):
        return start
    return Start({name: np.nan_to_num(value, posinf=0, neginf=0) for name, value in fitting.items()})


def model_of(data: ModelData) -> Model:
    """Return the model of what a reader or `decompose` has declared."""
    model = Model(data.name, data.sense)
    model._data = data
    if _LOG.isEnabledFor(logging.INFO):
        _LOG.info("%s: %s", model.name, model.structure)
    return model


def data_of(model: Model) -> ModelData:
    """Return what has been declared of a model."""
    return model._data


def compile_model(model: Model) -> Compiled:
    """Return a model's arrays at its parameters' present values."""
    return model._compile()


def solve_quietly(model: Model, method: Method, options: Options) -> Result:
    """Solve a model with no warning, and leave the dual values of the user's constraints as they are."""
    return model._solve(method, options)
