"""Self-tuned IAAL on a dispatch of up to a million blocks. Prints Markdown.

    python benchmarks/incremental.py

Times leave out compiling and the termination checks. Errors are against a bisection on the price.
"""

import argparse

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

import sepdecomp as sd


def dispatch(units, linear_share):
    """Return a dispatch in which a share of the costs are linear, and its optimum."""
    draw, output = np.random.default_rng(0).uniform, cp.Variable(units)
    a, c, low = draw(0.002, 0.05, units), draw(10, 40, units), draw(0, 30, units)
    high = low + draw(20, 300, units)
    a[: round(linear_share * units)] = 0.0
    demand, model = np.sum(low + 0.6 * (high - low)), sd.Model()
    model.add_coupling("demand", "==", demand)
    limits = [output >= low, output <= high]
    model.add_blocks(units, a @ cp.square(output) + c @ output, limits, {"demand": cp.sum(output)})

    def supply(price):
        return np.clip((price - c) / np.maximum(2 * a, 1e-100), low, high)

    price = brentq(lambda price: supply(price).sum() - demand, 0, 100, xtol=1e-12)
    return model, a @ supply(price) ** 2 + (c - price) @ supply(price) + price * demand


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--blocks", type=int, nargs="+", default=[100, 10_000, 1_000_000])
    sizes = parser.parse_args().blocks
    dispatch(10_000, 0)[0].solve("iaal", progress=False)  # Loads the compiled kernels.
    print("| Blocks | Costs | Status | Passes | Error | Seconds a pass | Slowest pass |")
    print(f"| ---: | --- | --- |{' ---: |' * 4}")
    for units in sizes:
        for costs, share in ("quadratic", 0), ("half linear", 0.5):
            model, optimum = dispatch(units, share)
            result = model.solve("iaal", progress=False)
            seconds = np.diff(result.history.column("seconds"), prepend=0)
            print(
                f"| {units:,} | {costs} | {result.status} | {result.passes} "
                f"| {abs(result.objective / optimum - 1):.0e} | {seconds.mean():.2g} | {seconds.max():.2g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
