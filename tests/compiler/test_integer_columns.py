"""Integrality survives lowering, presolve and the taking of subsets."""

import cvxpy as cp
import numpy as np

from sepdecomp.compiler.compilation import Compiler
from sepdecomp.modeling.declarations import Declaration
from sepdecomp.records.block_names import Names


def compiled(objective, constraints, variables, *, blocks=1, relaxed=False):
    keyed = {variable.name(): variable for variable in variables}
    declaration = Declaration("Blocks", blocks, blocks > 1, objective, tuple(constraints), (), keyed, ())
    compiler = Compiler("minimize")
    compiler.add(declaration, str)
    result = compiler.compile("model", Names([blocks]), [], relaxed=relaxed)
    return result.partition.form, [columns for _, columns in result.partition.variables]


def test_marked_entries_are_integer_and_booleans_lie_between_zero_and_one():
    on = cp.Variable((2, 3), boolean=[(0, 1), (2, 0)])
    count = cp.Variable(2, integer=True, bounds=[-1.5, 0.3 / 0.1])
    model = cp.sum(on) + cp.sum(count), [on >= -4], [on, count]
    form, (of_on, of_count) = compiled(*model, blocks=2)
    assert form.integer[of_on].tolist() == [False, False, True, True, False, False]
    assert form.lower[of_on].tolist() == [-4, -4, 0, 0, -4, -4]
    assert form.upper[of_on][2:4].tolist() == [1, 1]
    assert (form.lower[of_count].tolist(), form.upper[of_count].tolist()) == ([-1, -1], [3, 3])
    assert form.subset(np.array([1])).integer.tolist() == [True, False, False, True]
    assert form.merged().integer.sum() == 4

    form, (of_on, of_count) = compiled(*model, blocks=2, relaxed=True)
    assert not form.integer.any()
    assert (form.upper[of_on][2], form.lower[of_count][0]) == (1, -1.5)


def test_an_integer_epigraph_variable_stays_a_column():
    x, t = cp.Variable(), cp.Variable(integer=True)
    form, (_, of_t) = compiled(t + x, [t >= 2 * x, t >= -2 * x], [x, t])
    assert form.integer[of_t].all()
    assert not form.constraints.defined().any()


def test_an_atom_that_cvxpy_canonicalises_may_hold_integer_variables():
    x = cp.Variable(3, boolean=True)
    form, (of_x,) = compiled(cp.dotsort(x, [2.0, 1.0]), [cp.sum(x) >= 2], [x])
    assert np.flatnonzero(form.integer).tolist() == of_x.tolist()
    assert len(form.constraints) > 1
