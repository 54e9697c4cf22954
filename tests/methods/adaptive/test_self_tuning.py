"""With no step given, every method finds the monolithic solution, whatever the units."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp import problems
from tests.checking import slow, solved_right
from tests.methods.cases import KINKED, STRONGLY_CONVEX, case, decomposed, errors
from tests.methods.paper import HYPERBOLIC

pytestmark = pytest.mark.slow

ACCURATE = [
    "iaal",
    "iadg",
    "iaali",
    "stephanopoulos-westerberg",
    "admm",
    "admm-scaled",
    "multipliers",
    "proximal-jacobi-admm",
]
ROUGH = ["ial", "dual-subgradient"]


def assert_solves(name, method):
    model, expected = case(name)
    result = model.solve(method)
    assert result.status == "optimal"
    error = errors(decomposed(model, result), expected)
    assert error.objective <= 1e-6
    assert max(error.values, error.prices) <= 1e-4


@pytest.mark.parametrize("method", ACCURATE)
@pytest.mark.parametrize("name", STRONGLY_CONVEX)
def test_strongly_convex_problems_are_solved(name, method):
    assert_solves(name, method)


@pytest.mark.parametrize("method", ROUGH)
@pytest.mark.parametrize("name", STRONGLY_CONVEX)
def test_methods_with_a_diminishing_step_come_within_a_hundredth(name, method):
    model, expected = case(name)
    result = model.solve(method, tol=1e-3)
    assert result.status == "optimal"
    assert max(errors(decomposed(model, result), expected)) <= 1e-2


@pytest.mark.parametrize("method", [name for name in ACCURATE if name != "iadg"])
@pytest.mark.parametrize("name", KINKED)
def test_methods_with_a_penalty_solve_problems_with_linear_costs(name, method):
    assert_solves(name, method)


@pytest.mark.parametrize("method", [*ROUGH, "iadg"])
def test_the_other_methods_come_near_the_optimum_of_a_linear_program(method):
    model, expected = case("linear")
    result = model.solve(method, tol=1e-2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.objective, rel=1e-2)
    # No block's own solution is ever between its limits without a penalty, so this takes an average.
    amounts = decomposed(model, result).values
    assert ((amounts > 0.01) & (amounts < 1.99)).any()


@pytest.mark.parametrize(
    "method",
    [
        sd.IAAL(order="cyclic"),
        sd.IAAL(order="random"),
        sd.IAAL(delay=8),
        sd.IAAL(batch=4),
        sd.IAAL(batch=100),
        sd.IAAL(momentum=0.5),
        sd.IAAL(step=0.5, row_scale="auto"),
        sd.IADG(delay=4),
        sd.IAALI(penalty="spliced"),
        sd.StephanopoulosWesterberg(inner=2),
        sd.ProximalJacobiADMM(damping=1.6),
        sd.ProximalJacobiADMM(step=0.2),
        sd.Multipliers(penalty="exponential"),
        sd.Multipliers(penalty="spliced"),
    ],
    ids=lambda method: "-".join(map(str, [method.name, *vars(method).values()])),
)
def test_options_keep_a_method_convergent(method):
    assert_solves("three senses", method)


@pytest.mark.parametrize("method", [sd.IAALI, sd.Multipliers])
@pytest.mark.parametrize("name", ["three senses", "linear", *slow("bandwidth", "emissions")])
def test_a_penalty_function_of_the_user_is_tuned_too(name, method):
    assert_solves(name, method(penalty=sd.PenaltyFunction(*HYPERBOLIC)))


@pytest.mark.parametrize("backend", ["auto", "cvxpy"])
def test_iaal_solves_the_textbook_case(backend):
    result = problems.textbook().solve("iaal", backend=backend)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(8194.356, abs=1e-3)
    assert result.prices["demand"] == pytest.approx(9.1483, abs=1e-4)


@pytest.mark.parametrize("method", ["iadg", "dual-subgradient"])
def test_a_dual_that_is_flat_but_for_narrow_cliffs_is_maximised_without_cycling(method):
    draw, model, output = np.random.default_rng(0).uniform, sd.Model(), cp.Variable(10)
    cost = draw(2e-6, 5e-5, 10) @ cp.square(output) + draw(10, 40, 10) @ output
    model.add_coupling("demand", "==", 437)
    model.add_blocks(10, cost, [output >= 0, output <= 100], {"demand": cp.sum(output)})
    assert solved_right(model, method).passes <= 150


@pytest.mark.parametrize("method", ["iaal", "iadg", "dual-subgradient"])
def test_blocks_far_flatter_than_their_data_suggest_do_not_blow_up(method):
    generator, model, y = np.random.default_rng(1), sd.Model(), cp.Variable(20)
    model.add_coupling("needs", ">=", generator.uniform(1, 2, 4))
    cost = 0.01 * cp.sum_squares(y) + 10 * generator.normal(size=20) @ y
    model.add_blocks(20, cost, uses={"needs": generator.normal(size=(4, 20)) @ y})
    solved_right(model, method)


@pytest.mark.parametrize("method", ["iaal", "stephanopoulos-westerberg"])
def test_blocks_of_very_different_sizes_take_few_passes(method):
    sizes, model, output = np.geomspace(1e-3, 1e3, 20), sd.Model(), cp.Variable(20)
    model.add_coupling("demand", "==", 0.6 * sizes.sum())
    cost = (1 / sizes) @ cp.square(output) + cp.sum(output)
    model.add_blocks(20, cost, [output >= 0, output <= sizes], {"demand": cp.sum(output)})
    assert solved_right(model, method).passes <= 150


def test_iaal_bears_a_delay_of_a_whole_pass():
    assert solved_right(case("dispatch")[0], sd.IAAL(delay=20)).passes <= 170


def in_units(objective=1.0, row=1.0, variable=1.0, constant=0.0):
    """Quadratic, kinked and logarithmic costs, under an equality and a limit that binds."""
    generator, model = np.random.default_rng(8), sd.Model()
    model.add_coupling("demand", "==", row * np.array([7.0, 9.0]))
    model.add_coupling("smoke", "<=", 9)
    for k in range(6):
        x = cp.Variable(2, name="x") * (variable if k < 3 else 1.0)
        curve = [cp.sum_squares(x), cp.sum(cp.abs(x - 1)), -cp.sum(cp.log(x))][k % 3]
        cost = objective * (curve + generator.uniform(1, 3, 2) @ x) + constant
        uses = {"demand": row * x, "smoke": np.array([[0, 0.2], [2, 1], [0.3, 1.5]])[k % 3] @ x}
        model.add_block(str(k), cost, [x >= 0, x <= 3], uses)
    return model


@cache
def plain(method):
    result = solved_right(in_units(), method)
    assert result.multipliers["smoke"] > 0.01
    return result


@pytest.mark.parametrize("method", ["iaal", *slow("iaali")])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("what", ["objective", "row", "variable"])
def test_units_do_not_matter(what, factor, method):
    result, expected = in_units(**{what: factor}).solve(method), plain(method)
    money, amount = (factor if what == name else 1 for name in ("objective", "row"))
    assert result.status == "optimal"
    assert result.objective / money == pytest.approx(expected.objective, rel=2e-6)
    assert result.prices["demand"] * amount / money == pytest.approx(expected.prices["demand"], rel=1e-4)
    assert result.passes <= 3 * expected.passes


def test_a_huge_constant_does_not_end_iaal_early():
    result = in_units(constant=1e9).solve("iaal")
    assert result.objective - 6e9 == pytest.approx(plain("iaal").objective, abs=1e-4)
    assert result.passes == plain("iaal").passes
