"""Which route a problem takes, and what the compiled kernels are made of."""

import platform
import re

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.model import compile_model
from sepdecomp.subproblems.barrier.prepared import PreparedProblem
from sepdecomp.subproblems.lanes import choice, ldl, passes, warm_up
from sepdecomp.utilities import jit
from tests.subproblems.lanes.models import planning_model


@pytest.fixture
def always(monkeypatch):
    """Makes the block route seem to pay at any size."""
    monkeypatch.setattr(choice, "SET_UP", -100.0)


@pytest.mark.parametrize(
    ("scenarios", "cached", "loaded", "is_taken"),
    [
        (5, True, True, False),
        (150, True, True, True),
        (150, True, False, False),
        (800, True, False, True),
        (800, False, False, False),
    ],
)
def test_the_route_allows_for_loading_and_compiling(monkeypatch, scenarios, cached, loaded, is_taken):
    prepared = PreparedProblem(compile_model(problems.two_stage(scenarios)).program)
    monkeypatch.setattr(jit, "is_cached", lambda function: cached)
    monkeypatch.setattr(jit, "is_loaded", lambda function=None: loaded)
    assert (choice.best_barrier(prepared, 1) is not None) == is_taken


def test_a_sparse_block_that_meets_many_rows_keeps_the_single_factor(always):
    model = sd.Model()
    model.add_coupling("balance", "==", np.ones(600))
    for name in "ab":
        x = cp.Variable(600, nonneg=True)
        model.add_block(name, cp.sum_squares(x), [cp.diff(x) <= 1], uses={"balance": x})
    result = model.solve("interior-point")
    assert (result.status, result.settings["route"]) == ("optimal", "single factor")


@pytest.mark.parametrize("objective", ["linear", "quadratic", "smooth"])
def test_a_solve_in_lanes_reaches_the_monolithic_optimum(always, objective):
    model, problem = planning_model(objective=objective)
    result = model.solve("interior-point")
    assert (result.status, result.settings["route"]) == ("optimal", "blocks in lanes")
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)


def test_nonlinear_rows_are_factored_in_lanes_too(always):
    random, model = np.random.default_rng(0), sd.Model()
    model.add_coupling("budget", "<=", 30.0)
    for block in range(9):
        x = cp.Variable(3)
        model.add_block(
            str(block), random.normal(size=3) @ x, [cp.norm(x) <= 2], uses={"budget": cp.sum(cp.exp(x))}
        )
    result = model.solve("interior-point")
    assert (result.status, result.settings["route"]) == ("optimal", "blocks in lanes")
    assert result.objective == pytest.approx(model.to_cvxpy().solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="It reads x86 instructions.")
def test_the_kernels_multiply_in_vector_instructions():
    import numba

    warm_up.warm_up()
    kernels = ldl.factor_packs, ldl.forward_packs, ldl.backward_packs
    for function in *kernels, passes.right_hand_side, passes.complete_direction, passes.take_step:
        cached = jit.compiled(function, allocates=False)
        signature = next(each for each in cached.signatures if "2d" in str(each).replace("float64, 2,", "2d"))
        # Numba cannot show the machine code of a function that it loaded from its cache.
        fresh = numba.njit(signature, _nrt=False, error_model="numpy")(cached.py_func)
        products = re.findall(r"\bv?(?:mul|fn?madd\d+|fmsub\d+)([ps])d\b", fresh.inspect_asm(signature))
        assert products.count("p") > 2 * products.count("s"), function.__name__
