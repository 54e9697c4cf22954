"""Give each job to one machine at least cost, within the machines' hours: generalised assignment.

Each machine is a knapsack, and the jobs couple them. Give it a file of one problem in OR-Library's format, or
nothing for a small problem drawn at random.
"""

import argparse
from pathlib import Path

import cvxpy as cp
import numpy as np

import sepdecomp as sd


def random_data(machines: int = 4, jobs: int = 30) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cost and the hours of each job on each machine, and each machine's hours."""
    random = np.random.default_rng(0)
    hours = random.integers(5, 26, (machines, jobs))
    return random.integers(10, 51, (machines, jobs)), hours, 0.8 * hours.sum(axis=1) // machines


def read_data(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read the counts of machines and jobs, and then the same three arrays."""
    machines, jobs, *numbers = map(int, path.read_text().split())
    cost, hours = np.reshape(numbers[:-machines], (2, machines, jobs))
    return cost, hours, np.array(numbers[-machines:])


def build(cost: np.ndarray, hours: np.ndarray, capacity: np.ndarray) -> sd.Model:
    """Return the model, with one block for each machine."""
    takes = cp.Variable(cost.shape, boolean=True, name="takes")
    model = sd.Model("assignment")
    model.add_coupling("job", "==", np.ones(cost.shape[1]))
    model.add_blocks(
        [f"machine {number + 1}" for number in range(len(cost))],
        cp.sum(cp.multiply(cost, takes)),
        [cp.sum(cp.multiply(hours, takes), axis=1) <= capacity],
        uses={"job": cp.sum(takes, axis=0)},
    )
    return model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="one problem in OR-Library's format")
    parser.add_argument("--time-limit", type=float, default=60, help="in seconds")
    arguments = parser.parse_args()
    try:
        cost, hours, capacity = read_data(arguments.file) if arguments.file else random_data()
    except (OSError, ValueError) as error:
        parser.error(f"{arguments.file} is not one assignment problem in OR-Library's format: {error}")
    result = build(cost, hours, capacity).solve(time_limit=arguments.time_limit)
    print(result)
    if result.status.succeeded:
        print()
        for (name, values), needed, available in zip(result.values.items(), hours, capacity, strict=True):
            jobs = " ".join(map(str, np.flatnonzero(values["takes"]) + 1))
            print(f"{name}, {needed @ values['takes']:.0f} of {available:.0f} hours: jobs {jobs}")
