"""Block solvers for separable costs, written once and run by Python or by Numba."""
