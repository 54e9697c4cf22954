"""Unmix a noisy spectrum into non-negative amounts of known peaks, by projection and by entropy steps."""

import numpy as np
from scipy.optimize import nnls

from sepdecomp import finite_sum as fs


def main():
    wavelengths = np.linspace(0, 1, 400)
    centres = np.linspace(0.1, 0.9, 8)
    peaks = np.exp(-(((wavelengths[:, None] - centres) / 0.08) ** 2))
    amounts = np.array([0, 1.5, 0, 0, 0.7, 2.0, 0, 0])
    spectrum = peaks @ amounts + 0.05 * np.random.default_rng(0).standard_normal(400)

    exact = nnls(peaks, spectrum)[0]
    np.set_printoptions(precision=3, suppress=True)
    print(f"{'SciPy':12}{exact}")
    misfit = fs.LeastSquares(peaks, spectrum)
    for method in ("iag", "iap", "entropy-iag", "entropy-iap"):
        result = fs.minimize(misfit, np.ones(8), method, domain=fs.Orthant())
        error = np.abs(result.x - exact).max()
        print(f"{method:12}{result.x}  {result.status} in {result.passes} passes, off by {error:.0e}")


if __name__ == "__main__":
    main()
