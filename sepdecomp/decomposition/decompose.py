"""Models that were cut from a problem in one piece."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.lowering import has_value
from sepdecomp.compiler.model_data import ModelData
from sepdecomp.compiler.recovery import has_structure
from sepdecomp.decomposition.choice import detected_choice, given_choice
from sepdecomp.decomposition.declaring import declared
from sepdecomp.decomposition.structure import Structure
from sepdecomp.errors import ModelError
from sepdecomp.methods.base import Method
from sepdecomp.model import Model
from sepdecomp.modeling.declarations import is_discrete
from sepdecomp.records.status import NO_OPTIMUM
from sepdecomp.solving.options import Options
from sepdecomp.solving.result import Result
from sepdecomp.solving.start import Start

_LOG = logging.getLogger("sepdecomp")


class PartitionedModel(Model):
    """A model from `decompose` or `read`.

    Attributes
    ----------
    structure : Structure
        What was found of its blocks. Printing it gives a sentence.
    """

    def __init__(self, data: ModelData, structure: Structure) -> None:
        super().__init__(data.name, data.sense)
        self._adopt(data, structure)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}. {self.structure}>"

    def _adopt(self, data: ModelData, structure: Structure) -> None:
        data.name = self.name
        self._data = data
        self._own_rows = data.rows
        self.structure = structure
        _LOG.info("%s: %s", self.name, structure)

    def _publish(self, result: Result) -> None:
        result.settings["structure"] = str(self.structure)


class DecomposedModel(PartitionedModel):
    """A model over the variables and constraints of a CVXPY problem."""

    def __init__(self, problem: cp.Problem, coupling: Any, name: str, relax: bool) -> None:
        began = time.perf_counter()
        self._constraints, self._cut_again = problem.constraints, False
        with _stand_in_values(problem.parameters()):
            self._choice = detected_choice(problem) if coupling is None else given_choice(problem, coupling)
            data, structure = declared(self._choice)
        data.name = name
        self._relaxed = relax and any(map(is_discrete, problem.variables()))
        data.relaxed = self._relaxed
        super().__init__(data, structure)
        data.declaring_seconds = time.perf_counter() - began

    def _compile(self) -> Compiled:
        """Cut the problem again where new values of its parameters have outdated the blocks or the copies."""
        extended = len(self._data.registry.declarations) > 1 or self._data.rows > self._own_rows
        if extended or not self._data.compiler.is_stale():
            return super()._compile()
        if not self.structure.copies:
            # Keeping the blocks while they hold keeps their names, and earlier results fit as starts.
            with suppress(ModelError):
                return super()._compile()
        self._adopt(*declared(self._choice, whole_allowed=True))
        self._data.declaring_seconds = 0.0
        self._data.relaxed = self._relaxed
        self._cut_again = True
        return super()._compile()

    def _fitted(self, options: Options, compiled: Compiled) -> Options:
        start = options.start
        if not (self._cut_again and isinstance(start, Result)) or has_structure(compiled, start.value_table):
            return options
        shapes = {info.name: info.rhs.shape for info in compiled.couplings}
        fitting = {
            name: value for name, value in start.multipliers.items() if np.shape(value) == shapes.get(name)
        }
        return replace(
            options,
            start=Start({name: np.nan_to_num(value, posinf=0, neginf=0) for name, value in fitting.items()}),
        )

    def _solve(self, method: Method, options: Options) -> Result:
        if isinstance(options.start, Result):
            began = time.perf_counter()
            options = self._fitted(options, self._compile())
            self._data.declaring_seconds += time.perf_counter() - began
        return super()._solve(method, options)

    def _publish(self, result: Result) -> None:
        super()._publish(result)
        # What an earlier solve left in the other constraints does not belong to this point.
        for constraint in self._constraints:
            for dual in constraint.dual_variables:
                dual.value = None
        if result.status not in NO_OPTIMUM:
            for tie in self._choice.ties:
                tie.constraint.save_dual_value(tie.dual_value(result.multipliers[tie.name]))


def decompose(
    problem: cp.Problem, coupling: Any = None, relax: bool = False, *, name: str = "problem"
) -> DecomposedModel:
    """Return a CVXPY problem as a model, whose blocks are what stays connected without the couplings.

    Solving the model gives the problem's variables their values, and its couplings their dual values.
    ``model.structure`` says what was found.

    Parameters
    ----------
    problem : cvxpy.Problem
    coupling : list or mapping, optional
        Constraints of the problem, or a mapping from name to constraint. A variable among them is one that
        blocks share. By default, couplings and shared variables are detected.
    relax : bool
        Whether to take boolean and integer variables as continuous.
    name : str
        What results and reports call the model.

    Raises
    ------
    ModelError
        If the problem is not convex, or does not fall into two or more blocks.
    """
    if not isinstance(problem, cp.Problem):
        raise ModelError(f"decompose takes a cvxpy.Problem, not {type(problem).__name__}.")
    if not any(variable.size for variable in problem.variables()):
        raise ModelError("The problem has no variables.")
    if relax not in (True, False):
        raise ModelError(f"relax must be True or False, not {relax!r}.")
    return DecomposedModel(problem, coupling, name, relax)


@contextmanager
def _stand_in_values(parameters: list[cp.Parameter]) -> Iterator[None]:
    """Lend values with no zeros to the parameters that have none yet, so that every possible tie shows."""
    unset, generator = [each for each in parameters if not has_value(each)], np.random.default_rng(0)
    try:
        for parameter in unset:
            draw = generator.uniform(1, 2, parameter.shape)
            if parameter.sparse_idx is None:
                negative = parameter.is_nonpos() or parameter.attributes["NSD"]
                parameter.project_and_assign(-draw if negative else draw)
            else:
                parameter.value_sparse = sp.coo_array(
                    (draw[parameter.sparse_idx], parameter.sparse_idx), parameter.shape
                )
        yield
    finally:
        for parameter in unset:
            parameter.save_value(None)
