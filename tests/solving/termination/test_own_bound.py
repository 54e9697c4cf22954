"""Methods that prove their own bound, or break down."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.methods.base import Method, State
from tests.checking import stopped


@dataclass(frozen=True, kw_only=True)
class Scripted(Method):
    """Puts every column at `value`, and offers `bound` or breaks down."""

    name = "scripted"
    value: float = 0.0
    bound: float = -np.inf
    breakdown: str | None = None

    def init(self, blocks, initial):
        return State(multipliers=initial.multipliers, bound=-np.inf)

    def iterate(self, state, blocks):
        blocks.place(np.full(len(blocks.values()), self.value))
        state.bound, state.breakdown = self.bound, self.breakdown


def pair(limits=lambda x: [], total=4, cost=1):
    model = sd.Model()
    model.add_coupling("total", ">=", total)
    for name in "ab":
        x = cp.Variable(2, nonneg=True)
        model.add_block(name, cost * cp.sum(x), limits(x), {"total": cp.sum(x)})
    return model


def test_a_bound_of_the_method_ends_the_run_with_no_block_solve():
    result = pair().solve(Scripted(value=1.0, bound=4.0))
    assert (result.status, result.passes, result.check_passes, result.bound) == ("optimal", 1, 0, 4)


def test_a_point_that_misses_the_blocks_own_rows_is_not_optimal():
    model = pair(lambda x: [x[0] - x[1] >= 0.5])
    stopped(model, "pass_limit", Scripted(value=1.0, bound=4.0), max_passes=2)


@pytest.mark.parametrize(
    ("model", "status", "kind"),
    [
        (pair(lambda x: [cp.sum(x) <= 1]), "infeasible", "rows"),
        (pair(lambda x: [x[0] - x[1] >= 1, x[1] - x[0] >= 1]), "infeasible", "block"),
        (pair(cost=-1), "unbounded", "ray"),
        (pair(), "diverged", None),
    ],
)
def test_a_breakdown_is_explained_where_the_model_is_at_fault(model, status, kind):
    result = stopped(model, status, Scripted(breakdown="a bad pivot"))
    assert (result.certificate or {}).get("kind") == kind
