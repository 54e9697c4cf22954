"""The compiled kernels give what the CVXPY back end gives, and take blocks however they are spelled."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.compiler import form
from sepdecomp.interface.oracle import Subproblem
from sepdecomp.problems import dispatch
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.kernels import kernel
from sepdecomp.subproblems.kernels.tabulation import tabulate
from sepdecomp.subproblems.local import LocalBlocks
from tests.properties.drawing import draw

SIZE = 4
TERMS = {
    "linear": lambda x, w: 0,
    "quadratic": lambda x, w: (w * [0, 1, 1, 1]) @ cp.square(x - 1),
    "piecewise": lambda x, w: cp.sum(cp.maximum(-x, cp.multiply(w, x - 1), 3 * x - 4)) + cp.norm1(x - 1),
    "logistic": lambda x, w: w @ cp.logistic(2 * x - 1),
    "log": lambda x, w: -w @ cp.log(x + 0.5),
    "log of a sum": lambda x, w: -cp.log(w @ x + 0.5),
    "exponential": lambda x, w: w @ cp.exp(x / 2),
    "entropy": lambda x, w: -w @ cp.entr(x),
    "power": lambda x, w: w @ cp.power(x, 2.5) - cp.sum(cp.sqrt(x + 0.1)) + cp.sum(cp.inv_pos(x + 1)),
}
ROWS = {
    "box": lambda x, inside: [],
    "budget": lambda x, inside: [cp.sum(x) <= inside.sum()],
    "fixed sum": lambda x, inside: [cp.sum(x) == inside.sum(), x[0] - x[1] <= inside[0] - inside[1] + 0.1],
    "ramps": lambda x, inside: [cp.diff(x) <= np.diff(inside) + 0.2, cp.diff(x) >= np.diff(inside) - 0.2],
}


@pytest.fixture(autouse=True)
def always_compiled(monkeypatch):
    monkeypatch.setattr(kernel, "WORTH_COMPILING", 0.0)


def program_of(term, rows, rng):
    """Return blocks with, in turn, nothing special, a fixed variable, no upper bounds, and tied costs."""
    model = sd.Model()
    model.add_coupling("each", "==", np.ones(SIZE))
    for case in "plain", "fixed", "open", "tied":
        x, inside = cp.Variable(SIZE), rng.uniform(0.3, 2, SIZE)
        low, high = inside * rng.choice([0, 0.5], SIZE), inside + rng.uniform(0.1, 2, SIZE)
        weight, slope = rng.uniform(0.3, 2, SIZE), rng.normal(size=SIZE)
        if case == "fixed":
            low[2] = high[2] = inside[2]
        elif case == "open":
            high[1:], slope = np.inf, slope + 9
        elif case == "tied":
            weight[:], slope[:] = 1.0, 0.0
        limits = [x >= low, x <= high, *ROWS[rows](x, inside)]
        model.add_block(case, TERMS[term](x, weight) + slope @ x, limits, {"each": x})
    return model._compile().program


def charged(blocks, subproblem):
    usage = blocks.point.usage
    by_entry = subproblem.price * usage + subproblem.weight * (usage - subproblem.prox_center) ** 2 / 2
    return blocks.point.cost + np.bincount(blocks.layout.block, by_entry)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("term", TERMS)
def test_a_kernel_equals_the_cvxpy_back_end(term, rows):
    rng = np.random.default_rng([list(TERMS).index(term), list(ROWS).index(rows)])
    program = program_of(term, rows, rng)
    ours, theirs = LocalBlocks(program, Backend()), LocalBlocks(program, Backend("CLARABEL"))
    entries = len(program.layout.row)
    # With no weight only the cost has curvature, and with no price the tied block has many solutions.
    for price, weight in (1, 1), (1, 0), (0, 0), (2, 1e-3), (1, 100):
        subproblem = Subproblem(
            price * rng.normal(size=entries), np.full(entries, weight + 0.0), rng.random(entries)
        )
        usage, expected = ours.solve(subproblem), theirs.solve(subproblem)
        assert ours.by_kernel.all() and not theirs.by_kernel.any()
        assert charged(ours, subproblem) == pytest.approx(charged(theirs, subproblem), rel=1e-7, abs=1e-7)
        assert ours.evaluate_dual(subproblem).lower_bound == pytest.approx(
            charged(theirs, subproblem), rel=1e-7, abs=1e-7
        )
        if weight >= 1:
            assert usage == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("backend", [Backend(), Backend("CLARABEL")], ids=["auto", "cvxpy"])
@pytest.mark.parametrize("seed", [0, 2, 4, 5, 7, 9])
def test_the_sensitivity_is_the_slope_of_the_usage(seed, backend):
    blocks, rng = LocalBlocks(draw(seed).model._compile().program, backend), np.random.default_rng(seed)
    layout = blocks.layout
    prices, direction = layout.price_scale * rng.uniform(0.1, 1, (2, layout.rows))

    def total(multipliers):
        subproblem = Subproblem(multipliers[layout.row], layout.natural_weight(), np.zeros(len(layout.row)))
        return layout.total(subproblem.lifted(blocks.solve(subproblem), layout.convex))

    slope = (total(prices - 1e-4 * direction) - total(prices + 1e-4 * direction)) / 2e-4
    total(prices)
    sizes = layout.total(layout.usage_scale) + layout.min_row_scale
    assert blocks.sensitivity() @ direction / sizes == pytest.approx(slope / sizes, abs=1e-4)


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: cp.sum(cp.square(x)),
        lambda x: cp.sum(x**2),
        cp.sum_squares,
        lambda x: cp.quad_form(x, np.eye(3)),
        lambda x: cp.quad_over_lin(x, 1),
        lambda x: cp.norm(x) ** 2,
    ],
)
@pytest.mark.parametrize(
    "limited",
    [
        lambda: (cp.Variable(3, bounds=[0, 1]), []),
        lambda: (x := cp.Variable(3, nonneg=True), [2 * x <= 2]),
        lambda: (x := cp.Variable(3), [x[k] >= 0 for k in range(3)] + [np.eye(3) @ x <= 1]),
        lambda: (x := cp.Variable(3), [cp.abs(x - 0.5) <= 0.5]),
        lambda: (x := cp.Variable(3), [cp.max(x) <= 1, cp.min(x) >= 0]),
    ],
)
def test_any_spelling_of_a_quadratic_in_a_box_goes_to_a_kernel(cost, limited):
    model, (x, limits) = sd.Model(), limited()
    model.add_coupling("each", "==", np.ones(3))
    model.add_block("block", cost(x), limits, {"each": x})
    blocks = LocalBlocks(model._compile().program, Backend())
    assert blocks.solve(Subproblem.at_prices(np.array([1.0, -1.0, -5.0]))) == pytest.approx([0, 0.5, 1])
    assert blocks.by_kernel.all()


def test_a_small_model_loads_nothing_heavy():
    script = (
        "import sys; from sepdecomp import problems as p\n"
        "for model in p.textbook(), p.dispatch(100), p.power_dispatch(p.random_power_case()): model.solve()\n"
        "p.textbook().solve('iaal')\n"
        "print([name for name in ('numba', 'matplotlib', 'pandas', 'distributed') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def bound_and_route(cost, constraints, use):
    """Return one block's lower bound at a price of zero, and whether a kernel gave it."""
    model = sd.Model()
    model.add_coupling("row", "<=", 1)
    model.add_block("block", cost, constraints, {"row": use})
    compiled = model._compile()
    blocks = LocalBlocks(compiled.program, Backend())
    bound = blocks.evaluate_dual(Subproblem.at_prices(np.zeros(1))).lower_bound
    return float(bound[0] + compiled.partition.constant[0]), not blocks.solvers


