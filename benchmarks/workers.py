"""What a pass costs in one process, on two local workers and on a Dask cluster of two. Prints Markdown.

    python benchmarks/workers.py [--method interior-point | admm] [--bytes]

It needs two idle cores, except with --bytes. Times are medians over the later passes. The three places take
turns, so that a drift in the machine's speed favours none, and every process has one thread. The
interior-point method solves a relaxed unit commitment from the folder in SEPDECOMP_DATA, or ../shared/data.
"""

import argparse
import time
import tracemalloc
import warnings
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import psutil
from distributed import Client, LocalCluster
from runs import DATA
from threadpoolctl import threadpool_limits

import sepdecomp as sd
from sepdecomp import problems

PASSES = 14
WARM_UP = 4
ROUNDS = 7
COMMITMENT_ROUNDS = 3
CASE = DATA / "power" / "ferc_2015-01-01_lw.json"


def covariances(blocks, order):
    """The nearest semidefinite matrices whose traces share a budget."""
    generator = np.random.default_rng(0)
    model = sd.Model("covariances")
    model.add_coupling("trace", "==", blocks * order / 2)
    for block in range(blocks):
        matrix = cp.Variable((order, order), PSD=True)
        aim = generator.normal(size=(order, order))
        model.add_block(str(block), cp.sum_squares(matrix - aim - aim.T), uses={"trace": cp.trace(matrix)})
    return model


@contextmanager
def dask_client():
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=scheduler,
        ) as cluster,
        Client(cluster, direct_to_workers=True) as client,
    ):
        problems.textbook().solve("interior-point", workers=client)
        yield client


def a_pass(model, workers):
    """Return the seconds of a pass, and this process's processor seconds for it, the checks included."""
    clocks = []
    result = model.solve(
        sd.ADMM(step=0.1),
        tol=1e-15,
        workers=workers,
        progress=False,
        callback=lambda record: clocks.append(time.process_time()) or record.passes == PASSES,
    )
    return [np.median(np.diff(each)[WARM_UP:]) for each in (result.history.column("seconds"), clocks)]


def start_up(workers):
    model = problems.textbook()
    model.solve("admm")
    return model.solve("admm", workers=workers).timings["compile"]


def traffic(model):
    """Return the bytes of the second pass, sent and received, and those of everything before it."""
    first, second = (
        model.solve("admm", workers=2, callback=lambda record, last=last: record.passes == last).settings[
            "traffic"
        ]
        for last in (1, 2)
    )
    return *(second[way] - first[way] for way in ("bytes_sent", "bytes_received")), first["bytes_sent"]


def print_times(blocks, order, units):
    costly, tiny, many = covariances(blocks, order), problems.dispatch(2), problems.dispatch(units)
    with dask_client() as client:
        places = {"One process": 1, "Two local workers": 2, "Two Dask workers": client}
        columns = [
            (start_up(workers), a_pass(tiny, workers)[0], *a_pass(many, workers))
            for workers in places.values()
        ]
        rounds = np.array(
            [[a_pass(costly, workers)[0] for workers in places.values()] for _ in range(ROUNDS)]
        )
    starts, bare, large, processor = np.array(columns).T
    slow, gains = np.median(rounds, axis=0), rounds[:, :1] / rounds
    rows = {
        "Start-up (s)": starts,
        f"A pass over {blocks} semidefinite blocks of {1e3 * slow[0] / blocks:.0f} ms (s)": slow,
        f"Its speed-up, the median of {ROUNDS} rounds": np.median(gains, axis=0),
        "The least of them": gains.min(axis=0),
        "The greatest": gains.max(axis=0),
        "A pass over 2 scalar blocks (ms)": 1e3 * bare,
        f"A pass over {units:,} scalar blocks (s)": large,
        "Its processor time in the coordinator (ns an entry)": 1e9 * processor / units,
    }
    print_table(places, rows)


def print_table(places, rows):
    print(f"| | {' | '.join(places)} |\n| --- |{' ---: |' * len(places)}")
    for title, figures in rows.items():
        cells = (f"{figure:.0f}" if figure >= 100 else f"{figure:.3g}" for figure in figures)
        print(f"| {title} | {' | '.join(cells)} |")


