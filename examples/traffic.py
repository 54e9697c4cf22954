"""Assign trips to roads so that none can save time by another route.

    python examples/traffic.py [SiouxFalls_net.tntp]

It takes a network of Transportation Networks for Research, with its ``_trips`` file beside it. Without
one, it makes a street grid.
"""

import sys

import numpy as np

import sepdecomp as sd
from sepdecomp import problems


def build(path: str | None = None) -> sd.Model:
    """Return the model, with one block for each origin and one for each link."""
    return problems.traffic_assignment(problems.read_network(path) if path else problems.grid_network())


if __name__ == "__main__":
    try:
        model = build(sys.argv[1] if len(sys.argv) > 1 else None)
    except sd.ModelError as error:
        sys.exit(str(error))
    result = model.solve(tol=1e-5)
    print(result.message)
    print(f"Beckmann objective: {result.objective:,.1f}")
    labels = model.couplings["links"].labels
    times = result.prices["links"]
    flows = np.array([result.values[f"link {label}"]["flow"] for label in labels])
    print("The busiest links, whose prices are their travel times:")
    for link in np.argsort(-flows)[:8]:
        print(f"{labels[link]:>10}: flow {flows[link]:10,.1f}, time {times[link]:7.3f}")
