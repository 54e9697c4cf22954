"""When kernels are preferred to the interior-point method, and the prices of a sample of the blocks."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.kernels import choice, sampling
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities import jit


def program_of(model):
    return model._compile().program


@pytest.fixture
def cache(monkeypatch):
    """Return a function that sets whether the disk cache is warm, in a process that has loaded nothing."""
    monkeypatch.setattr(jit, "is_loaded", lambda function=None: False)
    return lambda warm: monkeypatch.setattr(jit, "is_cached", lambda function: warm)


def test_a_cold_cache_is_filled_only_for_a_model_that_would_take_long_without(cache, monkeypatch):
    program = program_of(problems.bandwidth(50_000))
    cache(True)
    assert choice.kernels_win(program, 2, warm=False)
    cache(False)
    assert not choice.kernels_win(program, 2, warm=False)
    monkeypatch.setattr(choice, "PATIENCE", 0.5)
    assert choice.kernels_win(program, 2, warm=False)


def test_a_small_model_does_not_load_numba(cache):
    cache(True)
    assert not choice.kernels_win(program_of(problems.dispatch(2000)), 2, warm=False)


def test_linear_blocks_go_to_kernels_only_from_a_warm_start(cache, monkeypatch):
    cache(True)
    monkeypatch.setattr(choice, "LOAD", 0.0)
    monkeypatch.setattr(choice, "INTERIOR_POINT_IN_LANES", choice.INTERIOR_POINT)
    program = program_of(problems.power_dispatch(problems.random_power_case(80)))
    assert choice.kernels_take(program).all()
    assert choice.kernels_win(program, 2, warm=True)
    assert not choice.kernels_win(program, 2, warm=False)


def market(slope, capacity, demand):
    model = sd.Model()
    model.add_coupling("demand", "==", demand)
    x = cp.Variable(len(slope), bounds=[0, capacity])
    model.add_blocks(len(slope), cp.sum_squares(x) / 2 + slope @ x, uses={"demand": cp.sum(x)})
    return program_of(model)


def test_a_sample_has_nearly_the_prices_of_the_whole_or_gives_none(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE", 300)
    sampled = partial(sampling.sampled_multipliers, blocks_of=partial(LocalBlocks, backend=Backend()))
    slope = np.random.default_rng(0).uniform(1, 2, 5000)
    # Each block gives the price less its slope.
    assert -sampled(market(slope, 10.0, 3 * 5000)) == pytest.approx([3 + slope.mean()], rel=0.02)
    assert sampled(market(slope, 10.0, 11 * 5000)) is None
    assert sampled(market(slope[:1000], 10.0, 3000)) is None
