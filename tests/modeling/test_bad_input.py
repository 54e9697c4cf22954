import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from tests.checking import solved_right


def started():
    model = sd.Model()
    model.add_coupling("steam", "==", [1, 2])
    model.add_coupling("smoke", "<=", 9, labels=["town"])
    x = cp.Variable(2, name="shared")
    model.add_block("first", cp.sum_squares(x), uses={"steam": x, "smoke": cp.sum(x)})
    return model, x


BAD_BLOCKS = {
    "concave objective": (lambda y, x: (-cp.sum_squares(y),), "convex objective"),
    "not DCP": (lambda y, x: (y[0] * y[1],), "DCP"),
    "vector objective": (lambda y, x: (y,), r"shape \(2,\)"),
    "wrong sense": (lambda y, x: (cp.Maximize(y[0]),), "maximize"),
    "non-convex set": (lambda y, x: (0, [cp.norm(y) >= 1]), "constraint 0"),
    "truth value": (lambda y, x: (0, [y >= 0, True]), "constraint 1"),
    "wrong shape": (lambda y, x: (0, [], {"steam": y[0]}), "'steam'.*2 rows"),
    "unknown coupling": (lambda y, x: (0, [], {"stream": y}), "'stream'.*'steam'"),
    "unknown row": (lambda y, x: (0, [], {"smoke": {"tow": y[0]}}), "'tow'.*'town'"),
    "row out of range": (lambda y, x: (0, [], {"steam": {2: y[0]}}), "row 2"),
    "convex use under ==": (lambda y, x: (0, [], {"steam": cp.square(y)}), "'steam'.*<="),
    "concave use under <=": (lambda y, x: (0, [], {"smoke": cp.log(y[0])}), "'smoke'.*>="),
    "NaN cost": (lambda y, x: (np.array([1, np.nan]) @ y,), "NaN"),
    "infinite cost": (lambda y, x: (np.inf * cp.sum_squares(y),), "infinite"),
    "NaN bound": (lambda y, x: (0, [y <= np.nan]), "NaN"),
    "NaN row": (lambda y, x: (0, [y[0] + y[1] <= np.nan]), "NaN"),
    "NaN in a cone": (lambda y, x: (cp.log_sum_exp(y + np.nan),), "NaN"),
    "infinite use": (lambda y, x: (0, [], {"steam": y + np.inf}), "infinite.*'steam'"),
    "shared variable": (lambda y, x: (cp.sum(x + y),), "'shared'.*'first'"),
    "namesakes": (lambda y, x: (y[0] + cp.Variable(name="y"),), "two variables named 'y'"),
    "text objective": (lambda y, x: ("cheap",), "expression or a number"),
}


@pytest.mark.parametrize("case", BAD_BLOCKS)
def test_a_bad_block_is_refused_by_name_and_the_model_goes_on(case):
    (model, x), y = started(), cp.Variable(2, name="y")
    arguments, pattern = BAD_BLOCKS[case]
    with pytest.raises(sd.ModelError, match=f"'boiler'.*{pattern}"):
        model.add_block("boiler", *arguments(y, x))
    assert list(model.blocks) == ["first"]
    model.add_block("boiler", cp.sum_squares(y), uses={"steam": y})
    assert solved_right(model).objective == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        (("steam", "==", 1), "two couplings named 'steam'"),
        (("gas", "=", 1), "'gas'.*=="),
        (("gas", "<=", [1, np.nan]), "'gas'.*NaN"),
        (("gas", "<=", np.inf), "'gas'.*infinity"),
        (("gas", "<=", "much"), "'gas'"),
        (("gas", "<=", []), "'gas'.*empty"),
        (("gas", "<=", cp.Variable()), "'gas'.*variable"),
        (("gas", "<=", [1, 2], ["a"]), "'gas'.*2 rows but 1 labels"),
        (("gas", "<=", [1, 2], ["a", "a"]), "'gas'.*'a' twice"),
    ],
)
def test_a_bad_coupling_is_refused_by_name(arguments, pattern):
    model = started()[0]
    with pytest.raises(sd.ModelError, match=pattern):
        model.add_coupling(*arguments)
    assert list(model.couplings) == ["steam", "smoke"]


@pytest.mark.parametrize(
    "link",
    [
        lambda x: (cp.norm(x[:, 0]), []),
        lambda x: (cp.max(x), []),
        lambda x: (cp.square(cp.sum(x)), []),
        lambda x: (cp.log_sum_exp(x[:, 0]), []),
        lambda x: (0, [cp.sum(x) <= 1]),
        lambda x: (0, [x[0] == x[1]]),
        lambda x: (0, [cp.sum_squares(x) <= 1]),
    ],
)
def test_a_term_that_links_vectorised_blocks_is_named(link):
    with pytest.raises(sd.ModelError, match=r"share.* ties blocks '[abc]' and '[abc]'"):
        sd.Model().add_blocks(["a", "b", "c"], *link(cp.Variable((3, 2), name="share")))


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["x", "x"], "two blocks named 'x'"),
        (["first", "z"], "'first'"),
        (3, "axis 0"),
        (10**12, "200,000,000"),
    ],
)
def test_bad_block_names_and_counts_are_refused(names, pattern):
    with pytest.raises(sd.ModelError, match=pattern):
        started()[0].add_blocks(names, cp.sum(cp.Variable(2)))


def test_an_unused_coupling_is_refused_at_solve_until_it_is_used():
    model, y = started()[0], cp.Variable()
    model.add_coupling("gas", ">=", 1)
    with pytest.raises(sd.ModelError, match="No block uses coupling 'gas'"):
        model.solve()
    model.add_block("well", y, uses={"gas": y})
    assert solved_right(model).prices["gas"] == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"tol": np.nan},
        {"tol": -1e-6},
        {"max_passes": 0},
        {"max_passes": 2.5},
        {"time_limit": -1},
        {"method": "adm"},
        {"backend": "fast"},
        {"solver": "NOBODY"},
        {"workers": 0},
        {"seed": -1},
        {"callback": 3},
        {"start": 9.0},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(sd.ModelError, match=next(iter(options))):
        problems.textbook().solve(**options)


@pytest.mark.parametrize("step", [0, -1.0, np.nan, np.inf, "1", lambda k: 1 - k])
def test_a_step_must_be_positive(step):
    with pytest.raises(sd.ModelError, match="step"):
        problems.textbook().solve(sd.ADMM(step=step))


def test_a_model_needs_a_block():
    with pytest.raises(sd.ModelError, match="no blocks"):
        sd.Model().solve()
