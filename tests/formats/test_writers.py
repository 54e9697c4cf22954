"""One model, written by each modelling tool as LP and as MPS, gives back the tool's own optimum."""

import highspy
import numpy as np
import pytest

import sepdecomp as sd

# Two plants and a market. The columns have every kind of bound, and each bound binds or keeps the optimum.
BOUNDS = {
    "make": (0, np.inf),
    "store": (-2, 5),
    "gen": (0, 3.5),
    "sell": (-np.inf, -1),
    "swap": (-np.inf, np.inf),
    "lease": (2, 2),
    "crews": (0, np.inf),
    "open": (0, 1),
}
INTEGER = ("gen", "crews", "open")
PROFIT = {"make": 3, "store": -1, "gen": 2.5, "sell": 1, "swap": 0.5, "lease": -1, "crews": 1.25, "open": -1}
CONSTANT = 7.5
ROWS = {
    "north": (-np.inf, {"make": 1, "store": 1, "gen": 2}, 9.5),
    "cover": (-4, {"make": -1, "open": 3}, np.inf),
    "south": (1, {"swap": 1, "sell": -1, "crews": 1}, 1),
    "market": (2, {"make": 1, "crews": 2, "lease": 1}, 13.5),
}


def total(terms, x):
    return sum(coefficient * x[name] for name, coefficient in terms.items())


def finite(limit):
    return limit if np.isfinite(limit) else None


def with_pulp(path):
    pulp = pytest.importorskip("pulp")
    problem = pulp.LpProblem("plants", pulp.LpMaximize)
    x = {
        name: problem.add_variable(name, *map(finite, limits), "Integer" if name in INTEGER else "Continuous")
        for name, limits in BOUNDS.items()
    }
    problem += total(PROFIT, x) + CONSTANT
    for name, (lower, terms, upper) in ROWS.items():
        if np.isfinite(lower):
            problem += total(terms, x) >= lower, f"{name} low"
        if np.isfinite(upper):
            problem += total(terms, x) <= upper, name
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    problem.solve(pulp.HiGHS(msg=False))
    # PuLP leaves the constant out of both formats.
    return problem.objective.value() - CONSTANT


def with_pyomo(path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        list(BOUNDS),
        bounds=lambda _, name: tuple(map(finite, BOUNDS[name])),
        domain=lambda _, name: pyo.Integers if name in INTEGER else pyo.Reals,
    )
    model.profit = pyo.Objective(expr=total(PROFIT, model.x) + CONSTANT, sense=pyo.maximize)
    model.row = pyo.Constraint(
        list(ROWS),
        rule=lambda _, name: (finite(ROWS[name][0]), total(ROWS[name][1], model.x), finite(ROWS[name][2])),
    )
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    pyo.SolverFactory("appsi_highs").solve(model)
    return pyo.value(model.profit)


def with_linopy(path):
    linopy = pytest.importorskip("linopy")
    model = linopy.Model()
    x = {name: model.add_variables(*BOUNDS[name], name=name, integer=name in INTEGER) for name in BOUNDS}
    # linopy takes no constant in an objective.
    model.add_objective(total(PROFIT, x), sense="max")
    for name, (lower, terms, upper) in ROWS.items():
        if np.isfinite(lower):
            model.add_constraints(total(terms, x) >= lower, name=f"{name}_low")
        if np.isfinite(upper):
            model.add_constraints(total(terms, x) <= upper, name=name)
    model.to_file(path, progress=False)
    model.solve("highs", io_api="direct", output_flag=False)
    return model.objective.value


def with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    x = {
        name: (highs.addIntegral if name in INTEGER else highs.addVariable)(*limits, name=f"x_{name}")
        for name, limits in BOUNDS.items()
    }
    for name, (lower, terms, upper) in ROWS.items():
        highs.addConstr(total(terms, x) == [lower, upper], name=name)
    highs.maximize(total(PROFIT, x) + CONSTANT)
    highs.writeModel(str(path))
    return highs.getObjectiveValue()


@pytest.mark.filterwarnings("error:.*line", "ignore:No block structure")
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("write", [with_pulp, with_pyomo, with_linopy, with_highs])
def test_each_tool_gets_its_own_optimum_back(tmp_path, write, suffix):
    path = tmp_path / f"plants{suffix}"
    own = write(path)
    assert sd.read(path).solve().objective == pytest.approx(own, rel=1e-6)
    assert sd.read(path, relax=True).solve().objective > own + 0.1
