"""Workers solve the blocks of a batch at once."""

import cvxpy as cp
import numpy as np
import pytest

import sepdecomp as sd
from sepdecomp.workers.distributed_blocks import DistributedBlocks
from tests.checking import solved_right
from tests.methods.cases import dispatch, products
from tests.workers.threads import Threads

pytestmark = pytest.mark.filterwarnings("ignore::sepdecomp.SolveWarning")


@pytest.fixture
def sizes(monkeypatch):
    """The number of blocks in each call that the workers get."""
    solve, log = DistributedBlocks.solve, []

    def logged(self, subproblem, blocks=None):
        log.append(len(blocks))
        return solve(self, subproblem, blocks)

    monkeypatch.setattr("sepdecomp.workers.placement.Processes", Threads())
    monkeypatch.setattr(DistributedBlocks, "solve", logged)
    return log


@pytest.mark.parametrize("build", [lambda: dispatch(32), lambda: dispatch(32, 0.5)])
def test_a_self_tuned_batch_is_one_call_and_converges(sizes, build):
    result = solved_right(build(), sd.IAAL(batch=4), workers=2)
    assert sizes == [4] * (result.block_solves // 4)


def test_a_full_cycle_is_split_so_that_it_takes_few_more_passes_than_in_one_process(sizes):
    method = sd.IAAL(batch=100)
    result = solved_right(dispatch(32), method, workers=2)
    assert set(sizes) == {4}
    assert result.passes <= 1.5 * dispatch(32).solve(method).passes


def test_a_linear_program_converges_in_batches(sizes):
    solved_right(products(), sd.IAAL(batch=3), workers=3)
    assert set(sizes) == {3}


@pytest.mark.parametrize("order", ["cyclic", "random"])
def test_with_a_step_blocks_that_share_no_row_go_together_and_the_iterates_stay(sizes, order):
    model, y = sd.Model(), cp.Variable(12, name="y")
    model.add_coupling("rows", "==", [1.0, 2.0, 3.0])
    uses = {"rows": np.tile(np.eye(3), 4) @ y}
    model.add_blocks(12, np.arange(1, 13) @ cp.square(y - 1), uses=uses)
    method = sd.IAAL(step=0.5, batch=5, order=order)
    together, alone = (model.solve(method, max_passes=4, workers=workers) for workers in (2, 1))
    assert (max(sizes), sum(sizes)) == (3, 48)
    np.testing.assert_allclose(together.row_multipliers, alone.row_multipliers, rtol=1e-12)
    np.testing.assert_allclose(together.value_table.data, alone.value_table.data, rtol=1e-12)
