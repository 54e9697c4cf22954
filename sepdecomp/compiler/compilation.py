"""Compiles declarations as they come, and again only when one of their parameters has changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sepdecomp.compiler.canonical import canonicalised
from sepdecomp.compiler.cvxpy_internals import has_value, stored_entries
from sepdecomp.compiler.lowered import LoweredModel, joined
from sepdecomp.compiler.lowering import lower
from sepdecomp.compiler.partition import NotSeparableError, Partition, check_separable, partition
from sepdecomp.compiler.program import ScaledProgram, sized
from sepdecomp.errors import ModelError
from sepdecomp.modeling.couplings import Coupling
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.modeling.printing import quoted
from sepdecomp.records.block_names import Names
from sepdecomp.records.tables import CouplingInfo
from sepdecomp.utilities.arrays import Floats


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model ready to solve, and what it takes to give the solution in the user's terms."""

    name: str
    sense: str
    names: Names
    couplings: tuple[CouplingInfo, ...]
    declarations: tuple[Declaration, ...]
    partition: Partition
    program: ScaledProgram
    row_sign: Floats
    """-1 on the rows of ``>=`` couplings, which the program holds negated, and 1 elsewhere."""

    @property
    def sign(self) -> float:
        """The factor between the user's objective and the program's."""
        return -1.0 if self.sense == "maximize" else 1.0

    def locate(self, row: int) -> tuple[CouplingInfo, int]:
        """Return the coupling of one of the program's rows, and its place there."""
        coupling = next(coupling for coupling in self.couplings if row < coupling.rows.stop)
        return coupling, row - coupling.first_row


@dataclass(eq=False)
class _Entry:
    declaration: Declaration
    name_of: Callable[[int], str]
    lowered: LoweredModel | None = None
    values: list[Floats] | None = None

    def present_values(self) -> list[Floats]:
        return [stored_entries(each) for each in self.declaration.parameters if has_value(each)]

    def is_current(self) -> bool:
        if self.values is None or not self.declaration.parameters:
            return self.values is not None
        values = self.present_values()
        return len(values) == len(self.values) and all(map(np.array_equal, values, self.values))


class Compiler:
    """The lowered declarations of one model, and its last compilation."""

    def __init__(self, sense: str) -> None:
        self._sense = sense
        self._entries: list[_Entry] = []
        self._partition: Partition | None = None
        self._program: ScaledProgram | None = None
        self._rhs = np.zeros(0)
        self._relaxed = False

    def add(
        self, declaration: Declaration, name_of: Callable[[int], str], lowered: LoweredModel | None = None
    ) -> None:
        """Take a declaration, or raise `ModelError` and stay as before. `lowered` serves until stale."""
        entry = _Entry(declaration, name_of, lowered)
        if lowered is not None:
            entry.values = entry.present_values()
        elif all(map(has_value, declaration.parameters)):
            self._refresh(entry)
        self._entries.append(entry)
        self._partition = None

    def is_stale(self) -> bool:
        """Say whether a parameter has changed since its declaration was last read."""
        return not all(entry.is_current() for entry in self._entries)

    def lowered(self) -> LoweredModel:
        """Return all the declarations side by side, at the parameters' present values."""
        for entry in self._entries:
            self._refresh(entry)
        return joined([entry.lowered for entry in self._entries if entry.lowered is not None])

    def compile(
        self, name: str, names: Names, couplings: Sequence[Coupling], *, relaxed: bool = False
    ) -> Compiled:
        """Return the model at its parameters' present values, without integrality if `relaxed`."""
        for entry in self._entries:
            self._refresh(entry)
        info = tuple(CouplingInfo(c.name, c.sense, c.current_rhs(), c.labels, c.first_row) for c in couplings)
        sense = np.repeat(
            [coupling.sense for coupling in info], [coupling.rhs.size for coupling in info] or 0
        )
        row_sign = np.array([-1.0, 1.0])[(sense != ">=").astype(int)] if info else np.zeros(0)
        rhs = row_sign * np.concatenate([np.zeros(0), *(coupling.rhs.ravel() for coupling in info)])
        if self._partition is None or len(rhs) != len(self._rhs) or relaxed != self._relaxed:
            lowered = canonicalised(self.lowered())
            if relaxed:
                lowered = replace(lowered, integer=lowered.integer[:0])
            self._partition = partition(lowered, len(rhs))
            self._program = None
            self._relaxed = relaxed
        if self._program is None or not np.array_equal(rhs, self._rhs):
            inequality = sense != "==" if info else np.zeros(0, dtype=bool)
            self._program = sized(self._partition, rhs, inequality)
            self._rhs = rhs
        declarations = tuple(entry.declaration for entry in self._entries)
        return Compiled(
            name, self._sense, Names(names.runs), info, declarations, self._partition, self._program, row_sign
        )

    def _refresh(self, entry: _Entry) -> None:
        declaration = entry.declaration
        if entry.is_current():
            return
        lowered = lower(declaration, self._sense)
        if declaration.count > 1:
            # Single blocks wait, so that one call of CVXPY serves them all.
            lowered = canonicalised(lowered)
            try:
                check_separable(lowered)
            except NotSeparableError as error:
                first, second = map(entry.name_of, error.blocks)
                sources = error.source if isinstance(error.source, list) else [error.source]
                raise ModelError(
                    f"{declaration.title}: {' or '.join(map(quoted, sources[:3]))} ties blocks {first!r} and "
                    f"{second!r} together. Make it a coupling, give it to add_objective, or apply it to each "
                    "block along the other axes."
                ) from None
        entry.lowered = lowered
        entry.values = entry.present_values()
        self._partition = None
