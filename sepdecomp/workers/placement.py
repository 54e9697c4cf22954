"""Turns the `workers` option into blocks."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from numbers import Integral
from typing import Any

from threadpoolctl import ThreadpoolController

from sepdecomp.compiler.program import ScaledProgram
from sepdecomp.errors import ModelError
from sepdecomp.interface.oracle import Blocks
from sepdecomp.subproblems.backend import Backend
from sepdecomp.subproblems.local import LocalBlocks
from sepdecomp.utilities.machine import cores
from sepdecomp.workers.connection import Pool
from sepdecomp.workers.dask_cluster import Cluster, check_client, is_client
from sepdecomp.workers.distributed_blocks import DistributedBlocks
from sepdecomp.workers.processes import Processes

MIN_THREADED_COLUMNS = 4000
"""A smaller model gives threads too little work to compete with BLAS for the cores."""


def check_workers(workers: object) -> None:
    """Refuse anything but a positive count or a running Dask client."""
    if is_client(workers):
        check_client(workers)
    elif isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
        raise ModelError(
            f"workers must be a positive number of processes or a dask.distributed.Client, not {workers!r}."
        )


@contextmanager
def placed(
    program: ScaledProgram, backend: Backend, workers: Any, halted: Callable[[], bool]
) -> Iterator[Blocks]:
    """Hold a program's blocks at its origin. On leaving, every worker is released."""
    with ExitStack() as stack:
        pool: Pool
        if is_client(workers):
            pool = Cluster(workers, halted)
        elif (count := min(int(workers), program.layout.blocks)) > 1:
            pool = Processes(count, min(max(cores() // count, 1), backend.threads))
            _reserve_cores(stack, count)
        else:
            local = stack.enter_context(closing(LocalBlocks(program, backend, halted)))
            if backend.threads > 1 and len(program.form.cost) >= MIN_THREADED_COLUMNS:
                _reserve_cores(stack, backend.threads)
            yield local
            return
        blocks = stack.enter_context(closing(DistributedBlocks(program, backend, pool, halted)))
        blocks.start()
        yield blocks


@cache
def _blas() -> Any:
    """Return the BLAS libraries of NumPy and SciPy. Finding them takes milliseconds."""
    return ThreadpoolController().select(user_api="blas")


def _reserve_cores(stack: ExitStack, count: int) -> None:
    """Keep BLAS off some cores. Its threads spin for a while after each call, just when blocks need them."""
    blas, spare = _blas(), max(cores() - count, 1)
    if any(library["num_threads"] > spare for library in blas.info()):
        stack.enter_context(blas.limit(limits=spare))


def worker_settings(blocks: Blocks) -> dict[str, Any]:
    """Return what a result records of its workers."""
    if isinstance(blocks, DistributedBlocks):
        return {"workers": blocks.workers, "traffic": blocks.summary()}
    return {"workers": 1}
