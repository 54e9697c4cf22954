"""What was found of a problem's blocks, in a form to show."""

from dataclasses import dataclass

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.reports.wording import counted
from sepdecomp.utilities.arrays import Ints


@dataclass(frozen=True, kw_only=True)
class Structure:
    """How a problem was cut into blocks. Printing it gives a sentence.

    Attributes
    ----------
    detected : bool
        Whether the coupling rows or shared variables were detected, rather than given.
    blocks, smallest, largest : int
        The number of blocks, and the fewest and most scalar variables in one.
    coupling_rows : int
        Not counting those that tie copies.
    shared, copies : int
        The number of scalar variables that blocks share, and of their copies.
    """

    detected: bool
    blocks: int
    smallest: int
    largest: int
    coupling_rows: int
    shared: int
    copies: int

    def __str__(self) -> str:
        sizes = counted(self.largest, "variable")
        if self.smallest < self.largest:
            sizes = f"{self.smallest:,} to {sizes}"
        text = (
            f"{counted(self.blocks, 'block')} of {sizes}, with {counted(self.coupling_rows, 'coupling row')}"
        )
        if self.shared:
            text += f" and {counted(self.shared, 'shared variable')}"
        return f"Detected {text}." if self.detected else f"Cut as given into {text}."


def summarised(owner: Ints, coupling_rows: int, shared: int, copies: int, detected: bool) -> Structure:
    """Return the structure of a model, given the block of each scalar variable."""
    sizes = np.bincount(owner)
    return Structure(
        detected=detected,
        blocks=len(sizes),
        smallest=int(sizes.min()),
        largest=int(sizes.max()),
        coupling_rows=coupling_rows,
        shared=shared,
        copies=copies,
    )


def no_structure(what: str, remedy: str) -> ModelError:
    """Return the error for a problem in which detection found nothing."""
    return ModelError(
        f"No block structure was found in {what}: no small set of rows or variables leaves two or more "
        f"balanced blocks when it is taken out. {remedy}"
    )
