import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from tests.checking import optimum, solved_right


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize("method", ["auto", "admm", "admm-scaled", "iaal"])
def test_the_textbook_case_has_its_published_answer(method, backend):
    result = problems.textbook().solve(method, backend=backend)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(8194.356, abs=0.008)
    assert result.prices["demand"] == pytest.approx(9.1483, abs=1e-4)
    outputs = [result.values[name]["output"] for name in result.values]
    assert outputs == pytest.approx([393.2, 334.6, 122.2], abs=0.05)


@pytest.mark.parametrize("relation", ["==", "<=", ">="])
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_prices_are_the_slopes_of_the_optimum(sense, relation):
    def build(rhs):
        model = sd.Model(sense=sense)
        model.add_coupling("c", relation, rhs)
        for k in 1, 2, 3:
            x = cp.Variable(2)
            model.add_block(
                str(k), k * cp.sum_squares(x - 1) * (1 if sense == "minimize" else -1), uses={"c": x}
            )
        return model

    rhs, result = np.array([2.0, 5.0]), solved_right(build([2, 5]))
    slopes = [(optimum(build(rhs + step)) - optimum(build(rhs - step))) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert np.abs(slopes).max() > 1
    assert result.prices["c"] == pytest.approx(slopes, abs=1e-5)
    assert relation == "==" or (result.multipliers["c"] >= 0).all()


def test_couplings_of_every_shape_and_sense_work_together():
    rng, model, kept = np.random.default_rng(0), sd.Model(), {}
    model.add_coupling("grid", "==", rng.uniform(1, 2, (2, 3)))
    model.add_coupling("smoke", "<=", 6)
    model.add_coupling("joy", ">=", [1.5, 1.7], labels=["day", "night"])
    for name in "abc":
        kept[name] = x = cp.Variable((2, 3), name="x", nonneg=True)
        uses = {"grid": x - 0.1, "smoke": cp.sum_squares(x), "joy": cp.sqrt(x[:, 0])}
        model.add_block(name, cp.sum(cp.multiply(rng.normal(size=(2, 3)), x)) + 2, uses=uses)
    y = cp.Variable(name="y", bounds=[0, 1])
    model.add_block("few rows", y**2, uses={"joy": {"night": y}, "grid": {(1, 2): y}})
    model.add_block("aloof", cp.abs(cp.Variable() - 3) + 1)
    model.add_block("constant", 4, uses={"smoke": 0.5})
    result = solved_right(model)
    assert result.prices["grid"].shape == (2, 3)
    assert sum(result.costs.values()) == pytest.approx(result.objective)
    assert result.costs["constant"] == 4
    assert result.values["aloof"]["variable 0"] == pytest.approx(3)
    for name, x in kept.items():
        assert np.array_equal(result.values[name]["x"], x.value)
        assert result.usage[name]["grid"] == pytest.approx(x.value - 0.1)
        assert result.usage[name]["smoke"] == pytest.approx((x.value**2).sum())
        assert result.usage[name]["joy"] == pytest.approx(np.sqrt(x.value[:, 0]))


def test_one_block_and_no_coupling_is_a_model():
    model, x = sd.Model(), cp.Variable(2)
    model.add_block("alone", cp.norm(x - 1) + x[0] / 2, [x <= 0])
    solved_right(model)


def test_vectorised_blocks_equal_the_same_blocks_in_a_loop():
    rng, results = np.random.default_rng(1), []
    wish, fixed, offset = rng.uniform(1, 3, (5, 2)), rng.normal(size=5), rng.normal(size=(5, 2))
    for vectorised in True, False:
        model = sd.Model()
        model.add_coupling("c", "<=", [1, 2])
        if vectorised:
            x = cp.Variable((5, 2), name="x")
            cost = cp.sum(cp.sum(cp.square(x - wish), axis=1) + fixed)
            model.add_blocks(
                list("abcde"), cost, [cp.norm(x, axis=1) <= 2], {"c": cp.sum(x - offset, axis=0)}
            )
        for i, name in enumerate("" if vectorised else "abcde"):
            x = cp.Variable(2, name="x")
            model.add_block(
                name, cp.sum_squares(x - wish[i]) + fixed[i], [cp.norm(x) <= 2], {"c": x - offset[i]}
            )
        results.append(solved_right(model))
    together, apart = results
    for name in "abcde":
        assert together.costs[name] == pytest.approx(apart.costs[name], abs=1e-5)
        assert together.usage[name]["c"] == pytest.approx(apart.usage[name]["c"], abs=1e-5)
        assert together.values[name]["x"] == pytest.approx(apart.values[name]["x"], abs=1e-5)


def test_a_model_can_grow_after_a_solve():
    model, p = problems.textbook(), cp.Variable(nonneg=True)
    first = model.solve()
    model.add_block("wind", 0, [p <= 100], {"demand": p})
    assert solved_right(model, start=first).objective < first.objective - 800
    assert "wind" not in first.values


def test_the_collections_are_read_only():
    model = problems.textbook()
    assert (len(model.blocks), len(model.couplings)) == (3, 1)
    for collection in model.blocks, model.couplings:
        with pytest.raises(TypeError):
            collection["new"] = None
