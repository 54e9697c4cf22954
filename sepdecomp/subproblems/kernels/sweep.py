"""Runs a stretch of an incremental pass over kernel blocks."""

from sepdecomp.methods.incremental.iteration import IterationArrays, PosedSubproblem, pose, post
from sepdecomp.subproblems.kernels.block import solve_block
from sepdecomp.subproblems.kernels.table import FIRST_VARIABLE, SOLVED, Answers, SubproblemArrays, Table, Work
from sepdecomp.utilities.arrays import Bools, Ints


def sweep_blocks(
    table: Table,
    answers: Answers,
    work: Work,
    takes: Bools,
    ledger: IterationArrays,
    posed: PosedSubproblem,
    order: Ints,
    position: int,
    budget: int,
) -> int:
    """Go on from `position` for about `budget` variables, or to the first block that has no answer here.

    Returns the position reached.
    """
    while position < len(order) and budget > 0 and takes[order[position]]:
        block = order[position]
        first = ledger.start[block]
        pose(ledger, block, position, posed)
        asked = SubproblemArrays(posed.price, posed.weight, posed.prox_center, posed.penalty, -first, True)
        if solve_block(table, asked, answers, work, block) != SOLVED:
            break
        post(ledger, block, position, posed, answers.usage[first:])
        budget -= 1 + table.block[block + 1, FIRST_VARIABLE] - table.block[block, FIRST_VARIABLE]
        position += 1
    return position