def print_interior_point_times(model, rounds):
    with dask_client() as client:
        places = {"One process": 1, "Two local workers": 2, "Two Dask workers": client}
        results = [
            [model.solve("interior-point", workers=workers, progress=False) for workers in places.values()]
            for _ in range(rounds)
        ]

    def figures(of):
        return np.array([[of(result) for result in row] for row in results])

    seconds = figures(lambda result: np.median(np.diff(result.history.column("seconds"))))
    gains = seconds[:, :1] / seconds
    objectives = figures(lambda result: result.objective)
    rows = {
        "A pass (s)": np.median(seconds, axis=0),
        f"Its speed-up, the median of {rounds} rounds": np.median(gains, axis=0),
        "The least of them": gains.min(axis=0),
        "The greatest": gains.max(axis=0),
        "Solves that ended `optimal`": figures(lambda result: result.status == "optimal").sum(axis=0),
        "Passes": figures(lambda result: result.passes).max(axis=0),
        "Relative difference of the objective": np.abs(objectives / objectives[0, 0] - 1).max(axis=0),
    }
    print_table(places, rows)


def interior_point_run(model, passes):
    """Return the traffic of so many passes on two workers, and the processor seconds at the end of each."""
    clocks = []

    def note(record):
        workers = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        clocks.append((time.process_time(), workers))
        return record.passes == passes

    return model.solve("interior-point", workers=2, progress=False, callback=note).settings["traffic"], clocks


def print_interior_point_bytes(models):
    titles = "Rounds a pass", "Sent to a worker a pass", "Received from it", "Sent up to the first pass"
    titles += "Coordinator's processor ms a pass", "Workers' processor ms a pass"
    print(f"| Model | Blocks | {' | '.join(titles)} |\n| --- |{' ---: |' * 7}")
    for model in models:
        first, _ = interior_point_run(model, 1)
        last, clocks = interior_point_run(model, 1 + PASSES)
        messages, sent, received = (
            (last[count] - first[count]) / PASSES for count in ("messages", "bytes_sent", "bytes_received")
        )
        milliseconds = 1e3 * np.subtract(clocks[-1], clocks[0]) / PASSES
        figures = len(model.blocks), messages / 2, sent / 2, received / 2, first["bytes_sent"], *milliseconds
        print(f"| {model.name} | {' | '.join(f'{figure:,.0f}' for figure in figures)} |")


def peak_memory(make):
    """Return a model, and the most bytes that this process allocated to declare it and make two passes."""
    tracemalloc.start()
    model = make()
    model.solve("admm", workers=2, max_passes=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return model, peak


def print_bytes():
    ways = "Sent a pass | Received a pass | Sent up to the first pass | Coordinator's peak memory"
    print(f"| Model | Blocks | Entries | {ways} |\n| --- |{' ---: |' * 6}")
    # Numba's own memory would otherwise be charged to the first model.
    problems.dispatch(100_000).solve("admm", max_passes=1)
    for make in (
        partial(problems.dispatch, 100_000),
        partial(problems.charging, 2_000),
        partial(covariances, 32, 6),
    ):
        model, peak = peak_memory(make)
        entries = len(model.solve(time_limit=1e-9).usage_table.row)
        figures = (len(model.blocks), entries, *traffic(model), peak)
        print(f"| {model.name} | {' | '.join(f'{figure:,}' for figure in figures)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bytes", action="store_true", help="count bytes instead, which needs no idle core")
    parser.add_argument("--blocks", type=int, default=32, help="the number of semidefinite blocks")
    parser.add_argument("--order", type=int, default=16, help="the order of their matrices")
    parser.add_argument("--units", type=int, default=1_000_000, help="the number of scalar blocks")
    parser.add_argument("--method", choices=["interior-point", "admm"], default="interior-point")
    parser.add_argument("--case", default=CASE, help="the Power Grid Lib file of the unit commitment")
    parser.add_argument("--rounds", type=int, default=COMMITMENT_ROUNDS, help="how often to solve it")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sd.SolveWarning)
    with threadpool_limits(1), patch("sepdecomp.solving.options.MAX_THREADS", 1):
        if arguments.method == "interior-point":
            model = problems.unit_commitment(problems.read_power_case(arguments.case), relax=True)
            if arguments.bytes:
                print_interior_point_bytes([model, problems.two_stage(1000), problems.two_stage(10_000)])
            else:
                print_interior_point_times(model, arguments.rounds)
        elif arguments.bytes:
            print_bytes()
        else:
            print_times(arguments.blocks, arguments.order, arguments.units)


if __name__ == "__main__":
    main()
