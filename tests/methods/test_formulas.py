"""With a step given, each method is the paper's iteration, or the documented one where the paper has none.

A generator here yields (y, multipliers) after each pass. In cyclic order that y holds the solution of every
iteration of the pass, and each of those depends on the multipliers of its own iteration.
"""

from functools import cache, partial
from itertools import count, islice

import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from sepdecomp.methods.steps.orders import pass_order
from tests.methods.paper import HYPERBOLIC, TOUCHES, Instance, M, R, argmin

PASSES = 3
KINDS = {"equalities": (R, False), "mixed": (1, False), "convex": (1, True)}
every_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def instance(kind):
    return Instance(*KINDS[kind])


def assert_follows(p, method, iterates, *, values=True, **options):
    for passes, (y, multipliers) in enumerate(islice(iterates, PASSES), 1):
        found_y, found_multipliers = p.after(method, passes, **options)
        np.testing.assert_allclose(found_multipliers, multipliers, rtol=0, atol=p.accuracy)
        if values:
            np.testing.assert_allclose(found_y, y, rtol=0, atol=p.accuracy)


def iterations(order="cyclic", seed=0):
    """Yield k and i_k."""
    return enumerate(i for passes in count() for i in pass_order(order, M, seed, passes))


def alpha_at(step, k):
    return step(k) if callable(step) else step


def minimiser(p, i, charge, start):
    """Return the minimiser of h_i(y) + charge(g_i(y))."""
    return argmin(lambda y: p.h(i, y) + charge(p.g(i, y)), start)


