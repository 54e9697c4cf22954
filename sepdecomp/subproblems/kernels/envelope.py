"""The L D L' factorisation of a block's dual Hessian on its active rows, stored by envelope.

Element (i, k) is at ``row[i, DIAGONAL] - i + k``. See George and Liu, Computer Solution of Large Sparse
Positive Definite Systems (1981), chapter 4.
"""

from sepdecomp.subproblems.kernels.table import (
    DIAGONAL,
    ENVELOPE,
    FIRST_NONZERO,
    STEP,
    KernelSolutions,
    Table,
    Work,
    extent,
)

DEPENDENT = 1e-12
"""A pivot this small beside its diagonal marks a row that depends on those before it."""
CANCELLED = 1e-15
"""A sum this small beside its terms is zero."""


def factorise(table: Table, solution: KernelSolutions, work: Work, block: int) -> None:
    """Factor ``A diag(inverse_curvature) A'`` on the active rows. A dependent row gets a pivot of zero."""
    first, count, top, rows = extent(table, block)
    factor = work.factor
    row = table.row
    for at in range(row[top + rows - 1, DIAGONAL] + 1):
        factor[at] = 0.0
    for j in range(first, first + count):
        inverse_curvature = solution.inverse_curvature[j]
        if inverse_curvature > 0:
            begin = table.link[j, FIRST_NONZERO]
            for k in range(begin, table.link[j + 1, FIRST_NONZERO]):
                i = table.nonzero_row[k]
                if work.active[i]:
                    base = row[top + i, DIAGONAL] - i
                    scaled = inverse_curvature * table.nonzero[k]
                    for other in range(begin, k + 1):
                        if work.active[table.nonzero_row[other]]:
                            factor[base + table.nonzero_row[other]] += scaled * table.nonzero[other]
    for i in range(rows):
        if not work.active[i]:
            continue
        base = row[top + i, DIAGONAL] - i
        start = row[top + i, ENVELOPE]
        for k in range(start, i):
            if work.active[k]:
                above = row[top + k, DIAGONAL] - k
                for inner in range(max(start, row[top + k, ENVELOPE]), k):
                    factor[base + k] -= factor[base + inner] * factor[above + inner]
        pivot = factor[base + i]
        for k in range(start, i):
            scaled = factor[base + k]
            earlier = factor[row[top + k, DIAGONAL]]
            factor[base + k] = scaled / earlier if earlier > 0 else 0.0
            pivot -= scaled * factor[base + k]
        factor[base + i] = pivot if pivot > DEPENDENT * factor[base + i] else 0.0


def forward(table: Table, work: Work, top: int, rows: int) -> None:
    """Multiply the step by the inverse of L."""
    for i in range(rows):
        if work.active[i]:
            base = table.row[top + i, DIAGONAL] - i
            for k in range(table.row[top + i, ENVELOPE], i):
                work.row[i, STEP] -= work.factor[base + k] * work.row[k, STEP]


def backward(table: Table, work: Work, top: int, rows: int) -> None:
    """Multiply the step by the inverse of L'."""
    for i in range(rows - 1, -1, -1):
        if work.row[i, STEP] != 0:
            base = table.row[top + i, DIAGONAL] - i
            for k in range(table.row[top + i, ENVELOPE], i):
                work.row[k, STEP] -= work.factor[base + k] * work.row[i, STEP]


def rate_of(table: Table, work: Work, j: int) -> float:
    """Return how fast variable j's linear cost changes along the step."""
    rate = terms = 0.0
    for k in range(table.link[j, FIRST_NONZERO], table.link[j + 1, FIRST_NONZERO]):
        part = table.nonzero[k] * work.row[table.nonzero_row[k], STEP]
        rate += part
        terms += abs(part)
    return rate if abs(rate) > CANCELLED * terms else 0.0
