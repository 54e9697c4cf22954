"""Placeholders for infinity and the rounding errors of zeros do not set a column's scale."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd


@pytest.mark.parametrize("noise", [0.0, 7e-12])
@pytest.mark.parametrize("limit", [np.inf, 1e20])
def test_a_chain_of_equalities_carries_its_scale_along(noise, limit):
    x = cp.Variable(4, bounds=[0, limit])
    model = sd.Model()
    model.add_coupling("first", "==", 1000)
    model.add_block("chain", cp.sum(x), [10 * x[:-1] - x[1:] == noise], {"first": x[0]})
    ratio = model._compile().program.scale / [1e3, 1e4, 1e5, 1e6]
    assert ((ratio > 1e-3) & (ratio < 1e3)).all()