def aggregated(p, step, penalty, update, *, order="cyclic", seed=0, delay=0, batch=1, scale=1.0):
    """The frame of IADG, IAAL and IAALI: the others' y are those of `delay` iterations ago."""
    past, multipliers = [p.y0], p.lambda0
    for k, i in iterations(order, seed):
        alpha, y = alpha_at(step, k // batch) * np.array(scale), past[k].copy()
        others = p.total(past[max(k - delay, 0)], without=i) - p.rhs
        y[i] = minimiser(p, i, lambda u, a=alpha, m=multipliers, o=others: penalty(m, a, u + o), y[i])
        if (k + 1) % batch == 0:
            multipliers = update(multipliers, alpha, p.g(i, y[i]) + others)
        past.append(y)
        if (k + 1) % M == 0:
            yield y, multipliers


def ascent(p):
    return lambda multipliers, alpha, r: p.project(multipliers + alpha * r)


def iaal(p, step, **options):
    return aggregated(p, step, p.quadratic, ascent(p), **options)


def option(name):
    return sd.PenaltyFunction(*HYPERBOLIC) if name == "own" else name


def nonquadratic(p, name):
    """Return the penalty and the multiplier update of section 4, which leave equalities quadratic."""

    def psi(s):
        if name == "own":
            return HYPERBOLIC[0](s)
        return np.where((name == "spliced") & (s.real > 0), s + s**2 / 2, np.exp(s) - 1)

    def penalty(mu, alpha, r):
        return np.where(p.inequality, mu / alpha * psi(alpha * r), mu * r + alpha / 2 * r**2).sum()

    def update(mu, alpha, r):
        slope = np.where((name == "spliced") & (r > 0), 1 + alpha * r, np.exp(alpha * r))
        slope = HYPERBOLIC[1](alpha * r) if name == "own" else slope
        return np.where(p.inequality, mu * slope, mu + alpha * r)

    return penalty, update


@every_kind
@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
def test_iaal_is_the_papers_box(kind, backend):
    p = instance(kind)
    assert_follows(p, sd.IAAL(step=0.3), iaal(p, 0.3), backend=backend)


@pytest.mark.parametrize(
    "options",
    [
        {"order": "shuffle"},
        {"order": "random"},
        {"delay": 1},
        {"delay": 6},
        {"delay": 2, "order": "random"},
        {"batch": 2},
        {"batch": 3},
        {"batch": M},
        {"batch": 3, "delay": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("step", [0.2, sd.Diminishing(0.4, period=3)], ids=["constant", "diminishing"])
def test_iaal_with_orders_delays_and_batches(options, step):
    p = instance("mixed")
    assert_follows(p, sd.IAAL(step=step, **options), iaal(p, step, seed=5, **options), seed=5)


def test_a_batch_beyond_the_blocks_is_a_full_cycle():
    p = instance("mixed")
    assert_follows(p, sd.IAAL(step=0.3, batch=1000), iaal(p, 0.3, batch=M))


def test_row_scale_is_iaal_on_scaled_rows():
    p, scale = instance("mixed"), [0.5, 2.0, 0.1]
    assert_follows(p, sd.IAAL(step=0.3, row_scale=scale), iaal(p, 0.3, scale=scale))


def test_momentum_carries_the_multipliers_on_before_each_pass():
    p = instance("mixed")

    def iterates():
        y, multipliers, earlier = p.y0.copy(), p.lambda0, p.lambda0
        while True:
            multipliers, earlier = p.project(multipliers + 0.5 * (multipliers - earlier)), multipliers
            for i in range(M):
                others = p.total(y, without=i) - p.rhs
                y[i] = minimiser(p, i, lambda u, m=multipliers, o=others: p.quadratic(m, 0.2, u + o), y[i])
                multipliers = p.project(multipliers + 0.2 * (p.total(y) - p.rhs))
            yield y, multipliers

    assert_follows(p, sd.IAAL(step=0.2, momentum=0.5), iterates())


@pytest.mark.parametrize("delay", [0, 3])
def test_iaal_is_the_incremental_aggregated_proximal_method_on_the_dual(delay):
    p, alpha = instance("equalities"), 0.25
    # grad q_i(lambda) = intercept_i - hessian_i lambda, with b_i = b / m added.
    hessian = np.einsum("irn,in,isn->irs", p.A, 1 / p.curvature, p.A)
    intercept = np.array([p.g(i, -p.slope[i] / p.curvature[i]) for i in range(M)]) - p.rhs / M

    def iterates():
        past, multipliers = [np.array([p.g(i, p.y0[i]) for i in range(M)]) - p.rhs / M], p.lambda0
        for k, i in iterations():
            nu = multipliers + alpha * np.delete(past[max(k - delay, 0)], i, axis=0).sum(axis=0)
            # The maximiser of q_i(lambda) - |lambda - nu|^2 / (2 alpha).
            multipliers = np.linalg.solve(np.eye(R) + alpha * hessian[i], nu + alpha * intercept[i])
            past.append(past[k].copy())
            past[-1][i] = intercept[i] - hessian[i] @ multipliers
            if i == M - 1:
                yield None, multipliers

    assert_follows(p, sd.IAAL(step=alpha, delay=delay), iterates(), values=False)


@every_kind
@pytest.mark.parametrize("options", [{}, {"delay": 3, "order": "shuffle"}], ids=str)
def test_iadg_is_the_papers_box(kind, options):
    p = instance(kind)
    iterates = aggregated(p, 0.15, lambda multipliers, alpha, r: multipliers @ r, ascent(p), **options)
    assert_follows(p, sd.IADG(step=0.15, **options), iterates)


@every_kind
@pytest.mark.parametrize("penalty", ["exponential", "spliced", "own"])
@pytest.mark.parametrize(
    ("step", "options"),
    [(0.4, {}), (sd.Diminishing(0.5, period=4), {"delay": 2})],
    ids=["plain", "diminishing and delayed"],
)
def test_iaali_is_the_papers_box(kind, penalty, step, options):
    p, scale = instance(kind), [0.5, 2.0, 1.0]
    method = sd.IAALI(step=step, penalty=option(penalty), row_scale=scale, **options)
    assert_follows(p, method, aggregated(p, step, *nonquadratic(p, penalty), scale=scale, **options))


@every_kind
@pytest.mark.parametrize("order", ["cyclic", "shuffle"])
def test_ial_is_the_papers_box_and_reports_an_average(kind, order):
    p, step = instance(kind), sd.Diminishing(0.5, period=5)

    def iterates():
        y, multipliers, solutions = p.y0.copy(), p.lambda0, []
        for k, i in iterations(order):
            y[i] = minimiser(p, i, lambda u, m=multipliers, k=k: p.quadratic(m, step(k), u - p.rhs / M), y[i])
            multipliers = p.project(multipliers + step(k) * (p.g(i, y[i]) - p.rhs / M))
            if (k + 1) % M == 0:
                solutions.append(y.copy())
                yield solutions, multipliers

    for passes, (solutions, multipliers) in enumerate(islice(iterates(), PASSES), 1):
        found_y, found_multipliers = p.after(sd.IAL(step=step, order=order), passes)
        np.testing.assert_allclose(found_multipliers, multipliers, rtol=0, atol=p.accuracy)
        # The average may have started afresh at any pass.
        weights = [k * (k + 1) for k in range(1, passes + 1)]
        averages = [np.average(solutions[first:], 0, weights[: passes - first]) for first in range(passes)]
        assert min(np.abs(found_y - average).max() for average in averages) < p.accuracy


@every_kind
@pytest.mark.parametrize("step", [0.3, sd.Diminishing(0.5)], ids=["constant", "diminishing"])
def test_the_dual_subgradient_method_is_the_classical_one(kind, step):
    p = instance(kind)

    def iterates():
        y, multipliers = p.y0, p.lambda0
        for k in count():
            y = np.array([minimiser(p, i, partial(np.dot, multipliers), y[i]) for i in range(M)])
            multipliers = p.project(multipliers + alpha_at(step, k) * (p.total(y) - p.rhs))
            yield y, multipliers

    assert_follows(p, sd.DualSubgradient(step=step), iterates())


@every_kind
@pytest.mark.parametrize(("inner", "relaxation"), [(1, None), (1, 1.0), (2, 0.4)])
def test_stephanopoulos_westerberg_is_the_documented_iteration(kind, inner, relaxation):
    p, step = instance(kind), sd.Diminishing(0.6, period=4)
    tau = relaxation or 1 / TOUCHES.sum(axis=0).max()

    def iterates():
        y, multipliers = p.y0.copy(), p.lambda0
        z = np.array([p.g(i, y[i]) for i in range(M)])
        for k in count():
            alpha = step(k // inner)
            for i in range(M):
                others = z.sum(axis=0) - z[i] - p.rhs
                y[i] = minimiser(
                    p, i, lambda u, m=multipliers, a=alpha, o=others: p.quadratic(m, a, u + o), y[i]
                )
            z += tau * (np.array([p.g(i, y[i]) for i in range(M)]) - z)
            if (k + 1) % inner == 0:
                multipliers = p.project(multipliers + alpha * (z.sum(axis=0) - p.rhs))
            yield y, multipliers

    assert_follows(p, sd.StephanopoulosWesterberg(step=step, inner=inner, relaxation=relaxation), iterates())


@every_kind
@pytest.mark.parametrize("name", ["quadratic", "exponential", "spliced", "own"])
def test_the_method_of_multipliers_minimises_over_all_blocks(kind, name):
    p = instance(kind)
    penalty, update = (p.quadratic, ascent(p)) if name == "quadratic" else nonquadratic(p, name)

    def lagrangian(multipliers, alpha, y):
        return sum(p.h(i, y[i]) for i in range(M)) + penalty(multipliers, alpha, p.total(y) - p.rhs)

    def iterates():
        y, multipliers = p.y0, p.lambda0
        for k in count():
            y = argmin(partial(lagrangian, multipliers, 0.5 * 1.5**k), y)
            multipliers = update(multipliers, 0.5 * 1.5**k, p.total(y) - p.rhs)
            yield y, multipliers

    assert_follows(p, sd.Multipliers(step=lambda k: 0.5 * 1.5**k, penalty=option(name)), iterates())


@every_kind
@pytest.mark.parametrize(("proximal", "damping"), [(None, 1.0), (None, 1.5), (0.7, 0.4)])
def test_proximal_jacobi_admm_is_the_iteration_of_deng_lai_peng_and_yin(kind, proximal, damping):
    p, alpha = instance(kind), 0.3
    tau = alpha * (1.01 * TOUCHES.sum(axis=0) / (2 - damping) - 1) if proximal is None else proximal

    def charge(i, multipliers, r, last, use):
        """The augmented Lagrangian and the proximal term. A convex use is charged at its best u >= use."""
        best = last - (multipliers + alpha * r) / (alpha + tau)
        u = np.where((p.bend[i] > 0) & (use.real < best), best, use)
        return np.sum(multipliers * u + alpha / 2 * (r + u - last) ** 2 + tau / 2 * (u - last) ** 2), u

    def iterates():
        y, multipliers = p.y0.copy(), p.lambda0
        u = np.array([p.g(i, y[i]) for i in range(M)])
        while True:
            r = np.maximum(u.sum(axis=0) - p.rhs, np.where(p.inequality, -multipliers / alpha, -np.inf))
            for i in range(M):
                own = partial(charge, i, multipliers, r, u[i].copy())
                y[i] = minimiser(p, i, lambda use, own=own: own(use)[0], y[i])
                u[i] = own(p.g(i, y[i]))[1]
            multipliers = p.project(multipliers + damping * alpha * (u.sum(axis=0) - p.rhs))
            yield y, multipliers

    assert_follows(p, sd.ProximalJacobiADMM(step=alpha, proximal=proximal, damping=damping), iterates())


def test_proximal_jacobi_admm_at_its_bound_is_scaled_admm():
    model = problems.textbook()
    with pytest.warns(sd.SolveWarning):
        jacobi = model.solve(sd.ProximalJacobiADMM(step=1e-3, proximal=2e-3), max_passes=5)
        admm = model.solve(sd.ScaledADMM(step=3e-3), max_passes=5)
    np.testing.assert_allclose(jacobi.value_table.data, admm.value_table.data, rtol=1e-10)


def test_the_instances_exercise_the_projection():
    multipliers = np.array([each for _, each in islice(iaal(instance("mixed"), 0.3), PASSES)])
    assert (multipliers[:, 1] > 0).all()
    assert (multipliers[:, 2] == 0).any()
