"""Units, constants and degenerate rows change neither the answer nor, by much, the work."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import kl_div

import sepdecomp as sd
from sepdecomp.subproblems.kernels import kernel
from tests.checking import optimum, slow, solved_right

METHODS = ["auto", "admm-scaled"]


def mixed(objective=1.0, row=1.0, variable=1.0, constant=0.0):
    rng, model = np.random.default_rng(3), sd.Model()
    model.add_coupling("demand", "==", row * np.array([6.0, 8.0]))
    model.add_coupling("smoke", "<=", 11)
    for k in range(6):
        x = cp.Variable(2, name="x") * (variable if k % 2 else 1.0)
        curve = [cp.sum_squares(x), cp.sum(cp.abs(x - 1)), -cp.sum(cp.log(x))][k % 3]
        cost = objective * (curve + rng.uniform(1, 3, 2) @ x) + constant
        uses = {"demand": row * x, "smoke": rng.uniform(0.3, 1.5, 2) @ x}
        model.add_block(str(k), cost, [x >= 0, x <= 3, x[1] - x[0] <= 1], uses)
    return model


@cache
def plain(method):
    return solved_right(mixed(), method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("what", ["objective", "row", "variable"])
def test_units_do_not_matter(what, factor, method):
    result, expected = mixed(**{what: factor}).solve(method), plain(method)
    money, amount = (factor if what == name else 1 for name in ("objective", "row"))
    assert result.status == "optimal"
    assert result.objective / money == pytest.approx(expected.objective, rel=2e-6)
    assert result.prices["demand"] * amount / money == pytest.approx(expected.prices["demand"], rel=1e-4)
    assert result.passes <= 3 * expected.passes


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_constant_does_not_end_a_solve_early(method):
    result = mixed(constant=1e9).solve(method)
    assert result.objective - 6e9 == pytest.approx(plain(method).objective, abs=1e-4)
    assert result.passes == plain(method).passes


def degenerate(case):
    model, x = sd.Model(), cp.Variable(4, bounds=[-5, 5])
    wish = np.array([1.0, -2.0, 3.0, 0.5])
    cost, limits, rows = cp.sum_squares(x - wish), [], {"total": ("==", 1.0, cp.sum(x))}
    if case == "zero optimum":
        rows = {"total": ("==", wish.sum(), cp.sum(x))}
    elif case == "all zero":
        cost, rows = cp.sum_squares(x), {"total": ("==", 0.0, cp.sum(x))}
    elif case == "no cost":
        cost = 0
    elif case == "zero rhs":
        rows = {"total": ("==", 0.0, cp.sum(x))}
    elif case == "slack row":
        rows["roomy"] = "<=", 1e9, cp.sum(x)
    elif case == "duplicate rows":
        rows |= {"again": ("==", 1.0, cp.sum(x)), "twice": ("<=", 2.0, 2 * cp.sum(x))}
    elif case == "immovable rows":
        limits = [x[0] == 2]
        rows |= {"pinned": ("==", 2.0, x[0]), "empty": ("<=", 0.0, 0 * cp.sum(x))}
    elif case == "fixed variables":
        limits = [x[:2] >= 1, x[:2] <= 1]
    for name, (sense, rhs, _) in rows.items():
        model.add_coupling(name, sense, rhs)
    model.add_blocks(4, cost, limits, {name: row[2] for name, row in rows.items()})
    return model


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "case",
    [
        *("zero optimum", "all zero", "no cost", "zero rhs"),
        *("slack row", "duplicate rows", "immovable rows", "fixed variables"),
    ],
)
def test_degenerate_models_are_solved(case, method):
    result = degenerate(case).solve(method)
    assert result.status == "optimal"
    expected = optimum(degenerate("plain" if case == "slack row" else case))
    assert result.objective == pytest.approx(expected, rel=2e-6, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_blocks_a_millionfold_apart_each_get_their_share(method):
    model, sizes = sd.Model(), np.array([1e-3, 1.0, 1e3])
    model.add_coupling("demand", "==", 0.6 * sizes.sum())
    for size in sizes:
        p = cp.Variable(name="p")
        model.add_block(str(size), p**2 / size + p, [p >= 0, p <= size], {"demand": p})
    result = model.solve(method)
    assert [result.values[str(size)]["p"] / size for size in sizes] == pytest.approx([0.6] * 3, rel=1e-4)


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize("size", [1e-6, 1e9])
def test_a_badly_scaled_entropy_block_is_solved(size, backend):
    model, tilts = sd.Model(), np.array([[0.0, 1.0, 12.0], [2.0, -1.0, 0.5]])
    model.add_coupling("mass", "==", size)
    for name, tilt in zip("ab", tilts, strict=True):
        x = cp.Variable(3, name="x")
        model.add_block(name, tilt @ x - cp.sum(cp.entr(x)), uses={"mass": cp.sum(x)})
    result = model.solve(backend=backend)
    assert result.status == "optimal"
    shares = np.array([result.values[name]["x"] for name in "ab"]) / size
    total = np.exp(-tilts).sum()
    assert result.objective == pytest.approx(size * np.log(size / total), rel=1e-6)
    # The objective exceeds the optimum by the size times this divergence, so `tol` bounds it.
    assert kl_div(shares, np.exp(-tilts) / total).sum() <= 1e-6 * abs(result.objective) / size


def network(limit, where):
    """Return flows along a line of blocks, of which only the ends have data. The legs cost 10, 4, 4 and 2."""
    model, flows = sd.Model(), [cp.Variable(2, nonneg=True) for _ in range(4)]
    model.add_coupling("nodes", "==", [0, 0, 0])
    model.add_coupling("spare", "<=", limit if where == "coupling" else 100)
    for k, flow in enumerate(flows):
        limits = {"bound": [flow <= limit], "row": [flow[0] + 2 * flow[1] <= limit], "coupling": []}[where]
        own = {0: [flow[0] <= 1], 3: [cp.sum(flow) >= 4]}.get(k, [])
        nodes = {row: way * cp.sum(flow) for row, way in ((k - 1, -1), (k, 1)) if 0 <= row < 3}
        model.add_block(
            f"leg {k}", flow[0] + 3 * flow[1] - 2 * (k == 3), limits + own, {"nodes": nodes, "spare": flow[1]}
        )
    return model


@pytest.mark.parametrize("route", ["auto", "cvxpy", "kernels"])
@pytest.mark.parametrize("where", ["bound", "row", "coupling"])
@pytest.mark.parametrize("limit", [*slow(1e9, 1e15), 1e30])
def test_a_huge_limit_that_never_binds_changes_nothing(monkeypatch, limit, where, route):
    if route == "kernels":
        monkeypatch.setattr(kernel, "WORTH_COMPILING", 0.0)
    result = network(limit, where).solve(backend="cvxpy" if route == "cvxpy" else "auto", max_passes=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(20, rel=2e-6))


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
def test_a_far_limit_that_binds_is_kept(backend):
    model, x, y = sd.Model(), cp.Variable(2, nonneg=True), cp.Variable()
    model.add_coupling("balance", "==", 1)
    model.add_block("far", x[1] ** 2 - x[0], [x[0] + x[1] <= 1e8, x[0] >= x[1] - 1], {"balance": x[1]})
    model.add_block("near", y**2, uses={"balance": y})
    result = model.solve(backend=backend)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e8, rel=1e-6))


def test_a_linear_program_whose_only_point_is_zero_is_solved():
    model, a, b = sd.Model(sense="maximize"), cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    spot = cp.Variable(nonneg=True)
    model.add_coupling("ore", "==", 0)
    model.add_coupling("market", "<=", 0)
    uses = {"ore": 2 * a[0] + a[1], "market": a[0]}
    model.add_block("a", 3 * a[0] + 2 * a[1], [cp.sum(a) <= 4, a[0] >= a[1]], uses)
    model.add_block("b", 4 * b[0] + b[1], [2 * b[0] + b[1] <= 0], {"ore": cp.sum(b), "market": b[0]})
    model.add_block("spot", -spot / 2, uses={"ore": -spot})
    result = model.solve(max_passes=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-8))
    assert result.bound >= -1e-12
