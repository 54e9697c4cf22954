"""Max-min fair scheduling: training jobs share a cluster with three generations of GPU.

Each job gets a fraction of its time on each generation. The scheduler raises the least normalised throughput,
which is a job's speed relative to what an equal split of the cluster would give it. The objective is a
minimum over all jobs, and so belongs to no block: `add_objective` takes it.
"""

import cvxpy as cp
import numpy as np

import sepdecomp as sd

GENERATIONS = ["old", "middle", "new"]


def build(jobs: int = 200) -> sd.Model:
    """Return the model, with one block for each job."""
    generator = np.random.default_rng(0)
    fleet = jobs * np.array([0.5, 0.3, 0.2])
    workers = generator.choice([1, 2, 4], jobs, p=[0.6, 0.25, 0.15])
    speed = np.cumprod(generator.uniform(1.1, 2.5, (jobs, 3)), axis=1)
    at_equal_split = speed @ fleet / workers.sum()

    model = sd.Model("GPU scheduling", sense="maximize")
    model.add_coupling("GPUs", "<=", fleet, labels=GENERATIONS)
    time = cp.Variable((jobs, 3), nonneg=True, name="time")
    model.add_blocks(
        [f"job {k}" for k in range(jobs)], 0, [cp.sum(time, axis=1) <= 1], {"GPUs": workers @ time}
    )
    model.add_objective(cp.min(cp.sum(cp.multiply(speed, time), axis=1) / at_equal_split))
    return model


if __name__ == "__main__":
    model = build()
    print(model.structure)
    result = model.solve()
    print(f"Every job runs at least {result.objective:.3f} times as fast as under an equal split.")
    for generation, price in zip(GENERATIONS, result.prices["GPUs"], strict=True):
        print(f"One more {generation} GPU would add {price:.5f} to that.")
    print(f"Job 0 divides its time as {result.values['job 0']['time'].round(3)}.")
