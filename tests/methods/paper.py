"""A small separable problem as plain arrays, on which the paper's formulas can be written out in NumPy."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import root

import sepdecomp as sd

M, N, R = 4, 2, 3
TOUCHES = np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 0, 1]])
"""Which block has a nonzero row of A_i. Its b_i is nonzero on the other rows too."""
HYPERBOLIC = (
    lambda s: np.where(s.real < 0, s / (1 - s), s + s**2),
    lambda s: np.where(s.real < 0, 1 / (1 - s) ** 2, 1 + 2 * s),
)
"""A penalty function with the four properties of section 4, and its derivative."""


def argmin(function, start):
    """Minimise a smooth convex function, by finding the zero of its complex-step gradient."""
    probes = 1e-30j * np.eye(start.size).reshape(-1, *start.shape)

    def gradient(flat):
        return np.array([function(flat.reshape(start.shape) + probe).imag for probe in probes]) * 1e30

    found = root(gradient, start.ravel(), method="lm", tol=1e-14).x
    assert np.abs(gradient(found)).max() < 1e-10
    return found.reshape(start.shape)


class Instance:
    """min sum h_i(y_i) with sum g_i(y_i) against `rhs`, where g_i(y) = A_i y - b_i + bend_i |y|^2.

    The first `equalities` rows are equalities. With `convex`, the others have a bend.
    """

    def __init__(self, equalities=R, convex=False, seed=1):
        draw = np.random.default_rng(seed).uniform
        self.inequality = np.arange(R) >= equalities
        self.curvature, self.slope = draw(1, 3, (M, N)), draw(-2, 2, (M, N))
        self.A, self.b = draw(-1, 1, (M, R, N)) * TOUCHES[:, :, None], draw(-0.3, 0.3, (M, R))
        self.bend = draw(0.1, 0.3, (M, R)) * TOUCHES * self.inequality * convex
        self.y0, self.lambda0 = draw(-1, 1, (M, N)), draw(0.05, 0.3, R)
        # The last row has slack where the costs are least, and the others do not.
        self.rhs = self.total(-self.slope / self.curvature) + np.array([-0.4, -0.5, 0.6])
        self.model = self._declared()
        # A bend makes a cone, and an interior-point solver's gap of 1e-12 leaves y with half those digits.
        self.accuracy = 1e-5 if convex else 1e-8

    def h(self, i, y):
        return self.curvature[i] @ y**2 / 2 + self.slope[i] @ y

    def g(self, i, y):
        return self.A[i] @ y - self.b[i] + self.bend[i] * (y @ y)

    def total(self, y, without=None):
        return sum(self.g(i, y[i]) for i in range(M) if i != without)

    def project(self, multipliers):
        return np.where(self.inequality & (multipliers.real < 0), 0, multipliers)

    def quadratic(self, multipliers, alpha, r):
        """lambda' r + alpha / 2 |r|^2, at the best slack of each inequality."""
        r = np.where(self.inequality & ((multipliers + alpha * r).real < 0), -multipliers / alpha, r)
        return np.sum(multipliers * r + alpha / 2 * r**2)

    def _declared(self):
        model = sd.Model()
        for j in range(R):
            model.add_coupling(f"row {j}", "<=" if self.inequality[j] else "==", self.rhs[j])
        for i in range(M):
            y, uses = cp.Variable(N, name="y"), {}
            for j in range(R):
                use = self.A[i, j] @ y - self.b[i, j] if TOUCHES[i, j] else -self.b[i, j]
                uses[f"row {j}"] = use + self.bend[i, j] * cp.sum_squares(y) if self.bend[i, j] else use
            cost = self.curvature[i] @ cp.square(y) / 2 + self.slope[i] @ y
            model.add_block(f"block {i}", cost, uses=uses)
        return model

    def after(self, method, passes, **options):
        """Return the y and the multipliers that the package reports after so many passes."""
        start = sd.Start(
            {f"row {j}": self.lambda0[j] for j in range(R)},
            {f"block {i}": {"y": self.y0[i]} for i in range(M)},
        )
        with warnings.catch_warnings(action="ignore", category=sd.SolveWarning):
            result = self.model.solve(
                method, start=start, callback=lambda record: record.passes == passes, **options
            )
        assert result.passes == passes
        return (
            np.array([result.values[f"block {i}"]["y"] for i in range(M)]),
            np.array([result.multipliers[f"row {j}"] for j in range(R)]),
        )
