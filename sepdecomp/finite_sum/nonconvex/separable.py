"""Smooth separable problems that need not be convex."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.finite_sum.checks import as_vector
from sepdecomp.finite_sum.incremental.rules import MAX_PASSES
from sepdecomp.finite_sum.loop import Options, drive
from sepdecomp.finite_sum.nonconvex.blocks import Block, PlacedBlock
from sepdecomp.finite_sum.nonconvex.local_proximal import LocalProximal
from sepdecomp.finite_sum.result import Result
from sepdecomp.methods.base import Method
from sepdecomp.methods.registry import resolve
from sepdecomp.records.history import PassRecord
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.validation import check_choice, check_positive

_COORDINATORS = ("admm-scaled", "admm", "iaal")
RHS_ROUNDING = 1e-9
"""A row is refused only if it is out of the blocks' range by more than this share of its rhs."""


def minimize_separable(
    blocks: Iterable[Block],
    x0: Iterable[Any],
    method: str | Method[Any] = "admm-scaled",
    *,
    rhs: Any = 0.0,
    step: float | None = None,
    newton: bool = False,
    tol: float = 1e-6,
    max_passes: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    callback: Callable[[PassRecord], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find a stationary point of the sum of f_i(x_i), subject to the sum of g_i(x_i) being `rhs`.

    This is the local proximal method (Bertsekas, 2015, section 1). It ends as ``stationary``, never
    ``optimal``. A convex inner problem is solved by decomposition, and its solution is the next center z::

        x(z) = argmin sum(f_i(x_i) + |x_i - z_i|^2 / (2 gamma))  subject to  sum(g_i(x_i)) = rhs

    Parameters
    ----------
    blocks : sequence of Block
    x0 : sequence or mapping
        One start a block, each a number or a vector, or an earlier result's `values`. It need not meet the
        constraints.
    method : {"admm-scaled", "admm", "iaal"}, or an object of one of those methods
        What solves each inner, convex problem.
    rhs : float or array
    step : float, optional
        The paper's gamma, which must be small enough to make every block convex. With it, each inner
        problem is solved to `tol`. Without it, each block gets its own from its measured curvature.
    newton : bool
        Whether z takes Newton steps on the inner problem's optimal value phi(z), in place of gradient steps.
        With `step` they are full steps, which also converge to maxima and saddle points. Without it they are
        taken where phi is convex, within a trust region.
    tol : float
        The relative gap and violation to reach.
    max_passes : int, optional
        The limit on inner passes, of m block solves each, over the whole solve. The default is 10,000.
    time_limit, seed, callback, progress
        As in `minimize`.

    Raises
    ------
    ModelError
        For a bad option, or a callable that returns NaN or a wrong shape.

    Examples
    --------
    >>> from sepdecomp import finite_sum as fs
    >>> concave = fs.Block(lambda x: -(x**2) / 2, lambda x: -x)
    >>> convex = fs.Block(lambda x: 2 * x**2, lambda x: 4 * x)
    >>> result = fs.minimize_separable([concave, convex], [0, 0], rhs=3)
    >>> print(result.status, result.x.round(3))
    stationary [ 4. -1.]
    """
    check_choice("method", getattr(method, "name", method), _COORDINATORS)
    if step is not None:
        check_positive("step", step)
    if newton not in (True, False):
        raise ModelError(f"newton must be True or False, not {newton!r}.")
    options = Options(
        tol=tol,
        max_passes=MAX_PASSES if max_passes is None else max_passes,
        time_limit=time_limit,
        seed=seed,
        callback=callback,
        progress=progress,
    )
    placed = _placed(blocks, x0)
    begin = partial(LocalProximal, placed, _checked_rhs(placed, rhs), resolve(method), step, newton, options)
    return drive(begin, options)


def _placed(blocks: Any, x0: Any) -> list[PlacedBlock]:
    listed = list(blocks) if isinstance(blocks, Iterable) else [blocks]
    if not listed:
        raise ModelError("The problem has no blocks. Give at least one.")
    for position, block in enumerate(listed):
        if not isinstance(block, Block):
            raise ModelError(f"Block {position} must be a Block, not {block!r:.60}.")
    keys = [position if block.name is None else block.name for position, block in enumerate(listed)]
    for key, count in Counter(keys).items():
        if count > 1:
            raise ModelError(f"{count} blocks are named {key!r}. Give each its own name.")
        if isinstance(x0, Mapping) and key not in x0:
            raise ModelError(f"x0 has no start for block {key!r}.")
    if isinstance(x0, Mapping):
        x0 = [x0[key] for key in keys]
    starts = list(x0) if isinstance(x0, Iterable) else [x0]
    if len(starts) != len(listed):
        raise ModelError(f"x0 needs one start for each of the {len(listed)} blocks, but has {len(starts)}.")
    return [PlacedBlock(*each) for each in zip(listed, keys, starts, strict=True)]


def _checked_rhs(blocks: Sequence[PlacedBlock], given: Any) -> Floats:
    rhs = as_vector("rhs", given)
    if np.ndim(given) == 0:
        rhs = np.full(blocks[0].height, rhs[0])
    lower = np.zeros_like(rhs)
    upper = np.zeros_like(rhs)
    for block in blocks:
        if block.height != len(rhs):
            raise ModelError(f"The use of {block.label} has {block.height} rows, but rhs has {len(rhs)}.")
        low, high = block.range_of_use()
        lower[block.rows] += low
        upper[block.rows] += high
    excess = np.maximum(lower - rhs, rhs - upper) - RHS_ROUNDING * np.abs(rhs)
    if (excess > 0).any():
        row = np.argmax(excess > 0)
        raise ModelError(
            f"Row {row} cannot hold: its rhs is {rhs[row]:g}, but within their domains the blocks use "
            f"between {lower[row]:g} and {upper[row]:g}."
        )
    return rhs
