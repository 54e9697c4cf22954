import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sepdecomp as sd
from benchmarks.lp_files import FILES
from sepdecomp.problems.allocation import STATEMENTS
from tests.checking import slow
from tests.decomposition.cases import CASES, near, solved_whole


@pytest.mark.parametrize("name", FILES)
def test_public_files_give_half_their_blocks_with_at_most_twice_their_rows(data, name):
    assert FILES[name].is_matched_by(FILES[name].read(data, dec=False).structure)


@pytest.mark.parametrize("name", ["gap8_4", "TEST0055", "noswot", "block_milp", *slow("czprob")])
def test_public_files_reach_their_optima(data, name):
    result = FILES[name].read(data, dec=True).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(FILES[name].optimum, rel=1e-6)


@pytest.mark.parametrize("name", STATEMENTS)
def test_the_generated_problems_give_the_model_of_add_blocks(name):
    statement = STATEMENTS[name](120)
    declared, detected = statement.model().solve(), sd.decompose(statement.problem()).solve()
    assert (len(detected.costs), detected.passes) == (120, declared.passes)
    assert detected.objective == pytest.approx(declared.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_planted_blocks_are_found_in_one_shuffled_matrix(seed):
    random = np.random.default_rng(seed)
    blocks = sp.block_diag(
        [random.uniform(size=(12, 15)) * (random.random((12, 15)) < 0.4) for _ in range(10)]
    )
    border = sp.random_array((8, 150), density=0.06, rng=random)
    matrix = sp.vstack([blocks, border]).tocsr()[random.permutation(128)][:, random.permutation(150)]
    x = cp.Variable(150, bounds=[0, 1])
    rows = matrix @ x <= 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - random.uniform(size=150))), [rows])
    optimum, _, duals = solved_whole(problem)
    model = sd.decompose(problem)
    assert model.structure.blocks >= 10
    assert model.structure.coupling_rows <= 10
    assert model.solve().objective == near(optimum)
    assert rows.dual_value == near(duals[rows.id], 5e-3)


def test_what_was_found_is_said(caplog):
    with caplog.at_level("INFO", "sepdecomp"):
        model = sd.decompose(CASES["rows_of_a_matrix"]()[0])
    sentence = "Detected 8 blocks of 4 variables, with 4 coupling rows."
    assert str(model.structure) == model.solve().settings["structure"] == sentence
    assert sentence in caplog.text
    assert sentence in repr(model)


def test_a_model_without_structure_is_refused():
    matrix, x = np.random.default_rng(0).uniform(1, 2, (20, 20)), cp.Variable(20)
    with pytest.raises(sd.ModelError, match="No block structure was found in the problem"):
        sd.decompose(cp.Problem(cp.Maximize(cp.sum(x)), [matrix @ x <= 1, x >= 0]))


def test_a_single_block_is_blamed_on_what_links_it():
    matrix, x = np.random.default_rng(0).uniform(1, 2, (20, 20)), cp.Variable(20)
    total = cp.sum(x) <= 1
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x[1] <= x[0], total, matrix @ x <= 1])
    with pytest.raises(sd.ModelError, match=r"main link is <20x20 array> @ <variable of 20> <= 1\. "):
        sd.decompose(problem, [total])


def test_the_entries_of_one_atom_are_split_among_blocks_that_share_its_variables():
    returns, weights, level = np.random.default_rng(0).normal(0.1, 1, (16, 3)), cp.Variable(3), cp.Variable()
    risk = level + cp.sum(cp.pos(-returns @ weights - level)) / 4
    problem = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1, weights >= 0])
    optimum, _, _ = solved_whole(problem)
    model = sd.decompose(problem, [weights, level])
    assert len(model.blocks) == 4
    assert model.solve().objective == near(optimum)


def test_bad_arguments_are_named():
    x = cp.Variable(6)
    total, cone = cp.sum(x) == 1, cp.SOC(x[0], x[1:])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [total, cone])
    for coupling, says in [
        ([cp.sum(x) == 1], "not part of the problem"),
        ([total, total], "the same constraint"),
        ("total", "must be a list"),
        ({"a": 3}, "Coupling 'a' must be a constraint"),
        ([total], "still one block"),
    ]:
        with pytest.raises(sd.ModelError, match=says):
            sd.decompose(problem, coupling)
    for other, says in [
        (total, "takes a cvxpy.Problem"),
        (cp.Problem(cp.Maximize(cp.sum_squares(x)), [total]), "concave objective"),
        (cp.Problem(cp.Minimize(1)), "no variables"),
    ]:
        with pytest.raises(sd.ModelError, match=says):
            sd.decompose(other)
