"""Both ADMM forms against the paper's boxes, written out in NumPy, and their self-tuned forms."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from tests.checking import slow, solved_right, stopped

BLOCKS, ROWS, SIZE = 4, 3, 2


class Quadratics:
    """Blocks with the cost |y - c|^2 d / 2 and no limits, so that each minimisation is a linear solve."""

    def __init__(self, sparse):
        rng = np.random.default_rng(1)
        self.A = rng.normal(size=(BLOCKS, ROWS, SIZE))
        if sparse:
            self.A[0, 0] = self.A[1, 0] = self.A[2, 1] = 0.0
        self.b, self.rhs = rng.normal(size=(BLOCKS, ROWS)), rng.normal(size=ROWS)
        self.c, self.d = rng.normal(size=(BLOCKS, SIZE)), rng.uniform(0.5, 2, BLOCKS)
        self.y0, self.lambda0 = rng.normal(size=(BLOCKS, SIZE)), rng.normal(size=ROWS)
        self.model = sd.Model()
        self.model.add_coupling("rows", "==", self.rhs)
        for i in range(BLOCKS):
            y = cp.Variable(SIZE, name="y")
            cost = self.d[i] / 2 * cp.sum_squares(y - self.c[i])
            self.model.add_block(str(i), cost, uses={"rows": self.A[i] @ y - self.b[i]})

    def used(self, y):
        return np.einsum("ijk,ik->ij", self.A, y)

    def residual(self, y):
        return (self.used(y) - self.b).sum(axis=0) - self.rhs

    def minimisers(self, multipliers, alpha, targets):
        """Minimise h_i + lambda' A_i y + alpha / 2 |A_i y - target_i|^2 for each i."""
        return np.array(
            [
                np.linalg.solve(d * np.eye(SIZE) + alpha * A.T @ A, d * c + A.T @ (alpha * z - multipliers))
                for A, c, d, z in zip(self.A, self.c, self.d, targets, strict=True)
            ]
        )

    def ours(self, method, passes, **options):
        start = sd.Start({"rows": self.lambda0}, {str(i): {"y": y} for i, y in enumerate(self.y0)})
        result = stopped(self.model, "pass_limit", method, max_passes=passes, start=start, **options)
        return np.array([result.values[str(i)]["y"] for i in range(BLOCKS)]), result.multipliers["rows"]


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize("step", [0.7, lambda k: 2 / (1 + k)], ids=["constant", "falling"])
@pytest.mark.parametrize("sparse", [False, True])
def test_admm_is_the_papers_iteration(sparse, step, backend):
    case = Quadratics(sparse)
    y, multipliers = case.y0, case.lambda0
    for k in range(4):
        alpha = step(k) if callable(step) else step
        y = case.minimisers(multipliers, alpha, case.used(y) - case.residual(y) / BLOCKS)
        multipliers = multipliers + alpha / BLOCKS * case.residual(y)
        assert_same(case.ours(sd.ADMM(step=step), k + 1, backend=backend), (y, multipliers))


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize("sparse", [False, True])
def test_scaled_admm_is_the_papers_iteration(sparse, backend):
    case, alpha = Quadratics(sparse), 0.7
    blocks_per_row = (case.A != 0).any(axis=2).sum(axis=0)
    multipliers, z = case.lambda0, case.used(case.y0) - case.residual(case.y0) / blocks_per_row
    for k in range(4):
        y = case.minimisers(multipliers, alpha, z)
        moved = multipliers + alpha / blocks_per_row * case.residual(y)
        multipliers, z = moved, case.used(y) + (multipliers - moved) / alpha
        assert_same(case.ours(sd.ScaledADMM(step=alpha), k + 1, backend=backend), (y, multipliers))


def test_the_two_forms_coincide_only_where_every_block_touches_every_row():
    dense, sparse = Quadratics(False), Quadratics(True)
    assert_same(dense.ours(sd.ADMM(step=0.7), 9), dense.ours(sd.ScaledADMM(step=0.7), 9))
    assert (
        np.abs(sparse.ours(sd.ADMM(step=0.7), 9)[1] - sparse.ours(sd.ScaledADMM(step=0.7), 9)[1]).max() > 1e-3
    )


@pytest.mark.parametrize("method", [sd.ADMM(step=1.0), sd.ScaledADMM(step=1.0)])
def test_a_literal_step_serves_inequalities(method):
    solved_right(problems.bandwidth(10), method)


@pytest.mark.parametrize("method", ["admm", "admm-scaled"])
@pytest.mark.parametrize(
    "build", [problems.dispatch, problems.bandwidth, *slow(problems.cluster, problems.charging)]
)
def test_self_tuned_forms_solve_the_allocation_problems(build, method):
    assert solved_right(build(12), method).passes < 500
