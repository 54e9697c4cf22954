"""The smooth, possibly curved set g(x) = 0 of the local proximal methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_vector, call, check_callable
from sepdecomp.finite_sum.functions.domains import Domain
from sepdecomp.utilities.arrays import Floats

MAX_PROJECTIONS, MIN_CONTRACTION = 100, 0.9
"""Projections on tangent planes go on while each move is at most this share of the last."""
ROUNDING, ACCEPTABLE = 1e-14, 1e-10
"""The relative move at which they end, and the largest that counts as converged if they stall."""
NUDGE = 1e-3
"""The relative size of the random move from which a search starts."""
SECOND_ORDER_CORRECTIONS = 6
"""Newton's method takes a point near the set to rounding in this many steps."""
MAX_TURN = 0.1
"""The set counts as flat as long as its normals turn by less than this."""

_NO_POINT = (
    "Found no point nearby that meets the equality. Check that it can hold and that its "
    "jacobian is right, or start nearer to it."
)


class Equality(Domain):
    """The set ``value(x) == 0``, which need not be convex.

    Parameters
    ----------
    value : callable
        ``value(x)`` is g(x), a number or a vector of r entries.
    jacobian : callable
        ``jacobian(x)`` is its derivative, r by n.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> circle = fs.Equality(lambda x: x @ x - 1, lambda x: 2 * x)
    >>> height = fs.Component(lambda x: 3 * x[0] + 4 * x[1], lambda x: [3, 4])
    >>> fs.minimize(height, [-1, 0], "local-iap", domain=circle).x.round(3)
    array([-0.6, -0.8])
    """

    accuracy = 1e-13

    def __init__(self, value: Callable[[Floats], Any], jacobian: Callable[[Floats], Any]) -> None:
        check_callable("An equality's value", value)
        check_callable("An equality's jacobian", jacobian)
        self.value = value
        self.jacobian = jacobian

    def _residual(self, x: Floats) -> Floats:
        return as_vector("The value of the equality", self.value(x.copy()))

    def _linearised(self, x: Floats) -> tuple[Floats, Floats]:
        residual = self._residual(x)
        return residual, call("The jacobian of the equality", self.jacobian, (residual.size, x.size), x)

    def project(self, z: Floats, step: Floats) -> Floats:
        if not np.isfinite(z).all():
            return z
        root = np.sqrt(step / step.max())
        x, settled = self._newton(z, z, root, anchored=True)
        if settled:
            return x
        # Far from a curved set, projecting on its tangent planes goes round in circles.
        try:
            x, settled = self._newton(self._search(z, root), z, root, anchored=False)
        except ModelError as error:
            # A search that fails can stray to points where the equality has no finite value.
            raise ModelError(_NO_POINT) from error
        if not settled:
            raise ModelError(_NO_POINT)
        return x

    def _newton(self, x: Floats, z: Floats, root: Floats, *, anchored: bool) -> tuple[Floats, bool]:
        """Project z (or, unless `anchored`, x itself) on the tangent plane at x, until x settles."""
        last = np.inf
        for _ in range(MAX_PROJECTIONS):
            residual, jacobian = self._linearised(x)
            offset = z - x if anchored else np.zeros_like(x)
            move = offset - root * _least_squares(jacobian * root, residual + jacobian @ offset)
            length = np.linalg.norm(move / root)
            size = np.linalg.norm((np.abs(x) + np.abs(z)) / root)
            if length <= ROUNDING * size or length > MIN_CONTRACTION * last:
                met = np.abs(residual) <= ACCEPTABLE * size * np.linalg.norm(jacobian * root, axis=1)
                return x, bool(length <= ACCEPTABLE * size and met.all())
            x = x + move
            last = float(length)
        return x, False

    def _search(self, z: Floats, root: Floats) -> Floats:
        unit = root * (np.abs(z).max() or 1.0)
        # The nudge leaves points where the jacobian vanishes, such as the center of a sphere.
        nudge = NUDGE * np.random.default_rng(0).standard_normal(z.size)
        rows = np.linalg.norm(self._linearised(z + unit * nudge)[1] * unit, axis=1)
        rows[rows == 0] = 1.0
        constraint = {
            "type": "eq",
            "fun": lambda u: self._residual(z + unit * u) / rows,
            "jac": lambda u: self._linearised(z + unit * u)[1] * unit / rows[:, None],
        }
        found = minimize(
            lambda u: (u @ u / 2, u), nudge, jac=True, method="SLSQP", constraints=constraint, tol=1e-15
        )
        return z + unit * found.x

    def multipliers(self, x: Floats, gradient: Floats, step: Floats) -> Floats:
        """Return the lambda that brings ``gradient + jacobian(x).T @ lambda`` nearest to zero."""
        root = np.sqrt(step)
        normals = self._linearised(x)[1] * root
        lengths = _row_lengths(normals)
        return np.linalg.lstsq((normals / lengths[:, None]).T, -gradient * root)[0] / lengths

    def descent(self, x: Floats, gradient: Floats, step: Floats) -> Floats:
        return -step * (gradient + self.multipliers(x, gradient, step) @ self._linearised(x)[1])

    def newton_step(self, x: Floats, gradient: Floats, factor: Floats) -> Floats:
        jacobian = self._linearised(x)[1]
        tangents = null_space(jacobian / _row_lengths(jacobian)[:, None])
        inverse = np.linalg.pinv(factor @ tangents)
        return -tangents @ (inverse @ (gradient @ tangents @ inverse))

    def corrected(self, x: Floats, factor: Floats) -> Floats:
        inverse = np.linalg.inv(factor)
        for _ in range(SECOND_ORDER_CORRECTIONS):
            residual, jacobian = self._linearised(x)
            x = x - inverse @ _least_squares(jacobian @ inverse, residual)
        return x

    def width(self, x: Floats) -> Floats:
        """Return a distance over which the set's normals turn by about a tenth."""
        jacobian = self._linearised(x)[1]
        direction = np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        for length in (np.abs(x).max() or 1.0) * 2.0 ** np.arange(-20, 20):
            try:
                turn = self._linearised(x + length * direction)[1] - jacobian
            except (ValueError, ArithmeticError):
                break
            if (np.linalg.norm(turn, axis=1) > MAX_TURN * _row_lengths(jacobian)).any():
                break
        return np.full(x.shape, length)

    def violation(self, x: Floats) -> float:
        residual, jacobian = self._linearised(x)
        return float(np.max(np.abs(residual) / _row_lengths(jacobian)) / (np.linalg.norm(x) or 1.0))


def _row_lengths(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1)
    return np.where(lengths > 0, lengths, 1.0)


def _least_squares(matrix: Floats, target: Floats) -> Floats:
    """Return the shortest solution, with rows of any scale counting alike."""
    lengths = _row_lengths(matrix)
    return np.asarray(np.linalg.lstsq(matrix / lengths[:, None], target / lengths)[0], dtype=float)
