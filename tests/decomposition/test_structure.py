import cvxpy as cp
import numpy as np

import sepdecomp as sd
from sepdecomp import problems
from tests.decomposition.cases import CASES, near, solved_whole


def test_a_declared_model_has_a_structure():
    structure = problems.textbook().structure
    assert str(structure) == "Declared as 3 blocks of 1 variable, with 1 coupling row."
    assert structure.sizes.tolist() == [1, 1, 1]
    assert "auto starts with interior-point" in repr(structure)
    assert sd.Model().structure.blocks == 0


def test_the_rows_of_copies_are_counted():
    problem, shared, _ = CASES["scenarios_in_one_matrix"]()
    model = sd.decompose(problem, shared)
    assert str(model.structure).endswith(
        "0 coupling rows and 3 shared variables, whose copies take 21 more rows."
    )
    assert len(model.solve().row_multipliers) == 21


def test_a_slow_route_is_named_with_its_cause():
    problem, couplings, _ = CASES["semidefinite_blocks"]()
    assert "Block '0' has a semidefinite cone" in str(sd.decompose(problem, couplings).structure)


def test_the_structure_needs_no_values_of_parameters():
    x, price = cp.Variable(9), cp.Parameter(9)
    structure = sd.decompose(cp.Problem(cp.Minimize(cp.sum_squares(x - price)), [cp.sum(x) == 1])).structure
    assert repr(structure).splitlines()[1] == "The route is known once the model can be compiled."
    assert price.value is None


def test_empty_time_slots_neither_hide_the_blocks_nor_become_blocks():
    random = np.random.default_rng(0)
    is_open = np.arange(12) >= random.integers(2, 7, (30, 1))
    power = cp.Variable((30, 12), nonneg=True)
    total = cp.sum(power, axis=0)
    limit = total <= 9
    own = [power <= 1.0 * is_open, *(cp.sum(power[k, row]) == 2 for k, row in enumerate(is_open))]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(total[2:] - np.arange(10))), [*own, limit])
    model = sd.decompose(problem, [limit])
    assert model.structure.sizes.tolist() == [12] * 30 + [0]
    assert model.solve().objective == near(solved_whole(problem)[0])


def test_a_block_with_most_of_the_variables_is_named_with_its_cause():
    x = cp.Variable(50, name="x")
    total, ramp = cp.sum(x) == 1, cp.diff(x[:48]) <= 1
    text = str(sd.decompose(cp.Problem(cp.Minimize(cp.sum_squares(x)), [total, ramp]), [total]).structure)
    assert "One block holds 96% of the variables" in text
    assert text.endswith("Its main link is x[...][...] - x[...][...] <= 1.")


def test_each_block_keeps_its_own_constant_cost():
    x, fixed = cp.Variable(8), np.arange(8.0)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.square(x) + fixed)), [cp.sum(x) == 8])
    assert list(sd.decompose(problem).solve().costs.values()) == near(1 + fixed)


def test_a_problem_is_lowered_once(monkeypatch):
    from sepdecomp.compiler import lowering

    calls = []
    lowered = lowering._Lowering.lowered
    monkeypatch.setattr(lowering._Lowering, "lowered", lambda *a, **k: calls.append(1) or lowered(*a, **k))
    for name in "rows_of_a_matrix", "peak_of_a_total", "scenarios_with_a_budget":
        problem, couplings, _ = CASES[name]()
        sd.decompose(problem).solve()
        sd.decompose(problem, couplings).solve()
    assert len(calls) == 6
