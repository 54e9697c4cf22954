"""Dispatch a power system hour by hour, and print the price of each hour's demand.

Give it a unit commitment file of Power Grid Lib, or nothing for a small case drawn at random.
"""

import argparse

import sepdecomp as sd
from sepdecomp.problems import random_power_case, read_power_case


def build(path: str | None = None) -> sd.Model:
    """Return the model, with one block for each unit."""
    case = random_power_case() if path is None else read_power_case(path)
    model = sd.Model(case.name)
    hours = len(case.demand)
    model.add_coupling("demand", "==", case.demand, labels=[f"hour {hour + 1}" for hour in range(hours)])
    for unit in case.units:
        output, cost, limits = unit.declared(hours)
        model.add_block(unit.name, cost, limits, uses={"demand": output})
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a Power Grid Lib case, as JSON")
    parser.add_argument("--tol", type=float, default=1e-4, help="the gap and violation that count as optimal")
    arguments = parser.parse_args()
    try:
        result = build(arguments.file).solve(tol=arguments.tol)
    except sd.ModelError as error:
        parser.error(str(error))
    print(result)
    print("\nHour     Price")
    for hour, price in enumerate(result.prices["demand"], 1):
        print(f"{hour:4} {price:9.4f}")
