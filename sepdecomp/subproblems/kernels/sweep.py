"""Runs a part of an incremental pass over kernel blocks, with the lazy updates fused to the solves."""

from sepdecomp.methods.incremental.lazy import (
    IterationArrays,
    PosedSubproblem,
    form_subproblem,
    update_multipliers,
)
from sepdecomp.subproblems.kernels.block import solve_block
from sepdecomp.subproblems.kernels.table import (
    FIRST_VARIABLE,
    SOLVED,
    KernelSolutions,
    SubproblemArrays,
    Table,
    Work,
)
from sepdecomp.utilities.arrays import Bools, Ints


def sweep_blocks(
    table: Table,
    answers: KernelSolutions,
    work: Work,
    takes: Bools,
    arrays: IterationArrays,
    buffer: PosedSubproblem,
    order: Ints,
    position: int,
    budget: int,
) -> int:
    """Go on from `position` for about `budget` variables, or to the first block that no kernel solves.

    Returns the position reached.
    """
    while position < len(order) and budget > 0 and takes[order[position]]:
        block = order[position]
        first = arrays.start[block]
        form_subproblem(arrays, block, position, buffer)
        subproblem = SubproblemArrays(
            buffer.price, buffer.weight, buffer.prox_center, buffer.penalty, -first, True
        )
        if solve_block(table, subproblem, answers, work, block) != SOLVED:
            break
        update_multipliers(arrays, block, position, buffer, answers.usage[first:])
        budget -= 1 + table.block[block + 1, FIRST_VARIABLE] - table.block[block, FIRST_VARIABLE]
        position += 1
    return position
