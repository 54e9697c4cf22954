"""Models with integer variables, as a user solves them."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.errors import NotApplicableError
from sepdecomp.integer import search
from sepdecomp.methods.registry import METHODS
from tests.checking import TIGHT, stopped
from tests.integer.models import assignment, cutting_stock, enumerated_assignment, two_plants
from tests.integer.random_integer import assert_is_plan, assert_nothing_false, reference

pytestmark = pytest.mark.filterwarnings("error::sepdecomp.SolveWarning")


def test_a_duality_gap_ends_as_feasible_with_convex_hull_prices():
    result = two_plants().solve("dantzig-wolfe")
    assert (result.status, result.settings["prices"]) == ("feasible", "convex hull")
    assert (result.objective, result.bound, result.prices["demand"]) == pytest.approx((26, 18, 3))
    assert result.gap == pytest.approx(8 / 26)
    assert result.settings["tol"] == 1e-4
    assert (result.values["new"]["on"], result.values["old"]["on"]) == (1, 0)


def test_auto_says_when_its_proof_is_branch_and_bound_on_the_whole_model():
    result = two_plants().solve()
    assert (result.status, result.settings["bound_source"]) == ("optimal", "branch and bound")
    assert result.bound == pytest.approx(26)
    assert "whole model" in result.message


def test_monolithic_gives_the_prices_with_the_integers_fixed():
    result = two_plants().solve("monolithic")
    assert (result.status, result.settings["prices"]) == ("optimal", "fixed")
    assert (result.objective, result.prices["demand"]) == pytest.approx((26, 1))


@pytest.mark.parametrize("seed", [1, 2])
def test_the_bound_and_prices_are_those_of_the_master_with_every_column(seed):
    hull, dual_function = enumerated_assignment(seed=seed)
    result = assignment(seed=seed).solve("dantzig-wolfe", tol=1e-7)
    assert result.bound == pytest.approx(hull, rel=1e-6)
    assert dual_function(result.prices["job"]) == pytest.approx(hull, rel=1e-6)


def test_identical_blocks_are_solved_once():
    result = cutting_stock().solve("dantzig-wolfe")
    assert (result.status, result.objective, result.settings["distinct_blocks"]) == ("optimal", 6, 1)
    assert 0 < result.block_solves <= result.passes


def test_a_commitment_is_checked_against_highs():
    model = problems.unit_commitment(problems.random_power_case(3, hours=4))
    assert assert_nothing_false(model, "auto").status == "optimal"


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"auto", "dantzig-wolfe", "monolithic"}))
def test_a_method_that_needs_convexity_refuses_and_names_another(method):
    with pytest.raises(NotApplicableError, match=r"block 'old' has integer variables.*dantzig-wolfe"):
        two_plants().solve(method)


def test_a_block_that_highs_cannot_take_is_refused_with_the_way_out():
    model, count = two_plants(), cp.Variable(integer=True)
    with pytest.raises(sd.ModelError, match=r"'pumps' has integer variables.*piecewise linear.*relax=True"):
        model.add_block("pumps", cp.square(count), uses={"demand": count})
        model.solve()


def test_another_solver_is_refused():
    with pytest.raises(sd.ModelError, match="Leave out backend, solver"):
        two_plants().solve(solver="CLARABEL")


CONVEX_BLOCKS = {
    "square": lambda y: (2 * cp.sum_squares(y), []),
    "log": lambda y: (-cp.sum(cp.log(3 - y)) * 9, []),
    "exp": lambda y: (cp.sum(cp.exp(y)), []),
    "norm": lambda y: (6 * cp.norm(y - [0, 1]), []),
    "ball": lambda y: (y[0], [cp.norm(y) <= 1.5]),
    "log-sum-exp": lambda y: (7 * cp.log_sum_exp(y), [y >= -1]),
}


@pytest.mark.parametrize("kind", CONVEX_BLOCKS)
def test_a_convex_block_may_stand_beside_integer_ones(kind):
    fixed_costs, sizes = np.array([9.0, 14.0, 17.0]), np.array([2.0, 4.0, 5.0])
    on, y = cp.Variable(3, boolean=True), cp.Variable(2)
    cost, constraints = CONVEX_BLOCKS[kind](y)
    best = min(
        fixed_costs @ pattern
        + cp.Problem(cp.Minimize(cost), [*constraints, cp.sum(y) == 7.7 - sizes @ pattern]).solve(**TIGHT)
        for pattern in itertools.product([0, 1], repeat=3)
    )
    model = sd.Model()
    model.add_coupling("demand", "==", 7.7)
    model.add_blocks(3, fixed_costs @ on, uses={"demand": sizes @ on})
    model.add_block("flexible", cost, constraints, {"demand": cp.sum(y)})
    result = model.solve()
    assert result.status == "optimal"
    assert result.bound - 1e-6 <= best <= result.objective + 1e-6
    assert_is_plan(model.to_cvxpy())


def test_a_big_m_row_gives_no_false_plan():
    model = sd.Model()
    model.add_coupling("demand", "==", 0.5)
    on, output = cp.Variable(2, boolean=True), cp.Variable(2, nonneg=True)
    model.add_blocks(2, [50, 70] @ on + cp.sum(output), [output <= 1e8 * on], {"demand": cp.sum(output)})
    result = model.solve()
    assert result.objective == pytest.approx(50.5)
    assert result.bound <= 50.5 + 1e-9


def test_an_empty_block_is_named():
    model, x = two_plants(), cp.Variable(2, integer=True)
    model.add_block("odd", 0, [2 * cp.sum(x) == 3, x >= 0], {"demand": x[0]})
    assert stopped(model, "infeasible", "dantzig-wolfe").certificate == {"kind": "block", "block": "odd"}


def test_a_model_that_only_integrality_makes_infeasible():
    model, x = sd.Model(), cp.Variable(3, boolean=True)
    model.add_coupling("total", "==", 3)
    model.add_blocks(3, cp.sum(x), uses={"total": 2 * cp.sum(x)})
    assert "branch and bound" in stopped(model, "infeasible").message


def test_an_unbounded_relaxation_makes_the_model_unbounded_only_if_it_has_a_plan():
    for total, status in (4, "unbounded"), (3, "infeasible"):
        model, x, y = sd.Model(), cp.Variable(3, boolean=True), cp.Variable(integer=True)
        model.add_coupling("total", "==", total)
        model.add_blocks(3, cp.sum(x), uses={"total": 2 * cp.sum(x)})
        model.add_block("free", y)
        stopped(model, status)


def test_any_stop_with_a_plan_is_feasible():
    for options, reason in [
        ({"max_passes": 1}, "pass_limit"),
        ({"callback": lambda record: True}, "interrupted"),
    ]:
        model = two_plants()
        result = model.solve(start=sd.Start(values={"old": {"on": 1}}), **options)
        assert (result.status, result.settings["stopped_by"]) == ("feasible", reason)
        assert result.bound == pytest.approx(18, rel=1e-5)
        assert_is_plan(model.to_cvxpy())


def test_without_a_plan_the_limit_s_own_status_stands():
    result = stopped(assignment(), "time_limit", time_limit=1e-9)
    assert (result.gap, result.settings["plan_source"]) == (np.inf, None)
    assert "no plan" in result.message


def test_a_run_with_no_limit_ends_when_neither_side_improves(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 0.0)
    monkeypatch.setattr(search, "PROGRESS", np.inf)
    result = two_plants().solve(start=sd.Start(values={"old": {"on": 1}}))
    assert (result.status, result.settings["stopped_by"]) == ("feasible", "stall")


def test_threads_find_the_same_optimum(monkeypatch):
    monkeypatch.setattr(search, "SMALL_MODEL", 0)
    assert assert_nothing_false(assignment(4, 16), "auto").status == "optimal"


def test_a_feasible_result_is_saved_and_reported(tmp_path):
    result = two_plants().solve("dantzig-wolfe")
    result.save(tmp_path / "plan.zip")
    loaded = sd.load(tmp_path / "plan.zip")
    assert (loaded.status, loaded.bound, loaded.settings) == ("feasible", result.bound, result.settings)
    loaded.report(tmp_path / "plan.md")
    assert "convex hull" in (tmp_path / "plan.md").read_text(encoding="utf-8")


def test_a_checkpoint_keeps_the_plan_and_the_columns(tmp_path):
    path = tmp_path / "run.zip"
    hull, _ = enumerated_assignment(seed=1)
    start = assignment(seed=1).solve()
    first = assignment(seed=1).solve("dantzig-wolfe", tol=1e-7, max_passes=3, start=start, checkpoint=path)
    second = assignment(seed=1).solve("dantzig-wolfe", tol=1e-7, checkpoint=path)
    assert (second.settings["resumed_at_pass"], second.settings["resumed_exactly"]) == (3, True)
    assert second.settings["plan_source"] == "the start"
    assert first.bound < second.bound == pytest.approx(hull, rel=1e-6)


def test_blocks_are_priced_on_workers():
    hull, _ = enumerated_assignment(seed=1)
    result = assignment(seed=1).solve("dantzig-wolfe", tol=1e-7, workers=2)
    assert result.settings["workers"] == 2
    assert result.block_solves > 0
    assert result.bound == pytest.approx(hull, rel=1e-6)


def test_compare_runs_the_methods_that_apply():
    comparison = sd.compare(two_plants(), ["auto", "dantzig-wolfe", "admm"])
    assert [trial.status for trial in comparison.trials] == ["optimal", "feasible", "not_applicable"]


@pytest.mark.parametrize(
    ("file", "optimum"),
    [
        ("block_milp.lp", -88),
        pytest.param("gap8_4.txt.lp", 1117, marks=pytest.mark.slow),
        pytest.param("TEST0055.lp", 11, marks=pytest.mark.slow),
        pytest.param("N1C2W2_O.BPP.lp", 29, marks=pytest.mark.slow),
        pytest.param("noswot.mps", -41, marks=pytest.mark.slow),
    ],
)
def test_a_public_file_gets_a_plan_and_a_bound_around_its_optimum(data, file, optimum):
    path = data / "lp" / file
    model = sd.read(path, path.with_suffix(".dec"))
    result = model.solve()
    assert result.status.succeeded
    assert_is_plan(model.to_cvxpy())
    low, high = sorted([result.bound, result.objective])
    assert low - 1e-6 <= optimum <= high + 1e-6


def test_the_reference_of_these_tests_tells_the_three_endings_apart():
    x = cp.Variable(integer=True)
    cases = [x >= 0.5], [x >= 0.2, x <= 0.8], []
    endings = [reference(cp.Problem(cp.Minimize(x), constraints))[0] for constraints in cases]
    assert endings == ["optimal", "infeasible", "unbounded"]
