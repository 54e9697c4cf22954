"""With a step given, each method is the paper's iteration, written here in plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, lsq_linear, root

from sepdecomp import finite_sum as fs
from sepdecomp.finite_sum.incremental.assembly import Problem
from sepdecomp.methods.penalty_function import PenaltyFunction
from sepdecomp.methods.steps.orders import pass_order
from sepdecomp.methods.steps.schedules import Diminishing
from tests.finite_sum.problems import after, quadratics
from tests.methods.paper import HYPERBOLIC

SUM = quadratics()
H, C = SUM
M, N = C.shape
START = np.array([0.5, 0.2, 0.3])
LOW, HIGH = np.array([0.1, -0.05, -np.inf]), np.array([0.6, np.inf, 0.3])
STEPS = {
    "number": 0.04,
    "vector": np.array([0.05, 0.01, 0.03]),
    "schedule": Diminishing(0.08, period=5),
    "vector schedule": lambda k: np.array([0.05, 0.01, 0.03]) / (1 + k / 9),
}


def quadratic_minimiser(hessian, linear, bounds):
    factor = np.linalg.cholesky(hessian)
    return lsq_linear(factor.T, np.linalg.solve(factor, linear), bounds, method="bvls", tol=1e-15).x


def conjugate_slope(t):
    """Return the derivative of the conjugate of the hyperbolic penalty."""
    return np.where(t < 1, 1 - 1 / np.sqrt(np.abs(t)), (t - 1) / 2)


def next_iterate(name, x, i, alpha, stored, bounds):
    others = stored.sum(axis=0) - stored[i]
    metric = np.eye(N) / alpha
    match name:
        case "is":
            return np.clip(x - alpha * (H[i] @ x - C[i]), *bounds)
        case "ip":
            return quadratic_minimiser(H[i] + metric, C[i] + metric @ x, bounds)
        case "ias" | "iag":
            return np.clip(x - alpha * stored.sum(axis=0), *bounds)
        case "iap":  # The one-step form, with the others as a linear term.
            return quadratic_minimiser(H[i] + metric, C[i] - others + metric @ x, bounds)
        case "entropy-iag":
            return x * np.exp(-alpha * stored.sum(axis=0))
        case "nonquadratic-iap":
            found = root(lambda y: H[i] @ y - C[i] + others + conjugate_slope(y / x) / alpha, x, tol=1e-14)
            return found.x
        case "entropy-iap":
            found = root(
                lambda w: w + alpha * (H[i] @ (x * np.exp(w)) - C[i] + others), np.zeros(N), tol=1e-14
            )
            return x * np.exp(found.x)


def papers_iterates(names, step, indices, bounds=(-np.inf, np.inf), delay=0):
    """Return x_1, x_2, ..., with each stored gradient looked up from the iterate that it belongs to."""
    xs = [START]
    for k, i in enumerate(indices):
        name = names if isinstance(names, str) else names[i]
        # A proximal iteration takes its gradient at the point that it leads to.
        ahead = int(name.endswith("p"))
        taken_at = [0] * M
        for earlier in range(k + 1 - ahead - delay):
            taken_at[indices[earlier]] = earlier + ahead
        stored = np.array([H[j] @ xs[taken_at[j]] - C[j] for j in range(M)])
        xs.append(next_iterate(name, xs[-1], i, step(k) if callable(step) else step, stored, bounds))
    return np.array(xs[1:])


def method(name, **options):
    penalty = PenaltyFunction(*HYPERBOLIC) if name == "nonquadratic-iap" else None
    return fs.Method(name, penalty=penalty, **options)


def our_iterates(parts, name, step, indices, domain=None, delay=0):
    total, x = Problem(parts, START, domain).bind(method(name, delay=delay))
    total.restart(x)
    total.resum()
    xs = [x]
    for i in indices:
        xs.append(total.iterate(xs[-1], np.array([i]), np.atleast_2d(step)))
    return np.array(xs[1:])


INDICES = np.random.default_rng(0).integers(M, size=20)
EUCLIDEAN = ["is", "ip", "ias", "iag", "iap"]
ALL = [*EUCLIDEAN, "entropy-iag", "entropy-iap", "nonquadratic-iap"]


@pytest.mark.parametrize("prox", [True, False])
@pytest.mark.parametrize("step", ["number", "vector"])
@pytest.mark.parametrize("name", ALL)
def test_every_iterate_matches_the_paper(name, step, prox):
    ours = our_iterates(SUM.parts(prox), name, STEPS[step], INDICES)
    np.testing.assert_allclose(ours, papers_iterates(name, STEPS[step], INDICES), rtol=0, atol=1e-11)


@pytest.mark.parametrize("prox", [True, False])
@pytest.mark.parametrize("name", EUCLIDEAN)
def test_every_iterate_matches_the_paper_over_a_box(name, prox):
    expected = papers_iterates(name, STEPS["vector"], INDICES, (LOW, HIGH))
    assert np.isclose(expected, LOW).any() or np.isclose(expected, HIGH).any()
    ours = our_iterates(SUM.parts(prox), name, STEPS["vector"], INDICES, fs.Box(LOW, HIGH))
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", ALL[2:])
def test_delayed_gradients_belong_to_older_iterates(name):
    ours = our_iterates(SUM.parts(), name, 0.04, INDICES, delay=4)
    np.testing.assert_allclose(ours, papers_iterates(name, 0.04, INDICES, delay=4), rtol=0, atol=1e-11)
    assert np.abs(ours - papers_iterates(name, 0.04, INDICES)).max() > 1e-3


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("name", ALL)
def test_minimize_runs_those_iterates_in_cyclic_order(name, step):
    expected = papers_iterates(name, STEPS[step], np.tile(np.arange(M), 3))
    result = after(3, SUM.parts(), START, method(name), step=STEPS[step])
    np.testing.assert_allclose(result.x, expected[-1], rtol=0, atol=1e-11)
    objectives = [x @ H.sum(axis=0) @ x / 2 - C.sum(axis=0) @ x for x in expected[M - 1 :: M]]
    np.testing.assert_allclose(result.history.column("objective"), objectives, rtol=0, atol=1e-10)


@pytest.mark.parametrize("order", ["shuffle", "random"])
def test_orders_follow_the_seed(order):
    indices = np.concatenate([pass_order(order, M, 7, passes) for passes in range(3)])
    result = after(3, SUM.parts(), START, "iap", step=0.04, order=order, seed=7, delay=2)
    np.testing.assert_allclose(result.x, papers_iterates("iap", 0.04, indices, delay=2)[-1], atol=1e-11)


def test_one_step_and_two_step_forms_of_iap_agree():
    parts, alpha, x = SUM.parts(), 0.04, START
    stored, two_step = H @ x - C, []
    for i in INDICES:
        z = x - alpha * (stored.sum(axis=0) - stored[i])
        x = parts[i].prox(z, alpha)
        stored[i] = (z - x) / alpha
        two_step.append(x)
    np.testing.assert_allclose(two_step, papers_iterates("iap", alpha, INDICES), rtol=0, atol=1e-12)
    np.testing.assert_allclose(two_step, our_iterates(parts, "iap", alpha, INDICES), rtol=0, atol=1e-12)


def test_the_mixed_method_takes_a_proximal_step_where_a_component_has_a_prox():
    names = ["ip", "is", "is", "ip", "is", "ip"]
    parts = [SUM.parts(prox=name == "ip")[i] for i, name in enumerate(names)]
    ours = our_iterates(parts, "is-ip", 0.04, INDICES)
    np.testing.assert_allclose(ours, papers_iterates(names, 0.04, INDICES), rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ["local-ip", "local-iap"])
def test_local_iterates_minimise_over_the_curved_set(name):
    alpha, radius = 0.04, np.linalg.norm(START)

    def on_sphere(hessian, linear):
        shift = brentq(
            lambda t: np.linalg.norm(np.linalg.solve(hessian + t * np.eye(N), linear)) - radius,
            -0.99 / alpha,
            1e3,
            xtol=1e-14,
        )
        return np.linalg.solve(hessian + shift * np.eye(N), linear)

    x, stored, expected = START, H @ START - C, []
    for i in INDICES[:8]:
        others = stored.sum(axis=0) - stored[i] if name == "local-iap" else 0
        x = on_sphere(H[i] + np.eye(N) / alpha, C[i] - others + x / alpha)
        stored[i] = H[i] @ x - C[i]
        expected.append(x)
    sphere = fs.Equality(lambda x: x @ x - radius**2, lambda x: 2 * x)
    for prox in (True, False):
        ours = our_iterates(SUM.parts(prox), name, alpha, INDICES[:8], sphere)
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-10)
