"""The blocks of a model, by name."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import cvxpy as cp

from sepdecomp.errors import ModelError
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.records.block_names import Names

MAX_BLOCKS = 200_000_000


@dataclass(frozen=True, eq=False)
class Block:
    """One block. `index` is its place among those that were declared with it."""

    name: str
    index: int
    declaration: Declaration

    @property
    def variables(self) -> dict[str, cp.Variable]:
        """The variables of its declaration, by their keys in a result."""
        return dict(self.declaration.variables)

    def __repr__(self) -> str:
        return f"<Block {self.name!r}>"


class DeclaredBlocks(Mapping[str, Block]):
    """A read-only mapping from name to block, in declaration order."""

    def __init__(self) -> None:
        self._names = Names()
        self._declarations: list[Declaration] = []
        self._starts: list[int] = []

    def __getitem__(self, name: str) -> Block:
        position = self._names.position(name)
        if position is None:
            raise KeyError(name)
        number = bisect_right(self._starts, position) - 1
        return Block(self._names[position], position - self._starts[number], self._declarations[number])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{len(self):,} blocks>"


class BlockRegistry:
    """Keeps a model's block names and variables distinct."""

    def __init__(self) -> None:
        self.blocks = DeclaredBlocks()
        self.names = self.blocks._names
        self.declarations = self.blocks._declarations
        self._holders: dict[int, Declaration] = {}

    def checked_names(self, names: Any) -> int | list[str]:
        """Return a count or a list of names that the model does not have yet."""
        run: int | list[str]
        if isinstance(names, Integral) and not isinstance(names, bool):
            count = run = int(names)
        elif isinstance(names, str | bytes) or not isinstance(names, Iterable):
            raise ModelError(f"add_blocks needs a sequence of names or a count, not {names!r}.")
        else:
            count = len(names) if isinstance(names, range) else len(names := list(names))
        if not 0 < count <= MAX_BLOCKS - len(self.names):
            raise ModelError(f"add_blocks got {count:,} blocks; a model holds from 1 to {MAX_BLOCKS:,}.")
        if not isinstance(names, Integral):
            run = [_checked_name(name) for name in names]
        if (clash := self.names.first_clash(run)) is not None:
            raise ModelError(f"There are two blocks named {clash!r}. Give each block a name of its own.")
        return run

    def check_variables(self, declaration: Declaration) -> None:
        """Refuse a declaration that has a variable of an earlier one."""
        for key, variable in declaration.variables.items():
            if variable.id in self._holders:
                other = self._holders[variable.id].title
                raise ModelError(
                    f"{declaration.title} shares the variable {key!r} with {other[0].lower()}{other[1:]}. "
                    "Give each its own variable and link them with a coupling, or let sd.decompose do that."
                )

    def holds(self, variable: cp.Variable) -> bool:
        """Say whether a block has this variable."""
        return variable.id in self._holders

    def enter(self, declaration: Declaration, *names: int | list[str]) -> None:
        """Add a checked declaration, with the counts or lists that name its blocks."""
        self.blocks._starts.append(len(self.names))
        for each in names:
            self.names.extend(each)
        self.declarations.append(declaration)
        self._holders.update((variable.id, declaration) for variable in declaration.variables.values())


def _checked_name(name: Any) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral | tuple) or name == "":
        raise ModelError(f"A block's name must be a non-empty string or a whole number, not {name!r}.")
    return str(name)
