"""One small model in each format: two plants that share a market and an ore mine, and a spot purchase."""

import cvxpy as cp

MPS = """\
* Two plants
NAME          PLANTS
OBJSENSE
    MAX
ROWS
 N  profit
 L  north
 G  mix
 L  south
 E  ore
 L  market
COLUMNS
    a1        profit             3.0   north              1.0
    a1        mix                1.0   ore                2.0
    a1        market             1.0
    a2        profit             2.0   north              1.0
    a2        mix               -1.0   ore                1.0
    b1        profit             4.0   south              2.0
    b1        ore                1.0   market             1.0
    b2        profit             1.0   south              1.0
    b2        ore                1.0
    spot      profit            -0.5   ore               -1.0
RHS
    RHS       profit           -10.0   north              4.0
    RHS       mix               -1.0   south              6.0
    RHS       ore                7.0   market             3.5
RANGES
    RNG       market             2.0
BOUNDS
 UP BND       b2                 1.5
 UP BND       spot               9.0
ENDATA
"""

LP = """\
\\ Two plants
Maximize
 profit: 3 a1 + 2 a2 + 4 b1 + b2 - 0.5 spot + 10
Subject To
 north: a1 + a2 <= 4
 mix: a1 - a2 >= -1
 south: 2 b1 + b2 <= 6
 ore: 2 a1 + a2 + b1 + b2 - spot = 7
 market: a1 + b1 <= 3.5
Bounds
 b2 <= 1.5
 spot <= 9
End
"""

DEC = """\
\\ Two plants
PRESOLVED
0
NBLOCKS
2
BLOCK 1
north
mix
BLOCK 2
south
MASTERCONSS
ore
market
"""


def by_hand():
    """Return the same model in CVXPY, solved, with its variables and its ore constraint."""
    x = {name: cp.Variable(nonneg=True) for name in ("a1", "a2", "b1", "b2", "spot")}
    a1, a2, b1, b2, spot = x.values()
    ore = 2 * a1 + a2 + b1 + b2 - spot == 7
    limits = [a1 + a2 <= 4, a1 - a2 >= -1, 2 * b1 + b2 <= 6, ore, a1 + b1 <= 3.5, b2 <= 1.5, spot <= 9]
    problem = cp.Problem(cp.Maximize(3 * a1 + 2 * a2 + 4 * b1 + b2 - 0.5 * spot + 10), limits)
    problem.solve(cp.HIGHS)
    return problem, x, ore


def numbers(found):
    """Return what was read of a file, in a form to compare."""
    arrays = found.cost, found.matrix.toarray(), found.row_lower, found.row_upper, found.lower, found.upper
    return found.sense, found.constant, found.rows, found.columns, [array.tolist() for array in arrays]


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)
