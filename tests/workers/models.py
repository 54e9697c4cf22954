"""Small models, and the comparison of two results."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import sepdecomp as sd


def mixed(count=6):
    """Strongly convex blocks of unequal size under an equality and an inequality, for kernels and solvers."""
    generator, model = np.random.default_rng(0), sd.Model("mixed")
    model.add_coupling("demand", "==", [count, 0.8 * count])
    model.add_coupling("cap", "<=", 0.7 * count)
    for i in range(count):
        x = cp.Variable(2 + i % 2, name="x")
        cost = generator.uniform(1, 2, x.size) @ cp.square(x - generator.uniform(0, 2, x.size))
        constraints = [x >= 0, x <= 3] + ([cp.sum(x) <= 2.5] if i % 3 == 1 else [])
        model.add_block(
            f"b{i}", cost, constraints, uses={"demand": x[:2], "cap": (0.4 + 0.6 * (i % 2)) * x[0]}
        )
    return model


AIMS = np.array([each + each.T for each in np.random.default_rng(1).normal(size=(4, 3, 3))])


def semidefinite():
    """The nearest semidefinite matrices whose traces share a budget."""
    model = sd.Model("covariances")
    model.add_coupling("trace", "==", len(AIMS))
    for i, aim in enumerate(AIMS):
        matrix = cp.Variable((3, 3), PSD=True, name="x")
        model.add_block(f"b{i}", cp.sum_squares(matrix - aim), uses={"trace": cp.trace(matrix)})
    return model


def linear(count=6):
    """Linear costs, on which the gradient methods report an average."""
    model, x = sd.Model("linear"), cp.Variable(count, name="x")
    model.add_coupling("demand", "==", count / 2 + 0.3)
    model.add_blocks(count, np.arange(1.0, count + 1) @ x, [x >= 0, x <= 1], uses={"demand": cp.sum(x)})
    return model


def optimum(model):
    return model.to_cvxpy().solve(solver="CLARABEL")


def assert_same(result, expected, tolerance=1e-7):
    assert (result.status, result.passes) == (expected.status, expected.passes)
    for part in (
        lambda each: each.history.column("objective"),
        lambda each: each.history.column("violation"),
        lambda each: each.history.column("bound"),
        lambda each: each.history.column("block_solves"),
        lambda each: each.row_multipliers,
        lambda each: each.value_table.data,
    ):
        np.testing.assert_allclose(part(result), part(expected), rtol=tolerance, atol=tolerance)


def assert_nearest_matrices(result, alone, same_passes):
    """Check `semidefinite` against its closed form, and its first passes against those in one process.

    Later passes may differ by the solver's accuracy, since a rebuilt solver scales its data afresh.
    """
    roots, vectors = np.linalg.eigh(AIMS)
    shift = brentq(lambda each: np.maximum(roots - each, 0).sum() - len(AIMS), -10, 10)
    exact = vectors * np.maximum(roots - shift, 0)[:, None, :] @ vectors.transpose(0, 2, 1)
    least = np.sum((exact - AIMS) ** 2)
    for each in result, alone:
        found = np.array([each.values[f"b{i}"]["x"] for i in range(len(AIMS))])
        assert abs(each.objective - least) <= 1e-6 * least
        # The Lagrangian is strongly convex, so the gap and the priced violation bound the distance.
        assert np.sum((found - exact) ** 2) <= 2e-6 * least
    for field in "objective", "violation":
        first = [each.history.column(field)[:same_passes] for each in (result, alone)]
        np.testing.assert_allclose(*first, rtol=1e-12, atol=1e-12)
