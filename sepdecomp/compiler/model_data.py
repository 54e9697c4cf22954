"""All that has been declared of a model. `Model` wraps it, and readers and `decompose` build it."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cvxpy as cp

from sepdecomp.compiler.compilation import Compiled, Compiler
from sepdecomp.compiler.lowered import LoweredModel
from sepdecomp.errors import ModelError, explaining_memory
from sepdecomp.modeling.blocks import BlockRegistry
from sepdecomp.modeling.couplings import Coupling, declare_coupling
from sepdecomp.modeling.declarations import Declaration, declare
from sepdecomp.utilities.arrays import Ints

MEMORY_REMEDY = "Give large constant matrices in a sparse format, or make the model smaller."


@dataclass(frozen=True, kw_only=True)
class Partitioning:
    """How a model came by its blocks.

    Attributes
    ----------
    origin : {"declared", "given", "detected"}
        Block by block; from a monolithic problem and its named couplings; or from that problem alone.
    shared, copies : int
        The number of scalar variables that blocks share, and of their copies, each with its coupling row.
    rewrites : tuple of str
        A sentence for each function across blocks that was rewritten.
    master : int or None
        The position of the block that the rewrites added.
    main_link : callable or None
        Where one block holds most of the problem, returns the constraint or term that does most to cause it.
    """

    origin: Literal["declared", "given", "detected"] = "declared"
    shared: int = 0
    copies: int = 0
    rewrites: tuple[str, ...] = ()
    master: int | None = None
    main_link: Callable[[], str] | None = None


class ModelData:
    """A model's couplings and blocks, and their last compilation.

    Attributes
    ----------
    rows : int
        The number of coupling rows.
    terms : list of cvxpy.Expression
        The terms of the objective that belong to no one block.
    relaxed : bool
        Whether integer variables are taken as continuous.
    declaring_seconds : float
        The time spent on declarations that no solve has been charged for yet.
    is_repartitioned : bool
        Whether the blocks have been replaced since, so that earlier results may not fit them.
    first_partition : callable or None
        Returns the model with the blocks that release 0.1.0 gave it, for the checkpoints of that release.
    """

    is_cvxpy_problem = False
    """Whether the user wrote one CVXPY problem, and so may pass CVXPY's options out of habit."""

    def __init__(self, name: str, sense: str) -> None:
        self.name = name
        self.sense = sense
        self.terms: list[cp.Expression] = []
        self.relaxed = False
        self.declaring_seconds = 0.0
        self.is_repartitioned = False
        self.first_partition: Callable[[], ModelData] | None = None
        self.couplings: dict[str, Coupling] = {}
        self.registry = BlockRegistry()
        self.compiler = Compiler(self.sense)
        self.partitioning = Partitioning()
        self.rows = 0
        self._used: set[str] = set()

    def take_blocks(self, other: "ModelData") -> None:
        """Replace all blocks and couplings by those of another model."""
        self.couplings = other.couplings
        self.registry = other.registry
        self.compiler = other.compiler
        self.partitioning = other.partitioning
        self.rows = other.rows
        self._used = other._used
        self.is_repartitioned = True

    def add_coupling(self, name: str, sense: str, rhs: Any, labels: Iterable[Any] | None = None) -> None:
        """Declare a coupling, as `Model.add_coupling` does."""
        self.enter_coupling(declare_coupling(name, sense, rhs, labels, self.rows))

    def enter_coupling(self, coupling: Coupling) -> None:
        """Add a checked coupling, whose rows follow those that the model has."""
        if coupling.name in self.couplings:
            raise ModelError(f"There are two couplings named {coupling.name!r}. Give each a name of its own.")
        self.couplings[coupling.name] = coupling
        self.rows += coupling.size

    def add(
        self,
        names: Any,
        objective: Any,
        constraints: Any,
        uses: Any,
        *,
        vectorised: bool,
        axis: int = 0,
        owners: Mapping[int, Ints] | None = None,
        labels: Mapping[int, str | Sequence[str]] | None = None,
    ) -> None:
        """Declare some blocks, or raise `ModelError` and stay as before.

        `owners` and `labels` give, by variable id, the block and the key of each entry.
        """
        began = time.perf_counter()
        first = len(self.registry.blocks)
        checked = self.registry.checked_names(names)
        count = checked if isinstance(checked, int) else len(checked)

        def name_of(block: int) -> str:
            return str(first + block) if isinstance(checked, int) else checked[block]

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
            sense=self.sense,
            couplings=self.couplings,
            vectorised=vectorised,
            axis=axis,
            owners=owners,
            labels=labels,
        )
        self.registry.check_variables(declaration)
        with explaining_memory(f"declaring {title[0].lower()}{title[1:]}", MEMORY_REMEDY):
            self.enter(declaration, [checked], name_of)
        self.declaring_seconds += time.perf_counter() - began

    def enter(
        self,
        declaration: Declaration,
        names: Sequence[int | list[str]],
        name_of: Callable[[int], str],
        lowered: LoweredModel | None = None,
    ) -> None:
        """Add a checked declaration. `lowered` saves lowering it, until one of its parameters changes."""
        self.compiler.add(declaration, name_of, lowered)
        self.registry.enter(declaration, *names)
        self._used.update(use.coupling.name for use in declaration.uses)

    def refresh(self) -> None:
        """Bring the blocks up to date with the parameters, and refuse a model that cannot be compiled."""
        if not self.registry.blocks:
            raise ModelError(f"Model {self.name!r} has no blocks. Declare some with add_block or add_blocks.")
        for name, coupling in self.couplings.items():
            if name not in self._used and coupling.role is None:
                raise ModelError(
                    f"No block uses coupling {name!r}. Name it in a block's uses, or leave it out."
                )

    def compile(self) -> Compiled:
        """Return the blocks and couplings at the parameters' present values, without `terms`."""
        self.refresh()
        return self.compiler.compile(
            self.name, self.registry.names, list(self.couplings.values()), relaxed=self.relaxed
        )

    def set_coupling_duals(self, multipliers: Mapping[str, Any] | None) -> None:
        """Pass on a solve's multipliers to the user's constraints that are couplings. Here there are none."""
