"""Runs a stretch of an incremental pass over kernel blocks."""

from sepdecomp.methods.incremental.iteration import Ledger, Posed, pose, post
from sepdecomp.subproblems.kernels.block import solve_block
from sepdecomp.subproblems.kernels.table import FIRST_VARIABLE, SOLVED, Answers, Asked, Table, Work
from sepdecomp.utilities.arrays import Bools, Ints


def sweep_blocks(
    table: Table,
    answers: Answers,
    work: Work,
    takes: Bools,
    ledger: Ledger,
    posed: Posed,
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
        asked = Asked(posed.price, posed.weight, posed.target, posed.penalty, -first, True)
        if solve_block(table, asked, answers, work, block) != SOLVED:
            break
        post(ledger, block, position, posed, answers.usage[first:])
        budget -= 1 + table.block[block + 1, FIRST_VARIABLE] - table.block[block, FIRST_VARIABLE]
        position += 1
    return position
