"""The block route takes the same steps as the single factor."""

from dataclasses import astuple

import numpy as np
import pytest

from sepdecomp.methods.interior_point.predictor_corrector import predictor_corrector
from sepdecomp.model import compile_model
from sepdecomp.subproblems.barrier.newton import NewtonSystem
from sepdecomp.subproblems.barrier.prepared import PreparedProblem
from tests.subproblems.lanes.models import in_lanes, planning_model


def prepared(**options):
    return PreparedProblem(compile_model(planning_model(**options)[0]).program)


def advance(barrier):
    assert predictor_corrector(barrier, barrier.residuals(), 1e-8) == 1e-8


@pytest.mark.parametrize("objective", ["linear", "quadratic", "smooth"])
@pytest.mark.parametrize(
    "layout", [{}, {"group_multiple": 4}, pytest.param({"min_scalar_work": 0}, marks=pytest.mark.slow)]
)
def test_the_iterates_are_those_of_the_single_factor(objective, layout):
    problem = prepared(objective=objective)
    is_border, columns = problem.problem.block < 0, problem.problem.columns
    assert is_border[:columns].sum() == 3 and is_border[columns:].sum() >= 2
    assert 0 < problem.problem.steps_alone.sum() < len(problem.problem.steps_alone)
    single, lanes = NewtonSystem(problem), in_lanes(problem, **layout)
    single.start(None)
    lanes.start(None)
    first = single.residuals().complementarity
    while single.residuals().complementarity > 1e-5 * first:
        advance(single)
        advance(lanes)
        for ours, theirs in zip(astuple(lanes.iterate()), astuple(single.iterate()), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(lanes.residuals(), single.residuals(), rtol=1e-5, atol=1e-9)


def test_no_bit_depends_on_the_threads_or_on_a_restart():
    problem = prepared(scenarios=30)
    alone, threaded, restarted = (in_lanes(problem, threads, group_multiple=8) for threads in (1, 3, 2))
    alone.start(None)
    threaded.start(None)
    for _ in range(5):
        restarted.restore(alone.iterate())
        for barrier in alone, threaded, restarted:
            advance(barrier)
    for barrier in threaded, restarted:
        for ours, theirs in zip(astuple(barrier.iterate()), astuple(alone.iterate()), strict=True):
            np.testing.assert_array_equal(ours, theirs)
        barrier.close()
