"""All that has been declared of a model. `Model` wraps it, and readers and `decompose` build it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sepdecomp.compiler.compilation import Compiled, Compiler
from sepdecomp.compiler.lowered import LoweredModel
from sepdecomp.errors import ModelError
from sepdecomp.modeling.blocks import BlockRegistry
from sepdecomp.modeling.couplings import Coupling, declare_coupling
from sepdecomp.modeling.declarations import declare
from sepdecomp.utilities.arrays import Ints


class ModelData:
    """A model's couplings and blocks, and their last compilation.

    Attributes
    ----------
    rows : int
        The number of coupling rows.
    relaxed : bool
        Whether integer variables of the original problem were relaxed.
    declaring_seconds : float
        The time spent on declarations that no solve has been charged for yet.
    """

    def __init__(self, name: str, sense: str) -> None:
        self.name = name
        self.sense = sense
        self.couplings: dict[str, Coupling] = {}
        self.registry = BlockRegistry()
        self.compiler = Compiler(sense)
        self.rows = 0
        self.relaxed = False
        self.declaring_seconds = 0.0
        self._used: set[str] = set()

    def add_coupling(self, name: str, sense: str, rhs: Any, labels: Iterable[Any] | None = None) -> None:
        """Declare a coupling, as `Model.add_coupling` does."""
        coupling = declare_coupling(name, sense, rhs, labels, self.rows)
        if name in self.couplings:
            raise ModelError(f"There are two couplings named {name!r}. Give each a name of its own.")
        self.couplings[name] = coupling
        self.rows += coupling.size

    def add(
        self,
        names: Any,
        objective: Any,
        constraints: Any,
        uses: Any,
        *,
        vectorised: bool,
        owners: Mapping[int, Ints] | None = None,
        labels: Mapping[int, str | Sequence[str]] | None = None,
        lowered: LoweredModel | None = None,
    ) -> None:
        """Declare some blocks, or raise `ModelError` and stay as before.

        `owners` and `labels` give, by variable id, the block and the key of each entry. `lowered` saves
        lowering the declaration again.
        """
        began, first = time.perf_counter(), len(self.registry.blocks)
        run = self.registry.checked_names(names)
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
            sense=self.sense,
            couplings=self.couplings,
            vectorised=vectorised,
            owners=owners,
            labels=labels,
        )
        self.registry.check_variables(declaration)
        self.compiler.add(declaration, name_of, lowered)
        self.registry.enter(run, declaration)
        self._used.update(use.coupling.name for use in declaration.uses)
        self.declaring_seconds += time.perf_counter() - began

    def compile(self) -> Compiled:
        """Return the model at its parameters' present values."""
        if not self.registry.blocks:
            raise ModelError(f"Model {self.name!r} has no blocks. Declare some with add_block or add_blocks.")
        for name in self.couplings:
            if name not in self._used:
                raise ModelError(
                    f"No block uses coupling {name!r}. Name it in a block's uses, or leave it out."
                )
        return self.compiler.compile(
            self.name, self.registry.names, list(self.couplings.values()), relaxed=self.relaxed
        )
