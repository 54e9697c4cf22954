"""Decide which generators run in each hour, and plot the schedule with its prices.

Give it a unit commitment file of Power Grid Lib, or nothing for a small case drawn at random. With a
small tolerance, the prices converge to the convex hull prices.
"""

import argparse

import numpy as np
from matplotlib import pyplot

import sepdecomp as sd
from sepdecomp.problems import random_power_case, read_power_case, unit_commitment

MAX_UNITS_SHOWN = 30


def plot_schedule(result: sd.Result, path: str) -> None:
    """Draw each thermal unit's output in the hours that it is on, above the price of demand."""
    thermal = [name for name, values in result.values.items() if "on" in values]
    thermal.sort(key=lambda name: -result.usage[name]["demand"].sum())
    shown = thermal[:MAX_UNITS_SHOWN]
    output = [np.where(result.values[name]["on"], result.usage[name]["demand"], np.nan) for name in shown]
    prices = result.prices["demand"]
    edges = np.arange(len(prices) + 1)

    figure, (schedule, price) = pyplot.subplots(2, sharex=True, height_ratios=[3, 1], layout="constrained")
    figure.set_size_inches(8, 3 + 0.2 * len(shown))
    cells = schedule.pcolormesh(edges, np.arange(len(shown) + 1), output, vmin=0, edgecolor="white")
    schedule.set_yticks(np.arange(len(shown)) + 0.5, shown)
    schedule.invert_yaxis()
    schedule.set_title(f"Cost {result.objective:,.0f}, at most {result.gap:.2%} above the optimum")
    figure.colorbar(cells, ax=schedule, label="Output in MW (blank: off)")
    price.stairs(prices, edges, baseline=None)
    price.set(xlabel="Hour", ylabel="Price per MWh")
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a Power Grid Lib case, as JSON")
    parser.add_argument("--tol", type=float, default=0.007, help="the gap to stop at")
    parser.add_argument("--time-limit", type=float, default=60, help="in seconds")
    parser.add_argument("--plot", default="schedule.png", help="where to save the plot")
    arguments = parser.parse_args()
    try:
        case = read_power_case(arguments.file) if arguments.file else random_power_case(8, hours=24)
        model = unit_commitment(case)
        result = model.solve("dantzig-wolfe", tol=arguments.tol, time_limit=arguments.time_limit)
    except sd.ModelError as error:
        parser.error(str(error))
    print(result)
    if result.status.succeeded:
        plot_schedule(result, arguments.plot)
        print(f"\nThe schedule is in {arguments.plot}.")
