"""How fast IAAL converges, where it does not, and that its lazy and compiled passes are the literal ones."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.incremental import base as incremental
from sepdecomp.methods.incremental import epoch
from sepdecomp.subproblems.kernels import kernel
from sepdecomp.subproblems.local import LocalBlocks
from tests.checking import solved_right, stopped
from tests.methods.cases import dispatch, three_senses

pytestmark = pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")


@pytest.mark.parametrize("linear_share", [0.0, 0.5])
@pytest.mark.parametrize("units", [100, 10_000])
def test_dispatch_takes_at_most_100_passes(units, linear_share):
    assert solved_right(dispatch(units, linear_share), "iaal").passes <= 100


def test_many_blocks_shuffled_in_chunks_are_each_solved_once_a_pass(monkeypatch):
    monkeypatch.setattr(incremental, "MIN_CHUNKS", 14)
    result = solved_right(dispatch(101), "iaal")
    assert result.history[-1].block_solves == 101 * result.passes


def test_the_error_falls_linearly_at_a_constant_step():
    draw, model, output = np.random.default_rng(0).uniform, sd.Model(), cp.Variable(20)
    a, c = draw(0.002, 0.05, 20), draw(10, 40, 20)
    model.add_coupling("demand", "==", 2000)
    model.add_blocks(20, a @ cp.square(output) + c @ output, uses={"demand": cp.sum(output)})
    price = brentq(lambda price: np.sum((price - c) / (2 * a)) - 2000, 0, 100, xtol=1e-14)
    method = sd.IAAL(step=0.2 / (20 * np.sum(1 / (2 * a))))
    errors = np.array(
        [model.solve(method, tol=1e-13, max_passes=k).prices["demand"] - price for k in range(10, 70, 10)]
    )
    ratios = errors[1:] / errors[:-1]
    assert 0 < ratios[0] < 0.2
    assert ratios == pytest.approx(ratios[0], rel=1e-3)


def counterexample():
    """Chen, He, Ye and Yuan's: min 0 subject to A y = 0, with one block a column."""
    model, y = sd.Model(), cp.Variable(3, name="y")
    model.add_coupling("rows", "==", np.zeros(3))
    model.add_blocks(["a", "b", "c"], 0, uses={"rows": np.array([[1, 1, 1], [1, 1, 2], [1, 2, 2]]) @ y})
    return model, y


def start_at(point):
    return sd.Start({"rows": point[3:]}, {name: {"y": y} for name, y in zip("abc", point, strict=False)})


NONZERO = start_at(np.array([1.0, -2.0, 0.5, 0.3, 0.1, -0.2]))


@pytest.mark.parametrize("step", [0.01, 1.0, 100.0])
def test_literal_cyclic_iaal_diverges_on_the_counterexample(step):
    stopped(counterexample()[0], "diverged", sd.IAAL(step=step), start=NONZERO)


@pytest.mark.parametrize(("batch", "radius"), [(1, 1.3276), (3, 1.0278)])
@pytest.mark.parametrize("step", [0.1, 1.0])
def test_a_pass_on_the_counterexample_has_the_known_spectral_radius(batch, radius, step):
    model, y = counterexample()

    def after_a_pass(point):
        result = model.solve(sd.IAAL(step=step, batch=batch), start=start_at(point), callback=lambda _: True)
        return np.concatenate([y.value, result.multipliers["rows"]])

    iteration = np.column_stack([after_a_pass(unit) for unit in np.eye(6)])
    assert np.abs(np.linalg.eigvals(iteration)).max() == pytest.approx(radius, abs=5e-5)


@pytest.mark.parametrize("method", [sd.ADMM(step=1.0), "admm", "iaal"], ids=["literal", "admm", "iaal"])
def test_admm_and_self_tuned_iaal_converge_on_the_counterexample(method):
    model, y = counterexample()
    assert model.solve(method, start=NONZERO, max_passes=20_000).status == "optimal"
    assert np.abs(y.value).max() < 1e-5


def trace(model, method):
    with warnings.catch_warnings(action="ignore"):
        result = model.solve(method, seed=3, callback=lambda record: record.passes == 4)
    assert result.passes == 4
    return np.concatenate(
        [
            *(result.history.column(field) for field in ("objective", "violation", "block_solves")),
            *(np.ravel(result.multipliers[name]) for name in model.couplings),
            *(np.ravel(variable.value) for variable in model.to_cvxpy().variables()),
        ]
    )


def partly_conic():
    model, y = dispatch(9), cp.Variable(2)
    model.add_block("ball", cp.sum_squares(y - 30), [cp.norm(y) <= 20], {"demand": cp.sum(y)})
    return model


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (three_senses, sd.IAAL()),
        (three_senses, sd.IAAL(step=sd.Diminishing(0.1, period=5), batch=4, order="random")),
        (three_senses, sd.IAAL(delay=2, momentum=0.3)),
        (three_senses, sd.IAL(step=sd.Diminishing(0.3))),
        (three_senses, sd.IAL()),
        (partly_conic, sd.IAAL()),
        (lambda: problems.bandwidth(12), sd.IADG()),
        (lambda: problems.bandwidth(12), sd.IAALI(step=sd.Diminishing(0.02, period=30), penalty="spliced")),
        (lambda: problems.emissions_cap(8), sd.IAALI()),
    ],
)
def test_lazy_and_compiled_passes_equal_the_literal_iteration(build, method, monkeypatch):
    model, sweep, swept = build(), LocalBlocks.sweep, []
    monkeypatch.setattr(LocalBlocks, "sweep", lambda self, arrays, buffer, order, position: position)
    iteration, literal_iterations = type(method).iteration, []
    monkeypatch.setattr(type(method), "iteration", lambda *both: literal_iterations.append(iteration(*both)))
    literal = trace(model, method)
    assert len(literal_iterations) == 4 * len(model.blocks)

    with monkeypatch.context() as patch:
        patch.setattr(epoch, "MAX_EAGER_ROWS", 0)
        np.testing.assert_allclose(trace(model, method), literal, rtol=1e-9, atol=1e-12)
    assert len(literal_iterations) == 4 * len(model.blocks)

    def counted(self, arrays, buffer, order, position):
        reached = sweep(self, arrays, buffer, order, position)
        swept.append(self.kernel.is_compiled * (reached - position))
        return reached

    monkeypatch.setattr(LocalBlocks, "sweep", counted)
    monkeypatch.setattr(kernel, "WORTH_COMPILING", 0)
    monkeypatch.setattr(epoch, "WORTH_COMPILING", 0)
    np.testing.assert_allclose(trace(model, method), literal, rtol=1e-9, atol=1e-12)
    # With a delay the blocks are solved one at a time.
    assert sum(swept) >= 24 or method.delay
