"""Synchronous and asynchronous IAAL on two local workers, one of them slowed tenfold. Prints Markdown.

    python benchmarks/asynchronous.py

It needs two idle cores. From the second pass on, the slow worker's process is suspended for nine tenths of
the time. Times run to `optimal` at 1e-4, with the termination checks and without the workers' start.
"""

import argparse
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
from workers import covariances

import sepdecomp as sd

BURST = 0.002


@contextmanager
def slowing_a_worker(factor):
    worker = next(each for each in psutil.Process().children() if "sepdecomp.workers" in str(each.cmdline()))
    over = threading.Event()

    def throttle():
        with suppress(psutil.NoSuchProcess):
            while not over.is_set():
                began = time.perf_counter()
                time.sleep(BURST)
                worker.suspend()
                time.sleep((factor - 1) * (time.perf_counter() - began))
                worker.resume()

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def solve(model, asynchronous, factor):
    with ExitStack() as stack:

        def on_pass(record):
            if record.passes == 1 and factor > 1:
                stack.enter_context(slowing_a_worker(factor))

        return model.solve(
            sd.IAAL(asynchronous=asynchronous), tol=1e-4, workers=2, callback=on_pass, progress=False
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--blocks", type=int, default=32, help="the number of semidefinite blocks")
    parser.add_argument("--order", type=int, default=12, help="the order of their matrices")
    arguments = parser.parse_args()
    model = covariances(arguments.blocks, arguments.order)
    print("| Workers | IAAL | Status | Passes | Seconds | Mean delay | Largest delay |")
    print(f"| --- | --- | --- |{' ---: |' * 4}")
    for title, factor in ("Equal", 1), ("One slowed tenfold", 10):
        for asynchronous in False, True:
            result = solve(model, asynchronous, factor)
            delays = result.settings.get("delays", {"mean": 0, "largest": 0})
            print(
                f"| {title} | {'asynchronous' if asynchronous else 'synchronous'} | {result.status} "
                f"| {result.passes} | {result.timings['solve'] + result.timings['check']:.1f} "
                f"| {delays['mean']:.1f} | {delays['largest']} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
