"""The Schur complement in lanes, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse as sp

from sepdecomp.subproblems.lanes.solver import LaneFactor


def bordered(random, counts, border, links):
    """Return a quasi-definite matrix with so many blocks of each of some patterns, its signs and blocks."""
    patterns = []
    for count in counts:
        size = random.integers(1, 12)
        linked = random.random((size, links)) < 0.3
        patterns += [(random.random((size, size)) < 0.25, linked, random.choice([-1, 1], size))] * count
    block = np.concatenate([np.full(len(each[2]), k) for k, each in enumerate(patterns)] + [[-1] * border])
    sign = np.concatenate([each[2] for each in patterns] + [random.choice([-1, 1], border)])
    filled = np.zeros((len(block), len(block)), dtype=bool)
    for k, (inner, linked, _) in enumerate(patterns):
        filled[np.ix_(block == k, block == k)] = inner
        filled[np.ix_(block == k, len(block) - 1 - random.choice(border, links, replace=False))] = linked
    filled[np.ix_(block < 0, block < 0)] = random.random((border, border)) < 1 / max(border, 1)
    matrix = np.triu(filled, 1) * random.normal(size=filled.shape)
    matrix += matrix.T
    matrix += np.diag(sign * (0.1 + (np.abs(matrix) * (sign == sign[:, None])).sum(axis=1)))
    # Blocks are interleaved with each other and with the border.
    order = np.argsort(
        np.concatenate([np.sort(random.random((block == k).sum())) for k in dict.fromkeys(block)])
    )
    return matrix[np.ix_(order, order)], sign[order], block[order]


@pytest.mark.parametrize(
    ("counts", "border", "links"),
    [
        ([1], 0, 0),
        ([9, 2, 1], 0, 0),
        ([8, 5, 1, 3], 4, 4),
        ([7, 7], 6, 2),
        ([30, 11], 90, 2),
        ([1] * 9, 5, 3),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_it_solves_what_numpy_solves(counts, border, links, seed):
    random = np.random.default_rng(seed)
    matrix, sign, block = bordered(random, counts, border, links)
    upper = sp.csc_array(np.triu(matrix))
    system = LaneFactor(upper, sign, block)
    for _ in range(2):
        scale = random.uniform(0.5, 2, len(sign))
        matrix = scale * matrix * scale[:, None]
        assert system.factor(sp.csc_array(np.triu(matrix)).data)
        rhs = random.normal(size=len(sign))
        np.testing.assert_allclose(system.solve(rhs), np.linalg.solve(matrix, rhs), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("pivot", [-1e3, np.nan])
def test_a_bad_pivot_is_reported_and_leaves_no_trace(pivot):
    matrix, sign, block = bordered(np.random.default_rng(0), [6], 2, 2)
    upper = sp.csc_array(np.triu(matrix))
    system = LaneFactor(upper, sign, block)
    node = np.flatnonzero(block == 5)[0]
    values = upper.data.copy()
    values[upper.indptr[node + 1] - 1] = sign[node] * pivot
    assert not system.factor(values)
    assert system.factor(upper.data)
    np.testing.assert_allclose(system.solve(matrix.sum(axis=1)), 1.0)
