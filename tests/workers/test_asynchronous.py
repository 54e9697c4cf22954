"""Asynchronous IAAL and IADG."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.incremental.epoch import Pass
from tests.workers.models import assert_same, mixed, optimum

pytestmark = pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")


@pytest.fixture
def events(monkeypatch):
    """Each question and each answer taken, in order, as (kind, block)."""
    log = []

    def logging(name, plain):
        return lambda self, block, *rest: log.append((name, block)) or plain(self, block, *rest)

    for name in "form_subproblem", "update_multipliers":
        monkeypatch.setattr(Pass, name, logging(name, getattr(Pass, name)))
    return log


def delays_in(events):
    taken, asked_at, delays = 0, {}, []
    for kind, block in events:
        if kind == "form_subproblem":
            asked_at[block] = taken
        else:
            delays.append(taken - asked_at.pop(block))
            taken += 1
    return delays


def slow_first_worker(threads, seconds=0.003):
    threads.pause = lambda link, request: seconds * (link.number == 0 and request[0] == "solve")


@pytest.mark.parametrize(
    "method",
    [
        sd.IAAL(asynchronous=True),
        sd.IAAL(asynchronous=True, order="random"),
        sd.IADG(asynchronous=True),
        sd.IAALI(asynchronous=True),
    ],
    ids=lambda method: f"{method.name}-{method.order}",
)
def test_it_reaches_the_optimum(threads, method):
    model = problems.bandwidth(40) if method.name == "iaali" else problems.dispatch(70)
    result = model.solve(method, tol=1e-4, workers=2)
    assert (result.status, result.block_solves) == ("optimal", result.passes * len(model.blocks))
    assert result.objective == pytest.approx(optimum(model), rel=3e-4)


@pytest.mark.parametrize("bound", [0, 1, 4])
def test_a_slow_worker_fills_the_bound_on_the_delay_but_never_exceeds_it(threads, events, bound):
    slow_first_worker(threads, 0.01)
    result = problems.dispatch(24).solve(sd.IAAL(asynchronous=True, delay=bound), max_passes=2, workers=3)
    delays = delays_in(events)
    assert (len(delays), max(delays)) == (48, bound)
    assert result.settings["delays"] == {
        "bound": bound,
        "largest": bound,
        "mean": pytest.approx(np.mean(delays)),
    }


def test_iadg_follows_its_formula_in_the_order_that_answers_came(threads, events):
    curvature, step = np.linspace(1, 2, 9), 0.01
    model, x = sd.Model(), cp.Variable(9, name="x")
    model.add_coupling("total", "==", 5)
    model.add_blocks(9, curvature @ cp.square(x) / 2, uses={"total": cp.sum(x)})
    slow_first_worker(threads)
    result = model.solve(sd.IADG(step=step, asynchronous=True), max_passes=4, workers=3)

    multiplier, stored, answers = 0.0, np.zeros(9), {}
    for kind, block in events:
        if kind == "form_subproblem":
            answers[block] = -multiplier / curvature[block]
        else:
            stored[block] = answers[block]
            multiplier += step * (stored.sum() - 5)
    assert max(delays_in(events)) > 0
    assert result.multipliers["total"] == pytest.approx(multiplier, rel=1e-9)
    np.testing.assert_allclose(x.value, stored, rtol=1e-9)


def test_in_one_process_it_is_the_synchronous_method():
    model = mixed()
    result = model.solve(sd.IAAL(asynchronous=True, delay=3), max_passes=8)
    assert result.settings["delays"]["largest"] == 0
    assert_same(result, model.solve("iaal", max_passes=8), 0)


def test_it_survives_a_death_and_resumes_from_a_checkpoint(threads, tmp_path):
    model, method, path = problems.dispatch(20), sd.IAAL(asynchronous=True), tmp_path / "run"
    threads.dies = lambda link, request: len(threads.requests) == 30
    first = model.solve(method, max_passes=3, workers=2, checkpoint=path)
    result = model.solve(method, tol=1e-4, workers=3, checkpoint=path)
    assert (first.settings["traffic"]["deaths"], result.settings["resumed_exactly"]) == (1, True)
    assert result.objective == pytest.approx(optimum(model), rel=3e-4)


def test_the_option_must_be_a_boolean():
    with pytest.raises(sd.ModelError, match="asynchronous must be True or False"):
        sd.IADG(asynchronous="yes")
