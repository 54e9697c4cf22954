"""Small sums whose minimisers are known, and ways to run them."""

import warnings
from typing import NamedTuple

import numpy as np

from sepdecomp import finite_sum as fs
from sepdecomp.errors import SolveWarning


class Quadratics(NamedTuple):
    """The components ``x @ H @ x / 2 - c @ x``."""

    hessians: np.ndarray
    linears: np.ndarray

    def parts(self, prox=True):
        return [_quadratic(H, c, prox) for H, c in zip(self.hessians, self.linears, strict=True)]

    def minimiser(self):
        return np.linalg.solve(self.hessians.sum(axis=0), self.linears.sum(axis=0))


def _quadratic(H, c, prox):
    def solve(z, step):
        return np.linalg.solve(H + np.eye(len(z)) / step, c + z / step)

    return fs.Component(lambda x: x @ H @ x / 2 - c @ x, lambda x: H @ x - c, solve if prox else None)


def quadratics(count=6, size=3, seed=0):
    """Return components that are each singular, though their sum is strongly convex."""
    generator = np.random.default_rng(seed)
    factors = generator.standard_normal((count, size - 1, size))
    return Quadratics(factors.transpose(0, 2, 1) @ factors, generator.standard_normal((count, size)))


def regression(rows=40, columns=5, seed=0):
    """Return a matrix and noisy targets, from coefficients of both signs."""
    generator = np.random.default_rng(seed)
    matrix = generator.standard_normal((rows, columns))
    return matrix, matrix @ np.linspace(-1, 2, columns) + generator.standard_normal(rows)


def after(passes, *arguments, **options):
    """Return the result of exactly this many passes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolveWarning)
        result = fs.minimize(*arguments, tol=1e-15, max_passes=passes, **options)
    assert result.passes == passes
    return result
