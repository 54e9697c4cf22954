"""Each rewrite gives CVXPY's values, objective and duals, by every way in."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.rewriting.ownership import MANY_ROWS
from tests.decomposition.cases import near, solved_whole

pytestmark = pytest.mark.slow

FEW, MANY = 12, MANY_ROWS + 10
LOAD = np.array([1.0, 0.5, 0.2])

# Each takes the jobs' gains, one a block, and the three totals. Beside it are the couplings that it needs.
TERMS = {
    "max-min": (MANY, lambda gain, total: -cp.min(gain), {"copies of min"}),
    "max-min of few": (FEW, lambda gain, total: -cp.min(gain), {"pieces of min"}),
    "max-min of logs": (MANY, lambda gain, total: -cp.min(cp.log(gain)), {"copies of min"}),
    "peak": (FEW, lambda gain, total: cp.maximum(cp.max(total), 0.1), {"pieces of max"}),
    "worst miss": (MANY, lambda gain, total: cp.norm_inf(gain - 2), {"copies of norm_inf"}),
    "squares": (FEW, lambda gain, total: cp.sum_squares(total - LOAD), {"argument of sum_squares"}),
    "entropy": (FEW, lambda gain, total: -cp.sum(cp.entr(total)), {"argument of entr"}),
    "absolute": (FEW, lambda gain, total: cp.norm1(total - LOAD), {"pieces of norm1"}),
    "huber": (FEW, lambda gain, total: cp.sum(cp.huber(total - LOAD, 0.05)), {"pieces of huber"}),
    "norm of totals": (FEW, lambda gain, total: cp.norm(total - 2 * LOAD), {"argument of norm"}),
    "norm of blocks": (MANY, lambda gain, total: cp.norm(gain - 2) / 8, {"copies of norm", "pieces of norm"}),
    "geo_mean": (MANY, lambda gain, total: -cp.geo_mean(gain), {"copies of geo_mean", "pieces of geo_mean"}),
    "geo_mean of few": (FEW, lambda gain, total: -cp.geo_mean(gain), {"argument of geo_mean"}),
    "log of concave": (FEW, lambda gain, total: -cp.log(cp.sum(cp.sqrt(gain))), {"argument of log"}),
    "exp of convex": (FEW, lambda gain, total: cp.exp(cp.sum_squares(gain - 1) / 9), {"argument of exp"}),
    "over concave": (FEW, lambda gain, total: cp.quad_over_lin(total, cp.sum(cp.sqrt(gain))), None),
    "log_sum_exp": (
        MANY,
        lambda gain, total: cp.log_sum_exp(-3 * gain),
        {"copies of log_sum_exp", "pieces of log_sum_exp"},
    ),
    "p-norm": (MANY, lambda gain, total: cp.pnorm(gain - 2, 3, approx=False) / 4, None),
    "worst few": (MANY, lambda gain, total: cp.sum_largest(-gain, 5) / 5, None),
    "left to CVXPY": (FEW, lambda gain, total: cp.dotsort(total, [0, 0.5, 1]), None),
}


class Jobs:
    """Jobs share three machines. A small square makes the solution unique."""

    def __init__(self, name):
        count, term, self.introduced = TERMS[name]
        random = np.random.default_rng(0)
        self.count = count
        self.share = cp.Variable((count, 3), name="share")
        self.use = cp.sum(self.share, axis=0)
        self.stock = count * np.array([0.5, 0.3, 0.1])
        self.fleet = self.use <= self.stock
        self.own = [self.share >= 0, cp.sum(self.share, axis=1) <= random.uniform(0.7, 1.3, count)]
        self.cost = cp.sum_squares(self.share - random.uniform(0, 1, (count, 3))) / count
        gain = cp.sum(cp.multiply(random.uniform(0.5, 2, (count, 3)), self.share), axis=1)
        self.term = term(gain, self.use / count)
        self.problem = cp.Problem(cp.Minimize(self.cost + self.term), [*self.own, self.fleet])

    def model(self):
        model = sd.Model()
        model.add_coupling("fleet", "<=", self.stock)
        model.add_blocks(self.count, self.cost, self.own, {"fleet": self.use})
        model.add_objective(self.term)
        return model


@pytest.mark.parametrize("way", ["named", "detected", "declared"])
@pytest.mark.parametrize("name", TERMS)
def test_values_objective_and_duals_are_those_of_cvxpy(name, way):
    jobs = Jobs(name)
    optimum, values, duals = solved_whole(jobs.problem)
    if way == "declared":
        model = jobs.model()
    else:
        model = sd.decompose(jobs.problem, {"fleet": jobs.fleet} if way == "named" else None)
    result = model.solve(tol=1e-7, max_passes=100)
    assert result.status == "optimal"
    assert (result.objective, jobs.problem.objective.value) == (near(optimum, 2e-6), near(optimum, 2e-6))
    assert jobs.share.value == near(values[jobs.share.id], 3e-3)
    for constraint in jobs.own if way == "declared" else jobs.problem.constraints:
        assert constraint.dual_value == pytest.approx(duals[constraint.id], abs=2e-4)
    assert way != "declared" or solved_whole(model.to_cvxpy())[0] == near(optimum)
    assert model.structure.blocks >= 3
    if way != "detected":
        assert result.multipliers["fleet"] == pytest.approx(duals[jobs.fleet.id], abs=2e-4)
        assert (model.structure.blocks, result.block_names[-1]) == (jobs.count + 1, "totals")
        assert model.structure.coupling_rows < MANY_ROWS
        assert jobs.introduced in (None, set(result.prices) - {"fleet"})


@pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")
@pytest.mark.parametrize("name", ["max-min", "worst miss", "peak", "squares", "exp of convex"])
def test_an_early_stop_reports_the_objective_as_written(name):
    jobs = Jobs(name)
    result = sd.decompose(jobs.problem, [jobs.fleet]).solve("interior-point", max_passes=2)
    assert result.status == "pass_limit"
    assert result.objective == pytest.approx(jobs.problem.objective.value, rel=1e-12)


@pytest.mark.parametrize("method", ["admm", "proximal-newton"])
@pytest.mark.parametrize("name", ["max-min of few", "squares"])
def test_methods_that_solve_blocks_take_the_rewrites(name, method):
    jobs = Jobs(name)
    optimum, _, duals = solved_whole(jobs.problem)
    assert sd.decompose(jobs.problem, [jobs.fleet]).solve(method, tol=1e-5).objective == near(optimum, 1e-4)
    assert jobs.own[1].dual_value == pytest.approx(duals[jobs.own[1].id], abs=2e-3)


def test_the_prices_of_a_minimum_are_weights_on_the_worst_blocks():
    rate = cp.Variable(4, nonneg=True)
    link = cp.sum(rate) <= 12
    problem = cp.Problem(cp.Maximize(cp.min(cp.multiply([1, 2, 3, 6], rate))), [link])
    result = sd.decompose(problem, [link]).solve()
    assert result.prices["pieces of min"] == near([1 / 2, 1 / 4, 1 / 6, 1 / 12])


@pytest.mark.parametrize("declared", [False, True])
def test_a_rewrite_follows_its_parameters(declared):
    x, wanted, stock = cp.Variable((9, 2), nonneg=True), cp.Parameter(2), cp.Parameter()
    cost, term = (
        cp.sum_squares(x - np.arange(18).reshape(9, 2) / 9),
        cp.sum_squares(cp.sum(x, axis=0) - wanted),
    )
    own, limit = [cp.sum(x, axis=1) <= 2], cp.sum(x) <= stock
    problem = cp.Problem(cp.Minimize(cost + term), [*own, limit])
    model = sd.decompose(problem, [limit])
    if declared:
        model = sd.Model()
        model.add_coupling("stock", "<=", stock)
        model.add_blocks(9, cost, own, {"stock": cp.sum(x)})
        model.add_objective(term)
    result = None
    for wanted.value, stock.value in ([3, 4], 5), ([3, 4], 8), ([9, 1], 8):
        result = model.solve(start=result)
        assert result.objective == near(solved_whole(problem)[0])


def test_a_term_may_span_blocks_that_were_declared_one_by_one():
    model, rates = sd.Model(sense="maximize"), [cp.Variable(nonneg=True) for _ in range(3)]
    model.add_coupling("link", "<=", 11)
    for name, rate in zip(["a", "b", "totals"], rates, strict=True):
        model.add_block(name, 0, uses={"link": rate})
    model.add_objective(cp.minimum(rates[0], 2 * rates[1], 3 * rates[2]))
    model.add_objective(4)
    result = model.solve()
    assert (result.objective, [rate.value for rate in rates]) == (near(10), near([6, 3, 2]))
    assert list(result.costs) == ["a", "b", "totals", "totals (2)"]
    with pytest.raises(sd.ModelError, match="variable spare, which belongs to no block"):
        model.add_objective(cp.Variable(name="spare"))
    with pytest.raises(sd.ModelError, match="needs a concave objective"):
        model.add_objective(cp.maximum(*rates))


def second_order(x, matrices):
    return cp.SOC(1.5 - cp.sum(x[:, 0]) / 9, cp.sum(x, axis=0) / 3)


def several_second_order(x, matrices):
    return cp.SOC(np.array([1.0, 9.0]), cp.vstack([cp.sum(x[:3], axis=0), cp.sum(x[3:], axis=0)]))


def exponential(x, matrices):
    return cp.ExpCone(cp.sum(x[:, 0]), cp.Constant(1.0), 9 - cp.sum(x[:, 1]))


def semidefinite(x, matrices):
    return sum(matrices) << np.array([[2.0, 0.5], [0.5, 1.0]])


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("make", [second_order, several_second_order, exponential, semidefinite])
def test_a_cone_may_be_a_coupling(make, named):
    random = np.random.default_rng(0)
    x, matrices = cp.Variable((9, 2)), [cp.Variable((2, 2), symmetric=True) for _ in range(9)]
    cone = make(x, matrices)
    cost = cp.sum_squares(x - random.uniform(0.5, 1, (9, 2)))
    cost += sum(cp.sum_squares(matrix - random.uniform(0, 1, (2, 2))) for matrix in matrices)
    own = [cp.trace(matrix) + matrix[0, 1] + cp.sum(x[k]) <= 2 for k, matrix in enumerate(matrices)]
    problem = cp.Problem(cp.Minimize(cost), [*own, cone])
    optimum, values, duals = solved_whole(problem)
    model = sd.decompose(problem, [cone] if named else None)
    assert model.structure.blocks >= 9
    assert model.solve(tol=1e-7).objective == near(optimum)
    assert x.value == near(values[x.id], 3e-3)
    found, expected = (
        each if isinstance(each, list) else [each] for each in (cone.dual_value, duals[cone.id])
    )
    assert np.abs(expected[0]).max() > 0.01
    for one, other in zip(found, expected, strict=True):
        assert np.ravel(one) == near(np.ravel(other), 3e-3)


def test_a_rewritten_model_resumes_from_its_checkpoint_and_its_result_is_saved(tmp_path):
    def model():
        jobs = Jobs("max-min")
        return sd.decompose(jobs.problem, [jobs.fleet])

    with pytest.warns(sd.SolveWarning):
        model().solve("interior-point", max_passes=3, checkpoint=tmp_path / "run.zip")
    result = model().solve("interior-point", checkpoint=tmp_path / "run.zip")
    assert result.settings["resumed_at_pass"] == 3
    assert result.objective == near(solved_whole(Jobs("max-min").problem)[0])
    result.save(tmp_path / "result.zip")
    assert dict(sd.load(tmp_path / "result.zip").values["totals"]) == {}


def test_a_makespan_over_integer_blocks_has_the_optimum_of_highs():
    hours = np.random.default_rng(0).integers(1, 20, (10, 3))
    x = cp.Variable((10, 3), boolean=True)
    problem = cp.Problem(cp.Minimize(cp.max(cp.sum(cp.multiply(hours, x), axis=0))), [cp.sum(x, axis=1) == 1])
    optimum = problem.solve(cp.HIGHS)
    assert problem.solve(method="sepdecomp") == near(optimum)
    assert problem.constraints[0].dual_value is None
