"""Logistic regression on 100,000 by 50: the primal methods beside scikit-learn's SAG, at equal accuracy.

    python benchmarks/logistic.py

The error is the distance from the minimiser, relative to its length. For each solver, a search finds the
fewest passes that bring the error under the target, and runs of exactly that length are timed from the
call to its return. Ours include checking the data, tuning the step and the termination check of every pass.
"""

import argparse
import time
import warnings
from functools import partial
from statistics import median

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from sepdecomp import finite_sum as fs

RIDGE = 1.0
MAX_PASSES = 1024


def make_data(rows, columns, correlation):
    generator = np.random.default_rng(0)
    shared = generator.standard_normal((rows, 1))
    matrix = np.sqrt(1 - correlation) * generator.standard_normal((rows, columns))
    matrix += np.sqrt(correlation) * shared
    truth = 2 * generator.standard_normal(columns) / np.sqrt(columns)
    return matrix, np.where(generator.random(rows) < expit(matrix @ truth), 1.0, -1.0)


def scikit_learn(solver, matrix, labels, passes):
    model = LogisticRegression(
        C=1 / RIDGE, fit_intercept=False, solver=solver, tol=1e-15, max_iter=passes, random_state=0
    )
    return model.fit(matrix, labels).coef_[0]


def ours(method, matrix, labels, passes):
    family = fs.Logistic(matrix, labels, ridge=RIDGE)
    return fs.minimize(family, np.zeros(matrix.shape[1]), method, tol=1e-15, max_passes=passes).x


def fewest_passes(error_after, target):
    """Double, then bisect. The error is not monotone, so this finds a crossing rather than the first one."""
    low = 0
    high = 16
    while error_after(high) > target:
        low = high
        high = 2 * high
        if high > MAX_PASSES:
            raise SystemExit(f"A solver missed the target within {MAX_PASSES} passes.")
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if error_after(middle) > target else (low, middle)
    return high


def measure(solve, minimiser, target, repeats):
    def error_after(passes):
        return np.linalg.norm(solve(passes) - minimiser) / np.linalg.norm(minimiser)

    passes = fewest_passes(error_after, target)
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        error = error_after(passes)
        seconds.append(time.process_time() - began)
    return passes, error, median(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--columns", type=int, default=50)
    parser.add_argument("--error", type=float, default=1e-6, help="the target error")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # Every run ends at its pass limit on purpose.

    solvers = {"SAG": partial(scikit_learn, "sag"), "IAG": partial(ours, "iag"), "IAP": partial(ours, "iap")}
    print("| Correlation | Solver | Passes | Error | CPU seconds | Against SAG |")
    print("| --- | --- | --- | --- | --- | --- |")
    for correlation in (0.0, 0.9):
        data = make_data(options.rows, options.columns, correlation)
        minimiser = scikit_learn("newton-cholesky", *data, 100)
        seconds = {}
        for name, solver in solvers.items():
            passes, error, seconds[name] = measure(
                partial(solver, *data), minimiser, options.error, options.repeats
            )
            ratio = seconds[name] / seconds["SAG"]
            print(
                f"| {correlation:g} | {name} | {passes} | {error:.1e} | {seconds[name]:.2f} | {ratio:.2f} |"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
