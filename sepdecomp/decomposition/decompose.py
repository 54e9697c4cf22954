"""A CVXPY problem as a model."""

import copy
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sepdecomp.compiler.cvxpy_internals import has_value, is_discrete, sparsity
from sepdecomp.compiler.model_data import MEMORY_REMEDY, ModelData
from sepdecomp.decomposition.choice import choice_to_detect, given_choice
from sepdecomp.decomposition.declaring import declare_blocks
from sepdecomp.decomposition.first_release.partition import first_blocks
from sepdecomp.errors import ModelError, explaining_memory
from sepdecomp.model import Model, model_of
from sepdecomp.modeling import duals
from sepdecomp.modeling.leaves import leaves_of


class DecomposedData(ModelData):
    """The blocks of a CVXPY problem, which follow the values of its parameters."""

    is_cvxpy_problem = True

    def __init__(self, problem: cp.Problem, coupling: Any, relax: bool, name: str) -> None:
        if not isinstance(problem, cp.Problem):
            raise ModelError(f"decompose takes a cvxpy.Problem, not {type(problem).__name__}.")
        if relax not in (True, False):
            raise ModelError(f"relax must be True or False, not {relax!r}.")
        began = time.perf_counter()
        variables, parameters = leaves_of([problem.objective, *problem.constraints])
        if not any(variable.size for variable in variables.values()):
            raise ModelError("The problem has no variables.")
        super().__init__(name, problem.objective.NAME)
        self.relaxed = relax and any(map(is_discrete, variables.values()))
        with _placeholder_values(list(parameters.values())), explaining_memory("decomposing", MEMORY_REMEDY):
            choice = choice_to_detect(problem) if coupling is None else given_choice(problem, coupling)
            self._choice = declare_blocks(self, choice, detect=coupling is None)
        self._own_rows = self.rows
        self.first_partition = self._as_first_release
        self.declaring_seconds = time.perf_counter() - began

    @property
    def is_one_block(self) -> bool:
        """Whether no structure was found."""
        return len(self.registry.blocks) - (self.partitioning.master is not None) < 2

    def why_one_block(self) -> str:
        """Return a sentence on why there is one block."""
        if self._choice.detected:
            return (
                "No block structure was found in the problem: no small set of rows, variables or terms "
                "leaves two or more balanced blocks when it is taken out."
            )
        if self.partitioning.main_link is None:
            return "The problem has one scalar variable, so it has no block structure."
        return (
            "The problem has no block structure: with its couplings taken out, it is still one block. "
            f"Its main link is {self.partitioning.main_link()}."
        )

    def refresh(self) -> None:
        """Partition the problem again where new values of its parameters have outdated the blocks."""
        super().refresh()
        if not self.compiler.is_stale():
            return
        is_extended = len(self.registry.declarations) > 1 or self.rows > self._own_rows
        is_rewritten = any(coupling.role for coupling in self.couplings.values())
        if not is_rewritten and self.partitioning.master is None:
            # Keeping the blocks while they hold keeps their names, and earlier results fit as starts.
            with suppress(*() if is_extended else (ModelError,)):
                self.compiler.lowered()
                return
        if is_extended:
            raise ModelError(
                "A parameter of the decomposed problem has changed, so its shared variables and rewrites "
                "must be made again, but blocks or couplings have been added since. Decompose it anew."
            )
        fresh = ModelData(self.name, self.sense)
        declare_blocks(fresh, self._choice, detect=False)
        self.take_blocks(fresh)

    def take_blocks(self, other: ModelData) -> None:
        """Replace all blocks and couplings by those of another partition of the problem."""
        super().take_blocks(other)
        self._own_rows = self.rows
        if isinstance(other, DecomposedData):
            self._choice = other._choice

    def _as_first_release(self) -> ModelData:
        other = copy.copy(self)
        blocks, other._choice = first_blocks(self._choice, self.name)
        other.take_blocks(blocks)
        return other

    def set_coupling_duals(self, multipliers: Mapping[str, Any] | None) -> None:
        """Give the constraints that became couplings their dual values, or none."""
        for linking in self._choice.linking:
            if multipliers is None:
                duals.clear([linking.constraint])
            elif linking.local is None or linking.rows is None:
                linking.save_dual_value(multipliers[linking.name])
            else:
                duals.defer(linking.constraint, partial(linking.save_dual_value, multipliers[linking.name]))


def decompose(
    problem: cp.Problem, coupling: Any = None, relax: bool = False, *, name: str = "problem"
) -> Model:
    """Return a CVXPY problem as a model, whose blocks are what stays connected without the couplings.

    The problem becomes  minimise sum_i h_i(y_i)  over y_i in Y_i, subject to its coupling rows. A term of the
    objective that spans blocks, such as a maximum or a function of a total, is rewritten into that form.
    Solving the model gives the problem's variables their values, and its constraints their dual values.
    ``model.structure`` says what was found.

    Parameters
    ----------
    problem : cvxpy.Problem
    coupling : list or mapping, optional
        Constraints of the problem, in lists or in a mapping from name to constraint. A variable among them is
        one that blocks share. By default, couplings and shared variables are detected.
    relax : bool
        Whether to take boolean and integer variables as continuous.
    name : str
        What results and reports call the model.

    Raises
    ------
    ModelError
        If the problem breaks CVXPY's DCP rules, or does not fall into two or more blocks.

    Examples
    --------
    >>> rate = cp.Variable(3, nonneg=True)
    >>> link = cp.sum(rate) <= 11
    >>> model = decompose(cp.Problem(cp.Maximize(cp.min(cp.multiply([1, 2, 3], rate))), [link]), [link])
    >>> round(model.solve().objective, 3), rate.value.round(3), round(link.dual_value, 3)
    (6.0, array([6., 3., 2.]), 0.545)
    """
    data = DecomposedData(problem, coupling, relax, name)
    if data.is_one_block:
        remedy = (
            "Name its couplings with coupling=" if coupling is None else "Add what links it to the couplings"
        )
        raise ModelError(f"{data.why_one_block()} {remedy}, or solve it whole with problem.solve().")
    return model_of(data)


@contextmanager
def _placeholder_values(parameters: list[cp.Parameter]) -> Iterator[None]:
    """Lend values with no zeros to the parameters that have none yet, so that every possible link shows."""
    unset = [each for each in parameters if not has_value(each)]
    generator = np.random.default_rng(0)
    try:
        for parameter in unset:
            draw = generator.uniform(1, 2, parameter.shape)
            if (index := sparsity(parameter)) is None:
                negative = parameter.is_nonpos() or parameter.attributes["NSD"]
                parameter.project_and_assign(-draw if negative else draw)
            else:
                parameter.value_sparse = sp.coo_array((draw[index], index), parameter.shape)
        yield
    finally:
        for parameter in unset:
            parameter.save_value(None)
