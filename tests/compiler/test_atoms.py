"""The compiler reads many atoms itself. Each must mean what it means to CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sepdecomp as sd
from tests.checking import solved_right

RNG = np.random.default_rng(0)
M, W = RNG.normal(size=(3, 3)), RNG.uniform(0.5, 2, (2, 3))

AFFINE = {
    "transpose": lambda x: x.T,
    "slice": lambda x: x[::-1, 1:],
    "fancy index": lambda x: x[[0, 1, 1], [2, 0, 0]],
    "mask": lambda x: x[W > 1],
    "reshape C": lambda x: cp.reshape(x, (3, 2), order="C"),
    "reshape F": lambda x: cp.reshape(x, (3, 2), order="F"),
    "vec": lambda x: cp.vec(x, order="F"),
    "sum 0": lambda x: cp.sum(x, axis=0),
    "sum 1": lambda x: cp.sum(x, axis=1, keepdims=True),
    "mean": lambda x: cp.mean(x, axis=1),
    "cumsum": lambda x: cp.cumsum(x, axis=1),
    "diff": lambda x: cp.diff(x, axis=1),
    "left product": lambda x: M[:, :2] @ x,
    "right product": lambda x: x @ M,
    "sparse product": lambda x: sp.csr_array(M * (M > 0)) @ x.T,
    "vector product": lambda x: x[0] @ M,
    "broadcast": lambda x: x + x[:1] - 2 * x[:, :1] + W[0],
    "multiply": lambda x: cp.multiply(W[:, :1], x) / W,
    "hstack": lambda x: cp.hstack([x, W, -x[:, :1]]),
    "vstack": lambda x: cp.vstack([x[1], W[0], x[0]]),
    "concatenate": lambda x: cp.concatenate([x, 2 * x], axis=1),
    "diag of a vector": lambda x: cp.diag(x[0], 1),
    "diag of a matrix": lambda x: cp.diag(x[:, 1:]),
    "trace": lambda x: cp.trace(x @ M[:, :2]),
    "upper triangle": lambda x: cp.upper_tri(M[:, :2] @ x),
    "kron": lambda x: cp.kron(M[:2, :2], x),
    "outer": lambda x: cp.outer(x[0], W[1]),
    "stacked traces": lambda x: cp.trace(cp.stack([x[:, :2], 2 * x[:, 1:]])),
    "long cumsum": lambda x: cp.cumsum(cp.hstack([x] * 20), axis=1) / 20,
    "entry of a product": lambda x: (x @ M)[1, 2] + (x @ M)[0],
    "convolve": lambda x: cp.convolve(W[0], x[1]),
}
CONVEX = {
    "square": lambda x: cp.square(2 * x - W),
    "sum_squares": lambda x: cp.sum_squares(x @ M - 1),
    "quad_form": lambda x: cp.quad_form(x[0] - 1, M @ M.T),
    "singular quad_form": lambda x: cp.quad_form(x[0], np.outer(M[0], M[0])),
    "diagonal quad_form": lambda x: cp.quad_form(x[1], sp.diags_array(W[0])),
    "concave quad_form": lambda x: -cp.quad_form(x[0], -M @ M.T),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[0], x[1, 0] + 1),
    "squared norm": lambda x: cp.norm(x - W, "fro") ** 2,
    "abs": lambda x: cp.abs(x - W),
    "pos and neg": lambda x: cp.pos(x - W) + 2 * cp.neg(x - 1),
    "maximum": lambda x: cp.maximum(x, 2 * x - 1, W),
    "minimum": lambda x: -cp.minimum(x, 2 - x[::-1]),
    "max": lambda x: cp.max(x, axis=0),
    "min": lambda x: -cp.min(x, axis=1),
    "norm 1": lambda x: cp.norm1(x - W),
    "norm inf": lambda x: cp.norm(x - W, "inf", axis=1),
    "norm 2": lambda x: cp.norm(x - W, axis=0),
    "norm 3": lambda x: cp.pnorm(x[0], 3),
    "huber": lambda x: cp.huber(x - W, 0.3),
    "log": lambda x: -cp.log(x @ np.abs(M)),
    "log1p": lambda x: -cp.log1p(x),
    "exp": lambda x: cp.exp(x - W),
    "logistic": lambda x: cp.logistic(x - W),
    "entropy": lambda x: -cp.entr(x),
    "kl_div": lambda x: cp.kl_div(x, W),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]),
    "log_sum_exp": lambda x: cp.log_sum_exp(x, axis=1),
    "sqrt": lambda x: -cp.sqrt(x),
    "cube": lambda x: cp.power(x, 3),
    "fourth power": lambda x: cp.power(x - W, 4),
    "inv_pos": lambda x: cp.inv_pos(x),
    "geo_mean": lambda x: -cp.geo_mean(x[0]),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x[0]),
    "sum_largest": lambda x: cp.sum_largest(x, 2),
    "weighted geo_mean": lambda x: -cp.geo_mean(x, [1, 0, 2, 3, 1, 5]),
    "geo_mean by rows": lambda x: -cp.geo_mean(x, [1, 2, 4], axis=1, approx=False),
    "norm 1.5": lambda x: cp.pnorm(x - W, 1.5),
    "norm 0.4": lambda x: -cp.pnorm(x[1], 0.4),
    "quad_over_lin by rows": lambda x: cp.quad_over_lin(x - W, cp.sqrt(x[0, 1]), axis=1),
    "kl_div of variables": lambda x: cp.kl_div(x, 2 * x[::-1] + 0.1),
    "kl_div from a constant": lambda x: cp.kl_div(W, x),
    "rel_entr with zeros": lambda x: cp.rel_entr(np.array([0.0, 1, 2]), x[1]),
    "exact sixth power": lambda x: cp.power(x - W, 6, approx=False),
    "cube of a convex function": lambda x: cp.power(cp.hstack([cp.abs(x[0] - 1), x[1] - 0.5]), 3),
    "sum_largest by columns": lambda x: cp.sum_largest(x, 1.5, axis=0),
    "dotsort": lambda x: cp.dotsort(x[0], W[0]),
    "running sum of squares": lambda x: cp.cumsum(cp.square(cp.hstack([x[0]] * 20)))[-1] / 20,
    "squares of a running sum": lambda x: cp.sum_squares(cp.cumsum(cp.hstack([x[0] - 1] * 20))) / 99,
    "nuclear norm": lambda x: cp.normNuc(x - W),
    "largest singular value": lambda x: cp.sigma_max(x),
    "nested": lambda x: cp.exp(cp.norm(x[0] - 1)) + cp.square(cp.pos(cp.max(x) - 1)),
    "nested concave": lambda x: -cp.log(cp.sqrt(x[0]) + cp.min(x)),
}


def sharing(x, cost, constraints=(), **uses):
    """Return a model in which a block with the variable x shares a budget with a plain one."""
    model, y = sd.Model(), cp.Variable()
    model.add_coupling("budget", "==", 5)
    for name, (sense, rhs, _) in uses.items():
        model.add_coupling(name, sense, rhs)
    model.add_block(
        "x", cost, constraints, {"budget": cp.sum(x)} | {name: use[2] for name, use in uses.items()}
    )
    model.add_block("y", y**2, uses={"budget": y})
    return model


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("atom", AFFINE)
def test_an_affine_atom_gives_cvxpys_entries(atom):
    x = cp.Variable((2, 3))
    use = AFFINE[atom](x)
    result = sharing(x, cp.sum_squares(x - W), loose=("<=", np.full(use.shape, 100), use)).solve()
    value = use.value.toarray() if sp.issparse(use.value) else use.value
    assert result.usage["x"]["loose"] == pytest.approx(np.reshape(value, use.shape), abs=1e-12)
    assert np.abs(value).max() > 0.01


@pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")
@pytest.mark.parametrize("role", ["cost", "constraint", "use"])
@pytest.mark.parametrize("atom", CONVEX)
def test_a_convex_atom_gives_cvxpys_optimum(atom, role):
    x = cp.Variable((2, 3), bounds=[0, 4])
    term, pull = CONVEX[atom](x), cp.sum_squares(x - np.array([[3, -1, 0.2], [0.1, 2, -1]])) / 2
    x.value = np.full((2, 3), 0.9)
    limit, x.value = term.value + 0.05, None
    if role == "cost":
        solved_right(sharing(x, cp.sum(term) + pull))
    elif role == "constraint":
        solved_right(sharing(x, pull, [term <= limit]))
    else:
        result = solved_right(sharing(x, pull, limit=("<=", limit, term)))
        assert result.usage["x"]["limit"] == pytest.approx(term.value, abs=1e-6)
    assert role == "cost" or (term.value <= limit + 1e-5).all()


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
@pytest.mark.parametrize(
    "cone",
    [
        lambda x: cp.SOC(x[0, 0], x[1]),
        lambda x: cp.SOC(x[:, 0] / 2, x[:, 1:], axis=1),
        lambda x: cp.ExpCone(x[0], x[1], np.ones(3)),
        lambda x: cp.PowCone3D(x[:, 0], x[:, 1] / 9, x[:, 2], [0.3, 0.6]),
        lambda x: cp.PowConeND(x[0] / 9, x[1, 0], np.array([0.2, 0.3, 0.5])),
        lambda x: cp.bmat([[x[0, 0], x[0, 1], 1], [x[0, 1], x[1, 1], x[0, 2]], [1, x[0, 2], x[1, 0]]]) >> 0,
    ],
)
def test_a_cone_keeps_its_order_of_lines(cone, backend):
    x = cp.Variable((2, 3))
    free = solved_right(sharing(x, cp.sum_squares(x - W))).objective
    assert solved_right(sharing(x, cp.sum_squares(x - W), [cone(x)]), backend=backend).objective > free + 0.01


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize(
    "attribute",
    [
        {"nonneg": True},
        {"nonpos": True},
        {"bounds": [-0.2, np.abs(M)]},
        {"bounds": [None, 0.1]},
        {"symmetric": True},
        {"diag": True},
        {"PSD": True},
        {"NSD": True},
    ],
)
def test_a_variable_keeps_its_attribute(attribute):
    x = cp.Variable((3, 3), **attribute)
    solved_right(sharing(x, cp.sum_squares(x - M)))


def test_infinite_limits_are_no_limits():
    x = cp.Variable(3)
    limits = [x <= np.array([np.inf, 0.5, np.inf]), x >= -np.inf, x[0] + x[1] <= np.inf]
    assert sharing(x, cp.sum_squares(x), limits).solve().objective == pytest.approx(0.25 + 3 * 1.5**2)


def test_an_infinite_piece_of_a_maximum_is_left_out():
    x = cp.Variable(2)
    cost = cp.sum(cp.maximum(x, [-np.inf, 1.0])) - cp.sum(cp.minimum(-x, np.inf)) + cp.sum_squares(x)
    # Both slopes are 2 + 2 x, and equal 2 y at x = 4/3.
    assert sharing(x, cost).solve().objective == pytest.approx(16 / 3 + 32 / 9 + 49 / 9)


def test_a_term_of_weight_zero_keeps_its_domain():
    x = cp.Variable()
    sharing(x, 0 * cp.inv_pos(1 - cp.square(x))).solve()
    assert x.value == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "cone",
    [
        lambda t: cp.SOC(cp.Constant(5 * t), cp.Constant([3.0, 4.0])),
        lambda t: cp.ExpCone(1, 1, np.e * t),
        lambda t: cp.PowCone3D(4 * t, 1, -2, 0.5),
        lambda t: cp.Constant(np.array([[t, 2], [2, 4]])) >> 0,
    ],
)
def test_a_cone_without_variables_holds_or_makes_its_block_infeasible(cone):
    x = cp.Variable()
    assert sharing(x, x**2, [cone(1.0)]).solve().objective == pytest.approx(12.5)
    with pytest.warns(sd.SolveWarning):
        assert sharing(x, x**2, [cone(0.99)]).solve().status == "infeasible"


def test_a_subclass_does_not_get_the_rule_of_its_parent():
    class Doubled(cp.exp):
        def numeric(self, values):
            return 2 * np.exp(values[0])

    class Strict(cp.constraints.Inequality):
        pass

    x = cp.Variable(name="x")
    with pytest.raises(sd.ModelError, match=r"cannot compile Doubled\(x\):"):
        sharing(x, Doubled(x)).solve()
    with pytest.raises(sd.ModelError, match="constraint 0 is of the class Strict"):
        sharing(x, x**2, [Strict(x, cp.Constant(1))])