@pytest.mark.parametrize("penalty", [1e3, 1e7, 1e9])
@pytest.mark.parametrize("cap", [1e2, 1e5, 1e9])
def test_a_penalty_does_not_hide_small_costs_from_the_bound(penalty, cap):
    s, a, b = (cp.Variable(nonneg=True) for _ in range(3))
    bound, _ = bound_and_route(penalty * s - 0.01 * a + 0.005 * b, [a - b <= 1, s + a >= 1, a <= cap], s)
    minimum = -0.01 * cap + 0.005 * (cap - 1)
    assert minimum - 1e-6 * abs(minimum) <= bound <= minimum + 1e-12 * abs(minimum)


@pytest.mark.parametrize("penalty", [cp.neg, cp.abs])
def test_a_steep_knot_leaves_no_rounding_in_a_gentle_slope(penalty):
    x = cp.Variable(bounds=[0, 1e6])
    bound, by_kernel = bound_and_route(1e9 * penalty(x - 0.3) - 1e-4 * x, [], x)
    assert by_kernel
    assert bound == pytest.approx(-1e-4 * (1e6 if penalty is cp.neg else 0.3), rel=1e-12)


def test_a_bound_that_only_the_rows_imply_serves_the_kernel():
    x = cp.Variable(4, nonneg=True)
    bound, by_kernel = bound_and_route(-cp.log(np.array([1, 3, 3, 2]) @ x), [cp.sum(x) <= 2], cp.sum(x[:2]))
    assert by_kernel
    assert bound == pytest.approx(-np.log(6), abs=1e-9)


def test_slices_of_a_model_give_the_table_of_the_whole(monkeypatch):
    def arrays():
        programs = (program_of(term, "fixed sum", np.random.default_rng(0)) for term in TERMS)
        for program in programs:
            table, value, dual = tabulate(program, np.array([True, False, True, True]))
            yield from (*table, value, dual, program.shift, program.scale, program.layout.strict)

    whole = list(arrays())
    monkeypatch.setattr(form, "SLICE_SIZE", 10)
    for sliced, expected in zip(arrays(), whole, strict=True):
        assert sliced.dtype == expected.dtype
        np.testing.assert_allclose(sliced, expected, rtol=1e-13)


def test_with_an_empty_cache_a_middling_model_runs_uncompiled_until_that_has_cost_enough(monkeypatch):
    monkeypatch.setattr(kernel, "WORTH_COMPILING", 0.02)
    monkeypatch.setattr(kernel, "is_cached", lambda function: False)
    monkeypatch.setattr(kernel, "is_loaded", lambda function: False)
    calls = []
    monkeypatch.setattr(kernel, "compiled", lambda function, **options: calls.append(function) or function)
    blocks = LocalBlocks(dispatch(2000)._compile().program, Backend())
    blocks.solve(Subproblem.at_prices(np.full(2000, -30.0)))
    assert blocks.kernel.is_compiled and blocks.by_kernel.all() and not calls
    monkeypatch.setattr(kernel, "COMPILE_SECONDS", 0.0)
    blocks.solve(Subproblem.at_prices(np.full(2000, -30.0)))
    assert len(calls) == 1
