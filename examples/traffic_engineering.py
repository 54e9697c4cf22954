"""Traffic engineering: split each demand over its tunnels so that the busiest link is as idle as it can be.

The problem is plain CVXPY, and names no coupling. Detection finds a block for each demand, and the maximum
over the links becomes one coupling row for each. Their prices are zero except on the bottlenecks.
"""

from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

import sepdecomp as sd

ROUTERS = 24
CHORDS = 20
TUNNELS = 4


def backbone(generator: np.random.Generator) -> list[tuple[int, int]]:
    """Return the links of a ring with random chords, each as its two routers in order."""
    ring = {(k, k + 1) for k in range(ROUTERS - 1)} | {(0, ROUTERS - 1)}
    others = sorted(set(combinations(range(ROUTERS), 2)) - ring)
    return sorted(ring | {others[k] for k in generator.choice(len(others), CHORDS, replace=False)})


def tunnels(links: list[tuple[int, int]], generator: np.random.Generator) -> sp.csr_array:
    """Return which links each pair's shortest path crosses, under random lengths."""
    lengths = sp.csr_array(
        (generator.uniform(1, 4, len(links)), tuple(zip(*links, strict=True))), (ROUTERS,) * 2
    )
    previous = shortest_path(lengths, directed=False, return_predecessors=True)[1]
    crossing = sp.lil_array((len(links), ROUTERS * (ROUTERS - 1) // 2))
    for pair, (source, target) in enumerate(combinations(range(ROUTERS), 2)):
        path = [target]
        while path[-1] != source:
            path.append(previous[source, path[-1]])
        for hop in pairwise(path):
            crossing[links.index((min(hop), max(hop))), pair] = 1
    return crossing.tocsr()


def written_for_cvxpy() -> tuple[cp.Problem, list[tuple[int, int]]]:
    """Return the problem and its links."""
    generator = np.random.default_rng(0)
    links = backbone(generator)
    crossings = [tunnels(links, generator) for _ in range(TUNNELS)]
    demand = generator.lognormal(-0.7, 1, crossings[0].shape[1])
    capacity = generator.choice([40.0, 50.0], len(links))

    flow = cp.Variable((len(demand), TUNNELS), nonneg=True, name="flow")
    load = sum(crossing @ flow[:, k] for k, crossing in enumerate(crossings))
    return cp.Problem(cp.Minimize(cp.max(load / capacity)), [cp.sum(flow, axis=1) == demand]), links


def build() -> sd.Model:
    """Return the problem with one block for each demand."""
    return sd.decompose(written_for_cvxpy()[0], name="traffic engineering")


if __name__ == "__main__":
    problem, links = written_for_cvxpy()
    model = sd.decompose(problem)
    print(model.structure)
    result = model.solve()
    print(f"The busiest link is {result.objective:.1%} full. CVXPY alone finds {problem.solve():.1%}.")
    for link, weight in zip(links, result.multipliers["pieces of max"], strict=True):
        if weight > 1e-3:
            print(f"Link {link} is a bottleneck, with weight {weight:.3f}.")
