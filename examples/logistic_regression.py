"""Fit a logistic regression one row at a time, then set the primal methods side by side."""

import numpy as np
from scipy.special import expit

from sepdecomp import finite_sum as fs


def main():
    generator = np.random.default_rng(0)
    truth = np.array([-0.5, 2.0, -1.0, 0.0, 0.5])
    features = np.column_stack([np.ones(5_000), generator.standard_normal((5_000, 4))])
    labels = generator.random(5_000) < expit(features @ truth)

    loss = fs.Logistic(features, labels, ridge=1.0)
    result = fs.minimize(loss, np.zeros(5))
    print(result)
    print("true coefficients:  ", truth)
    print("fitted coefficients:", result.x.round(2))
    print(f"training accuracy:   {np.mean((features @ result.x > 0) == labels):.1%}\n")

    print(fs.compare(loss, np.zeros(5), tol=1e-2))


if __name__ == "__main__":
    main()
