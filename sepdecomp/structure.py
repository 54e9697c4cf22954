"""A model's block structure, in a form to show."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sepdecomp.compiler.compilation import Compiled
from sepdecomp.compiler.model_data import Partitioning
from sepdecomp.errors import ModelError
from sepdecomp.methods.auto import choose
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.reports.wording import counted
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.kernels.tabulation import survey
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.subproblems.routes import semidefinite_block
from sepdecomp.utilities.arrays import Ints

DOMINANT_SHARE = 0.8
"""A block with this share of the variables takes nearly as long to solve as the whole problem."""

_OPENINGS = {"declared": "Declared as", "given": "Partitioned as given into", "detected": "Detected"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Structure:
    """A model's blocks and border. Printing it gives a few sentences, and its `repr` adds all `routes`.

    Attributes
    ----------
    sizes : array
        The number of scalar variables of each block, with its copies of shared ones.
    coupling_rows : int
        Not counting the one row of each copy.
    blocks, smallest, largest, shared, copies : int
    detected : bool
    rewrites, routes : tuple of str
    """

    sizes: Ints
    coupling_rows: int
    _partitioning: Partitioning
    _compile: Callable[[], Compiled]

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self.sizes)

    @property
    def smallest(self) -> int:
        """The fewest scalar variables of a block, other than the one that rewrites added."""
        return int(self._own_sizes.min()) if len(self._own_sizes) else 0

    @property
    def largest(self) -> int:
        """The most scalar variables of a block."""
        return int(self.sizes.max(initial=0))

    @property
    def detected(self) -> bool:
        """Whether the coupling rows and shared variables were detected, rather than given."""
        return self._partitioning.origin == "detected"

    @property
    def shared(self) -> int:
        """The number of scalar variables that blocks share."""
        return self._partitioning.shared

    @property
    def copies(self) -> int:
        """The number of copies of shared variables. Each has a coupling row that holds it to its original."""
        return self._partitioning.copies

    @property
    def rewrites(self) -> tuple[str, ...]:
        """A sentence for each function across blocks that was rewritten."""
        return self._partitioning.rewrites

    @cached_property
    def routes(self) -> tuple[str, ...]:
        """Sentences on how the blocks will be solved. The model is compiled to find that out."""
        if self._compiled is None:
            return ("The route is known once the model can be compiled.",)
        return (*_usual_routes(self._compiled), *_slow_routes(self._compiled))

    @cached_property
    def _compiled(self) -> Compiled | None:
        try:
            return self._compile()
        except ModelError:
            return None  # A parameter has no value yet, or a coupling no user.

    @property
    def _own_sizes(self) -> Ints:
        master = self._partitioning.master
        return self.sizes if master is None else np.delete(self.sizes, master)

    @cached_property
    def summary(self) -> str:
        """One sentence on the blocks and the border."""
        sizes = counted(self.largest, "variable")
        if self.smallest < self.largest:
            sizes = f"{self.smallest:,} to {sizes}"
        text = f"{_OPENINGS[self._partitioning.origin]} {counted(len(self._own_sizes), 'block')} of {sizes}"
        if self._partitioning.master is not None:
            text += " and one for totals"
        text += f", with {counted(self.coupling_rows, 'coupling row')}"
        if self.shared:
            text += (
                f" and {counted(self.shared, 'shared variable')}, whose copies take "
                f"{counted(self.copies, 'more row')}"
            )
        return f"{text}."

    def imbalance(self) -> str | None:
        """Return a sentence on the one block that holds most of the variables, if there is one."""
        share = self.largest / max(int(self.sizes.sum()), 1)
        if self.blocks < 2 or share < DOMINANT_SHARE:
            return None
        text = f"One block holds {min(share, 0.99):.0%} of the variables, so decomposing gains little."
        main_link = self._partitioning.main_link
        return text if main_link is None else f"{text} Its main link is {main_link()}."

    def _remarks(self) -> list[str]:
        return [*self.rewrites, *filter(None, [self.imbalance()])]

    def __str__(self) -> str:
        slow = [] if self._compiled is None else _slow_routes(self._compiled)
        return "\n".join([self.summary, *self._remarks(), *slow])

    def __repr__(self) -> str:
        return "\n".join([self.summary, *self._remarks(), *self.routes])


def _usual_routes(compiled: Compiled) -> list[str]:
    program = compiled.program
    if program.form.integer.any():
        return []
    with closing(LocalBlocks(program, Backend())) as blocks:
        chosen, reason = choose(blocks.routes(), warm=False)
    fitting = int(survey(program.form)[0].sum())
    others = "" if fitting == program.form.blocks else " The others each take a call of a general solver."
    return [
        f"auto starts with {chosen}: {reason}.",
        f"For methods that solve each block, kernels suit {fitting:,} of {program.form.blocks:,}.{others}",
    ]


def _slow_routes(compiled: Compiled) -> list[str]:
    form = compiled.program.form
    sentences = []
    if form.integer.any():
        blocks = np.unique(form.owner[form.integer])
        sentences.append(
            f"Integer variables make {counted(len(blocks), 'block')} slow, the first being "
            f"{compiled.names[int(blocks[0])]!r}: each solve of one is a search."
        )
    if (block := semidefinite_block(compiled.program)) is not None:
        sentences.append(
            f"Block {compiled.names[block]!r} has a semidefinite cone, which is slow: the interior-point "
            "method does not take it, so a conic solver gets the whole model, or each such block every pass."
        )
    return sentences


def block_sizes(declarations: Sequence[Declaration], blocks: int) -> Ints:
    """Return the number of scalar variables of each block."""
    sizes = np.zeros(blocks, dtype=np.int64)
    first = 0
    for declaration in declarations:
        own = sizes[first : first + declaration.count]
        for variable in declaration.variables.values():
            if declaration.owners is None:
                own += variable.size // declaration.count
            else:
                np.add.at(own, declaration.owner_of(variable), 1)
        first += declaration.count
    return sizes
