"""How the kept solutions of kernel blocks move with the prices."""

from sepdecomp.subproblems.kernels.envelope import backward, factorise, forward, rate_of
from sepdecomp.subproblems.kernels.table import (
    DIAGONAL,
    FIRST_NONZERO,
    FIRST_USE,
    INEQUALITY,
    STEP,
    KernelSolutions,
    SubproblemArrays,
    Table,
    Work,
    extent,
)
from sepdecomp.utilities.arrays import Floats, Ints


def add_sensitivities(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    work: Work,
    blocks: Ints,
    entry_row: Ints,
    rows: int,
    amounts: Floats,
    places: Ints,
) -> int:
    """Add up a matrix H of order `rows`, where H + H' is minus the lifted use's derivative in the prices.

    If `places` is empty, `amounts` is the flat matrix. Otherwise the two receive its elements one by one,
    and their count is returned.
    """
    filled = 0
    for block in blocks:
        first, count, top, local = extent(table, block)
        free = 0
        for j in range(first, first + count):
            begin = table.link[j, FIRST_USE]
            end = table.link[j + 1, FIRST_USE]
            for k in range(begin, end):
                entry = table.use_entry[k]
                if _has_slack(table.use, k, subproblem, entry, solution.usage):
                    place = entry_row[entry] * (rows + 1)
                    filled = _emit(amounts, places, filled, place, 0.5 / subproblem.weight[entry])
            if solution.inverse_curvature[j] == 0 or begin == end:
                continue
            if local:
                work.free[free] = j
                free += 1
            else:
                pair = j, j, solution.inverse_curvature[j]
                filled = _add_pair(
                    table, subproblem, solution, pair, entry_row, rows, amounts, places, filled
                )
        if not free:
            continue
        for i in range(local):
            work.active[i] = not table.row[top + i, INEQUALITY] or solution.dual[top + i] > 0
        factorise(table, solution, work, block)
        for position in range(free):
            j = work.free[position]
            in_active_row = _dual_step(table, solution, work, block, j)
            for later in range(position, free if in_active_row else position + 1):
                other = work.free[later]
                move = solution.inverse_curvature[other] * (
                    (other == j) - (rate_of(table, work, other) if in_active_row else 0.0)
                )
                if move != 0:
                    pair = j, other, move
                    filled = _add_pair(
                        table, subproblem, solution, pair, entry_row, rows, amounts, places, filled
                    )
    return filled


def _add_pair(
    table: Table,
    subproblem: SubproblemArrays,
    solution: KernelSolutions,
    pair: tuple[int, int, float],
    entry_row: Ints,
    rows: int,
    amounts: Floats,
    places: Ints,
    filled: int,
) -> int:
    """Add the elements of two variables, of which one falls by `move` for a unit of cost on the other."""
    j, other, move = pair
    for k in range(table.link[j, FIRST_USE], table.link[j + 1, FIRST_USE]):
        rate = move * _rate(table.use, k, subproblem, table.use_entry[k], solution.usage, solution.value[j])
        row_start = entry_row[table.use_entry[k]] * rows
        for n in range(k if other == j else table.link[other, FIRST_USE], table.link[other + 1, FIRST_USE]):
            entry = table.use_entry[n]
            amount = rate * _rate(table.use, n, subproblem, entry, solution.usage, solution.value[other])
            filled = _emit(
                amounts, places, filled, row_start + entry_row[entry], amount / 2 if n == k else amount
            )
    return filled


def _dual_step(table: Table, solution: KernelSolutions, work: Work, block: int, j: int) -> bool:
    """Set the duals' step for a unit of cost on variable j, and say whether it is in any active row."""
    _, _, top, rows = extent(table, block)
    in_active_row = False
    for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
        in_active_row = in_active_row or work.active[table.nonzero_row[k]]
    if not in_active_row:
        return False
    for i in range(rows):
        work.row[i, STEP] = 0.0
    for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
        if work.active[table.nonzero_row[k]]:
            work.row[table.nonzero_row[k], STEP] = table.nonzero[k] * solution.inverse_curvature[j]
    forward(table, work, top, rows)
    for i in range(rows):
        pivot = work.factor[table.row[top + i, DIAGONAL]]
        work.row[i, STEP] = work.row[i, STEP] / pivot if pivot > 0 else 0.0
    backward(table, work, top, rows)
    return True


def _has_slack(use: Floats, k: int, subproblem: SubproblemArrays, entry: int, usage: Floats) -> bool:
    weight = subproblem.weight[entry]
    return (
        use[k, 1] != 0
        and weight > 0
        and subproblem.price[entry] + weight * (usage[entry] - subproblem.prox_center[entry]) <= 0
    )


def _rate(use: Floats, k: int, subproblem: SubproblemArrays, entry: int, usage: Floats, x: float) -> float:
    if use[k, 1] == 0:
        return use[k, 0]
    return 0.0 if _has_slack(use, k, subproblem, entry, usage) else use[k, 0] + use[k, 1] * x


def _emit(amounts: Floats, places: Ints, filled: int, place: int, amount: float) -> int:
    if len(places) == 0:
        amounts[place] += amount
        return filled
    amounts[filled] = amount
    places[filled] = place
    return filled + 1
